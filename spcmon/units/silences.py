"""Tags of a unit that have frozen or gone missing. They are reported, and the others are judged without them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon.learning import tuning
from spcmon.learning.rests import Rests, learn_rests
from spcmon.stats import Array
from spcmon.units.relations import Mask

_NOISY = 0.05  # a tag that has noise repeats its value at under this share of its readings


@dataclass(frozen=True, eq=False)
class Silences:
    """For each tag, in readings. Infinite stands for never."""

    stuck_after: Array
    bounds: Array  # two rows: values at which it rests by nature, or NaN
    stuck_at_bounds: Array
    doubted_after: (
        Array  # a noisy tag is set aside this early, or its freeze or delay would pass for an upset
    )
    missing_after: Array

    def frozen(self, values: Array) -> tuple[Mask, Mask]:
        """For each reading of each tag: whether it is set aside, and whether the tag is stuck by then."""
        runs = run_lengths(values[1:] == values[:-1]) + 1
        limits = np.broadcast_to(self.stuck_after, values.shape)
        for bound, limit in zip(self.bounds, self.stuck_at_bounds, strict=True):
            limits = np.where(values == bound, limit, limits)
        return runs >= np.minimum(limits, self.doubted_after), runs >= limits

    def missing(self, values: Array) -> Mask:
        return np.asarray(run_lengths(np.isnan(values[1:])) >= self.missing_after)


def run_lengths(continues: Mask) -> NDArray[np.intp]:
    """For one row more than is given: in how many rows running it has held, up to each."""
    rows = np.arange(len(continues) + 1)[:, None]
    broken = np.vstack([np.ones((1, continues.shape[1]), bool), ~continues])
    return np.asarray(rows - np.maximum.accumulate(np.where(broken, rows, 0), axis=0))


def learn_silences(values: Array, window: int, stuck_after: int | None) -> Silences:
    """A check sees one window, so a habit of resting for about that long cannot be told from a freeze."""
    count = values.shape[1]
    limits, bounds, doubted = np.full((3, count), np.inf), np.full((2, count), np.nan), np.full(count, np.inf)
    for tag, column in enumerate(values.T):
        own = column[~np.isnan(column)]
        if not own.size:
            continue
        rests = Rests(stuck_after) if stuck_after else learn_rests(own)
        limits[0, tag] = rests.stuck_after or np.inf
        for side, (bound, limit) in enumerate(rests.at_bounds):
            bounds[side, tag], limits[1 + side, tag] = bound, limit or np.inf
        doubted[tag] = 2 if np.mean(own[1:] == own[:-1]) < _NOISY else np.inf
    limits[limits > window] = np.inf
    # One outage is no habit, so this goes by the second longest. But a tag that is stored on change may be
    # silent for most of the time, and one that never had a value is not missed.
    runs = run_lengths(np.isnan(values))
    second, longest = np.sort(np.where(np.diff(runs, axis=0, append=0) < 0, runs, 0), axis=0)[-2:]
    is_habit = np.isinf(doubted) & (longest >= tuning.LONG_REST_SHARE * len(values))
    gaps = np.where(is_habit, np.inf, second)
    missing = np.maximum(tuning.STUCK_MARGIN * gaps, min(tuning.SHORTEST_STUCK, window // 2))
    return Silences(limits[0], bounds, limits[1:], doubted, np.where(missing < window, missing, np.inf))
