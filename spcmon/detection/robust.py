"""Means, spreads and least squares that a few wild readings cannot drag about."""

import math

import numpy as np

from spcmon.detection.stretch import Array

# Beyond this many sds a reading is a spike, and counts as if it lay at that distance.
SPIKE = 5.0


def clip(values: Array, limit: float) -> Array:
    return np.minimum(np.maximum(values, -limit), limit)


def median(values: Array) -> float:
    return _ranked(values.copy(), values.size // 2)


def root_mean_square(values: Array) -> float:
    return math.sqrt(values.dot(values) / values.size)


def rough_sd(deviations: Array) -> float:
    """An sd from the size that nine tenths of the deviations stay under.

    The median size would be more robust still, but takes one of two clusters for the whole.
    """
    return max(_ranked(np.abs(deviations), 9 * (deviations.size - 1) // 10) / 1.645, 1e-100)


def tamed(deviations: Array, sds: float = SPIKE) -> Array:
    """The deviations with their spikes pulled in."""
    return clip(deviations, sds * rough_sd(deviations))


def spread_of(deviations: Array) -> float:
    """The sd about zero, spikes pulled in."""
    return max(root_mean_square(tamed(deviations)), 1e-100)


def centre_of(values: Array) -> float:
    """The mean, spikes pulled in."""
    middle = median(values)
    return middle + float(tamed(values - middle).sum()) / values.size


def standardised(values: Array) -> Array:
    """The values less their mean and over their sd, both taken with spikes pulled in."""
    deviations = values - centre_of(values)
    return deviations / spread_of(deviations)


def regress(terms: Array, values: Array) -> tuple[Array, Array]:
    """Coefficients and residuals of a fit on the rows of `terms`, with spikes weighted down (Huber)."""
    residuals = values - median(values)
    ridge = 1e-13 * np.eye(len(terms))
    limit = math.inf
    for _ in range(12):
        before, limit = limit, SPIKE * rough_sd(residuals)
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


def _ranked(scratch: Array, rank: int) -> float:
    scratch.partition(rank)
    return float(scratch[rank])
