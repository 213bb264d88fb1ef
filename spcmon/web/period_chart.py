"""What a monitor's page shows of its classical chart and its capability, over a period."""

from dataclasses import dataclass, replace

from spcmon import text
from spcmon.charts.kinds import ATTRIBUTES
from spcmon.config.rules import Rules
from spcmon.errors import InputError
from spcmon.monitoring import chart_limits
from spcmon.monitoring.chart_state import Charting
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.state import State
from spcmon.services.monitor_chart import MonitorChart, chart_of, has_limits
from spcmon.web.capability import CapabilityView
from spcmon.web.drawing import Labels
from spcmon.web.monitor_chart import MonitorChartView, view_of

_NO_LIMITS = "This period gives no control limits. "


@dataclass(frozen=True)
class PeriodChart:
    """`remarks` say what is missing, and why."""

    remarks: list[str]
    extent: str = ""
    view: MonitorChartView | None = None
    capability: CapabilityView | None = None
    is_in_force: bool = False  # whether the limits of `view` are the monitor's, and not just the period's


def has_capability(rules: Rules, mode: str | None) -> bool:
    is_measured = rules.chart not in ATTRIBUTES and rules.size is None and rules.signal != "angle"
    return is_measured and rules.spec(mode)[:2] != (None, None)


def period_chart(readings: Readings, rules: Rules, state: State, labels: Labels) -> PeriodChart:
    extent, remarks = text.plural(len(readings), "reading"), []
    if rules.chart and not has_limits(readings, rules, state):
        remarks.append(_without_limits(rules, state.charting))
        state = replace(state, charting=replace(state.charting, limits=None))
    try:
        chart = chart_of(readings, rules, state)
    except InputError as error:
        no_indices = f"There are no capability indices. {str(error).removeprefix(_NO_LIMITS)}"
        # Limits that are in force can chart readings which are too few, or too even, for capability.
        if (alone := _without_capability(readings, rules, state)) is None:
            return PeriodChart([*remarks, str(error) if rules.chart else no_indices], extent)
        chart, remarks = alone, [no_indices]
    capability = CapabilityView(chart.capability, labels) if chart.capability else None
    if not rules.chart:
        return PeriodChart(remarks, extent, None, capability)
    return PeriodChart(
        remarks,
        extent,
        replace(view_of(chart, labels), latest_first=True),
        capability,
        bool(state.charting.limits),
    )


def _without_capability(readings: Readings, rules: Rules, state: State) -> MonitorChart | None:
    if not (rules.chart and state.charting.limits):
        return None
    try:
        return chart_of(readings, rules.model_copy(update={"lsl": None, "usl": None}), state)
    except InputError:
        return None


def _without_limits(rules: Rules, charting: Charting) -> str:
    said = "The monitor has no limits for this chart yet, so it raises no rule alerts."
    if charting.limits or not charting.is_gathering:
        return said if charting.trouble else f"{said} It takes up the chart at its next reading."
    needed = chart_limits.points_needed(rules, has_trial=False)
    return f"{said} It has {len(charting.points):,} of the {needed} points that set its trial limits."
