"""A monitor's classical chart, point by point. An episode of signals is one `rule` alert."""

from dataclasses import replace

import numpy as np

from spcmon import times
from spcmon.charts import words
from spcmon.charts.fitness import onset_of
from spcmon.charts.judge import Chart, judge
from spcmon.charts.kinds import SUBGROUPED, TIME_WEIGHTED
from spcmon.charts.samples import Samples
from spcmon.config.charting import RESIDUALS
from spcmon.findings.classical import RULE
from spcmon.monitoring import chart_limits, chart_points
from spcmon.monitoring.chart_state import Charting, Pending, Signals
from spcmon.monitoring.health import in_mode
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import SUBGROUP, Mark, Readings, Times
from spcmon.monitoring.records import Change

# An episode is over after so many points without a signal, if they also look in control: their mean and their
# root mean square, in sigmas, are under these. A chart that is in control passes nine times in ten.
_QUIET, _MEAN, _ROOT_MEAN_SQUARE = 8, 0.7, 1.4


def scan(progress: Progress, end: int) -> None:
    """The readings up to position `end`."""
    state, rules = progress.state, progress.rules
    if not rules.chart:
        if state.charting.alert:
            note = "The config names no chart any more."
            progress.records.append(
                Change("retired", RULE.alert, int(progress.readings.times[end - 1]), note)
            )
        if state.charting.mark:
            progress.update(charting=Charting())
        return
    start = progress.first_after(state.charting.mark)
    if end <= start:
        return
    progress.update_chart(mark=Mark.after(progress.readings, end))
    new = progress.readings[start:end]
    chart_limits.follow_settings(progress, new)
    charting = progress.state.charting
    if state.baseline and charting.limits and charting.limits.points:
        new = new[new.before(state.baseline.end + 1) :]
    readings = chart_points.charted(new, rules, state.learning.normal)
    if readings and (charting.limits or charting.is_gathering):
        samples, moments = _complete(progress, readings)
        while len(samples):
            taken = _take(progress, samples, moments)
            samples, moments = samples[taken:], moments[taken:]


def _complete(progress: Progress, readings: Readings) -> tuple[Samples, Times]:
    """The points that these readings complete. A subgroup by a column is complete when the next begins."""
    subgroup, pending = progress.rules.subgroup, progress.state.charting.pending
    if subgroup is None:
        return chart_points.samples_of(readings, progress.rules)
    labels, values, moments = readings.columns.get(SUBGROUP), readings.values, readings.times
    if pending:
        count = len(pending.values)
        values, moments = np.append(pending.values, values), np.append([pending.time] * count, moments)
        labels = None if labels is None else np.append(np.full(count, pending.label, float), labels)
    starts = chart_points.starts_in(labels, values.size, subgroup)
    rest = values.size if values.size - starts[-1] == subgroup else int(starts[-1])
    known = [] if labels is None else labels[: rest + 1][~np.isnan(labels[: rest + 1])][-1:].tolist()
    pending = Pending(tuple(values[rest:].tolist()), next(iter(known), None), int(moments[-1]))
    progress.update_chart(pending=pending if pending.values else None)
    return chart_points.samples_of(
        Readings(moments[:rest], values[:rest]), progress.rules, starts[starts < rest]
    )


def _take(progress: Progress, samples: Samples, moments: Times) -> int:
    """Judge points until the limits or the alert may change. Returns how many."""
    charting, rules, count = progress.state.charting, progress.rules, len(samples)
    if charting.alert:
        _follow(progress, samples[:1], int(moments[0]), charting.alert)
        return 1
    if charting.is_gathering:
        needed = chart_limits.points_needed(rules, has_trial=charting.limits is not None)
        count = min(count, max(needed - len(charting.points), 1))
    signals = np.flatnonzero(
        _judged(progress, samples[:count], keep=False).signals if charting.limits else []
    )
    if len(signals):
        count = int(signals[0]) + 1
    chart = _judged(progress, samples[:count], keep=True) if charting.limits else None
    if charting.is_gathering:
        calm = count - bool(len(signals))
        chart_limits.gather(
            progress, chart_points.as_points(samples[:calm], moments[:calm]), int(moments[count - 1])
        )
    if chart and len(signals):
        _open(progress, chart, int(moments[count - 1]))
    return count


def _judged(progress: Progress, samples: Samples, *, keep: bool) -> Chart:
    charting = progress.state.charting
    assert charting.limits
    samples, forecast = chart_points.residuals(samples, charting.forecast)
    chart = judge(charting.limits, samples, progress.rules.run_rules or [1], charting.carry)
    if keep:
        # Or a CUSUM would stay out for many times as long as the shift that drove it there.
        most, carry = 2 * charting.limits.design.interval, chart.carry
        carry = replace(carry, upper=min(carry.upper, most), lower=float(np.clip(carry.lower, -most, most)))
        progress.update_chart(carry=carry, forecast=forecast)
    return alarming(chart)


def alarming(chart: Chart) -> Chart:
    """Moving ranges would treble the false alarms, and see next to nothing that the readings do not.

    See Rigdon, Cruthis and Champ, Journal of Quality Technology 26 (1994).
    """
    return chart if chart.limits.design.chart in SUBGROUPED else replace(chart, dispersion=None)


def _open(progress: Progress, chart: Chart, at: int) -> None:
    rules, readings, last = progress.rules, progress.readings, len(chart) - 1
    found, _ = words.signals(chart, most=9)
    panel = chart.points if chart.points.signals[last] or not chart.dispersion else chart.dispersion
    low, centre, high = (
        words.figure(panel, float(line[last])) for line in (panel.low, panel.centre, panel.high)
    )
    broken = "; ".join(dict.fromkeys(f"rule {s.rule}, {s.what}" for s in found if s.panel == panel.statistic))
    value = words.figure(panel, float(panel.values[last]))
    name = (
        chart_limits.title(rules, chart.limits)
        .replace("Chart of", "chart of")
        .replace("Individuals", "individuals")
    )
    statistic = "Residual" if rules.chart == RESIDUALS else panel.statistic
    note = (
        f"At {times.in_words(at)} the {name} signals: {broken}. "
        f"{statistic} {value}, against a centre line of {centre} and limits of {low} to {high}."
    )
    end = readings.before(at + 1)
    each = rules.subgroup if isinstance(rules.subgroup, int) else 1
    first = max(readings.before(progress.state.anchor), end - rules.window)
    seen, since = readings[first:end], max(end - (last - onset_of(chart, last) + 1) * each, first)
    detail = {
        "since": times.iso(int(readings.times[min(since, end - 1)])) if end else times.iso(at),
        "evidence": seen.digest(),
        "rules": sorted({signal.rule for signal in found}),
        "limits": chart.limits.as_json(),
    }
    progress.update_chart(alert=Signals(at))
    progress.records.append(
        Change("opened", RULE.alert, at, in_mode(note, progress.state.mode), detail, (seen,))
    )


def _follow(progress: Progress, sample: Samples, at: int, alert: Signals) -> None:
    if progress.state.charting.limits is None:
        progress.update_chart(alert=None)
        progress.records.append(Change("retired", RULE.alert, at, "The chart is given new limits."))
        return
    chart = _judged(progress, sample, keep=True)
    alert = alert.after(signals=bool(chart.signals[0]))
    if alert.is_over(_QUIET) and _looks_in_control(chart):
        progress.update_chart(alert=None)
        note = f"The chart is in control again, with {alert.quiet} points in a row that break no rule."
        progress.records.append(Change("recovered", RULE.alert, at, note))
    else:
        progress.update_chart(alert=alert)


def _looks_in_control(chart: Chart) -> bool:
    scores, points = np.array(chart.carry.scores[-_QUIET:]), chart.points
    # An EWMA or a CUSUM remembers more than those few points.
    is_far = abs(points.values[-1] - points.centre[-1]) > (points.high[-1] - points.low[-1]) / 4
    if chart.limits.design.chart in TIME_WEIGHTED and is_far:
        return False
    return bool(abs(scores.mean()) < _MEAN and np.sqrt(np.mean(scores**2)) < _ROOT_MEAN_SQUARE)
