"""Alerts over time, counted by the hours, days, weeks, months or years of a zone's calendar."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from spcmon import times, wall_clock
from spcmon.web.review.period import Span

# With the longest period for each, in days, which keeps to about 50 bars.
_STEPS = {"hour": 2, "day": 45, "week": 320, "month": 1500, "year": math.inf}
_LABELS = {"hour": "%H:%M", "day": "%a %d %b", "week": "%d %b", "month": "%b %Y", "year": "%Y"}


@dataclass(frozen=True)
class Bar:
    label: str
    span: Span
    count: int
    is_partial: bool  # the period holds only some of its day, or whatever its step is


def step_of(span: Span) -> str:
    return next(step for step, days in _STEPS.items() if span.length <= days * times.DAY)


def bars(moments: Sequence[int], span: Span, zone: ZoneInfo) -> list[Bar]:
    step, edges = step_of(span), []
    for edge in _edges(span.start, step, zone):
        edges.append(edge)
        if edge > span.end:
            break
    counts = np.diff(np.sort(np.array(moments, np.int64)).searchsorted(edges)).tolist()
    return [
        Bar(
            wall_clock.local(start, zone).strftime(_LABELS[step]),
            Span(max(start, span.start), min(stop - 1, span.end)),
            count,
            start < span.start or stop - 1 > span.end,
        )
        for start, stop, count in zip(edges, edges[1:], counts, strict=False)
    ]


def _edges(start: int, step: str, zone: ZoneInfo) -> Iterator[int]:
    """From the last at or before `start`, for ever."""
    wall = wall_clock.local(start, zone).replace(minute=0, second=0, microsecond=0)
    if step == "hour":  # counted off, so that the hour which comes twice has two bars
        yield from range(times.from_datetime(wall), 2**62, times.HOUR)
    day = datetime(wall.year, 1 if step == "year" else wall.month, wall.day, tzinfo=zone)
    day -= timedelta(days={"day": 0, "week": day.weekday()}.get(step, day.day - 1))
    while True:
        yield times.from_datetime(day)
        day += timedelta(days={"day": 1, "week": 7, "month": 31, "year": 366}[step])
        day = day.replace(day=1) if step in ("month", "year") else day
