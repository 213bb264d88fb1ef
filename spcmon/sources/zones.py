"""Local clock times, as microseconds on the wall, to UTC, across both clock changes."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from spcmon import times

Times = NDArray[np.int64]
_TICK = timedelta(microseconds=1)
# Clocks change on a quarter hour.
_QUARTER = 15 * times.MINUTE


def to_utc(local: Times, zone: ZoneInfo, *, growing: bool = False) -> Times:
    """One series, in the order it was written: that order tells the passes of a repeated hour apart.

    A time that the spring change skipped is read with the offset from before the change. If the series
    is `growing`, it may end anywhere in the hour, and a stray tie is not taken for the second pass.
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
        lead = local[rows].min() - local
        dense = growing and bool(((lead > 0) & (lead <= _QUARTER)).any())
        later = rows[_second_pass(local[rows], int(first[rows[0]] - second[rows[0]]), habit, dense)]
        utc[later] = local[later] - second[later]
    return utc


def to_local(moments: Times, zone: ZoneInfo) -> Times:
    """What the plant's clock showed."""
    if zone.key == "UTC":
        return moments
    quarters, where = np.unique(moments // _QUARTER, return_inverse=True)
    return (
        moments
        + np.array([_offset_at(start * _QUARTER, zone) for start in quarters.tolist()], np.int64)[where]
    )


def doubtful(local: Times, zone: ZoneInfo) -> NDArray[np.bool_]:
    """Which times fall in an hour that the clock shows twice."""
    first, second = _offsets(local, zone)
    return first > second


def to_utc_if_sure(local: Times, zone: ZoneInfo) -> Times | None:
    """For rows of any series in any order. None if some fall in an hour that the clock shows twice."""
    first, second = _offsets(local, zone)
    return None if (first > second).any() else local - first


def repeated_hour(moment: int, zone: ZoneInfo) -> tuple[int, int] | None:
    """If the clock shows this moment's time twice, the moments at which the two passes begin and end."""

    def is_repeated(moment: int) -> bool:
        wall = times.to_datetime(moment).astimezone(zone)
        return wall.replace(fold=0).utcoffset() != wall.replace(fold=1).utcoffset()

    if not is_repeated(moment):
        return None
    start = end = moment - moment % _QUARTER
    while is_repeated(start - _QUARTER):
        start -= _QUARTER
    while is_repeated(end):
        end += _QUARTER
    return start, end


def wall_bound(moment: int, side: int, zone: ZoneInfo) -> int:
    """A clock time that all rows from (-1) or before (+1) `moment` lie within."""
    if side > 0:
        # The two passes of a repeated hour can only be told apart together.
        hour = repeated_hour(moment - 1, zone)
        return hour[1] + _offset_at(hour[1], zone) if hour else moment + _offset_at(moment - 1, zone)
    if hour := repeated_hour(moment, zone) or repeated_hour(moment + _QUARTER, zone):
        # The rows just before it show how many usually share a time.
        return hour[0] - _QUARTER + _offset_at(hour[0], zone)
    # A time that the spring change skipped is read with the offset from before.
    offset = _offset_at(moment, zone)
    skipped = max(0, offset - _offset_at(moment - 3 * times.HOUR, zone))
    return moment + _offset_at(moment - skipped, zone)


def _offset_at(moment: int, zone: ZoneInfo) -> int:
    return _offset(times.to_datetime(moment).astimezone(zone))


def _newest_first(local: Times) -> bool:
    steps = np.diff(local)
    return bool(np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0) + 1)


def _second_pass(wall: Times, shift: int, habit: int, dense: bool) -> NDArray[np.bool_]:
    """Which rows came after the clock was turned back. `habit` is how many rows usually share a time."""
    steps, position = np.diff(wall), np.arange(len(wall))
    # A row a little out of order is not a clock change, but readings nearly an hour apart step back little.
    if len(steps) and steps.min() <= -(shift // 4 if len(wall) > 3 else times.MINUTE):
        return position > int(steps.argmin())
    # Hourly readings, and rows that were sorted by time, never step back: they show a time once too often.
    order = np.argsort(wall, kind="stable")
    earlier_twins = np.empty_like(position)
    earlier_twins[order] = position - wall[order].searchsorted(wall[order])
    twins = earlier_twins >= habit
    # Where readings are frequent, a second pass would double the whole hour.
    return twins & (not dense or (twins.mean() > 0.4 and np.ptp(wall) >= shift // 2))


def _offsets(local: Times, zone: ZoneInfo) -> tuple[Times, Times]:
    """Each time's offset if it is on its first pass, and if on its second."""
    quarters, where = np.unique(local // _QUARTER, return_inverse=True)
    walls = (times.to_datetime(start * _QUARTER).replace(tzinfo=zone) for start in quarters.tolist())
    table = np.array([(_offset(wall), _offset(wall.replace(fold=1))) for wall in walls], dtype=np.int64)
    first, second = table.reshape(-1, 2)[where].T
    return first, second


def _offset(wall: datetime) -> int:
    return (wall.utcoffset() or timedelta()) // _TICK
