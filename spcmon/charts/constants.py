"""The control chart constants, computed for any subgroup size. All are for normal readings with an sd of 1.

The moments of the range are the integrals of L. H. C. Tippett, "On the extreme individuals and the range of
samples taken from a normal population", Biometrika 17 (1925).
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from spcmon.stats import Array

_STEP = 0.04
_GRID = np.arange(-200, 201) * _STEP


@cache
def d2(size: int) -> float:
    """The mean of the range.

    >>> round(d2(2), 3), round(d2(5), 3)
    (1.128, 2.326)
    """
    return float((1 - ndtr(_GRID) ** size - ndtr(-_GRID) ** size).sum() * _STEP)


@cache
def d3(size: int) -> float:
    """The sd of the range."""
    below = ndtr(_GRID)
    # The chance that the range spans both a point of the grid (rows) and a higher one (columns).
    spans = np.triu(1 - below**size - (1 - below[:, None]) ** size + np.abs(below - below[:, None]) ** size)
    # The trapezoid rule, and its end correction on the diagonal, across which the slope is -1.
    mean_square = 2 * _STEP**2 * (spans.sum() - spans.trace() / 2) - _STEP**2 / 6
    return math.sqrt(mean_square - d2(size) ** 2)


def c4(size: int) -> float:
    """The mean of the sample sd."""
    return math.sqrt(2 / (size - 1)) * math.exp(math.lgamma(size / 2) - math.lgamma((size - 1) / 2))


def c5(size: int) -> float:
    """The sd of the sample sd."""
    return math.sqrt(1 - c4(size) ** 2)


def spread_moments(sizes: Array, *, by_sd: bool) -> tuple[Array, Array]:
    """The mean and sd of each subgroup's range, or of its sd. NaN for a subgroup of one."""
    distinct, which = np.unique(sizes, return_inverse=True)

    def each(constant: Callable[[int], float]) -> Array:
        return np.array([constant(int(size)) if size > 1 else math.nan for size in distinct])[which]

    return (each(c4), each(c5)) if by_sd else (each(d2), each(d3))
