"""Fitting long runs of readings into a chart without hiding their peaks or bridging their gaps."""

import numpy as np
from numpy.typing import NDArray

from spcmon.monitoring.readings import Times, Values


def extremes(values: Values, most: int) -> NDArray[np.intp]:
    """Positions of about `most` values: both ends, and the lowest and highest of every few in a row.

    >>> extremes(np.array([3, 9, 4, 1, 5, 5, 0, 7, 6, 4.0]), 4).tolist()
    [0, 1, 3, 6, 7, 9]
    """
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-2 * len(values) // most)
    groups = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = np.arange(0, len(values), width)
    ends = [0, len(values) - 1]
    return np.unique(np.concatenate([ends, starts + groups.argmin(axis=1), starts + groups.argmax(axis=1)]))


def gaps(moments: Times) -> NDArray[np.intp]:
    """Positions that follow a pause far longer than usual, and long enough to see.

    >>> gaps(np.array([0, 1, 2, 3, 50, 51])).tolist()
    [4]
    """
    if len(moments) < 3:
        return np.arange(0)
    steps = np.diff(moments)
    return np.flatnonzero(steps > max(8 * np.quantile(steps, 0.75, method="lower"), steps.sum() / 100)) + 1
