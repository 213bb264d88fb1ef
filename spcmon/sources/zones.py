"""Local clock times, as microseconds on the wall, to UTC, across both clock changes."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from spcmon import times

Times = NDArray[np.int64]
_TICK = timedelta(microseconds=1)


def to_utc(local: Times, zone: ZoneInfo) -> Times:
    """One series, in the order it was written: that order tells the passes of a repeated hour apart.

    A time that the spring change skipped is read with the offset from before the change.
    """
    first, second = _offsets(local, zone)
    utc = local - first
    repeated = np.flatnonzero(first > second)
    for night in np.unique(local[repeated] // times.DAY):
        rows = repeated[local[repeated] // times.DAY == night]
        if _newest_first(local):
            rows = rows[::-1]
        _, shared = np.unique(local[first <= second], return_counts=True)
        habit = int(np.median(shared)) if len(shared) else 1
        later = rows[_second_pass(local[rows], int(first[rows[0]] - second[rows[0]]), habit)]
        utc[later] = local[later] - second[later]
    return utc


def doubtful(local: Times, zone: ZoneInfo) -> NDArray[np.bool_]:
    """Which times fall in an hour that the clock shows twice."""
    first, second = _offsets(local, zone)
    return first > second


def offsets_near(moment: int, zone: ZoneInfo) -> list[int]:
    """The zone's offsets from UTC a little before and after a moment; they differ around a clock change."""
    around = (times.to_datetime(moment + hours * times.HOUR).astimezone(zone) for hours in (-3, 3))
    return [_offset(wall) for wall in around]


def _newest_first(local: Times) -> bool:
    steps = np.diff(local)
    return bool(np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0) + 1)


def _second_pass(wall: Times, shift: int, habit: int) -> NDArray[np.bool_]:
    """Which rows came after the clock was turned back. `habit` is how many rows usually share a time."""
    steps, position = np.diff(wall), np.arange(len(wall))
    # A row a little out of order is not a clock change.
    if len(steps) and steps.min() <= -shift // 4:
        return position > int(steps.argmin())
    # Hourly readings, and rows that were sorted by time, never step back: they show a time once too often.
    order = np.argsort(wall, kind="stable")
    earlier_twins = np.empty_like(position)
    earlier_twins[order] = position - wall[order].searchsorted(wall[order])
    return earlier_twins >= habit


def _offsets(local: Times, zone: ZoneInfo) -> tuple[Times, Times]:
    """Each time's offset if it is on its first pass, and if on its second."""
    # Clocks change on a quarter hour, so one look-up serves each quarter.
    quarter = 15 * times.MINUTE
    quarters, where = np.unique(local // quarter, return_inverse=True)
    walls = (times.to_datetime(start * quarter).replace(tzinfo=zone) for start in quarters.tolist())
    table = np.array([(_offset(wall), _offset(wall.replace(fold=1))) for wall in walls], dtype=np.int64)
    first, second = table.reshape(-1, 2)[where].T
    return first, second


def _offset(wall: datetime) -> int:
    return (wall.utcoffset() or timedelta()) // _TICK
