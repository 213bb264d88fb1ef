"""What learning costs a steady tag: catches and delays on simulated readings, with it and without.

python benchmarks/keenness.py [--runs N] [--seed N] [--history N]
"""

import argparse

import numpy as np
from processes import IN_CONTROL, gamma, two_clusters
from recorded import alerts_on
from replaying import header, row
from scipy.signal import lfilter

from spcmon import times
from spcmon.config.rules import Rules

LENGTH = 600  # of a change


def skewed_shocks(rng, n):
    return lfilter([0.6], [1, -0.8], gamma(1)(rng, n))


# process, the change in words, and the changed readings from the unchanged ones
CASES = [
    ("normal", "level up 0.5 sd", lambda rng, x: x + 0.5),
    ("normal", "level up 1 sd", lambda rng, x: x + 1),
    ("normal", "level up 4 sd", lambda rng, x: x + 4),
    ("normal", "spread times 1.5", lambda rng, x: 1.5 * x),
    ("normal", "to two clusters", lambda rng, x: two_clusters(rng, x.size)),
    ("Student t3", "level up 0.5 sd", lambda rng, x: x + 0.5),
    ("rounded to 1 sd", "level up 1 sd", lambda rng, x: x + 1),
    ("held for 5 rows", "level up 1.5 sd", lambda rng, x: x + 1.5),
    ("noise on slow wander", "level up 1.5 sd", lambda rng, x: x + 1.5),
    ("noisy spells", "spread times 2.5", lambda rng, x: 2.5 * x),
    ("AR(1) 0.5", "level up 1 sd", lambda rng, x: x + 1),
    ("AR(1) 0.8, t4 shocks", "shocks to skewed", lambda rng, x: skewed_shocks(rng, x.size)),
    ("AR(1) 0.9", "level up 2 sd", lambda rng, x: x + 2),
    ("AR(1) 0.9", "level up 4 sd", lambda rng, x: x + 4),
    ("AR(1) 0.9", "spread times 1.5", lambda rng, x: 1.5 * x),
    ("AR(1) 0.98", "level up 4 sd", lambda rng, x: x + 4),
]


def delay(values, at, rules):
    """Readings from the change to its first alert, or NaN."""
    alerts = alerts_on(values, times.MINUTE, at - rules.window - 30, rules)
    return next((alert.opened - at + 1 for alert in alerts if alert.opened >= at), np.nan)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--history", type=int, default=6000, help="readings before the change")
    options = parser.parse_args()
    rng, at = np.random.default_rng(options.seed), options.history
    header(
        "process",
        "change",
        "caught, learning",
        "caught, windows alone",
        "delay, learning",
        "delay, windows alone",
    )
    for process, words, change in CASES:
        delays = np.empty((options.runs, 2))
        for run in delays:
            values = IN_CONTROL[process](rng, at + LENGTH)
            values[at:] = change(rng, values[at:])
            run[:] = [delay(values, at, Rules(learn=learn)) for learn in (True, False)]
        caught = [column[~np.isnan(column)] for column in delays.T]
        shares = (f"{found.size / options.runs:.0%}" for found in caught)
        row(process, words, *shares, *(f"{np.median(found):.0f}" if found.size else "-" for found in caught))


if __name__ == "__main__":
    main()
