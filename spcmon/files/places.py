"""How a file's readings are named to people: by their time, their part number, or failing both their line."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from spcmon import times
from spcmon.files.dates import MISSING, Ints


@dataclass(frozen=True, eq=False)
class Places:
    """With `lines`, readings have their lines for times, and `moments` are the part numbers of those."""

    by: Literal["time", "number", "line"]
    lines: Ints | None = None
    moments: Ints | None = None

    @property
    def heading(self) -> str:
        return {"time": "Time (UTC)", "number": "No.", "line": "Line"}[self.by]

    def numbers(self, moments: Ints) -> Ints:
        """The part numbers, or the lines."""
        if self.lines is not None and self.moments is not None:
            moments = self.moments[self.lines.searchsorted(moments)]
        return (moments - times.NUMBER_ZERO) // times.SECOND if self.by == "number" else moments

    def number(self, moment: int) -> int | None:
        return int(self.numbers(np.array([moment]))[0]) if self.by == "number" else None

    def label(self, moment: int) -> str:
        """For a sentence."""
        if self.by == "time":
            return times.in_words(moment)
        return f"no. {self.number(moment)}" if self.by == "number" else f"line {moment}"

    def cell(self, moment: int) -> str:
        """For a table, under the `heading`."""
        if self.by == "time":
            return times.iso(int(moment))[:19].replace("T", " ")
        return str(self.number(moment) if self.by == "number" else moment)

    def place(self, moment: int) -> str | int:
        """For programs. It is the line wherever the order of the rows is all that the readings go by."""
        if self.by == "time":
            return times.iso(int(moment))
        return self.label(moment) if self.by == "number" and self.lines is None else int(moment)


def by_line(lines: Ints, moments: Ints) -> Places:
    """Numbers name the rows if all have one and they run one way, unlike the 1 to 5 within each subgroup."""
    steps = np.diff(moments)
    if (moments == MISSING).any() or (steps > 0).any() == (steps < 0).any():
        return Places("line")
    return Places("number", lines, moments)
