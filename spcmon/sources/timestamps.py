"""How a table writes its times: decoding them, and spelling bounds so that the index can serve a query."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import repeat
from operator import attrgetter, is_, itemgetter, sub
from statistics import median
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.errors import InputError
from spcmon.monitoring.readings import Times
from spcmon.monitoring.state import EARLIEST, LATEST
from spcmon.sources import zones

UNREADABLE = np.iinfo(np.int64).min
_PER_UNIT = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_ISO = re.compile(r"\d{4}([-/])\d\d\1\d\d(?:[ T]\d\d:\d\d|$)")
# What follows the year, the date and the minutes: "-T:" in 2026-03-01T14:20:00.
_MARKS = itemgetter(slice(4, 17, 6))
_CLOCK_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,6})?")
# What each character of such a time is worth in each of its fields, from the year to the microsecond.
_LAYOUT = "YYYY-MM-DD hh:mm:ss.ffffff"
_PLACE_VALUES = np.array(
    [[(mark == f) * 10.0 ** (_LAYOUT.rindex(f) - i) for i, mark in enumerate(_LAYOUT)] for f in "YMDhmsf"],
    np.float32,
)
_LEAST_FIELDS, _MOST_FIELDS = np.array(
    [[1, 1, 1, 0, 0, 0, 0], [9999, 12, 31, 23, 59, 59, 999_999]], np.float32
)[..., None]
_NUMBER = re.compile(r"\d+(\.\d*)?")
_WALL_EPOCH = datetime(1970, 1, 1)
_EPOCH = _WALL_EPOCH.replace(tzinfo=UTC)


@dataclass(frozen=True)
class TimeColumn:
    kind: Literal["aware", "naive", "text", "number", "digits"]
    zone: ZoneInfo | None = None  # of times written without an offset; None for UTC
    microseconds: float = 1.0  # in one unit of a number
    width: int = 0  # of a number written as text
    dash: str = "-"
    # Text sorts by its spelling, not its moment, so bounds must allow for every spelling met so far.
    marks: set[str] = field(default_factory=set)
    offsets: set[int | None] = field(default_factory=set)  # None stands for no offset

    def spellings(self) -> int:
        return len(self.marks) + len(self.offsets)

    def is_spelt_alike(self) -> bool:
        """In the rows met so far. Then a bound lets in hardly more than it must."""
        return len(self.marks) <= 1 and len(self.offsets) <= 1

    def is_local(self) -> bool:
        return self.zone is not None and (self.kind == "naive" or None in self.offsets)

    def bound(self, moment: int, side: Literal[-1, 1]) -> Any:
        """A value that every row from (-1) or before (+1) `moment` lies within. It may let in a few more.

        It is a whole second, since databases and drivers round fractions each in their own way.
        """
        moment = min(moment, LATEST)
        if self.kind in ("number", "digits"):
            # A row's time may have been rounded up to the microsecond.
            second = _whole(moment + side, times.SECOND, side) // times.SECOND
            number = min(second * round(times.SECOND / self.microseconds), 2**63 - 1)
            return str(number).zfill(self.width) if self.kind == "digits" else number
        if self.kind == "aware":
            return times.to_datetime(_whole(moment, times.SECOND, side))
        walls = [self._wall_clock_bound(moment, side, offset) for offset in list(self.offsets or [None])]
        wall = (max if side > 0 else min)(walls)
        if self.kind == "naive":
            return times.to_datetime(_whole(wall, times.SECOND, side)).replace(tzinfo=None)
        pattern, grain = self._sorting_part()
        text = times.to_datetime(_whole(wall, grain, side)).strftime(pattern)
        # Cut short, to sort before every other spelling of the same time.
        return re.sub(r"([ T]00:00(:00)?|(?<=:\d\d):00)$", "", text)

    def next_cut(self, moment: int) -> int:
        """The first moment from this one on at which a page may end."""
        moment = _whole(moment, self._sorting_part()[1] if self.kind == "text" else times.SECOND, 1)
        hour = zones.repeated_hour(moment - 1, self.zone) if self.zone and self.is_local() else None
        return hour[1] if hour else moment

    def decode(
        self, values: Sequence[Any], as_seconds: bool = False
    ) -> tuple[Times, NDArray[np.bool_] | None]:
        """Moments, UNREADABLE where there is none, and which of them are still on the local clock.

        With `as_seconds`, the database has turned its timestamps into seconds since 1970.
        """
        if self.kind in ("number", "digits"):
            return _from_numbers(values, self.microseconds), None
        try:
            if as_seconds:
                moments, local = (
                    _from_numbers(values, times.SECOND),
                    np.full(len(values), self.kind == "naive"),
                )
            else:
                moments, local = self._alike(values)
        except (TypeError, ValueError, AttributeError, IndexError):
            parsed = [self._one(value) for value in values]
            moments = np.array([moment for moment, _ in parsed], dtype=np.int64)
            local = np.array([is_local for _, is_local in parsed], dtype=bool)
        moments[moments <= EARLIEST + times.DAY] = UNREADABLE
        # Year 9999 is a common placeholder, and too near the end of the calendar to convert.
        return moments, local & (moments != UNREADABLE) & (moments < LATEST) if self.zone else None

    def _wall_clock_bound(self, moment: int, side: int, offset: int | None) -> int:
        if offset is None and self.zone:
            return zones.wall_bound(moment, side, self.zone)
        return moment + (offset or 0)

    def _sorting_part(self) -> tuple[str, int]:
        """The part of the text that all spellings share, for strftime, and the time that it resolves."""
        day, between = f"%Y{self.dash}%m{self.dash}%d", {marks[1:2] for marks in self.marks}
        if between not in ({" "}, {"T"}):
            return day, times.DAY
        if all(marks[2:] == ":" for marks in self.marks):
            return f"{day}{between.pop()}%H:%M:%S", times.SECOND
        return f"{day}{between.pop()}%H:%M", times.MINUTE

    def _alike(self, values: Sequence[Any]) -> tuple[Times, NDArray[np.bool_]]:
        """The quick way, for values that are all of one kind. Raises for any others."""
        if self.kind == "text" and (walls := _spelt_alike(values)) is not None:
            first, is_local = self._one(values[0])
            if first != UNREADABLE:
                return walls + (first - walls[0]), np.full(len(walls), is_local)
        if self.kind == "text" and not set(map(_MARKS, values)) <= self.marks:
            raise ValueError("a new spelling")
        stamps = list(map(datetime.fromisoformat, values)) if self.kind == "text" else values
        naive = stamps[0].tzinfo is None
        since = map(timedelta.total_seconds, map(sub, stamps, repeat(_WALL_EPOCH if naive else _EPOCH)))
        moments = _rounded(np.fromiter(since, float, len(stamps)), 1e6)
        if self.kind == "text":
            for zone in {None} if naive else set(map(attrgetter("tzinfo"), stamps)):
                self._note_offset(zone and zone.utcoffset(None))
        return moments, np.full(len(stamps), naive)

    def _one(self, value: Any) -> tuple[int, bool]:
        if self.kind == "text" and isinstance(value, str) and value[4:5] == self.dash:
            try:
                stamp = datetime.fromisoformat(value.strip().upper().replace("/", "-").replace(" UTC", "Z"))
            except ValueError:
                return UNREADABLE, False
            self.marks.add(_MARKS(value))
            self._note_offset(stamp.utcoffset())
        elif isinstance(value, date):
            stamp = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
        else:
            return UNREADABLE, False
        return times.from_datetime(stamp), stamp.tzinfo is None

    def _note_offset(self, offset: timedelta | None) -> None:
        shift = None if offset is None else round(offset.total_seconds()) * times.SECOND
        # Whoever writes +02:00 today may write +01:00 after the clock change.
        self.offsets.update([shift - times.HOUR, shift, shift + times.HOUR] if shift else [shift])


def _from_numbers(values: Sequence[Any], microseconds: float) -> Times:
    numbers = to_floats(values)[0]
    sane = (numbers > EARLIEST / microseconds) & (numbers < 1e18 / microseconds)
    return np.where(sane, _rounded(np.where(sane, numbers, 0), microseconds), UNREADABLE)


def _spelt_alike(texts: Sequence[str]) -> Times | None:
    """The clock times of texts that differ in no more than the digits of those, as a program writes them."""
    data, width = np.frombuffer("".join(texts).encode(), np.uint8), len(texts[0])
    if (match := _CLOCK_TIME.match(texts[0])) is None or len(data) != len(texts) * width:
        return None
    grid, end = data.reshape(-1, width), match.end()
    may_vary = np.array([i < end and character.isdigit() for i, character in enumerate(texts[0])])
    lowest = np.where(may_vary, np.uint8(ord("0")), grid[0])
    if ((digits := grid - lowest) > may_vary * np.uint8(9)).any():  # what is too low wraps around
        return None
    # Three times as fast as numpy's parser. Every field is exact in a 32-bit float.
    fields = _PLACE_VALUES[:, :end] @ digits[:, :end].astype(np.float32).T
    if ((fields < _LEAST_FIELDS) | (fields > _MOST_FIELDS)).any():
        return None
    year, month, day, hour, minute, second, fraction = fields.astype(np.int64)
    months = 12 * (year - 1970) + month - 1
    first = months.min()
    starts = np.arange(first, months.max() + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
    if ((days := starts[months - first] + day - 1) >= starts[months - first + 1]).any():
        return None
    return np.asarray((((24 * days + hour) * 60 + minute) * 60 + second) * times.SECOND + fraction)


def _whole(moment: int, grain: int, side: int) -> int:
    """Rounded down (-1) or up (+1)."""
    return moment - moment % (-side * grain)


def _rounded(numbers: NDArray[np.float64], microseconds: float) -> Times:
    return np.rint(numbers * microseconds).astype(np.int64)


def to_floats(values: Sequence[Any]) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
    """Numbers, NaN where there is none, and which of the values were NULL."""
    try:
        return np.fromiter(map(float, values), float, len(values)), None
    except (TypeError, ValueError):
        null = np.fromiter(map(is_, values, repeat(None)), bool, len(values))
        return np.fromiter(map(_float, values), float, len(values)), null


def _float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return value[0] if value in (b"\0", b"\1") else np.nan  # MariaDB's BIT(1)


def recognise(sample: Sequence[Any], zone: ZoneInfo, unit: str | None, place: str) -> TimeColumn:
    """From some of a column's values, at least one and none of them NULL."""
    local = None if zone.key == "UTC" else zone
    if dated := [value for value in sample if isinstance(value, date)]:
        return TimeColumn("aware" if getattr(dated[0], "tzinfo", None) else "naive", local)
    texts = [value for value in sample if isinstance(value, str)]
    if written := [text for text in texts if _ISO.match(text)]:
        column = TimeColumn("text", local, dash=written[-1][4])
        if (column.decode(written)[0] != UNREADABLE).any():
            return column
    digits = [float(text) for text in texts if _NUMBER.fullmatch(text)]
    numbers = [float(value) for value in sample if isinstance(value, int | float | Decimal)]
    if not numbers and not digits:
        raise InputError(
            f"{place}: its values, like {str(sample[-1])[:40]!r}, are not times that sort. Use a timestamp column, "
            "ISO 8601 text or epoch numbers, or convert the column in a `query`."
        )
    size = median([number for number in numbers or digits if number > 0] or [0])
    guess = "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
    # Row numbers are too small, and times like 20260301142000 would land in the 27th century.
    if unit is None and not 3 * times.YEAR < size * _PER_UNIT[guess] < 200 * times.YEAR:
        raise InputError(
            f"{place}: {size:.15g} does not look like a time since 1970. If it is one, set time_unit to "
            '"s", "ms" or "us"; otherwise convert the column in a `query`.'
        )
    kind: Literal["number", "digits"] = "number" if numbers else "digits"
    return TimeColumn(kind, microseconds=_PER_UNIT[unit or guess], width=len(f"{size:.0f}"))
