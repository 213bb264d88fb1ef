"""The warm-up after a start or a changeover."""

import math

import numpy as np

from spcmon import times
from spcmon.estimation.terms import Mask
from spcmon.learning.hints.history import Hint, History, Positions, Times

_FEWEST_STARTS = 3
_MINUTES = (1, 2, 3, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360, 480, 720)
_DURATIONS = [*(n * times.SECOND for n in (1, 2, 5, 10, 20, 30)), *(n * times.MINUTE for n in _MINUTES)]


def after_gaps(moments: Times) -> Positions:
    """The first readings after a pause, such as a stop or the run of another mode."""
    steps = np.diff(moments)
    return np.flatnonzero(steps > 3.5 * np.quantile(steps, 0.75)) + 1


def warm_up(history: History, starts: Positions, after: str) -> tuple[Hint, Mask] | None:
    """A departure that follows the `starts` alike, and dies away. Also gives the readings that have settled."""
    lengths = np.diff(starts, append=len(history))
    if starts.size < _FEWEST_STARTS or (reach := int(np.median(lengths))) < 12:
        return None
    rows = starts[lengths >= reach][-200:] if starts.size > 8 else starts[lengths >= 0.8 * reach]
    rows = rows[:, None] + np.arange(min(reach, lengths[np.isin(starts, rows)].min()))
    runs, half = history.values[rows], rows.shape[1] // 2
    runs = runs - np.median(runs[:, half:], axis=1, keepdims=True)
    if len(runs) < _FEWEST_STARTS or not (sd := float(runs[:, half:].std())):
        return None
    # After a changeover the readings come from above or from below, as the last product left them.
    sides = np.sign(runs[:, :3].mean(axis=1, keepdims=True))
    is_one_sided = abs(sides.mean()) >= 0.75
    course = np.median(runs * (np.sign(sides.mean()) if is_one_sided else sides), axis=0) / sd
    if course[0] < (2 + 4 / len(runs) ** 0.5 if is_one_sided else 8):
        return None
    end = int(np.argmax(course < 0.5))
    # A wanderer, or a daily swing, takes the whole run to come back.
    if not 0 < end <= 0.7 * half or np.abs(course[end:]).mean() > 1:
        return None
    took = float(np.median(history.times[rows[:, end]] - history.times[rows[:, 0]]))
    settle = next((d for d in _DURATIONS if d >= 1.25 * took), math.ceil(1.25 * took / times.DAY) * times.DAY)
    latest = starts.searchsorted(np.arange(len(history)), "right") - 1
    age = history.times - history.times[np.where(latest < 0, 0, starts[latest])]
    reason = f"After {after} it takes about {times.describe_duration(took)} to reach its level."
    return Hint("settle", duration_key(settle), reason, certain=True), age >= settle


def duration_key(length: int) -> str:
    """As the config writes a whole number of seconds.

    >>> duration_key(90 * times.MINUTE), duration_key(2 * times.HOUR)
    ('90m', '2h')
    """
    units = (("d", times.DAY), ("h", times.HOUR), ("m", times.MINUTE), ("s", times.SECOND))
    return next(f"{length // size}{unit}" for unit, size in units if length % size == 0)
