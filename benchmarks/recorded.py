"""Alerts on healthy recorded tags, and catches of simulated faults that are added to them.

Each tag goes through the monitor's own code, at the default settings. The monitor starts halfway through
the series, with the first half as its history, or with --cold at the first reading, with none.

python benchmarks/recorded.py DATA [--seed N] [--cold] [--no-learn] [--leave-out]
"""

import argparse
import csv
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from unittest import mock

import numpy as np
from replaying import header, row

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.learning import tuning
from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import ENDINGS, Change
from spcmon.monitoring.state import State

FAULT_LENGTH = 600
# The least and the most margin beyond a tag's extremes, among which --leave-out chooses.
MARGINS = [(1.3, 1.6), (1.5, 2.2), (2.0, 3.0), (2.5, 3.5), (3.0, 4.5)]


@dataclass(frozen=True)
class Tag:
    source: str
    name: str
    values: np.ndarray
    interval: int


@dataclass
class Alert:
    kind: str
    opened: int
    closed: int | None
    text: str


@dataclass(frozen=True)
class Score:
    tag: Tag
    readings: int
    alerts: list[Alert]
    share_in_alert: float
    caught: dict[str, bool]


def step(rng, readings, history):
    return readings + 5 * history.std() * rng.choice([-1, 1])


def creep(rng, readings, history):
    return readings + 8 * history.std() * rng.choice([-1, 1]) * np.arange(readings.size) / readings.size


def noise(rng, readings, history):
    return readings + 3 * np.sqrt(np.diff(history).var() / 2) * rng.standard_normal(readings.size)


def split(rng, readings, history):
    smooth = np.convolve(np.pad(readings, 15, "reflect"), np.full(31, 1 / 31), "valid")
    clusters = 0.95 * np.sign(rng.random(readings.size) - 0.5) + 0.31 * rng.standard_normal(readings.size)
    return smooth + (readings - smooth).std() * clusters


def freeze(rng, readings, history):
    return np.full(readings.size, readings[0])


FAULTS = (step, creep, noise, split, freeze)


def healthy_tags(data):
    for path in sorted((data / "healthy").glob("*.csv")):
        with path.open(newline="") as file:
            (moments, *columns) = zip(*csv.reader(file), strict=True)
        first, second = (times.from_datetime(datetime.fromisoformat(moment)) for moment in moments[1:3])
        for name, *cells in columns:
            yield Tag(path.stem, name, np.array(cells, dtype=float), second - first)


def alerts_on(values, interval, start, rules):
    """Of a monitor whose first window begins at reading `start`."""
    readings = Readings(np.arange(values.size, dtype=np.int64) * interval, values)
    job = Job(
        "tag", rules, State.starting_at(start * interval), Rows(readings[start:]), history=readings[:start]
    )
    alerts = []
    for change in advance(job).records:
        if isinstance(change, Change) and change.action == "opened":
            if change.kind == "failing":
                raise SystemExit(change.note)
            alerts.append(Alert(change.kind, change.at // interval, None, change.note))
        elif isinstance(change, Change) and change.action in ENDINGS:
            still_open = (a for a in alerts if a.kind == change.kind and a.closed is None)
            next(a for a in still_open if change.is_about(a.opened * interval)).closed = change.at // interval
    return alerts


def score(tag, rules, seed, *, cold=False):
    """A fault is caught if it raises an alert of its own that is still open when the fault ends."""
    rng, half = np.random.default_rng(seed), tag.values.size // 2
    first = rules.window if cold else half
    alerts = alerts_on(tag.values, tag.interval, first - rules.window, rules)
    in_alert = np.zeros(tag.values.size, dtype=bool)
    for alert in alerts:
        in_alert[alert.opened : alert.closed] = True
    caught = {}
    for fault in () if cold else FAULTS:
        at = half + rng.integers(300, 2400)
        faulty = np.r_[tag.values[:at], fault(rng, tag.values[at : at + FAULT_LENGTH], tag.values[:half])]
        raised = alerts_on(faulty, tag.interval, first - rules.window, rules)
        own = (a for a in raised if a.opened >= at and a.opened not in {b.opened for b in alerts})
        caught[fault.__name__] = any(alert.closed is None for alert in own)
    return Score(tag, tag.values.size - first, alerts, in_alert[first:].mean(), caught)


def score_all(tags, rules, seed, **options):
    return [score(tag, rules, (seed, number), **options) for number, tag in enumerate(tags)]


def alert_rate(scores):
    return 1e4 * sum(len(s.alerts) for s in scores) / sum(s.readings for s in scores)


def catch_rate(scores):
    return np.mean([list(s.caught.values()) for s in scores])


def print_scores(scores):
    faults = list(scores[0].caught)
    header("data set", "tags", "alerts", "budget", "per 10,000 readings", "time in alert", *faults)
    groups = {
        source: [s for s in scores if s.tag.source == source]
        for source in sorted({s.tag.source for s in scores})
    }
    for name, own in (groups | {"all": scores}).items():
        row(
            name,
            len(own),
            sum(len(s.alerts) for s in own),
            f"{sum(s.readings * s.tag.interval for s in own) / times.YEAR:.2g}",
            f"{alert_rate(own):.2f}",
            f"{np.mean([s.share_in_alert for s in own]):.1%}",
            *(f"{np.mean([s.caught[fault] for s in own]):.0%}" for fault in faults),
        )


def leave_out(tags, rules, seed):
    """Score each data set with the margins that do best on the others."""
    runs = {}
    for least, most in MARGINS:
        with mock.patch.multiple(tuning, LEAST_MARGIN=least, MOST_MARGIN=most):
            runs[least, most] = score_all(tags, rules, seed)

    def loss(scores):
        # One alert in 10,000 readings weighs as much as a tenth of the faults missed.
        return alert_rate(scores) + 10 * (1 - catch_rate(scores))

    held_out = []
    for source in sorted({tag.source for tag in tags}):
        best = min(runs, key=lambda margins: loss([s for s in runs[margins] if s.tag.source != source]))
        print(f"Without {source}, the margins {best} do best.")
        held_out += [s for s in runs[best] if s.tag.source == source]
    return held_out


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cold", action="store_true", help="start with no history, and add no faults")
    parser.add_argument("--no-learn", action="store_true", help="as with learn = false")
    parser.add_argument("--leave-out", action="store_true", help="choose the margins without each data set")
    options = parser.parse_args()
    tags, rules = list(healthy_tags(options.data)), Rules(learn=not options.no_learn)
    if options.leave_out:
        print_scores(leave_out(tags, rules, options.seed))
    else:
        print_scores(score_all(tags, rules, options.seed, cold=options.cold))


if __name__ == "__main__":
    main()
