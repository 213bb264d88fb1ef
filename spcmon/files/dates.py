"""Dates and times of day in their many spellings, read a column at a time.

General date parsers guess afresh for each cell, so that 12/03 and 13/03 land in different months, and
take longer over one cell than this takes over a hundred. Here the order of day and month is given.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spcmon.files.options import DateOrder
from spcmon.files.shapes import plain, shapes_of
from spcmon.times import DAY, HOUR, MINUTE, SECOND

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

MISSING = np.iinfo(np.int64).min

_MONTHS = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
]
# Hours east of Greenwich. Names with several meanings, such as CST and IST, need --timezone instead.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "jst": 9, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7}
_ZONES |= {"pdt": -7, "pst": -8}

_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = [
    r"(?P<year>\d{4})(?:[-/.]|\. |年)(?P<month>\d\d?)(?:[-/.]|\. |月)(?P<day>\d\d?)[.日]?",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{4}|\d\d)\.?",
    r"(?P<first>\d\d?)(?P<mark> )(?P<second>\d\d?) (?P<third>\d{4})",
    r"(?P<year>\d{4}) (?P<month>\d\d) (?P<day>\d\d)",
    rf"{_DAY}\.?[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
]
_ZONE = (
    r"(?: *(?P<zone>z|[a-z]{3,4}))?"
    r"(?: *(?P<sign>[+-])(?P<east_hours>\d\d?)(?::?(?P<east_minutes>\d\d))?)?(?: [a-z]{3,4}| \(.*\)|\[.*\])?"
)
_HALF = r"(?: *(?P<half>[ap])\.? ?m\.?| uhr| h)?"
_TIME = (
    r"(?P<hour>\d\d?)(?:(?P<colon>[-:.h])(?P<minute>\d\d?)"
    r"(?:(?P=colon)(?P<seconds>\d\d?)(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?)?)?" + _HALF
)
_COMPACT = (
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?:[t _-]?(?P<hour>\d\d):?(?:(?P<minute>\d\d):?"
    rf"(?:(?P<seconds>\d\d)(?:[.,]?(?P<fraction>\d+))?)?)?{_ZONE})?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? +)??"
_FORMS = [
    *(rf"{_WEEKDAY}{date}(?:(?:,? +(?:at |- )?|[t_:,-]){_TIME}{_ZONE})?" for date in _DATES),
    *(rf"(?=\d\d?:){_TIME},? +{date}" for date in _DATES),
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_TIME}{_ZONE} (?P<year>\d{{4}})",
    rf"(?=\d\d?(?::|\.\d\d\.\d\d\.| ?[ap]m)){_TIME}{_ZONE}",
    _COMPACT,
]
_PATTERNS = [re.compile(rf"""\s*(?:['#]|=")?{form}['#"]?\s*""", re.IGNORECASE) for form in _FORMS]


@dataclass(frozen=True)
class Spelling:
    """Where the parts of a date lie in cells of one shape."""

    spans: dict[str, range]
    month: int | None  # if it is given by name
    half: str  # "a" or "p" on a twelve-hour clock
    zone: str
    sign: int  # of the offset from UTC; 0 if there is none
    mark: str  # between day and month, if their order is open

    @property
    def dated(self) -> bool:
        return "year" in self.spans or bool(self.mark)

    @property
    def zoned(self) -> bool:
        return bool(self.sign) or self.zone in _ZONES


@lru_cache(maxsize=4096)
def spelling(shape: str) -> Spelling | None:
    if len(shape) > 200 or re.search(r"(?!0)\d", shape):  # digits of other scripts
        return None
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(shape):
            parts = {name: text.lower() for name, text in match.groupdict().items() if text}
            month = _month(parts["name"]) if "name" in parts else None
            if month or "name" not in parts:
                return Spelling(
                    spans={name: range(*match.span(name)) for name in parts if not parts[name].strip("0")},
                    month=month,
                    half=parts.get("half", ""),
                    zone=parts.get("zone", ""),
                    sign={"+": 1, "-": -1}.get(parts.get("sign", ""), 0),
                    mark=parts.get("mark", ""),
                )
    return None


def read_dates(cells: Sequence[str], order: DateOrder, *, dated: bool = True) -> tuple[Ints, Flags]:
    """The moment in each cell, or MISSING, and whether it came with a zone and so is in UTC already.

    With `dated` false the cells are times of day, and count from midnight.
    """
    moments, zoned = np.full(len(cells), MISSING), np.zeros(len(cells), dtype=bool)
    shapes = shapes_of(cells)
    codes = {shape: code for code, shape in enumerate(set(shapes))}
    coded = np.fromiter(map(codes.__getitem__, shapes), np.int64, len(cells))
    text = np.frombuffer(plain("\n" + "\n".join(cells)).encode("ascii", "replace"), np.uint8)
    starts = np.flatnonzero(text == ord("\n")) + 1
    for shape, code in codes.items():
        if (spelled := spelling(shape)) and spelled.dated == dated:
            rows = np.flatnonzero(coded == code)
            parts = {name: _digits(text, starts[rows], span[:6]) for name, span in spelled.spans.items()}
            clock, valid = _time_of_day(parts, spelled, len(rows))
            if dated:
                days, exists = _days(parts, spelled, order)
                clock, valid = clock + days * DAY, valid & exists
            moments[rows], zoned[rows] = np.where(valid, clock, MISSING), spelled.zoned
    return moments, zoned


def _month(name: str) -> int | None:
    fits = [n for n, names in enumerate(_MONTHS, 1) if any(full.startswith(name) for full in names.split())]
    return fits[0] if len(fits) == 1 else None


def _digits(text: NDArray[np.uint8], starts: Ints, span: range) -> Ints:
    number = np.zeros(len(starts), dtype=np.int64)
    for position in span:
        number = number * 10 + (text[starts + position] - ord("0"))
    return number


def _days(parts: dict[str, Ints], spelled: Spelling, order: DateOrder) -> tuple[Ints, Flags]:
    if spelled.mark:
        fields = dict(zip(order, (parts["first"], parts["second"], parts["third"]), strict=True))
        year, month, day = fields["y"], fields["m"], fields["d"]
    else:
        year, day = parts["year"], parts["day"]
        month = np.full_like(day, spelled.month) if spelled.month else parts["month"]
    if len(spelled.spans.get("year") or spelled.spans["third"]) == 2:
        year = year + np.where(year < 69, 2000, 1900)  # as POSIX has it
    months = (year - 1970) * 12 + month - 1
    first, following = (
        start.astype("M8[M]").astype("M8[D]").astype(np.int64) for start in (months, months + 1)
    )
    exists = (year > 1900) & (year < 2200) & (month >= 1) & (month <= 12)
    return first + day - 1, exists & (day >= 1) & (day <= following - first)


def _time_of_day(parts: dict[str, Ints], spelled: Spelling, count: int) -> tuple[Ints, Flags]:
    zero = np.zeros(count, dtype=np.int64)
    hour, minute, seconds, fraction, east_hours, east_minutes = (
        parts.get(name, zero)
        for name in ("hour", "minute", "seconds", "fraction", "east_hours", "east_minutes")
    )
    valid = (minute < 60) & (seconds <= 60) & (east_hours <= 14) & (east_minutes < 60)
    if spelled.half:
        valid &= (hour <= 12) | (spelled.half == "p")
        hour = np.where(hour <= 12, hour % 12 + (12 if spelled.half == "p" else 0), hour)
    fraction = fraction * 10 ** max(0, 6 - len(spelled.spans.get("fraction", ())))
    clock = hour * HOUR + minute * MINUTE + seconds * SECOND + fraction
    east = spelled.sign * (east_hours * HOUR + east_minutes * MINUTE)
    named = 0 if spelled.sign else _ZONES.get(spelled.zone, 0) * HOUR
    return clock - east - named, valid & (clock <= DAY)  # loggers end a day at 24:00
