"""How long a tag rests on one value, and when that is a stuck sensor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.gauge import runs_of
from spcmon.learning import tuning
from spcmon.learning.ranges import extreme
from spcmon.stats import Array

_FEWEST_RUNS = 8


@dataclass(frozen=True)
class Rests:
    """After how many equal readings the sensor is stuck. None stands for never."""

    stuck_after: int | None = None
    # The same at a bound where the tag spends much of its time: no defects, a detection limit, a full tank.
    at_bounds: tuple[tuple[float, int | None], ...] = ()

    def too_long(self, levels: Array, lengths: NDArray[np.intp]) -> NDArray[np.bool_]:
        """For runs of these values and lengths."""
        limits = np.full(levels.size, self.stuck_after or np.inf, dtype=float)
        for bound, limit in self.at_bounds:
            limits[levels == bound] = limit or np.inf
        return lengths >= limits

    def stuck_in(self, values: Array) -> NDArray[np.bool_]:
        starts, lengths = runs_of(values)
        return np.repeat(self.too_long(values[starts], lengths), lengths)


def learn_rests(values: Array) -> Rests:
    """A tag that has not been seen to vary is never stuck.

    >>> learn_rests(np.arange(100.0))
    Rests(stuck_after=30, at_bounds=())
    >>> learn_rests(np.tile([0, 0, 0, 0, 0, 0, 0, 0, 1, 2.0], 50))
    Rests(stuck_after=30, at_bounds=((0.0, None),))
    """
    starts, lengths = runs_of(values)
    if starts.size < _FEWEST_RUNS:
        return Rests()
    levels, at_bounds = values[starts], []
    # The last run is not over, and may be the very freeze that is to be found.
    over = np.arange(starts.size) < starts.size - 1
    for bound in (float(levels.min()), float(levels.max())):
        there = levels == bound
        share = lengths[there].sum() / values.size
        if np.count_nonzero(there) > 1 and share >= tuning.RESTING_SHARE:
            is_routine = share < tuning.MOSTLY_RESTING and np.count_nonzero(there) >= tuning.ROUTINE_RESTS
            limit = max(tuning.BOUND_MARGIN * int(lengths[there & over].max()), tuning.SHORTEST_AT_BOUND)
            at_bounds.append((bound, limit if is_routine else None))
            # Many rests at a bound say nothing about other values. One or two long ones show a sluggish tag.
            if lengths[there].sum() - lengths[there].max() >= tuning.RESTING_SHARE * values.size:
                over &= ~there
    lengths = lengths[over]
    longest = extreme(lengths.astype(float), 0, tuning.STUCK_MARGIN, tuning.SHORTEST_STUCK)
    if lengths.max(initial=0) >= tuning.LONG_REST_SHARE * values.size:
        longest = float(lengths.max())
    # The longest of a few runs says little, and the longest of thousands nearly all.
    margin = tuning.STUCK_MARGIN * (1 + 10 / max(lengths.size, 1))
    return Rests(max(tuning.SHORTEST_STUCK, round(margin * longest)), tuple(at_bounds))
