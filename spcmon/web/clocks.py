"""What runs along the bottom of a chart: times, or the part numbers that stand in for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spcmon import times
from spcmon.web.drawing import Part, axis, stamps, time_axis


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
