"""How often in-control simulated windows alarm, as a multiple of alpha, far into the tail.

python benchmarks/tails.py [PROCESS ...] [--runs N] [--window N] [--seed N]
"""

import argparse

import numpy as np
from processes import IN_CONTROL

import spcmon

ALPHAS = (1e-2, 1e-3, 1e-4)


def alarms(process, window, runs, rng):
    """The number of windows that drift at each alpha."""
    counts = dict.fromkeys(ALPHAS, 0)
    for seed in range(runs):
        values = process(rng, window)
        # What is quiet at one alpha is quiet at any smaller one, which saves nearly all the checks.
        for alpha in ALPHAS:
            if not spcmon.compare(values, alpha=alpha, seed=seed).drift:
                break
            counts[alpha] += 1
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("processes", nargs="*", metavar="PROCESS", help="by default, all")
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--window", type=int, default=600)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.processes) - set(IN_CONTROL):
        parser.error(f"no process named {unknown.pop()!r}; choose from {list(IN_CONTROL)}")
    rng = np.random.default_rng(options.seed)
    print("| process | window | runs |", " | ".join(f"alpha {alpha:g}" for alpha in ALPHAS), "|")
    print("|---|" + "--:|" * (2 + len(ALPHAS)))
    for name in options.processes or IN_CONTROL:
        counts = alarms(IN_CONTROL[name], options.window, options.runs, rng)
        cells = " | ".join(f"{count / options.runs / alpha:.1f} ({count})" for alpha, count in counts.items())
        print(f"| {name} | {options.window} | {options.runs:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
