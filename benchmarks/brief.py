"""What a monitor gives up by checking usual windows briefly: each is also checked in full, and the two compared.

python benchmarks/brief.py DATA [--runs N]

Simulated tags have a history and then change a little, so that their windows pass through the threshold. Those with
6,000 readings of history change shape. Those with under 1,200 change level or spread, by a step, a ramp or a pulse.
"""

import argparse
from pathlib import Path

import numpy as np
from processes import autoregressive, gamma, normal, student, two_clusters, uniform
from recorded import healthy_tags
from replaying import header, row

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.detection.compare import NoVerdict
from spcmon.monitoring.check import budget_for, judge, split
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.remembering import learn_from
from spcmon.monitoring.state import Learning

RULES, HISTORY, CHANGED = Rules(), 6000, 420
SHAPES = (two_clusters, gamma(4), gamma(1), student(3), uniform)


def pairs(values, first_end):
    """For each window, whether its brief check stood, and whether the full check finds drift."""
    readings = Readings(np.arange(values.size) * times.MINUTE, values)
    alpha = budget_for(readings, RULES).alpha
    learned = learn_from(readings[: first_end - RULES.window], RULES, alpha, Learning())
    for end in range(first_end, values.size + 1, RULES.step):
        sides = split(readings[end - RULES.window : end], RULES, None)
        try:
            brief, full = (judge(sides, RULES, alpha, learned, least=least) for least in ("brief", "full"))
        except NoVerdict:
            continue
        yield brief.effort == "brief", full.kind is not None


def changing(shape):
    return lambda rng, n: np.append(normal(rng, n - CHANGED), shape(rng, CHANGED))


def moving(rng, memory, law):
    """Readings that change in level or spread, and how many come before the change."""
    before = int(rng.integers(RULES.window + RULES.sunset, 2 * RULES.window))
    values, since = autoregressive(memory, law)(rng, before + CHANGED), np.arange(-before, CHANGED)
    pulse = rng.integers(10, 100)
    course = [since >= 0, np.maximum(since / CHANGED, 0), (since >= 0) & (since < pulse)][rng.integers(3)]
    size = rng.choice([-1, 1]) * rng.uniform(0.3, 2) * course
    return (values + size if rng.random() < 0.5 else values * np.exp(size / 2)), before


def show(name, found):
    stood, drifts = np.array(found).T
    row(name, f"{stood.size:,}", f"{stood.mean():.0%}", drifts.sum(), (stood & drifts).sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=20)
    given, rng = parser.parse_args(), np.random.default_rng(0)
    header("readings", "checks", "brief", "drift, in full", "of those, brief")
    for memory in (0, 0.5, 0.8, 0.95):
        processes = [autoregressive(memory, changing(shape)) for shape in SHAPES] * given.runs
        series = (process(rng, HISTORY + CHANGED) for process in processes)
        show(f"simulated, AR(1) {memory}", [pair for own in series for pair in pairs(own, HISTORY + 60)])
    for memory in (-0.5, 0, 0.2, 0.5):
        series = (moving(rng, memory, law) for law in (normal, *SHAPES) * 5 * given.runs)
        found = [pair for own, before in series for pair in pairs(own, before + 60)]
        show(f"simulated, short history, AR(1) {memory}", found)
    starts = (
        tag.values[first : first + 3 * RULES.window]
        for tag in healthy_tags(given.data)
        for first in range(0, tag.values.size - 3 * RULES.window, 3 * RULES.window)
    )
    show("recorded, short history", [p for own in starts for p in pairs(own, 2 * RULES.window)])
    show("recorded", [p for tag in healthy_tags(given.data) for p in pairs(tag.values, tag.values.size // 2)])
