"""A monitor's control chart and capability, for its page and its report."""

from dataclasses import dataclass, replace

from spcmon import times
from spcmon.services.monitor_chart import MonitorChart
from spcmon.web.control_chart import ChartView
from spcmon.web.drawing import Labels


@dataclass(frozen=True, eq=False)
class MonitorChartView(ChartView):
    """Its limits were not set by the points that it shows, so it is told where they come from."""

    own_title: str = ""
    own_basis: str = ""

    @property
    def title(self) -> str:
        return self.own_title

    @property
    def basis(self) -> str:
        return self.own_basis


def view_of(chart: MonitorChart, labels: Labels) -> MonitorChartView:
    def place(point: int) -> str:
        moment = int(chart.moments[point])
        return times.as_number(moment) or times.iso(moment)[:19].replace("T", " ")

    name = "Number" if times.as_number(int(chart.moments[0])) else "Time (UTC)"
    labels = replace(labels, value="Residual") if chart.is_of_residuals else labels
    return MonitorChartView(chart.study, labels, place, name, chart.title, chart.basis)
