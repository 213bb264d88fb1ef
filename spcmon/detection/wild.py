"""Wild readings: a few that lie so far from all the rest that they would set the limits by themselves."""

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array
from spcmon.stats.robust import quantile_sd

# A wild reading is this many sds out, and this many times as far as any ordinary one. The gap is what
# spares the long tail of a skewed law. At most one reading in `_RAREST` is wild; more are a cluster.
_SDS, _GAP, _RAREST = 8.0, 3.0, 20


def find_wild(values: Array, deviations: Array | None = None) -> NDArray[np.bool_]:
    """Which readings are wild. `deviations` are their distances from a fitted mean; by default the median.

    >>> np.flatnonzero(find_wild(np.array([50.1, 49.2, 50.6, 5000, 51.0, 49.7, 50.3, 48.9, 50.2, 49.9])))
    array([3])
    """
    sizes = np.abs(values - np.median(values) if deviations is None else deviations)
    steps = np.diff(np.unique(values))
    if values.size < 5 or steps.size < 2:
        return np.zeros(values.size, bool)
    furthest = -np.sort(-sizes)[: max(values.size // _RAREST, 1 + (values.size >= 20)) + 1]
    # On a coarse gauge most deviations are 0, and the next notch is no surprise.
    least = _SDS * max(quantile_sd(sizes, 80), float(steps.min()))
    gaps = np.flatnonzero((furthest[:-1] > least) & (furthest[:-1] > _GAP * furthest[1:]))
    return sizes >= (furthest[gaps[-1]] if gaps.size else np.inf)
