"""Means, spreads and least squares that a few wild readings cannot drag about.

To winsorise is to pull the values beyond a limit in to that limit. The regression is an M-estimate:
P. J. Huber, "Robust estimation of a location parameter", Annals of Mathematical Statistics 35 (1964).
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array

# Beyond this many sds a reading is a spike, and counts as if it lay at that distance.
SPIKE = 5.0
# No scale is smaller than this, so that each can be divided by.
TINY = 1e-100
# Percent points of the absolute value of a standard normal variable.
_NORMAL_SIZES = {50: 0.6745, 80: 1.2816, 90: 1.645}


def clip(values: Array, limit: float) -> Array:
    return values.clip(-limit, limit)


def largest(values: Array) -> float:
    """As `max`, which takes four times as long over a few hundred values."""
    return float(values.item(values.argmax()))


def median(values: Array) -> float:
    return _ranked(values.copy(), values.size // 2)


def quantile_of(ordered: Array, share: float) -> float:
    """As np.quantile, for values in rising order, and in a fiftieth of the time."""
    rank, part = divmod(share * (ordered.size - 1), 1)
    low = ordered.item(int(rank))
    return float(low + part * (ordered.item(int(rank) + 1) - low) if part else low)


def known(values: Array) -> Array:
    """Those that are not NaN. numpy's nanmean and its like take ten times as long as the plain ones on these."""
    return values[~np.isnan(values)]


def exact_median(values: Array) -> float:
    """Halfway between the middle two, where `median` takes the upper."""
    return quantile_of(np.sort(values), 0.5)


def root_mean_square(values: Array) -> float:
    return math.sqrt(values.dot(values) / values.size)


def runs_of_width(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Every `width` consecutive values of each row. sliding_window_view would take longer than sorting them."""
    values = np.ascontiguousarray(values)
    shape = (*values.shape[:-1], values.shape[-1] - width + 1, width)
    return np.ndarray(shape, values.dtype, values, strides=(*values.strides, values.itemsize))


def running_median(values: Array, width: int) -> Array:
    """The median of every `width` consecutive values."""
    ordered = np.sort(runs_of_width(values, width))
    if width % 2:
        return ordered[:, width // 2]
    medians: Array = (ordered[:, width // 2 - 1] + ordered[:, width // 2]) / 2
    return medians


def quantile_sd(deviations: Array, percent: Literal[50, 80, 90] = 90) -> float:
    """The sd about zero of the normal law whose absolute values have the same `percent` point.

    The median is the most robust, but takes one of two clusters for the whole.
    """
    return _sd_of_sizes(np.abs(deviations), percent)


def winsorise(deviations: Array, sds: float = SPIKE) -> Array:
    """The deviations with their spikes pulled in. If there are none, this is the same array."""
    sizes = np.abs(deviations)
    limit = sds * _sd_of_sizes(sizes, 90)
    return deviations if largest(sizes) <= limit else clip(deviations, limit)


def winsorised_sd(deviations: Array) -> float:
    """The sd about zero, spikes pulled in."""
    return max(root_mean_square(winsorise(deviations)), TINY)


def winsorised_mean(values: Array) -> float:
    """The mean, spikes pulled in."""
    middle = median(values)
    return middle + float(winsorise(values - middle).sum()) / values.size


def standardised(values: Array) -> Array:
    """The values less their mean and over their sd, both taken with spikes pulled in."""
    deviations = values - winsorised_mean(values)
    return deviations / winsorised_sd(deviations)


def huber_regression(terms: Array, values: Array) -> tuple[Array, Array]:
    """Coefficients and residuals of a fit on the rows of `terms`, with spikes weighted down."""
    residuals = values - median(values)
    ridge = 1e-13 * np.eye(len(terms))
    limit = math.inf
    for _ in range(12):
        before, limit = limit, SPIKE * quantile_sd(residuals)
        if limit > 0.8 * before:
            break
        weights = limit / np.maximum(np.abs(residuals), limit)
        weighted = terms * weights
        gram = weighted @ terms.T
        coefficients = np.linalg.solve(gram + ridge * gram.trace() / len(terms), weighted @ values)
        residuals = values - coefficients @ terms
        if weights.min() == 1 and np.abs(residuals).max() <= SPIKE * root_mean_square(residuals):
            break
    return coefficients, residuals


def _sd_of_sizes(scratch: Array, percent: int) -> float:
    return max(_ranked(scratch, percent * (scratch.size - 1) // 100) / _NORMAL_SIZES[percent], TINY)


def _ranked(scratch: Array, rank: int) -> float:
    scratch.partition(rank)
    return float(scratch.item(rank))
