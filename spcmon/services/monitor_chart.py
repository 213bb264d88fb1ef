"""A monitor's control chart and capability over any period."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from spcmon.charts import kinds
from spcmon.charts.capability import Capability, Spec
from spcmon.charts.judge import Chart
from spcmon.charts.limits import Limits, NoLimits, fit_limits
from spcmon.charts.rules import ON_THE_LINE
from spcmon.charts.samples import Samples
from spcmon.charts.study import Study, study
from spcmon.config.charting import RESIDUALS
from spcmon.config.rules import Rules
from spcmon.errors import InputError
from spcmon.monitoring import chart_limits, chart_points
from spcmon.monitoring.adjusting import serves
from spcmon.monitoring.readings import Readings, Times
from spcmon.monitoring.state import State
from spcmon.stats import Array


@dataclass(frozen=True, eq=False)
class MonitorChart:
    title: str
    study: Study
    moments: Times  # of each point's last reading
    basis: str  # where the limits come from
    capability: Capability | None
    is_of_residuals: bool = False


def chart_of(readings: Readings, rules: Rules, state: State) -> MonitorChart:
    """With the limits now in force. Without those, or without a chart, the period sets its own.

    Raises InputError if it has too few readings for that.
    """
    if rules.values:
        raise InputError("A unit has no one reading to chart. Give the tag a monitor of its own.")
    charting, readings = state.charting, _in_step(readings, rules, state)
    capability = _capability(readings, rules, state.mode)
    in_force = charting.limits if rules.chart and has_limits(readings, rules, state) else None
    shown = chart_points.charted(readings, rules, state.learning.normal) if in_force else readings
    samples, moments = chart_points.samples_of(shown or readings[:0], rules)
    if in_force and len(samples):
        limits, basis = in_force, charting.basis
        samples, _ = chart_points.residuals(
            samples, charting.forecast and replace(charting.forecast, last=())
        )
        title = chart_limits.title(rules, limits)
    else:
        limits, basis = _own_limits(samples, rules), "The limits come from this period itself."
        title = chart_limits.title(rules.model_copy(update={"chart": None}), limits)
    found = study(limits, samples, rules.run_rules or [1])
    found = replace(found, chart=as_monitored(found.chart, samples), capability=capability)
    return MonitorChart(
        title, found, moments, basis, capability, is_of_residuals=title == chart_limits.OF_RESIDUALS
    )


def has_limits(readings: Readings, rules: Rules, state: State) -> bool:
    """After a change of keys the monitor still has those of another chart, until its next reading."""
    charting, wanted, normal = state.charting, chart_points.design_of(rules), state.learning.normal
    if charting.limits is None or (charting.forecast and rules.chart != RESIDUALS):
        return False
    if rules.chart == RESIDUALS and normal and normal.adjustment and not serves(normal.adjustment, readings):
        return False
    return (charting.limits.design.chart, charting.limits.design.subgrouped) == (
        wanted.chart,
        wanted.subgrouped,
    )


def as_monitored(chart: Chart, samples: Samples) -> Chart:
    """A monitor carries a CUSUM on from at most 2h (`charting._judged`), so that it returns soon after a shift."""
    if chart.points.sums is None:
        return chart
    design, (centre, sds) = chart.limits.design, chart.limits.at(samples.sizes)
    scores = (samples.values - centre) / sds

    def summed(terms: Array) -> Array:
        most = 2 * design.interval
        sums = accumulate(terms.tolist(), lambda total, term: max(min(total, most) + term, 0.0), initial=0.0)
        return np.array(list(sums))[1:]

    upper, lower = summed(scores - design.slack), 0.0 - summed(-scores - design.slack)
    further = np.where(upper >= -lower, upper, lower)
    broken = {1: np.abs(further) > design.interval + ON_THE_LINE}
    return replace(chart, points=replace(chart.points, values=further, broken=broken, sums=(upper, lower)))


def _in_step(readings: Readings, rules: Rules, state: State) -> Readings:
    """Whole subgroups. Up to the latest reading, they are those that the monitor counted off."""
    mark, pending = state.charting.mark, state.charting.pending
    if mark and len(readings) and readings.times[-1] == mark.time:
        readings = readings[: max(len(readings) - (len(pending.values) if pending else 0), 0)]
        return readings[len(readings) % rules.subgroup :] if isinstance(rules.subgroup, int) else readings
    return readings


def _own_limits(samples: Samples, rules: Rules) -> Limits:
    try:
        return fit_limits(chart_points.design_of(rules), samples)
    except NoLimits as reason:
        raise InputError(f"This period gives no control limits. {reason}") from None


def _capability(readings: Readings, rules: Rules, mode: str | None) -> Capability | None:
    """Stability is by a Shewhart chart of the period itself, since a process may be stable about a new centre."""
    spec = Spec(*rules.spec(mode))
    if not spec or rules.chart in kinds.ATTRIBUTES or rules.size is not None or rules.signal == "angle":
        return None
    chart = "individuals" if rules.subgroup is None else "xbar-s" if rules.chart == "xbar-s" else "xbar-r"
    plain = rules.model_copy(update={"chart": chart, "limits": None})
    samples, _ = chart_points.samples_of(readings, plain)
    limits, bounds = _own_limits(samples, plain), chart_points.bounds_of(rules, readings.values)
    return study(limits, samples, [1], readings=readings.values, spec=spec, bounds=bounds).capability
