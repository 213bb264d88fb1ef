"""Long runs of one value that are the process at rest, and not a measurement held until the next.

A held value counts once. So would a flat line, and a step from one flat line to another would then be
two readings. Method 2 tells the two apart, and counts every reading of a rest.
"""

import numpy as np
from numpy.typing import NDArray

from spcmon import tuning
from spcmon.detection.gauge import runs_of
from spcmon.stats import Array
from spcmon.stats.robust import SPIKE, median, quantile_sd
from spcmon.stats.segmentation import reversals

# With fewer changes of value than this, there is no noise to measure.
FEWEST_MOVES = 8
# The fewest readings that make a level, where there is no noise and where there is.
SHORTEST_EXACT, SHORTEST_NOISY = 5, 10


def is_stepwise(readings: Array) -> bool:
    """Whether readings with too few fresh values to show noise are exact steps between lasting levels.

    A slow analyser also gives a few long runs, but they go up and down at random.

    >>> is_stepwise(np.repeat([120.0, 180.0], [60, 40])), is_stepwise(np.repeat([0.0, 1, 0], [60, 1, 39]))
    (True, False)
    """
    starts, lengths = runs_of(readings)
    lasting = readings[starts[lengths >= SHORTEST_EXACT]]
    lasting = lasting[runs_of(lasting)[0]] if lasting.size else lasting
    if lasting.size < 2 or lengths[lengths < SHORTEST_EXACT].sum() > readings.size / 5:
        return False
    return lasting.size <= FEWEST_MOVES or reversals(lasting) <= 1


def resting(readings: Array) -> NDArray[np.intp]:
    """Positions in runs that are far too long for this sensor, and fill much of the window or lie far out."""
    starts, lengths = runs_of(readings)
    if lengths.max() < SHORTEST_NOISY:
        return starts[:0]
    usual = int(np.sort(lengths)[int(0.95 * (lengths.size - 2))])
    deviations = readings[starts] - median(readings[starts])
    telling = (lengths >= readings.size / 4) | (np.abs(deviations) > (SPIKE - 1) * quantile_sd(deviations))
    rests = telling & (lengths >= max(SHORTEST_NOISY, tuning.REST_FACTOR * usual))
    return np.flatnonzero(np.repeat(rests, lengths))
