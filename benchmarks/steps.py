"""Changes in several steps, and healthy wander, under each method on the same simulated windows.

Each figure is the share of windows that drift at alpha 1%. No verdict counts as no drift.

python benchmarks/steps.py [--runs N] [--seed N]
"""

import argparse

import numpy as np
from processes import autoregressive, noisy_spells, normal, student, wandering

from spcmon.detection.compare import METHOD_VERSION, NoVerdict, assess
from spcmon.detection.stretch import Stretch

METHODS = range(1, METHOD_VERSION + 1)


def levels(means, lengths, noise=normal):
    return lambda rng: np.repeat(means, lengths) + noise(rng, sum(lengths))


def spreads(sds, lengths):
    return lambda rng: np.repeat(sds, lengths) * normal(rng, sum(lengths))


CHANGED = {
    "0, 10 and 20 sd, 200 readings each": levels([0, 10, 20], [200] * 3),
    "0, 5, 10 and 15 sd, 30 each": levels([0, 5, 10, 15], [30] * 4),
    "0, 3, 6 and 9 sd, 30 each": levels([0, 3, 6, 9], [30] * 4),
    "5 sd away for 100 of 600": levels([0, 5, 0], [250, 100, 250]),
    "the same on AR(1) 0.8": levels([0, 5, 0], [250, 100, 250], autoregressive(0.8)),
    "2 sd away for 100 of 600": levels([0, 2, 0], [250, 100, 250]),
    "5 sd away for 15 of 600": levels([0, 5, 0], [400, 15, 185]),
    "a step without noise, after 60 of 100": levels([120.0, 180.0], [60, 40], lambda rng, n: 0),
    "sd 1, 2 and 4, 200 each": spreads([1, 2, 4], [200] * 3),
    "sd 1, 3, 9 and 27, 30 each": spreads([1, 3, 9, 27], [30] * 4),
    "sd times 3 for 100 of 600": spreads([1, 3, 1], [250, 100, 250]),
}
HEALTHY = {
    "AR(1) 0.9": autoregressive(0.9),
    "AR(1) 0.98, t3 shocks": autoregressive(0.98, student(3)),
    "random walk": lambda rng, n: normal(rng, n).cumsum(),
    "noise on slow wander": wandering,
    "noisy spells": noisy_spells,
    "on and off by 3 sd, every 20 readings or so": lambda rng, n: (
        normal(rng, n) + 3 * ((rng.random(n) < 0.05).cumsum() % 2)
    ),
}


def drifts(values, method):
    onset, sunset = map(Stretch, np.array_split(values, 2))
    try:
        return assess(
            onset, sunset, adjacent=True, trend="alarm", alpha=0.01, min_effect=0, seed=0, method=method
        ).drift
    except NoVerdict:
        return False


def cells(windows):
    return " | ".join(f"{np.mean([drifts(values, method) for values in windows]):.1%}" for method in METHODS)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, heads = np.random.default_rng(options.seed), " | ".join(f"method {method}" for method in METHODS)
    print(f"| power | {heads} |\n|---|" + "--:|" * len(METHODS))
    for name, draw in CHANGED.items():
        print(f"| {name} | {cells([draw(rng) for _ in range(options.runs)])} |", flush=True)
    print(
        f"\n| false alarms | 120 readings: {heads} | 600 readings: {heads} |\n|---|"
        + "--:|" * 2 * len(METHODS)
    )
    for name, process in HEALTHY.items():
        both = (cells([process(rng, n) for _ in range(3 * options.runs)]) for n in (120, 600))
        print(f"| {name} | {' | '.join(both)} |", flush=True)


if __name__ == "__main__":
    main()
