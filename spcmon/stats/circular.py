"""Angles in degrees (Fisher, Statistical Analysis of Circular Data, 1993, section 2.3)."""

import numpy as np

from spcmon.stats import Array


def turn(degrees: Array) -> Array:
    """The shorter way round, from -180 to 180.

    >>> turn(np.array([10.0, 350.0, -190.0])).tolist()
    [10.0, -10.0, 170.0]
    """
    return np.asarray(degrees - 360 * np.floor(degrees / 360 + 0.5))


def mean_direction(degrees: Array) -> float:
    """From -180 to 180."""
    return float(np.degrees(np.angle(np.exp(1j * np.radians(degrees)).sum())))
