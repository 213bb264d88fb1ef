"""How a table writes its times: decoding them, and spelling bounds so that the index can serve a query."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import repeat
from operator import sub
from statistics import median
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.errors import InputError
from spcmon.monitoring.readings import Times
from spcmon.monitoring.state import EARLIEST, LATEST
from spcmon.sources.zones import offsets_near

UNREADABLE = np.iinfo(np.int64).min
_PER_UNIT = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_ISO = re.compile(r"\d{4}([-/])\d\d\1\d\d(?:([ T])\d\d:\d\d|$)")
_NUMBER = re.compile(r"\d+(\.\d*)?")
_WALL_EPOCH = datetime(1970, 1, 1)
_EPOCH = _WALL_EPOCH.replace(tzinfo=UTC)


@dataclass(frozen=True)
class TimeColumn:
    kind: Literal["aware", "naive", "text", "number", "digits"]
    zone: ZoneInfo | None = None  # of times written without an offset; None for UTC
    microseconds: float = 1.0  # in one unit of a number
    pattern: str = ""  # of text, for strftime
    # The UTC offsets met in text, None standing for no offset. Text sorts by its clock time, not its moment.
    offsets: set[int | None] = field(default_factory=set)

    def bound(self, moment: int, side: Literal[-1, 1]) -> Any:
        """A value that every row from (-1) or before (+1) `moment` lies within. It may let in a few more."""
        if self.kind in ("number", "digits"):
            whole = int(moment // self.microseconds) + (side > 0)
            return str(whole) if self.kind == "digits" else whole
        if self.kind == "aware":
            return times.to_datetime(moment)
        shifts = [shift for offset in list(self.offsets or [None]) for shift in self._shifts(moment, offset)]
        wall = times.to_datetime(moment + (max if side > 0 else min)(shifts)).replace(tzinfo=None)
        if self.kind == "naive":
            return wall
        # Text is cut short, to sort before every fuller spelling of the same time.
        if side < 0:
            return wall.strftime(self.pattern)
        grain = timedelta(seconds=1) if "%S" in self.pattern else timedelta(minutes=1)
        return (wall + (grain if "%H" in self.pattern else timedelta(days=1))).strftime(self.pattern)

    def decode(self, values: Sequence[Any]) -> tuple[Times, NDArray[np.bool_] | None]:
        """Moments, UNREADABLE where there is none, and which of them are still on the local clock."""
        if self.kind in ("number", "digits"):
            return self._numbers(values), None
        try:
            moments, local = self._alike(values)
        except (TypeError, ValueError, AttributeError, IndexError):
            parsed = [self._one(value) for value in values]
            moments = np.array([moment for moment, _ in parsed], dtype=np.int64)
            local = np.array([is_local for _, is_local in parsed], dtype=bool)
        moments[(moments <= EARLIEST) | (moments > LATEST + 1000 * times.YEAR)] = UNREADABLE
        # Year 9999 is a common placeholder, and too near the end of the calendar to convert.
        return moments, local & (moments != UNREADABLE) & (moments < LATEST) if self.zone else None

    def _shifts(self, moment: int, offset: int | None) -> list[int]:
        if offset is not None:
            return [offset]
        if self.zone is None:
            return [0]
        low, high = sorted(offsets_near(moment, self.zone))
        # Around a clock change, take in the whole repeated hour: its two passes are told apart together.
        return [2 * low - high, 2 * high - low]

    def _alike(self, values: Sequence[Any]) -> tuple[Times, NDArray[np.bool_]]:
        """The quick way, for values that are all of one kind. Raises for any others."""
        stamps = list(map(datetime.fromisoformat, values)) if self.kind == "text" else values
        naive = stamps[0].tzinfo is None
        since = map(timedelta.total_seconds, map(sub, stamps, repeat(_WALL_EPOCH if naive else _EPOCH)))
        if self.kind == "text":
            self._meet(values[0], stamps[0])
            self._meet(values[-1], stamps[-1])
        return _rounded(np.fromiter(since, float, len(stamps)), 1e6), np.full(len(stamps), naive)

    def _one(self, value: Any) -> tuple[int, bool]:
        if isinstance(value, str):
            try:
                stamp = datetime.fromisoformat(value.strip().upper().replace("/", "-").replace(" UTC", "Z"))
            except ValueError:
                return UNREADABLE, False
            self._meet(value, stamp)
        elif isinstance(value, date):
            stamp = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
        else:
            return UNREADABLE, False
        return times.from_datetime(stamp), stamp.tzinfo is None

    def _meet(self, text: str, stamp: datetime) -> None:
        offset = stamp.utcoffset()
        if offset is None:
            self.offsets.add(None)
            return
        shift = round(offset.total_seconds()) * times.SECOND
        # Whoever writes +01:00 today may write +02:00 after the clock change.
        self.offsets.update([shift] if text.endswith("Z") else [shift - times.HOUR, shift + times.HOUR])

    def _numbers(self, values: Sequence[Any]) -> Times:
        numbers = to_floats(values)[0]
        with np.errstate(over="ignore"):
            sane = (numbers * self.microseconds > EARLIEST) & (numbers * self.microseconds < 1e18)
        return np.where(sane, _rounded(np.where(sane, numbers, 0), self.microseconds), UNREADABLE)


def _rounded(numbers: NDArray[np.float64], microseconds: float) -> Times:
    return np.rint(numbers * microseconds).astype(np.int64)


def to_floats(values: Sequence[Any]) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
    """Numbers, NaN where there is none, and which of the values were NULL."""
    try:
        return np.fromiter(map(float, values), float, len(values)), None
    except (TypeError, ValueError):
        return np.array([_float(value) for value in values], dtype=float), np.array(
            [v is None for v in values]
        )


def _float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def recognise(sample: Sequence[Any], zone: ZoneInfo, unit: str | None, place: str) -> TimeColumn:
    """From some of a column's values, at least one and none of them NULL."""
    local = None if zone.key == "UTC" else zone
    if dated := [value for value in sample if isinstance(value, date)]:
        return TimeColumn("aware" if getattr(dated[0], "tzinfo", None) else "naive", local)
    texts = [value for value in sample if isinstance(value, str)]
    if written := [(text, match) for text in texts if (match := _ISO.match(text))]:
        return _text_column(written, local, place)
    digits = [float(text) for text in texts if _NUMBER.fullmatch(text)]
    numbers = [float(value) for value in sample if isinstance(value, int | float | Decimal)]
    if not numbers and not digits:
        raise InputError(
            f"{place}: its values, like {str(sample[0])[:40]!r}, are not times that sort. Use a timestamp column, "
            "ISO 8601 text or epoch numbers, or convert the column in a `query`."
        )
    size = median(numbers or digits)
    if unit is None and size < 1e8:
        raise InputError(
            f"{place}: {size:g} is too small to be a time since 1970. If it is one, set time_unit to "
            '"s", "ms" or "us"; otherwise convert the column in a `query`.'
        )
    unit = unit or ("s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns")
    return TimeColumn("number" if numbers else "digits", microseconds=_PER_UNIT[unit])


def _text_column(written: list[tuple[str, re.Match[str]]], zone: ZoneInfo | None, place: str) -> TimeColumn:
    dash, between = written[0][1][1], {match[2] for _, match in written}
    pattern = f"%Y{dash}%m{dash}%d"
    # Where some rows have a space and some a T, only the date sorts.
    if len(between) == 1 and None not in between:
        seconds = all(text[16:17] == ":" for text, _ in written)
        pattern += f"{between.pop()}%H:%M{':%S' * seconds}"
    column = TimeColumn("text", zone, pattern=pattern)
    if all([column.decode([text])[0][0] == UNREADABLE for text, _ in written]):  # noqa: C419 (each notes its offset)
        raise InputError(f"{place}: {written[0][0][:40]!r} is not ISO 8601. Convert the column in a `query`.")
    return column
