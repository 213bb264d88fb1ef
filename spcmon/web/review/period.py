"""The period under review."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from pydantic import Field, model_validator

from spcmon import times, wall_clock
from spcmon.errors import InputError
from spcmon.store import history, reviewing
from spcmon.store.tables import snapshots
from spcmon.web.parameters import Name, Period, Zoned

WEEK = 7 * times.DAY
_LONGEST = 50 * times.YEAR
_EARLIEST, _LATEST = times.parse_moment("1950-01-01"), times.parse_moment("2200-01-01")


class Asked(Period, Zoned):
    last: str | None = Field(None, max_length=40)  # a duration
    search: Name = None  # these two are about the table of capability
    skip: int = Field(0, ge=0, le=10**9)

    @model_validator(mode="before")
    @classmethod
    def _whole_last_day(cls, asked: dict[str, Any]) -> dict[str, Any]:
        is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", (end := (asked.get("to") or "").strip()))
        return asked | {"to": f"{end} 23:59:59"} if is_date else asked

    @model_validator(mode="after")
    def _within_reason(self) -> Self:
        for name, moment in (("from", self.start), ("to", self.end)):
            if moment is not None and not _EARLIEST <= moment < _LATEST:
                raise ValueError(f"{name}: give a time in the years 1950 to 2199.")
        if self.last and self.start is not None:
            raise ValueError("last: it sets the start, and so does from. Leave one out.")
        return self


@dataclass(frozen=True)
class Span:
    """Both ends belong to it."""

    start: int
    end: int
    follows_readings: bool = False  # it ends at the last reading, because that is old

    @property
    def length(self) -> int:
        return self.end + 1 - self.start

    @property
    def query(self) -> dict[str, str]:
        return {"from": times.iso(self.start), "to": times.iso(self.end - self.end % times.SECOND)}

    def beside(self, side: int, zone: ZoneInfo) -> "Span":
        """The one before (-1) or after (1). Whole days stay whole when the clocks change."""
        start, stop = (wall_clock.local(moment, zone) for moment in (self.start, self.end + 1))
        far = self.start - self.length if side < 0 else self.end + 1 + self.length
        if stop > start and (stop - start) % timedelta(days=1) == timedelta():  # by the wall clock
            far = times.from_datetime(start - (stop - start) if side < 0 else stop + (stop - start))
        return Span(far, self.start - 1) if side < 0 else Span(self.end + 1, far - 1)


def span_of(asked: Asked, now: int, latest_reading: int | None) -> Span:
    """By default the week up to now, or up to the `latest_reading` if that week would have none."""
    try:
        length = max(times.parse_duration(asked.last), times.SECOND) if asked.last else WEEK
    except InputError as error:
        raise InputError(f"last: {error}") from None
    is_old = latest_reading is not None and _EARLIEST < latest_reading < now - WEEK
    follows = is_old and asked.start is None and asked.end is None
    if asked.end is not None:
        stop = _next(asked.end, times.SECOND)  # the fields show whole seconds
    else:
        stop = _next(latest_reading if follows and latest_reading is not None else now, times.MINUTE)
    span = Span(stop - length if asked.start is None else asked.start, stop - 1, follows)
    if span.length <= 0:
        raise InputError("from: it lies in the future. Choose an earlier time.")
    if span.length > _LONGEST:
        raise InputError("The period is longer than 50 years. Choose a shorter one.")
    return span


def has_earlier(connection: sa.Connection, before: Span) -> bool:
    """Whether the store has an alert or a check in the period `before`, or earlier still."""
    if before.start < _EARLIEST:
        return False
    column = snapshots.c
    first = sa.select(column.window_start).where(*history.within(column.window_end, _EARLIEST, None))
    start = connection.scalar(first.order_by(column.window_end).limit(1))  # only the ends have an index
    checked = start is not None and times.from_datetime(start) <= before.end
    return checked or any(reviewing.counts(connection, _EARLIEST, before.end))


def _next(moment: int, unit: int) -> int:
    return (moment // unit + 1) * unit
