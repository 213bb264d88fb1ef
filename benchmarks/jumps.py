"""Delay, false alarms and time of the jump finding, on simulated readings.

python benchmarks/jumps.py [delay] [restraint] [false-alarms] [time] [--seed N]
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
from replaying import header, row
from scipy.signal import lfilter

from spcmon.detection.jumps import Jump, find_jump
from spcmon.detection.stretch import Stretch
from spcmon.stats import Array

WINDOW, STEP = 600, 60
RATE = 2e-7

Draw = Callable[[np.random.Generator, int], Array]


def normal(rng: np.random.Generator, n: int) -> Array:
    return rng.standard_normal(n)


def heavy(rng: np.random.Generator, n: int) -> Array:
    return rng.standard_t(3, n) / np.sqrt(3)


def skewed(rng: np.random.Generator, n: int) -> Array:
    return rng.exponential(size=n) - 1


def remembering(phi: float, shocks: Draw = normal) -> Draw:
    """AR(1) with sd 1, past its burn-in."""
    return lambda rng, n: lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks(rng, n + 500))[500:]


def spiky(draw: Draw) -> Draw:
    return lambda rng, n: draw(rng, n) + 15 * (rng.random(n) < 0.01)


# Each has sd 1, leaving aside spikes and rounding.
LAWS: dict[str, Draw] = {
    "normal": normal,
    "heavy tails, t3": heavy,
    "skewed, exponential": skewed,
    "1% spikes of 15 sd": spiky(normal),
    "volatility clusters": lambda rng, n: normal(rng, n) * np.exp(remembering(0.9)(rng, n) / 2 - 0.25),
    "gauge step 1 sd": lambda rng, n: np.round(normal(rng, n)),
    "gauge step 2 sd": lambda rng, n: 2 * np.round(normal(rng, n) / 2),
    "held for 5 rows": lambda rng, n: np.repeat(normal(rng, n // 5 + 1), 5)[:n],
    "AR(1) 0.5": remembering(0.5),
    "AR(1) 0.8": remembering(0.8),
    "AR(1) 0.9": remembering(0.9),
    "AR(1) 0.98": remembering(0.98),
    "AR(1) 0.9, 1% spikes": spiky(remembering(0.9)),
    "AR(1) 0.9, gauge step 1 sd": lambda rng, n: np.round(remembering(0.9)(rng, n)),
    "AR(1) 0.8, exponential shocks": remembering(0.8, skewed),
    "AR(1) 0.8, t3 shocks": remembering(0.8, heavy),
    "AR(1) 0.98, t3 shocks": remembering(0.98, heavy),
}


def look(readings: Array, window: int = WINDOW, rate: float = RATE) -> Jump | None:
    history, new = Stretch(readings[:window]), Stretch(readings[window:])
    return find_jump(history, new, rate=rate, trend="alarm", min_effect=0.0)


def step_delays(rng: np.random.Generator, draw: Draw, size: float, runs: int, window: int = WINDOW) -> Array:
    """Readings from the step to the flag, both included. The step starts in the history one time in eight."""
    delays = np.full(runs, np.inf)
    for run in range(runs):
        readings, start = draw(rng, window + STEP + 30), int(rng.integers(-4, 28))
        # A held value can only move when it is next refreshed.
        while draw is LAWS["held for 5 rows"] and (window + start) % 5:
            start += 1
        readings[window + start :] += rng.choice([-size, size])
        if (jump := look(readings, window)) and jump.at >= start:
            delays[run] = jump.at - start + 1
    return delays


def delay(rng: np.random.Generator, runs: int = 200) -> None:
    header("readings", "4 sd: within 10", "4 sd: flagged", "median delay", "8 sd: within 10")
    cases = [(name, draw, WINDOW) for name, draw in LAWS.items()]
    cases += [(f"{name}, window {w}", LAWS[name], w) for name in ("normal", "AR(1) 0.8") for w in (40, 100)]
    for name, draw, window in cases:
        four, eight = (step_delays(rng, draw, size, runs, window) for size in (4, 8))
        flagged = four[np.isfinite(four)]
        median = f"{np.median(flagged):.0f}" if flagged.size else "-"
        row(
            name,
            f"{np.mean(four <= 10):.0%}",
            f"{flagged.size / runs:.0%}",
            median,
            f"{np.mean(eight <= 10):.0%}",
        )


def restraint(rng: np.random.Generator, runs: int = 500) -> None:
    """Changes that belong to other findings."""
    changes: dict[str, Callable[[Array], Array]] = {
        "two wild readings in a row": lambda new: new + 1000 * np.isin(np.arange(STEP), (20, 21)),
        "two clusters, same mean and sd": lambda new: 0.95 * np.sign(new) + 0.31 * normal(rng, STEP),
        "spread x2": lambda new: 2 * new,
        "spread x3": lambda new: 3 * new,
        **{f"step of {size} sd": lambda new, size=size: new + size for size in (1, 1.5, 2, 3)},
    }
    header("change", f"flagged in {STEP} readings")
    for name, change in changes.items():
        jumps = [look(np.r_[normal(rng, WINDOW), change(normal(rng, STEP))]) for _ in range(runs)]
        row(name, f"{np.mean([jump is not None for jump in jumps]):.1%}")


def count_alarms(readings: Array, window: int, step: int, rate: float) -> int:
    starts = range(0, readings.size - window - step + 1, step)
    return sum(look(readings[start : start + window + step], window, rate) is not None for start in starts)


def false_alarms(rng: np.random.Generator, n: int = 400_000) -> None:
    cases = [(WINDOW, 1e-5), (WINDOW, RATE), (100, 1e-5)]
    header("readings", *(f"window {window}, {rate * n:g} allowed" for window, rate in cases))
    for name, draw in LAWS.items():
        readings = draw(rng, n)
        row(name, *(count_alarms(readings, window, window, rate) for window, rate in cases))


def timing(rng: np.random.Generator, runs: int = 1000) -> None:
    look(np.r_[normal(rng, WINDOW), 9 + normal(rng, STEP)])  # river is imported on the first jump
    header("readings", "ms per quiet call")
    for name in ("normal", "heavy tails, t3", "gauge step 1 sd", "AR(1) 0.9"):
        samples = [LAWS[name](rng, WINDOW + STEP) for _ in range(runs)]
        start = time.process_time()
        for readings in samples:
            look(readings)
        row(name, f"{(time.process_time() - start) / runs * 1000:.2f}")


PARTS = {"delay": delay, "restraint": restraint, "false-alarms": false_alarms, "time": timing}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for part in options.parts or PARTS:
        PARTS[part](np.random.default_rng(options.seed))
