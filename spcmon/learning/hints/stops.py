"""Stops, in the readings themselves or by a speed or a state."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spcmon.detection.gauge import runs_of
from spcmon.estimation.terms import Mask
from spcmon.learning.hints import names
from spcmon.learning.hints.history import Column, Hint, History, in_percent
from spcmon.stats import Array
from spcmon.stats.robust import quantile_sd
from spcmon.text import plural

_MOST_STATES = 12
_FEWEST_STARTS = 3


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
    if own is None or not _alternates(own) or _is_a_product(history, own):
        return _in_gaps(history)
    is_zero = abs(float(np.median(values[~own]))) < np.median(values[own]) / 50
    level = ("about 0" if values[~own].any() else "0") if is_zero else f"about {np.median(values[~own]):.2g}"
    reason = f"It reads {level} for {_extent(own)}, as if its machine stood."
    return Stops(
        Hint("running", {"above": above}, reason, bool(is_zero) and _count(own) >= _FEWEST_STARTS), own
    )


def _threshold(values: Array) -> float | None:
    """A round number between the values at about zero and the others, if those stand well clear of it."""
    if (top := float(np.quantile(values, 0.97))) <= 1e-100:
        return None
    level, lowest = np.median(values[values > top / 5]), np.quantile(values[values > top / 30], 0.1)
    # Failing a plain stop: one on standby, or beside a product that runs far lower than the others.
    return (
        _parting(values, level, 20, 0.25)
        or _parting(values, level, 9, 0.05)
        or _parting(values, lowest, 20, 0.02)
    )


def _parting(values: Array, level: float, ratio: int, passing: float) -> float | None:
    """A stop reads under `level` / `ratio`, and has at most so many readings `passing` for each of its own."""
    power, firsts = math.floor(math.log10(level / 5)), (1, 2, 5) if ratio >= 13 else (1, 1.5, 2, 3, 5, 7)
    above = max(n for first in firsts if (n := float(f"{first}e{power}")) <= level / 4.999)
    if not (off := values[values <= above]).size:
        return None
    # A tag that merely fades to zero, as sunshine does, spends much of its time on the way there.
    between = np.count_nonzero((values > level / ratio) & (values < level / 3))
    if between > min(0.05 * (values.size - off.size), passing * off.size):
        return None
    if np.quantile(np.abs(off), 0.75) > level / ratio:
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
    if names.PRODUCT.match(name) and not (is_named or any(map(_says_running, column.labels[:_MOST_STATES]))):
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
        falls = own is not None and own[~on].mean() <= 0.2
        seen = "It falls to next to nothing" if falls else "It reads quite differently"
        hint = Hint(
            "running",
            {"column": name} | test,
            f"{seen} while {name} is {words}, which is for {_extent(on[column.known])}.",
            certain=_count(on[column.known]) >= _FEWEST_STARTS or (is_named and own is not None),
            column=name if column.levels.size <= _MOST_STATES else None,
        )
        yield (is_named, 0.0 if own is None else float(np.mean(on == own))), Stops(hint, on)
        return


def _is_a_product(history: History, on: Mask) -> bool:
    """Whether the readings about zero are merely those of one product, as deviations from a target may be."""
    for name, column in history.others.items():
        if names.PRODUCT.match(name) and column.is_complete and column.levels.size <= _MOST_STATES:
            low = [level for level in column.levels if on[column.values == level].mean() < 0.5]
            if np.mean(np.isin(column.values, low) != on) > 0.97 and history.values[~on].std():
                return True
    return False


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
