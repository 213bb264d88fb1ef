"""What a reading can possibly be: as given, or as the readings make evident."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from spcmon.stats import Array
from spcmon.stats.robust import median, winsorise

# Where scales end by nature: nothing, all as a fraction, and all in percent.
_NATURAL_FLOORS, _NATURAL_CEILINGS = (0.0,), (0.0, 1.0, 100.0)
# If this many readings were to be expected below zero, the chance of seeing none is 1%.
_MISSED = 4.6


@dataclass(frozen=True)
class Bounds:
    """`counted` readings are whole by nature, not by rounding.

    A side is `saturated` if it is the instrument that stops there, and the process may go on beyond.
    """

    low: float = -math.inf
    high: float = math.inf
    counted: bool = False
    saturated: tuple[bool, bool] = (False, False)

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def breakable(self, lsl: float | None, usl: float | None) -> tuple[float | None, float | None]:
        """The spec limits, less any that the process cannot pass. Such a one has no say in Cpk or Ppk."""
        return (
            None if lsl is None or (lsl <= self.low and not self.saturated[0]) else lsl,
            None if usl is None or (usl >= self.high and not self.saturated[1]) else usl,
        )


def evident_bounds(values: Array, *, percent: bool = False) -> Bounds:
    """The bounds that the readings show. `percent` says that their unit is %.

    >>> evident_bounds(np.array([0.0, 2, 1, 0, 3]))
    Bounds(low=0.0, high=inf, counted=True, saturated=(False, False))
    >>> evident_bounds(np.array([100, 99.2, 100, 99.7, 100, 98.9, 100])).high
    100.0
    """
    levels, counts = np.unique(values, return_counts=True)
    least, most = float(levels[0]), float(levels[-1])
    whole = least >= 0 and bool((levels == np.rint(levels)).all())
    deviations = winsorise(values - median(values))
    mean, sd = median(values) + float(deviations.mean()), float(deviations.std())
    # Counts scatter about as widely as the root of their mean. A gauge that reads whole units need not.
    counted = whole and (least == 0 or mean / 4 < float(values.var()))
    percent = percent and least >= 0 and most <= 100
    low, high, saturated = -math.inf, math.inf, [False, False]
    if counted or percent or (least >= 0 and sd > 0 and values.size * ndtr(-mean / sd) > _MISSED):
        low = 0.0
    elif _piles_up(counts, natural=least in _NATURAL_FLOORS):
        low, saturated[0] = least, least not in _NATURAL_FLOORS
    if percent or (whole and levels.tolist() == [0, 1]):
        high = 100.0 if percent else 1.0
    elif _piles_up(counts[::-1], natural=most in _NATURAL_CEILINGS):
        high, saturated[1] = most, most not in _NATURAL_CEILINGS
    return Bounds(low, high, counted, (saturated[0], saturated[1]))


def _piles_up(counts: NDArray[np.intp], *, natural: bool) -> bool:
    """Whether the outermost value is more common than a tail allows. `counts` run inwards from it."""
    if counts.size < (3 if natural else 5):
        return False
    end, inner = int(counts[0]), int(counts[1])
    if natural:
        return end >= 3 and end > inner
    # Elsewhere it takes a heap: twice the next value's count, and 3 standard errors above it.
    return end > 2 * inner and end - inner > 3 * math.sqrt(end + inner) and end >= counts.sum() / 20
