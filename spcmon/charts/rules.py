"""Nelson's rules 2 to 8. Each is flagged at the point that completes it, and at each that carries it on.

See L. S. Nelson, "The Shewhart control chart: tests for special causes", Journal of Quality Technology 16
(1984). A point on the centre line is on neither side, and equal neighbours neither rise nor fall.
"""

import numpy as np
from numpy.typing import NDArray

from spcmon.charts.kinds import SPANS
from spcmon.stats import Array

Flags = NDArray[np.bool_]

# Rounding must not move a point off a line that it lies on. In sigmas.
ON_THE_LINE = 1e-9


def breaks(rule: int, values: Array, scores: Array) -> Flags:
    """Which points complete the rule. `scores` are their distances from the centre line, in sigmas.

    >>> rising = np.arange(7.0) / 10
    >>> breaks(3, rising, rising).astype(int)
    array([0, 0, 0, 0, 0, 1, 1])
    """
    span = SPANS[rule]
    if rule in (3, 4):
        moves = np.sign(np.diff(values, prepend=values[:1]))
        if rule == 4:
            moves[::2] *= -1  # which turns a zigzag into a trend
        return _all(moves > 0, span - 1) | _all(moves < 0, span - 1)
    line = {2: 0, 5: 2}.get(rule, 1) + ON_THE_LINE
    above, below = scores > line, scores < -line
    if rule == 2:
        return _all(above, span) | _all(below, span)
    if rule in (5, 6):
        return (above & (_count(above, span) >= span - 1)) | (below & (_count(below, span) >= span - 1))
    if rule == 7:
        return _all(~(above | below), span)
    return _all(above | below, span) & ~_all(above, span) & ~_all(below, span)


def _count(flags: Flags, span: int) -> NDArray[np.intp]:
    """How many are set among each point and those before it, `span` in all."""
    sums: NDArray[np.intp] = np.cumsum(np.concatenate((np.zeros(span, np.intp), flags)))
    return sums[span:] - sums[:-span]


def _all(flags: Flags, span: int) -> Flags:
    return _count(flags, span) >= span
