"""The short-term sigma of a process: from within its subgroups, or else from one reading to the next."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcmon.charts.constants import d2, spread_moments
from spcmon.charts.samples import Samples
from spcmon.stats import Array

# Neighbouring moving ranges share a reading. With it, the variance of their mean over its square is this,
# divided by their number (exact for normal readings).
_MOVING_RANGE_VARIANCE = 2 * math.pi / 3 + math.sqrt(3) - 3


class Sigma(NamedTuple):
    """`freedom` is the degrees of freedom of a sample sd that would be as precise. 0 means no estimate."""

    value: float
    freedom: float


def within_sigma(samples: Samples, kept: NDArray[np.bool_] | None = None, *, by_sd: bool = False) -> Sigma:
    """From the `kept` points. Unequal subgroups are weighted by the inverse of their variance."""
    kept = np.ones(len(samples), bool) if kept is None else kept
    if np.isnan(samples.ranges).all():
        return moving_range_sigma(samples.values, kept)
    used = samples[kept & ~np.isnan(samples.ranges)]
    if not len(used):
        return Sigma(0.0, 0.0)
    means, sds = spread_moments(used.sizes, by_sd=by_sd)
    weights = (means / sds) ** 2
    estimates = (used.sds if by_sd else used.ranges) / means
    return Sigma(float(np.average(estimates, weights=weights)), float(weights.sum()) / 2)


def moving_range_sigma(values: Array, kept: NDArray[np.bool_] | None = None) -> Sigma:
    """A moving range counts only if both of its readings are `kept`."""
    ranges = np.abs(np.diff(values))
    if kept is not None:
        ranges = ranges[kept[1:] & kept[:-1]]
    if not ranges.size:
        return Sigma(0.0, 0.0)
    return Sigma(float(ranges.mean()) / d2(2), ranges.size / _MOVING_RANGE_VARIANCE / 2)
