"""Seeded, simulated windows, and the script that records what a release makes of them.

    PYTHONPATH=RELEASE python tests/detection/released/make.py

RELEASE is a checkout of the release. The answers go to method_N.json beside this file, once for each
released method: later versions must give exactly what that release gave.
"""

import base64
import json
from dataclasses import astuple
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from spcmon.detection.compare import METHOD_VERSION, NoVerdict, assess
from spcmon.detection.explain import explain
from spcmon.detection.jumps import find_jump
from spcmon.detection.stretch import Stretch


def autoregressive(shocks, phi):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks)


# Each turns independent shocks into readings.
PROCESSES = {
    "plain": lambda rng, z: z,
    "heavy tails": lambda rng, z: z / np.sqrt(rng.chisquare(3, z.size) / 3),
    "spikes": lambda rng, z: z + 40 * (rng.random(z.size) < 0.015),
    "AR 0.6": lambda rng, z: autoregressive(z, 0.6),
    "AR 0.95, spikes": lambda rng, z: autoregressive(z, 0.95) + 9 * (rng.random(z.size) < 0.01),
    "volatility clusters": lambda rng, z: z * np.exp(autoregressive(rng.normal(size=z.size), 0.9) / 2),
}
GAUGES = {
    "exact": lambda values: values,
    "rounded": np.rint,
    "held": lambda values: np.repeat(values[::3], 3)[: values.size],
}
# Each is what happens to the shocks, and then to the readings, at time t from 0 to 1.
CHANGES = {
    "none": (lambda z, t: z, lambda t: 0),
    "step": (lambda z, t: z, lambda t: 1.5 * (t > 0.5)),
    "late step": (lambda z, t: z, lambda t: -8 * (t > 0.93)),
    "two steps": (lambda z, t: z, lambda t: 9 * (t > 0.55) + 3 * (t > 0.8)),
    "ramp": (lambda z, t: z, lambda t: 4 * t**2),
    "spread": (lambda z, t: z * np.where(t > 0.7, 2.5, 1), lambda t: 0),
    "growing spread": (lambda z, t: z * (1 + 2 * t), lambda t: 0),
    "clusters": (lambda z, t: np.where(t > 0.55, np.sign(z) * 0.8 + z / 4, z), lambda t: 0),
    "skew": (lambda z, t: np.where(t > 0.5, (z * z - 1) / 1.4, z), lambda t: 0),
}
WINDOWS = list(product(PROCESSES, CHANGES, range(3)))
JUMPS = list(product(PROCESSES, (0, 4, -12), range(4)))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def measured(rng, errors):
    """Readings and predictor as a plant would record them. A third follow a load."""
    n = errors.size
    load = rng.uniform(0, 1, n) + pick(rng, 0, 0.3) * np.arange(n) / n if rng.random() < 1 / 3 else None
    values = errors if load is None else 6 * np.sin(3 * load) + (0.7 + load) * errors
    return 50 + 2 * GAUGES[pick(rng, "exact", "exact", "rounded", "held")](values), load


def sides(values, load, split):
    parts = slice(split), slice(split, None)
    return [Stretch(values[part], None if load is None else load[part]) for part in parts]


def judge_window(number, **method):
    process, change, _ = WINDOWS[number]
    rng = np.random.default_rng([1, number])
    n = pick(rng, 44, 120, 320, 600, 600, 1500)
    time, (to_shocks, to_readings) = np.arange(n) / n, CHANGES[change]
    errors = PROCESSES[process](rng, to_shocks(rng.normal(size=n), time)) + to_readings(time)
    onset, sunset = sides(*measured(rng, errors), max(pick(rng, n // 2, n // 2, n // 4), 20))
    adjacent = pick(rng, True, True, False)
    try:
        comparison = assess(
            onset,
            sunset,
            adjacent=adjacent,
            trend=pick(rng, "alarm", "alarm", "allow"),
            alpha=pick(rng, 0.05, 1e-2, 1e-4),
            min_effect=pick(rng, 0.0, 0.25),
            seed=number,
            **method,
        )
    except NoVerdict as reason:
        return {"text": str(reason)}
    explanation = explain(comparison, onset, sunset, adjacent=adjacent, unit="g", label=str)
    return {
        "findings": {kind: list(astuple(finding))[:4] for kind, finding in comparison.findings.items()},
        "kind": comparison.kind,
        "since": explanation.since,
        "fit": base64.b64encode(comparison.fit.pack()).decode(),
    }


def judge_jump(number):
    process, size, _ = JUMPS[number]
    rng = np.random.default_rng([2, number])
    known = pick(rng, 60, 600, 1500)
    errors = PROCESSES[process](rng, rng.normal(size=known + 90)) + size * (np.arange(-known, 90) >= 30)
    history, new = sides(*measured(rng, errors), known)
    trend = pick(rng, "alarm", "alarm", "allow")
    jump = find_jump(history, new, rate=pick(rng, 1e-4, 1e-7), trend=trend, min_effect=0.25)
    return jump and [float(number) for number in astuple(jump)[:6]]


def main():
    target = Path(__file__).with_name(f"method_{METHOD_VERSION}.json")
    if target.exists():
        raise SystemExit(f"{target.name} exists, and must stay as its release wrote it.")
    answers = {
        "windows": [judge_window(number) for number in range(len(WINDOWS))],
        "jumps": [judge_jump(number) for number in range(len(JUMPS))],
    }
    target.write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    main()
