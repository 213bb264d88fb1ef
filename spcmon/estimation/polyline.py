"""A fitted curve of any form, steps included, kept as straight lines between a few of its points."""

import math
import struct
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spcmon.errors import InputError
from spcmon.estimation.arrays import as_floats
from spcmon.stats import Array

# Stored header: format, then the origin and the unit of x and of y. Pairs of 32-bit floats follow.
_FORMAT = 1
_HEADER, _POINT = struct.Struct("<B4d"), struct.Struct("<2f")
_MOST_POINTS = 256


@dataclass(frozen=True, eq=False)
class Polyline:
    """Straight between its points, whose `x` rise, and level beyond them."""

    x: Array
    y: Array

    @property
    def low(self) -> float:
        return float(self.x[0])

    @property
    def high(self) -> float:
        return float(self.x[-1])

    def __call__(self, x: ArrayLike) -> Array:
        return np.interp(as_floats("x", x), self.x, self.y)

    def pack(self) -> bytes:
        """The curve in 33 bytes and 8 for each point, for `unpack`."""
        xs, ys = self.x.tolist(), self.y.tolist()
        # From the lowest value, so that a small sd keeps its precision beside a large one.
        left, bottom = xs[0], min(ys)
        # Powers of two, so that whole positions stay whole.
        width, height = (math.ldexp(1.0, math.frexp(span)[1]) for span in (xs[-1] - left, max(ys) - bottom))
        points = [_POINT.pack((x - left) / width, (y - bottom) / height) for x, y in zip(xs, ys, strict=True)]
        return _HEADER.pack(_FORMAT, left, bottom, width, height) + b"".join(points)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """The curve that `pack` stored."""
        try:
            form, *frame = _HEADER.unpack_from(data)
            shares = np.frombuffer(data[_HEADER.size :], "<f4").reshape(-1, 2)
            if form != _FORMAT or not shares.size or not np.isfinite([*frame, *shares.ravel()]).all():
                raise ValueError
        except (ValueError, struct.error):
            raise InputError("Not a stored curve: the bytes are damaged, or from a newer spcmon.") from None
        return cls(*(np.array(frame[:2]) + np.array(frame[2:]) * shares).T)


def simplify(x: Array, y: Array, tolerance: Array) -> Polyline:
    """Enough of the points, whose `x` rise, to pass within `tolerance` of each of them.

    See D. H. Douglas and T. K. Peucker, "Algorithms for the reduction of the number of points required
    to represent a digitized line or its caricature", The Canadian Cartographer 10 (1973).

    >>> x = np.arange(100.0)
    >>> simplify(x, 5.0 * (x >= 40), np.full(100, 0.01)).x
    array([ 0., 39., 40., 99.])
    """
    # A step is common, and would otherwise take several rounds to close in on.
    moves = np.abs(y[1:] - y[:-1])
    edge = int(moves.argmax()) if moves.size else 0
    kept = np.array(sorted({0, edge, min(edge + 1, x.size - 1), x.size - 1}))
    while kept.size <= _MOST_POINTS and np.count_nonzero(moves) > 1:
        misses = np.abs(np.interp(x, x[kept], y[kept]) - y) / tolerance
        if misses.max() <= 1:
            break
        worst = np.maximum.reduceat(misses, kept)
        added = np.flatnonzero((misses > 1) & (misses == np.repeat(worst, np.diff(kept, append=x.size))))
        kept = np.union1d(kept, added[:_MOST_POINTS])
    return Polyline(x[kept], y[kept])
