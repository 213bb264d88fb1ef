"""LabVIEW measurement files, after NI's "Specification for the LabVIEW Measurement File (.lvm)"."""

import math
from collections.abc import Iterable, Iterator

from spcmon import times
from spcmon.errors import InputError
from spcmon.files.cellwriter import Numbered, as_cells
from spcmon.files.dates import MISSING, read_dates
from spcmon.files.report import Report

SIGNATURE = "LabVIEW Measurement"


def rows(lines: Iterable[str], report: Report) -> Iterator[Numbered]:
    """A table with its own column of times for each channel, since each may have its own start and step."""
    tags: dict[str, list[str]] = {}
    channels: list[_Channel] = []
    separator, special, fresh, row = "\t", False, False, 0
    for line, text in enumerate(lines, 1):
        separator = "," if line == 1 and text.startswith(f"{SIGNATURE},") else separator
        key = (cells := [cell.strip() for cell in text.split(separator)])[0]
        if special or key == "***Start_Special***":
            special = key != "***End_Special***"
        elif key == "X_Value":
            found = _channels(cells, tags)
            if not channels:
                channels = found
                yield line, [name for each in channels for name in ("Time" * each.timed, each.name)]
                if any(each.unit for each in channels):
                    yield line, [unit for each in channels for unit in ("", f"[{each.unit}]")]
            elif [(c.name, c.unit) for c in found] != [(c.name, c.unit) for c in channels]:
                raise InputError(
                    f"the segment on line {line} has other channels or units. Save it separately."
                )
        elif key[:1].isalpha() and key not in ("NaN", "Inf"):
            tags[key], fresh = cells, fresh or key in ("Time", "X0")
        elif channels and any(cells) and not key.startswith("***"):
            if fresh:
                for channel in channels:
                    channel.begin(tags, cells, line)
                fresh, row = False, 0
            if row and channels[0].x is None and str(row) == _cell(tags.get("Samples", []), 1):
                report.warnings.append(
                    f"From line {line} on, the file states no times, so the readings were taken to follow "
                    "one another Delta_X apart, without a pause."
                )
            yield line, [cell for channel in channels for cell in channel.read(cells, row)]
            row += 1


class _Channel:
    def __init__(self, name: str, unit: str, at: int, x: int | None, timed: bool) -> None:
        self.name, self.unit, self.at, self.x, self.timed = name, unit, at, x, timed
        self.zero, self.first, self.step, self.latest = 0, 0.0, 0.0, math.inf

    def begin(self, tags: dict[str, list[str]], cells: list[str], line: int) -> None:
        date, time, first, step = (self.stated(tags, key) for key in ("Date", "Time", "X0", "Delta_X"))
        self.first, self.step = _number(first or "0"), _number(step)
        start = int(read_dates([f"{date} {time}"], "ymd")[0][0])
        if self.timed and start == MISSING:
            raise InputError(f"the header above line {line} has no Date and Time. Export the file again.")
        x = self.first if self.x is None else _number(_cell(cells, self.x))
        if x > 1e9:  # absolute times count from 1904
            self.zero = times.parse_moment("1904-01-01")
        elif not x > self.latest:  # otherwise X runs on from the previous segment
            self.zero = start

    def stated(self, tags: dict[str, list[str]], key: str) -> str:
        cells = tags.get(key, [])
        return _cell(cells, self.at) or _cell(cells, self.at - 1) or _cell(cells, 1)

    def read(self, cells: list[str], row: int) -> list[str]:
        x = self.first + row * self.step if self.x is None else _number(_cell(cells, self.x))
        if not (cell := _cell(cells, self.at)):
            return ["", ""]
        self.latest, moment = x, ""
        if self.timed and abs(x) < 1e10:
            moment = times.iso(self.zero + round(x * times.SECOND)).removesuffix("Z")
        return [moment, *as_cells([_number(cell)])]


def _channels(names: list[str], tags: dict[str, list[str]]) -> list[_Channel]:
    found, x = [], 0
    for at, name in enumerate(names):
        if name == "X_Value":
            x = at
        elif name and name != "Comment":
            unit, dimension = (_cell(tags.get(key, []), at) for key in ("Y_Unit_Label", "X_Dimension"))
            listed = _cell(tags.get("X_Columns", []), 1) != "No"
            found.append(_Channel(name, unit, at, x if listed else None, dimension in ("", "Time")))
    return found


def _cell(cells: list[str], at: int) -> str:
    return cells[at] if 0 < at + 1 <= len(cells) else ""


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
