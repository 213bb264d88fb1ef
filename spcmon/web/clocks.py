"""What runs along the bottom of a chart: times, or the part numbers that stand in for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spcmon import times
from spcmon.monitoring.readings import Times
from spcmon.web import zones
from spcmon.web.drawing import Part, axis, stamps, time_axis
from spcmon.web.thinning import gaps


@dataclass(frozen=True)
class Clock:
    """If it is `numbered`, number 0 is stored as `zero`, and the others `apart` from each other."""

    numbered: bool = False
    zero: int = 0
    apart: int = 1

    @staticmethod
    def of(moment: int | None, *, timed: bool = True) -> "Clock":
        """From any one reading. Those of a file that is not `timed` have their row numbers for times."""
        if moment is not None and times.as_number(moment):
            return Clock(True, times.NUMBER_ZERO, times.SECOND)
        return Clock(numbered=not timed)

    def places(self, moments: ArrayLike) -> list[Any]:
        if not self.numbered:
            return stamps(moments)
        numbers = ((np.asarray(moments) - self.zero) / self.apart).round(2).tolist()
        return [int(number) if number.is_integer() else number for number in numbers]

    def axis(self, first: int, last: int, title: str | None = None, **more: Any) -> Part:
        ends = self.places([first, last])
        if not self.numbered:
            return time_axis("Time (UTC)" if title is None else title, range=ends, **more)
        style = {"showgrid": False, "ticks": "outside", "tickformat": "d", "hoverformat": "d"}
        return axis("Number" if title is None else title, range=ends, **style, **more)

    def panel(self, name: str, moments: Times, domain: list[float]) -> Part:
        """The axis of onset or sunset, on its part of a chart's width."""
        first, last = int(moments[0]), int(moments[-1])
        pauses = [(int(moments[i - 1]), int(moments[i])) for i in gaps(moments)]
        margin = (last - first - sum(end - start for start, end in pauses)) // 60
        place: Part = {
            "domain": domain,
            "ticklabeloverflow": "hide past domain",
        }  # or labels collide at the seam
        if self.numbered:
            title = f"{name} ({'by' if self.zero else 'reading'} number)"
            return self.axis(first - margin, last + margin, title, nticks=8, **place)
        margin = max(margin, 1000)
        title = f"{name}, from {zones.when(first)[:10]} (UTC)"
        panel = time_axis(title, range=stamps([first - margin, last + margin]), nticks=5) | place
        if last - first < times.DAY:
            panel["tickformat"] = "%H:%M" if last - first > 5 * times.MINUTE else "%H:%M:%S"
            del panel["tickformatstops"]
        # A weekend's stop would squeeze the readings into two slivers, so long pauses are cut short.
        if cuts := [{"bounds": stamps([a + margin, b - margin])} for a, b in pauses if b - a > 3 * margin]:
            # Plotly's own ticks would pile up at the cuts.
            ticks = stamps(moments[len(moments) * np.array([1, 3, 5]) // 6])
            words = [f"{tick[11:16]}<br>{tick[:10]}" for tick in ticks]
            panel |= {"rangebreaks": cuts, "tickvals": ticks, "ticktext": words}
        return panel
