"""A monitor's control chart and capability, for its page and its report."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spcmon import times
from spcmon.charts import words
from spcmon.charts.judge import Chart, Points
from spcmon.charts.rules import Flags
from spcmon.services.monitor_chart import MonitorChart
from spcmon.web.control_chart import TIMED, ChartView
from spcmon.web.drawing import Labels

_LATEST = 8  # signals listed on a page


@dataclass(frozen=True, eq=False)
class MonitorChartView(ChartView):
    """Its limits were not set by the points that it shows, so it is told where they come from."""

    own_title: str = ""
    own_basis: str = ""
    is_of_residuals: bool = False
    unjudged: int = 0  # so many points came before these limits were set

    @property
    def title(self) -> str:
        return self.own_title

    @property
    def basis(self) -> str:
        return self.own_basis

    @property
    def divide(self) -> tuple[int, str, str]:
        return self.unjudged, "before these limits", "these limits in force"

    def statistic(self, name: str) -> str:
        return "Residual" if self.is_of_residuals and name == "Reading" else name

    @cached_property
    def signals(self) -> tuple[list[words.Signal], int]:
        if not self.latest_first:
            return super().signals
        # Putting every signal of a long period into words would take seconds.
        chart = self.study.chart
        latest, _ = words.signals(_reflagged(chart, _last_runs), sys.maxsize)
        latest.sort(key=lambda signal: (-signal.last, signal.rule))
        return latest[:_LATEST], words.signals(chart, 0)[1]


def view_of(chart: MonitorChart, labels: Labels) -> MonitorChartView:
    def place(point: int) -> str:
        moment = int(chart.moments[point])
        return times.as_number(moment) or times.iso(moment)[:19].replace("T", " ")

    name = "Number" if times.as_number(int(chart.moments[0])) else TIMED
    return MonitorChartView(chart.study, labels, place, name, chart.title, chart.basis, chart.is_of_residuals)


def signalling_from(chart: Chart, first: int) -> Chart:
    return _reflagged(chart, lambda flags: flags & (np.arange(flags.size) >= first))


def _last_runs(flags: Flags) -> Flags:
    begun = np.cumsum(np.diff(flags, prepend=False) & flags)
    return np.asarray(flags & (begun > begun[-1] - _LATEST))


def _reflagged(chart: Chart, change: Callable[[Flags], Flags]) -> Chart:
    def changed(panel: Points) -> Points:
        return replace(panel, broken={rule: change(flags) for rule, flags in panel.broken.items()})

    return replace(
        chart, points=changed(chart.points), dispersion=chart.dispersion and changed(chart.dispersion)
    )
