"""The chart as it stood when a `rule` alert opened, worked out again from what the store kept."""

from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from spcmon import times
from spcmon.charts.judge import Chart, Points, judge
from spcmon.charts.limits import Limits
from spcmon.charts.samples import Samples
from spcmon.charts.study import study
from spcmon.config.rules import Rules
from spcmon.learning.normal import Normal
from spcmon.monitoring import chart_limits, chart_points
from spcmon.monitoring.chart_state import Forecast
from spcmon.monitoring.charting import alarming
from spcmon.monitoring.readings import Readings, Times
from spcmon.services.monitor_chart import MonitorChart, as_monitored
from spcmon.store import history
from spcmon.store.history import Record
from spcmon.web.drawing import Labels
from spcmon.web.monitor_chart import MonitorChartView, signalling_from, view_of

_SHOWN = 100  # points


def limits_event(connection: sa.Connection, opened: Record) -> Record | None:
    """The one that set the limits which the alert's opening event quotes."""
    events = history.events(connection, monitor=opened["monitor"], actions=("limits",))
    own = [
        e for e in events if e["id"] < opened["id"] and e["detail"]["limits"] == opened["detail"]["limits"]
    ]
    return own[-1] if own else None


def rule_view(
    seen: Readings, event: Record, rules: Rules, normal: Normal | None, labels: Labels
) -> MonitorChartView | None:
    """None if the kept readings do not bring out the signal, as when a CUSUM built up over more than a window."""
    if not (readings := chart_points.charted(seen, rules, normal)):
        return None
    if isinstance(rules.subgroup, int):
        readings = readings[len(readings) % rules.subgroup :]
    samples, moments = chart_points.samples_of(readings, rules)
    if isinstance(rules.subgroup, str) and len(seen) == rules.window and len(samples) > 1:
        samples, moments = samples[1:], moments[1:]  # the window may begin in the middle of one
    if forecast := event["detail"].get("forecast"):
        samples, _ = chart_points.residuals(samples, Forecast(forecast["mean"], tuple(forecast["whitener"])))
    limits, unjudged = Limits.from_json(event["detail"]["limits"]), _before(event, moments)
    if unjudged == len(samples):
        return None
    first = max(len(samples) - _SHOWN, 0)
    chart = alarming(_judged(limits, samples, rules.run_rules or [1], unjudged, first))
    if not chart.signals[-1]:
        return None
    title = chart_limits.title(rules, limits)
    found = replace(study(limits, samples[first:], rules.run_rules or [1]), chart=chart)
    # The event's note gives the figures, which the chart shows, and then where they come from.
    basis = event["note"].partition(". ")[2]
    view = view_of(MonitorChart(title, found, moments[first:], basis, None, bool(forecast)), labels)
    return replace(view, unjudged=max(unjudged - first, 0), latest_first=True)


def _before(event: Record, moments: Times) -> int:
    """How many points were not judged by these limits, such as those that set them."""
    last_of_them = max((point[0] for point in event["detail"].get("points", ())), default=None)
    start = times.from_datetime(event["happened_at"])
    return int(moments.searchsorted(start, "right" if start == last_of_them else "left"))


def _judged(limits: Limits, samples: Samples, rules: list[int], unjudged: int, first: int) -> Chart:
    """The points from `first` on. Runs and sums begin afresh where the limits came into force."""
    parts = [
        as_monitored(judge(limits, part, rules), part)
        for part in (samples[:unjudged], samples[unjudged:])
        if len(part)
    ]
    spreads = [part.dispersion for part in parts if part.dispersion]
    points = _joined([part.points for part in parts], first)
    chart = replace(parts[-1], points=points, dispersion=_joined(spreads, first) if spreads else None)
    return signalling_from(chart, unjudged - first)


def _joined(panels: list[Points], first: int) -> Points:
    lines = {
        name: np.concatenate([getattr(panel, name) for panel in panels])[first:]
        for name in ("values", "centre", "sds", "low", "high")
    }
    broken = {
        rule: np.concatenate([panel.broken[rule] for panel in panels])[first:] for rule in panels[0].broken
    }
    sums = [panel.sums for panel in panels if panel.sums]
    both = np.hstack(sums)[:, first:] if sums else None
    return Points(
        panels[0].statistic, **lines, broken=broken, sums=None if both is None else (both[0], both[1])
    )
