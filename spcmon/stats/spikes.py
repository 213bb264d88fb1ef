"""Isolated wild readings, told from steps and lingering shocks by their neighbours."""

import math
from typing import Literal

import numpy as np

from spcmon.stats import Array
from spcmon.stats.robust import SPIKE, quantile_sd, running_median


def despike(values: Array, longest: Literal[1, 2]) -> Array:
    """Put the running median in place of each spike of up to `longest` readings. Steps survive.

    >>> readings = np.tile([0.0, 1.0, 2.0, 1.0], 10)
    >>> readings[20] = 99.0
    >>> despike(readings, 1)[19:22]
    array([1., 1., 1.])
    """
    moves = values[1:] - values[:-1]
    if longest == 1:
        # A lone spike stands far off both its neighbours. Most series have none, and skip the medians.
        far = np.abs(moves) > 3.5 * quantile_sd(moves)
        if not (between := far[:-1] & far[1:]).any():
            return values
    padded = np.concatenate((values[longest:0:-1], values, values[-2 : -2 - longest : -1]))
    medians = running_median(padded, 2 * longest + 1)
    if longest == 1:
        return np.where(np.pad(between, 1), medians, values)
    # After a spike the readings come straight back. A shock that lingers is part of the process.
    lingering = np.abs(padded[4:] - padded[:-4])
    limit = np.maximum(SPIKE * quantile_sd(moves, 80) / math.sqrt(2), 2 * lingering)
    return np.where(np.abs(values - medians) > limit, medians, values)
