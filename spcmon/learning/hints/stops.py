"""Stops, in the readings themselves or by a speed or a state, and the warm-up after a start."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spcmon import times
from spcmon.detection.gauge import runs_of
from spcmon.estimation.terms import Mask
from spcmon.learning.hints import names
from spcmon.learning.hints.history import Column, Hint, History, Positions, Times, in_percent
from spcmon.stats import Array
from spcmon.stats.robust import quantile_sd
from spcmon.text import plural

_MOST_STATES = 12
_FEWEST_STARTS = 3
_MINUTES = (1, 2, 3, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360, 480, 720)
_DURATIONS = [*(n * times.SECOND for n in (1, 2, 5, 10, 20, 30)), *(n * times.MINUTE for n in _MINUTES)]


@dataclass(frozen=True)
class Stops:
    hint: Hint
    running: Mask


def stops(history: History, *, may_be_own: bool = True) -> Stops | None:
    """A column is better than the readings themselves, which cannot tell a stop from a sensor that fails to 0."""
    values = history.values
    above = _threshold(values) if may_be_own else None
    if above is not None and not _is_fine(values[values > above]):
        above = None
    own = None if above is None else values > above
    by_column = [found for name in history.others for found in _by_column(history, name, own)]
    if by_column:
        return max(by_column, key=lambda pair: pair[0])[1]
    if own is None or not _alternates(own):
        return _in_gaps(history)
    level = "0" if not values[~own].any() else "about 0"
    reason = f"It reads {level} for {_extent(own)}, as if its machine stood."
    return Stops(Hint("running", {"above": above}, reason, _count(own) >= _FEWEST_STARTS), own)


def _threshold(values: Array) -> float | None:
    """A round number between the values at about zero and the others, if those stand well clear of it."""
    if (top := float(np.quantile(values, 0.97))) <= 1e-100:
        return None
    level = float(np.median(values[values > top / 10]))
    power = math.floor(math.log10(level / 5))
    above = max(n for first in (1, 2, 5) if (n := float(f"{first}e{power}")) <= level / 4.999)
    on = values > above
    if on.all():
        return None
    off = values[~on]
    # A tag that merely fades to zero, as sunshine does, spends much of its time on the way there.
    between = np.count_nonzero((values > level / 20) & (values < level / 3))
    if between > 0.05 * np.count_nonzero(on) or between > 0.25 * off.size:
        return None
    if np.quantile(np.abs(off), 0.75) > level / 20:
        return None
    return int(above) if above.is_integer() else above


def _is_fine(running: Array) -> bool:
    """Whether these are measurements, and not a state or a small count."""
    levels = np.unique(running)
    return levels.size > 2 and bool(np.diff(levels).min() < np.median(running) / 8)


def _alternates(on: Mask) -> bool:
    """Between runs and stops that last, more than once."""
    starts, lengths = runs_of(on.astype(float))
    runs, halts = lengths[on[starts]], lengths[~on[starts]]
    if not runs.size or np.count_nonzero(halts >= 3) < 2 or on.mean() > 0.99:
        return False
    return bool(runs[runs >= 5].sum() > 0.7 * runs.sum() and halts[halts >= 3].sum() > 0.7 * halts.sum())


def _count(on: Mask) -> int:
    return int(np.count_nonzero(on[:-1] & ~on[1:]) + (not on[0]))


def _extent(on: Mask) -> str:
    return f"{in_percent(1 - float(on.mean()))} of its rows, in {plural(_count(on), 'stop')}"


def _by_column(history: History, name: str, own: Mask | None) -> Iterator[tuple[tuple[bool, float], Stops]]:
    """With its rank among the columns."""
    column, is_named = history.others[name], names.MOTION.match(name)
    if not column.is_complete or names.VERDICT.match(name):
        return
    for test, on, words in _tests(column, is_named, own):
        # Stops too brief to tell from dropouts are stops all the same if a column knows of each.
        is_exact = (
            own is not None and _count(on) >= _FEWEST_STARTS and np.mean(on != own) < 0.02 * np.mean(~own)
        )
        if not (is_exact or _alternates(on)):
            continue
        if own is not None and _alternates(own):
            # Some readings are still low after a start, and some not yet after a stop.
            if on[~own].mean() > 0.1 or own[~on].mean() > 0.2:
                continue
        elif not (is_exact or _differs(history.values, on)):
            continue
        seen = (
            "It reads about 0"
            if own is not None and not own[~on].mean() > 0.2
            else "It reads quite differently"
        )
        hint = Hint(
            "running",
            {"column": name} | test,
            f"{seen} while {name} is {words}, which is for {_extent(on[column.known])}.",
            certain=_count(on[column.known]) >= _FEWEST_STARTS or (is_named and own is not None),
            column=name if column.levels.size <= _MOST_STATES else None,
        )
        yield (is_named, 0.0 if own is None else float(np.mean(on == own))), Stops(hint, on)
        return


def _in_gaps(history: History) -> Stops | None:
    """For a machine that gives no readings while it stands."""
    for name, then in history.in_gaps.items():
        if name not in history.others or then.values.size < _FEWEST_STARTS or not names.MOTION.match(name):
            continue
        if not (column := history.others[name]).is_complete:
            continue
        both = replace(column, values=np.concatenate([column.values, then.values]))
        for test, on, words in _tests(both, True, None):
            on, stood = on[: len(history)], ~on[len(history) :] & then.known
            if on.mean() > 0.9 and stood.mean() >= 0.8:
                reason = f"It has no readings while {name} is {words}, in {plural(int(stood.sum()), 'stop')}."
                serves = name if both.levels.size <= _MOST_STATES else None
                return Stops(Hint("running", {"column": name} | test, reason, True, serves), on)
    return None


def _tests(column: Column, is_named: bool, own: Mask | None) -> Iterator[tuple[dict[str, Any], Mask, str]]:
    """The ways in which a column may say that the machine runs, each with the stop in words."""
    values, levels = column.values, column.levels
    if column.is_discrete and 2 <= levels.size <= _MOST_STATES:
        is_speed = not column.labels and levels.max() > _MOST_STATES and levels.min() == 0
        cells: dict[float, Any] = {n: column.labels[int(n)] if column.labels else int(n) for n in levels}
        if own is not None and not is_speed:
            running = [n for n in levels if own[values == n].mean() > 0.5]
            # A reading is no longer 0 while the machine warms up or is cleaned, but it does not yet run.
            running = [n for n in running if _says_running(str(cells[n]))] or running
        elif column.labels:
            running = [n for n in levels if _says_running(cells[n])]
            if not any(names.STOPPED_STATES.match(cell) for cell in cells.values()):
                return
        else:
            running = []
        if running:
            states = [cells[n] for n in running]
            words = "not " + " or ".join(map(str, states))
            yield {"is": states if len(states) > 1 else states[0]}, np.isin(values, running), words
        if column.labels or (levels.tolist() == [0, 1] and running):
            return
    if is_named and not column.labels and (above := _threshold(values[column.known])) is not None:
        if levels.tolist() == [0, 1]:
            yield {"is": 1}, values == 1, "0"
        else:
            yield {"above": above}, values > above, "about 0"


def _says_running(state: str) -> bool:
    return names.RUNNING_STATES.match(state) and not names.STOPPED_STATES.match(state)


def _differs(values: Array, on: Mask) -> bool:
    """Whether nearly every stop takes the readings well away from the runs beside it, or freezes them."""
    if _count(on) < _FEWEST_STARTS:
        return False
    repeats = np.diff(values) == 0
    if repeats[~on[1:]].mean() > 0.9 and repeats[on[1:]].mean() < 0.5:
        return True
    starts, _ = runs_of(on.astype(float))
    parts = np.split(values, starts[1:])[-200:]
    runs = on[starts][-200:]
    middles = np.array([np.median(part[part.size // 2 :]) for part in parts])
    spread = quantile_sd(np.concatenate([parts[i] - middles[i] for i in np.flatnonzero(runs)]), 50)
    steps = np.diff(middles) * np.where(runs[1:], 1, -1)
    return bool(np.mean(steps * np.sign(np.median(steps)) > max(3 * spread, 1e-90)) >= 0.85)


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
