"""Remakes the tables behind the constants in spcmon/tuning.py, on simulated windows.

`derived` computes the constants that follow from formulas. Any other name gives a row for the value in
use and for each of its rivals: false alarms on healthy windows, and power on changed ones, both in percent
at alpha 1%. Every row sees the same windows.

python benchmarks/tuning.py [NAME ...] [--runs N] [--seed N]
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import processes as made
from scipy import stats

from spcmon import tuning

ALPHA = 0.01
RIVALS = {
    "FINDING_SHARES": [
        {"shape": 0.34, "level": 0.33, "spread": 0.33},
        {"shape": 0.9, "level": 0.06, "spread": 0.04},
    ],
    "CONTRAST_SHARES": [(0.25, 0.25, 0.25, 0.25), (0.85, 0.05, 0.05, 0.05)],
    "CONTRAST_OVERLAP": [1.0, 3.0],
    "FINE_SHARE": [0.02, 0.4],
    "BROAD_WIDTHS": [(0.3, 0.3), (0.55, 0.55), (0.8, 1.0)],
    "SKEW_WEIGHT": [0.5, 2.0],
    "DETAIL_WEIGHT": [0.001, 0.2],
    "FINE_WIDTHS": [(0.2, 0.5), (0.5, 1.0)],
    "VOLATILITY_PERSISTENCE": [0.3, 0.9],
    "CLUSTERING_SCORES": [(3.0, -9.0), (3.0, 3.0), (5.0, 2.0)],
    "SPECTRUM_CORNERS": [(2, 4, 7, 12, 20, 35, 60, 100)],
    "SPECTRUM_HEIGHTS": [(3, 12, 60, 1e3, 1e6)],
    "WHITE_PRIOR": [0.2, 0.9],
    "VISIBLE_FREQUENCY": [5, 30],
    "OCCAM_WINDOW": [3.0, 10.0],
    "ONSET_MARGIN": [1.0, 2.5],
    "STEPS_NULL": [{"level": (1.0, 1.0), "spread": (0.9, 1.0)}, {"level": (1.0, 1.6), "spread": (1.0, 1.3)}],
    "STAIRCASE_NULL": [
        {"level": (0.9, 1.0), "spread": (0.7, 1.0)},
        {"level": (1.0, 1.5), "spread": (1.0, 1.3)},
    ],
    "MOST_REVERSALS": [1, 4],
}


def turning(process, n=600):
    return lambda rng: np.append(made.normal(rng, n // 2), process(rng, n // 2))


def stepping(levels, sds, lengths):
    return lambda rng: np.repeat(levels, lengths) + np.repeat(sds, lengths) * made.normal(rng, sum(lengths))


def sharp_clusters(rng, n):
    return rng.choice([-0.96, 0.96], n) + 0.28 * made.normal(rng, n)


HEALTHY = {
    "independent": [made.normal, made.student(3), made.gamma(1)],
    "sluggish": [made.autoregressive(0.9), made.autoregressive(0.98, made.student(4)), made.wandering],
    "volatile": [made.noisy_spells],
}
CHANGED = {
    "clusters": [turning(made.two_clusters), turning(sharp_clusters, 100)],
    "skew, tails": [turning(made.gamma(4)), turning(made.student(4))],
    "level": [stepping([0, 0.35], [1, 1], [300, 300]), stepping([0, 0.8], [1, 1], [540, 60])],
    "spread": [stepping([0, 0], [1, 1.3], [300, 300])],
    "steps": [
        stepping([0, 1.5, 0], [1, 1, 1], [250, 100, 250]),
        stepping([0, 3, 6, 9], [1, 1, 1, 1], [30] * 4),
        stepping([0, 3, 0, 3, 0], [1] * 5, [120] * 5),
        stepping([0, 0, 0], [1, 2.5, 1], [250, 100, 250]),
        stepping([0, 0, 0], [1, 2, 3], [200] * 3),
    ],
}


def score(name, value, runs, seed):
    """Runs in a fresh process, because tables are built from the constants when their modules load."""
    setattr(tuning, name, value)
    from spcmon import compare

    rng = np.random.default_rng(seed)
    healthy = [
        [draw(rng, n) for draw in group for n in (200, 600) for _ in range(runs)]
        for group in HEALTHY.values()
    ]
    changed = [[draw(rng) for draw in group for _ in range(runs)] for group in CHANGED.values()]
    return [
        [np.mean([compare(values, alpha=ALPHA).drift for values in group]) for group in part]
        for part in (healthy, changed)
    ]


def table(name, runs, seed):
    values = [getattr(tuning, name), *RIVALS[name]]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(score, name, value, runs, seed).result() for value in values]
    columns = [*HEALTHY, *CHANGED, "mean power"]
    print(f"\n| {name} | {' | '.join(columns)} |\n|---|" + "--:|" * len(columns))
    for value, (healthy, changed) in zip(values, rows, strict=True):
        cells = " | ".join(f"{100 * share:.1f}" for share in (*healthy, *changed, np.mean(changed)))
        print(f"| {value}{', in use' if value is values[0] else ''} | {cells} |", flush=True)


def derived():
    grid, small = np.linspace(-10, 10, 20_001), 1e-3
    plain, shifted, stretched = (
        stats.norm.pdf(grid, *law) for law in ((0, 1), (small, 1), (0, math.exp(small)))
    )

    def slope(moved, weights=1.0):
        return math.sqrt(np.trapezoid((moved - plain) ** 2 * weights, grid)) / small

    print("| constant | in use | computed |\n|---|--:|--:|")
    for name, value in (
        ("L2_PER_SD", slope(shifted)),
        ("L2_PER_LOG_RATIO", slope(stretched)),
        ("LOG_RATIO_PER_SD", slope(shifted, 1 / plain) / slope(stretched, 1 / plain)),
    ):
        print(f"| {name} | {getattr(tuning, name):.2f} | {value:.3f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"by default all: derived, {', '.join(RIVALS)}"
    )
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.names) - {"derived", *RIVALS}:
        parser.error(f"no table named {unknown.pop()!r}")
    for name in options.names or ["derived", *RIVALS]:
        if name == "derived":
            derived()
        else:
            table(name, options.runs, options.seed)


if __name__ == "__main__":
    main()
