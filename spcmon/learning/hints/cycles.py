"""Patterns that repeat with the day or the week."""

import numpy as np

from spcmon import times
from spcmon.learning.hints.history import (
    Explained,
    Hint,
    History,
    Times,
    held_out_means,
    means_by,
    share_explained,
)
from spcmon.stats import Array

_WEEK = 7 * times.DAY
_MONDAY = 4 * times.DAY  # of 1970
_PARTS = {times.DAY: (3, 4, 6, 12, 24, 48, 96), _WEEK: (7, 14, 21, 28, 84, 168)}
_FEWEST_CYCLES = 2.9
_BY_CHANCE = 1e-4  # how often a wanderer may repeat itself as well
# Of the variance within a cycle, and of all variance.
_WORTH_A_HINT, _WORTH_OVERALL, _CERTAIN = 0.3, 0.2, 0.75


def cycle(history: History) -> Explained | None:
    """The week only where it explains clearly more than the day, since it takes longer to learn."""
    day, week = (_pattern(history, period) for period in (times.DAY, _WEEK))
    if day and week:
        return week if week.rest.var() < 0.75 * day.rest.var() else day
    return day or week


def _pattern(history: History, period: int) -> Explained | None:
    """Each cycle is foretold by the others, once slower movements are taken off."""
    passes = float(np.ptp(history.times)) / period
    if passes < _FEWEST_CYCLES or len(history) < 2.9 * passes:
        return None
    interval = max(float(np.median(np.diff(history.times))), 1.0)
    if not (count := max((n for n in _PARTS[period] if n * interval <= 1.01 * period), default=0)):
        return None
    cycles, into = np.divmod(history.clock - _MONDAY, period)
    cycles, parts = cycles - cycles.min(), into * count // period
    swings = history.values - _moving_mean(history.times, history.values, period)
    # Where rows are missing, that mean does hold some of the pattern, which a second round takes out.
    swings = history.values - _moving_mean(
        history.times, history.values - means_by(parts, swings)[parts], period
    )
    predicted = np.nan_to_num(held_out_means(parts, cycles, swings))
    overall = share_explained(history.values, history.values.mean() + predicted)
    within = share_explained(swings, predicted)
    if within < _WORTH_A_HINT or overall < _WORTH_OVERALL:
        return None
    # In broad parts, whose means are rid of quick noise. Of a wanderer they are little more than one wave with
    # two degrees of freedom, for which the F test has this closed form.
    broad = into * min(count, 12 if period == times.DAY else 14) // period
    _, cells = np.unique(cycles * 14 + broad, return_inverse=True)
    means = means_by(cells, swings)[cells]
    unexplained = 1 - share_explained(means, means_by(broad, means)[broad])
    if (
        max(unexplained, 1e-12) ** min(cycles[np.diff(cycles, prepend=-1) > 0].size - 1, passes - 1)
        > _BY_CHANCE
    ):
        return None
    key, word = ("1d", "day") if period == times.DAY else ("1w", "week")
    reason = f"It repeats with the time of {word}"
    hint = Hint("cycle", key, reason, certain=overall >= _CERTAIN and passes >= 4)
    return Explained(hint, history.values - means_by(parts, swings)[parts], overall)


def _moving_mean(moments: Times, values: Array, period: int) -> Array:
    """Over one whole period about each reading, which holds none of the pattern."""
    first = np.clip(moments - period // 2, moments[0], moments[-1] - period)
    low, high = moments.searchsorted(first), moments.searchsorted(first + period)
    sums = np.concatenate([[0.0], np.cumsum(values - values.mean())])
    return np.asarray(values.mean() + (sums[high] - sums[low]) / np.maximum(high - low, 1))
