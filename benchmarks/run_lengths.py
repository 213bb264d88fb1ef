"""A monitor beside the Shewhart, EWMA and CUSUM charts, all set to one rate of false alarms.

The monitor's own code runs on simulated readings, and must learn their mean and sd from its history.
The charts are given the true ones.

python benchmarks/run_lengths.py [--runs N] [--seed N]
"""

import argparse
from dataclasses import dataclass

import numpy as np
from chart_run_lengths import CHARTS, SLACK, SQUARES_SLACK, WEIGHT, limit_for, published
from processes import IN_CONTROL, autoregressive, gamma, normal, student, two_clusters
from replaying import header, row
from scipy import stats

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.monitoring import baselines
from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change, remembered_by
from spcmon.monitoring.remembering import needs_history, needs_past
from spcmon.monitoring.state import LATEST, State

HISTORY, HORIZON = 6000, 900  # readings before a change, and after it
WEEK, YEAR = 10_000, 525_600  # of readings a minute apart; a year is the default budget
QUIET = 300_000  # in-control readings of each process, in which the week's budget allows 30 alerts


def moved(mean=0.0, sd=1.0):
    return lambda rng, n: mean + sd * normal(rng, n), stats.norm(mean, sd).cdf


# The change in words: how to draw the changed readings, and their distribution function.
CHANGES = {
    **{f"mean up {shift} sd": moved(mean=shift) for shift in (0.5, 1, 2, 3, 5)},
    **{f"sd times {ratio}": moved(sd=ratio) for ratio in (1.5, 2, 0.5)},
    "two clusters": (
        two_clusters,
        lambda x: (stats.norm.cdf(x, 0.827, 0.441) + stats.norm.cdf(x, -0.827, 0.662)) / 2,
    ),
    "skewed (gamma 2)": (gamma(2), stats.gamma(2, -np.sqrt(2), np.sqrt(1 / 2)).cdf),
    "heavy tails (t3)": (student(3), stats.t(3, scale=np.sqrt(1 / 3)).cdf),
}
HEALTHY = {
    "independent, normal": normal,
    **{f"autocorrelation {memory}": autoregressive(memory) for memory in (0.25, 0.5, 0.9)},
    "noise on slow wander": lambda rng, n: IN_CONTROL["noise on slow wander"](rng, n) / np.sqrt(1.25),
    "independent, skewed (gamma 2)": gamma(2),
}


@dataclass(frozen=True)
class Monitor:
    """All that a daemon keeps between two looks. Many changes can so start from one learned monitor."""

    rules: Rules
    state: State
    history: Readings
    kept: dict[str, Readings]

    def after(self, state, records):
        changes = [record for record in records if isinstance(record, Change)]
        replaces, added = remembered_by(records)
        history = self.history if added is None else added if replaces else self.history + added
        kept = {item.digest(): item for change in changes for item in change.keep}
        return Monitor(self.rules, state, history, self.kept | kept)

    def look(self, values):
        """The monitor after these readings, and those at which it opened alerts."""
        rules, state, rows = self.rules, self.state, Rows(timed(values)).between(self.state.anchor, LATEST)
        wanted = needs_past(state, rules) or needs_history(state, rules, rows.readings)
        kept = {digest: self.kept[digest] for digest in state.kept}
        done = advance(
            Job("m", rules, state, rows, kept, self.history if wanted else None, takes_snapshots=False)
        )
        opened = [r for r in done.records if isinstance(r, Change) and r.action == "opened"]
        if failed := [change.note for change in opened if change.kind == "failing"]:
            raise SystemExit(failed[0])
        return self.after(done.state, done.records), [change.at // times.MINUTE for change in opened]


def timed(values):
    return Readings(np.arange(values.size, dtype=np.int64) * times.MINUTE, values)


def started(past, budget, *, pinned=False):
    """A monitor that starts after these readings."""
    monitor = Monitor(
        Rules(false_alarm_every=budget), State.starting_at(past.size * times.MINUTE), timed(past), {}
    )
    return (
        monitor.after(*baselines.pin(monitor.state, monitor.history, monitor.rules, ""))
        if pinned
        else monitor
    )


def run_length(monitor, values):
    for end in range(HISTORY + 60, values.size + 1, 60):
        monitor, opened = monitor.look(values[:end])
        if opened:
            return opened[0] - HISTORY + 1
    return np.nan


def monitor_run_lengths(budget, runs, seed, *, pinned=False):
    """For each change, the mean over the runs that catch it, with their share if it is not all."""
    rng, table = np.random.default_rng(seed), []
    while len(table) < runs:
        before = normal(rng, HISTORY)
        # The change falls anywhere between two checks.
        past = before[: HISTORY - 600 - int(rng.integers(1, 61))]
        monitor, too_early = started(past, budget, pinned=pinned).look(before)
        if not too_early:
            table.append(
                [run_length(monitor, np.r_[before, draw(rng, HORIZON)]) for draw, _ in CHANGES.values()]
            )
    caught = [lengths[~np.isnan(lengths)] for lengths in np.array(table, float).T]
    return [
        f"{found.mean():.0f}" + f" ({found.size / runs:.0%})" * (found.size < runs)
        if found.size
        else "missed"
        for found in caught
    ]


def chart_false_alarms(values, limits):
    """The signals of each chart over rows of readings. A chart starts afresh after each signal."""
    average, upper, lower, squares = np.zeros((4, len(values)))
    counts = dict.fromkeys(CHARTS, 0)
    for x in values.T:
        average = (1 - WEIGHT) * average + WEIGHT * x
        upper, lower = np.maximum(upper + x - SLACK, 0), np.maximum(lower - x - SLACK, 0)
        squares = np.maximum(squares + x**2 - SQUARES_SLACK, 0)
        for chart, statistic, memory in (
            ("Shewhart", np.abs(x), ()),
            ("EWMA", np.abs(average) / np.sqrt(WEIGHT / (2 - WEIGHT)), (average,)),
            ("CUSUM", np.maximum(upper, lower), (upper, lower)),
            ("CUSUM of squares", squares, (squares,)),
        ):
            signals = statistic > limits[chart]
            counts[chart] += signals.sum()
            for sums in memory:
                sums[signals] = 0
    return counts


def figure(length):
    if length > 1e6:
        return "never"
    return f"{length:.1f}" if length < 10 else f"{float(f'{length:.2g}'):,.0f}"


def between(readings, alarms):
    return figure(readings / alarms) if alarms else f"none in {readings:,}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    header("chart", "published ARL", "computed")
    for design, printed, computed in published():
        row(design, printed, f"{computed:.4g}")
        if abs(computed / printed - 1) > 0.01:
            raise SystemExit("That is more than 1% from the published figure.")

    limits = {budget: {chart: limit_for(chart, budget) for chart in CHARTS} for budget in (YEAR, WEEK)}
    for budget, own in limits.items():
        print(f"\nOne false alarm in {budget:,}:", ", ".join(f"{c} {limit:.2f}" for c, limit in own.items()))
        header("change", "spcmon", "spcmon, with a baseline", *CHARTS)
        columns = [monitor_run_lengths(budget, options.runs, options.seed, pinned=p) for p in (False, True)]
        for (words, (_, cdf)), *ours in zip(CHANGES.items(), *columns, strict=True):
            row(words, *ours, *(figure(CHARTS[chart][0](cdf, limit)) for chart, limit in own.items()))

    print(f"\nReadings between false alarms, where {WEEK:,} were asked for:")
    header("healthy readings", "spcmon", "its alerts", "Shewhart, by moving ranges", *CHARTS)
    rng = np.random.default_rng(options.seed)
    for words, draw in HEALTHY.items():
        series = draw(rng, HISTORY + QUIET)
        alerts = len(started(series[:HISTORY], WEEK).look(series)[1])
        values = np.array([draw(rng, 20_000) for _ in range(200)])
        sigma = np.abs(np.diff(values)).mean() / 1.128
        counts = [np.sum(np.abs(values) > limits[WEEK]["Shewhart"] * sigma)]
        counts += chart_false_alarms(values, limits[WEEK]).values()
        row(words, between(QUIET, alerts), alerts, *(between(values.size, count) for count in counts))


if __name__ == "__main__":
    main()
