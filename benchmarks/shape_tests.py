"""Size, power and cost of the paper's test of shape beside the default's, on the same simulated windows.

Size is the share of healthy windows whose p-value for shape is under 5% and under 1%. Power is the share
of changed windows in which shape drifts, with alpha 1% for the whole check.

python benchmarks/shape_tests.py [--runs N] [--seed N]
"""

import argparse
import time

import numpy as np
from peers import DRIFTING, WINDOW
from processes import IN_CONTROL
from threadpoolctl import threadpool_limits

import spcmon

TESTS = ("weighted", "paper")
HEALTHY = ("normal", "Student t3", "exponential", "rounded to 1 sd", "AR(1) 0.9", "noisy spells")


def run(process, runs, rng):
    """For each test, its findings and its milliseconds a window."""
    windows = [process(rng, WINDOW) for _ in range(runs)]
    for test in TESTS:
        start = time.process_time()
        checks = [spcmon.compare(values, seed=seed, shape_test=test) for seed, values in enumerate(windows)]
        yield [check.findings["shape"] for check in checks], 1e3 * (time.process_time() - start) / runs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print("| healthy |", " | ".join(f"{test}, 5% | 1% | ms" for test in TESTS), "|\n|---|" + "--:|" * 6)
    for name in HEALTHY:
        cells = []
        for findings, cost in run(IN_CONTROL[name], options.runs, rng):
            p_values = np.array([finding.p_value for finding in findings])
            cells += [f"{np.mean(p_values < 0.05):.1%}", f"{np.mean(p_values < 0.01):.1%}", f"{cost:.0f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print("\n| power |", " | ".join(TESTS), "|\n|---|--:|--:|")
    for name, process in DRIFTING.items():
        if not name.startswith(("level", "spread")):
            shares = [np.mean([f.drift for f in found]) for found, _ in run(process, options.runs // 3, rng)]
            print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
