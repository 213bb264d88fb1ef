"""Wild readings, told from steps and lingering shocks by the median of their neighbours.

This is Hampel's filter: see R. K. Pearson, "Outliers in process modeling and identification", IEEE
Transactions on Control Systems Technology 10 (2002).
"""

import math

import numpy as np

from spcmon.stats import Array
from spcmon.stats.robust import SPIKE, clip, quantile_sd, running_median


def despike(values: Array, longest: int) -> Array:
    """Take out each spike of up to `longest` readings. Steps survive.

    The longer a spike may be, the less sure it is that it was not the process. So one of a reading or
    two gives way to the running median, and with a larger `longest` each is only pulled in towards it.

    >>> readings = np.tile([0.0, 1.0, 2.0, 1.0], 10)
    >>> readings[20] = 99.0
    >>> despike(readings, 1)[19:22]
    array([1., 1., 1.])
    """
    moves = values[1:] - values[:-1]
    if longest == 1:
        # A lone spike stands far off both its neighbours. Most series have none, and skip the medians.
        far = np.abs(moves) > 3.5 * quantile_sd(moves)
        if not np.count_nonzero(between := far[:-1] & far[1:]):
            return values
    padded = np.concatenate((values[longest:0:-1], values, values[-2 : -2 - longest : -1]))
    medians = running_median(padded, 2 * longest + 1)
    if longest == 1:
        return np.where(np.concatenate(([False], between, [False])), medians, values)
    deviations, limit = values - medians, SPIKE * quantile_sd(moves, 80) / math.sqrt(2)
    if longest > 2:
        return medians + clip(deviations, max(limit, SPIKE * quantile_sd(deviations)))
    # After a spike the readings come straight back. A shock that lingers is part of the process.
    lingering = np.abs(padded[4:] - padded[:-4])
    return np.where(np.abs(deviations) > np.maximum(limit, 2 * lingering), medians, values)
