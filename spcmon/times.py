"""Moments and durations. Inside spcmon both are whole microseconds; moments count from 1970 in UTC."""

import re
import time
from datetime import UTC, datetime, timedelta

from spcmon.errors import InputError

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365 * DAY

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
# Readings ordered only by part or shot number are stored a second apart from 1910 on. Half a
# millisecond is added, which tells them from the dates of an old record.
NUMBER_ZERO = (datetime(1910, 1, 1, tzinfo=UTC) - _EPOCH) // _TICK + 500
MAX_NUMBER = 999_999_999
_UNITS = {"ms": 1000, "s": SECOND, "m": MINUTE, "min": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY, "y": YEAR}
_PART = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(ms|min|[smhdwy])\s*")


def now() -> int:
    return time.time_ns() // 1000


def from_datetime(value: datetime) -> int:
    """A datetime without a zone is taken as UTC."""
    return ((value if value.tzinfo else value.replace(tzinfo=UTC)) - _EPOCH) // _TICK


def to_datetime(moment: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(moment))


def iso(moment: int | datetime) -> str:
    value = moment.astimezone(UTC) if isinstance(moment, datetime) else to_datetime(moment)
    return value.isoformat().replace("+00:00", "Z")


def parse_moment(text: str) -> int:
    try:
        moment = from_datetime(datetime.fromisoformat(text.strip().upper()))
        to_datetime(moment)
    except (ValueError, OverflowError):
        raise InputError(
            f"{text!r} is not a time. Write it like 2026-03-01 or 2026-03-01T14:20:00Z."
        ) from None
    return moment


def parse_duration(text: str) -> int:
    parts = _PART.findall(text)
    length = sum(float(count) * _UNITS[unit] for count, unit in parts)
    if _PART.sub("", text) or not 1 <= length <= 1000 * YEAR:
        raise InputError(f'{text!r} is not a duration. Write it like "30s", "5m", "8h", "7d" or "1y".')
    return round(length)


def describe_duration(length: float) -> str:
    """Roughly, in the largest unit that fits twice: "90 s", "10 h"."""
    for unit, size in (("years", YEAR), ("days", DAY), ("h", HOUR), ("min", MINUTE)):
        if length >= 2 * size or (length == size and size < DAY):
            return f"{round(length / size, 1):g} {unit}"
    return f"{length / SECOND:.3g} s"


def as_number(moment: int) -> str | None:
    """Such as "no. 1234" if the moment stands for a part or shot number, and None if it is a time."""
    number, rest = divmod(int(moment) - NUMBER_ZERO + 1, SECOND)  # a bound may lie a tick to either side
    return f"no. {number}" if 0 <= number <= MAX_NUMBER and rest <= 2 else None


def in_words(moment: int) -> str:
    """To the minute, for a sentence."""
    return as_number(moment) or f"{to_datetime(moment):%Y-%m-%d %H:%M} UTC"
