"""False alerts over long simulated in-control series, as a multiple of the budget.

The readings go through the monitor's own code: jumps, checks and the life of an alert.

python benchmarks/budget.py [--alerts N] [--seed N] [--no-learn]
"""

import argparse
from collections import Counter

import numpy as np
from processes import IN_CONTROL

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import State

# process, window, step, readings per false alert
CASES = [
    ("normal", 600, 60, 3_000),
    ("Student t3", 600, 60, 3_000),
    ("AR(1) 0.9", 600, 60, 3_000),
    ("normal", 200, 10, 1_000),
    ("AR(1) 0.8, t4 shocks", 600, 150, 15_000),
    ("noise on slow wander", 600, 150, 15_000),
    ("noisy spells", 600, 150, 15_000),
    ("noisy spells", 80, 20, 5_000),
]


def false_alerts(values, rules):
    """The alerts opened over `values`, counted by kind."""
    readings = Readings(np.arange(values.size, dtype=np.int64) * times.MINUTE, values)
    records = advance(Job("simulated", rules, State(), Rows(readings))).records
    return Counter(r.kind for r in records if isinstance(r, Change) and r.action == "opened")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--alerts", type=int, default=30, help="the number that each series is budgeted")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-learn", action="store_true", help="as with learn = false")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print("| process | window | step | budget | readings | alerts | times the budget | by kind |")
    print("|---|--:|--:|--:|--:|--:|--:|---|")
    for name, window, step, budget in CASES:
        count = options.alerts * budget
        rules = Rules(window=window, step=step, false_alarm_every=budget, learn=not options.no_learn)
        kinds = false_alerts(IN_CONTROL[name](rng, count), rules)
        by_kind = ", ".join(f"{kind} {number}" for kind, number in kinds.most_common())
        print(
            f"| {name} | {window} | {step} | {budget:,} | {count:,} | {kinds.total()} "
            f"| {kinds.total() / options.alerts:.2f} | {by_kind} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
