"""How long a tag rests on one value, and when that is a stuck sensor."""

import numpy as np
from numpy.typing import NDArray

from spcmon.learning import tuning
from spcmon.learning.ranges import extreme
from spcmon.stats import Array

_FEWEST_RUNS = 8


def runs_of(values: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of one value starts, and its length."""
    starts = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1])))
    return starts, np.diff(starts, append=values.size)


def resting_habit(values: Array) -> tuple[int | None, tuple[float, ...]]:
    """After how many equal readings the sensor is stuck, and the values at which it never is.

    Those are a bound at which the tag spends much of its time: no defects, a detection limit, a full tank.
    The count is None if the tag has not been seen to vary enough.

    >>> resting_habit(np.arange(100.0))
    (30, ())
    >>> resting_habit(np.tile([0, 0, 0, 0, 1, 2.0], 50))
    (30, (0.0,))
    """
    starts, lengths = runs_of(values)
    if starts.size < _FEWEST_RUNS:
        return None, ()
    # The last run is not over, and may be the very freeze that is to be found.
    levels, lengths, rests_at = values[starts[:-1]], lengths[:-1], []
    for bound in (float(levels.min()), float(levels.max())):
        there = np.sort(lengths[levels == bound])
        # Without the longest, which may be one outage.
        if there[:-1].sum() >= tuning.RESTING_SHARE * (lengths.sum() - there[-1]):
            rests_at.append(bound)
    lengths = lengths[~np.isin(levels, rests_at)]
    longest = extreme(lengths.astype(float), 0, tuning.STUCK_MARGIN, tuning.SHORTEST_STUCK)
    if lengths.max(initial=0) >= tuning.LONG_REST_SHARE * values.size:
        longest = float(lengths.max())
    # The longest of a few runs says little, and the longest of thousands nearly all.
    margin = tuning.STUCK_MARGIN * (1 + 10 / max(lengths.size, 1))
    return max(tuning.SHORTEST_STUCK, round(margin * longest)), tuple(rests_at)


def stuck_runs(values: Array, stuck_after: int | None, rests_at: tuple[float, ...]) -> NDArray[np.bool_]:
    starts, lengths = runs_of(values)
    too_long = (lengths >= (stuck_after or np.inf)) & ~np.isin(values[starts], rests_at)
    return np.repeat(too_long, lengths)
