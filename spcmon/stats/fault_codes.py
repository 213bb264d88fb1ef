"""Values that repeat exactly and stand far from all others, as an instrument's code for a fault does."""

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array

_MOST_CODES = 3  # at either end
_NEIGHBOURS = 10
DISTINCT_NEEDED = _MOST_CODES + _NEIGHBOURS  # the values between this many at each end do not matter


def far_repeats(values: Array, counts: NDArray[np.int64]) -> Array:
    """The suspects among sorted distinct values and their counts, as `np.unique` returns them.

    A suspect comes three times or more, beyond a gap of five times the span of the next ten values
    and a tenth of the range of all the rest. A sample's own tail thins out far more gradually.
    """
    found: list[float] = []
    for ordered, repeats in ((values, counts), (values[::-1], counts[::-1])):
        for cut in range(min(_MOST_CODES, len(values) - 4), 0, -1):
            rest = ordered[cut:]
            near = abs(rest[:_NEIGHBOURS][-1] - rest[0])
            # A code at the other end is no part of the range.
            whole = abs(rest[-1 - _MOST_CODES] - rest[0])
            if abs(rest[0] - ordered[cut - 1]) > max(5 * near, whole / 10):
                found += ordered[:cut][repeats[:cut] >= 3].tolist()
                break
    return np.unique(found)
