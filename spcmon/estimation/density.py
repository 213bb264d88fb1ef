"""The Efromovich-Pinsker density estimate, for known finite support and for unknown support."""

import math
import struct
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spcmon.errors import InputError
from spcmon.estimation import series
from spcmon.estimation.arrays import LARGEST, as_floats, as_sample, as_support
from spcmon.estimation.packing import pack_coefficients, unpack_coefficients
from spcmon.estimation.tails import Tail, fit_tail
from spcmon.stats import Array

# The sd of a standard normal variable that is clipped at its 5% and 95% points.
_CLIPPED_NORMAL_SD = 0.9117
# No reading counts as further away than this many units, so that nothing overflows.
_FURTHEST = 1e12
# Points in the middle of a density's table and in each tail: in full, and where 1% is close enough.
_FULL, _COARSE = (2049, 600), (257, 150)

# Stored headers: format, origin, unit, then the count outside the support or the two tails.
_BOUNDED, _UNBOUNDED = 1, 2
_HEADERS = {_BOUNDED: struct.Struct("<BddI"), _UNBOUNDED: struct.Struct("<Bdd8f")}


class _Table(NamedTuple):
    """A density as straight lines between standardised points."""

    points: Array
    heights: Array
    cumulative: Array


@dataclass(frozen=True, eq=False)
class Density:
    """A density that is non-negative and integrates to 1. Call it on a number or an array.

    `outside` counts the values that fell outside a given support, and were left out.
    """

    _origin: float = field(repr=False)
    _unit: float = field(repr=False)
    _coefficients: Array = field(repr=False)
    _tails: tuple[Tail, Tail] | None = field(repr=False)
    outside: int = 0

    def __call__(self, u: ArrayLike) -> Array:
        points, heights, _ = self._table
        return np.interp(self._standardised(u), points, heights, left=0.0, right=0.0) / self._unit

    def cdf(self, u: ArrayLike) -> Array:
        """The probability of a value at or below `u`."""
        return np.interp(self._standardised(u), self._table.points, self._table.cumulative)

    def quantile(self, p: ArrayLike) -> Array:
        """The value with probability `p` at or below it."""
        shares = as_floats("p", p)
        if ((shares < 0) | (shares > 1)).any():
            raise InputError("p must lie between 0 and 1.")
        return self._origin + self._unit * np.interp(shares, self._table.cumulative, self._table.points)

    def pack(self) -> bytes:
        """The coefficients in at most 219 bytes, for `unpack`."""
        if self._tails is None:
            header = _HEADERS[_BOUNDED].pack(_BOUNDED, self._origin, self._unit, self.outside)
        else:
            lower, upper = self._tails
            header = _HEADERS[_UNBOUNDED].pack(_UNBOUNDED, self._origin, self._unit, *lower, *upper)
        return header + pack_coefficients(self._coefficients)

    @staticmethod
    def unpack(data: bytes) -> "Density":
        """The density that `pack` stored."""
        try:
            header = _HEADERS[data[0]]
            form, origin, unit, *rest = header.unpack_from(data)
            coefficients = unpack_coefficients(data[header.size :])
            if not (unit > 0 and np.isfinite([origin, unit, *rest, *coefficients]).all()):
                raise ValueError
            if form == _BOUNDED:
                return Density(origin, unit, coefficients, None, rest[0])
            tails = Tail(*rest[:4]), Tail(*rest[4:])
            if coefficients.size % 2 or not all(0 < tail.mass < 1 and tail.scale > 0 for tail in tails):
                raise ValueError
            return Density(origin, unit, coefficients, tails)
        except (LookupError, ValueError, struct.error):
            raise InputError("Not a stored density: the bytes are damaged, or from a newer spcmon.") from None

    def _standardised(self, u: ArrayLike) -> Array:
        with np.errstate(over="ignore"):
            return (as_floats("u", u) - self._origin) / self._unit

    @cached_property
    def _table(self) -> _Table:
        # Built on first use: most densities are stored and never drawn.
        return self._tabulate(*_FULL)

    def _tabulate(self, in_middle: int, in_tail: int) -> _Table:
        if self._tails is None:
            points = np.linspace(0, 1, in_middle)
            raw = series.cosine_density(self._coefficients, points)
            heights = _project(points, raw, np.ones_like(raw), 1.0)
        else:
            points, heights = _join(self._coefficients, *self._tails, in_middle, in_tail)
        areas = np.diff(points) * (heights[1:] + heights[:-1]) / 2
        cumulative = np.concatenate(([0.0], np.cumsum(areas)))
        return _Table(points, heights / cumulative[-1], cumulative / cumulative[-1])


def estimate_density(sample: ArrayLike, *, support: tuple[float, float] | None = None) -> Density:
    """Estimate the density of a sample by Efromovich-Pinsker blockwise shrinkage.

    With `support`, a pair (low, high), the estimate is a cosine series on that interval, and values
    outside it are counted in `.outside`. Without, it inverts the shrunk characteristic function of
    the standardised sample, and its outermost few percent are fitted Pareto tails. Either way there
    is nothing to tune, and the result does not depend on units or offset.

    See Efromovich, "Estimation of the density of regression errors", Annals of Statistics 33 (2005),
    Appendix B.

    >>> import numpy as np
    >>> density = estimate_density(np.random.default_rng(0).normal(20, 2, 5000))
    >>> density([10, 18, 20]).round(1)
    array([0. , 0.1, 0.2])
    >>> density.quantile([0.025, 0.975]).round()
    array([16., 24.])
    """
    values = as_sample("sample", sample, at_least=2)
    return density_of_ordered(np.sort(values)) if support is None else _bounded(values, *as_support(support))


def l2_distance(a: Density, b: Density, *, coarse: bool = False) -> float:
    """The root of the integrated squared difference between two densities.

    `coarse` integrates on fewer points, which is quicker and good to about 1%.

    >>> import numpy as np
    >>> sample = np.random.default_rng(0).normal(size=5000)
    >>> round(l2_distance(estimate_density(sample), estimate_density(sample + 1)), 1)
    0.4
    """
    tables = [(d, d._tabulate(*_COARSE) if coarse else d._table) for d in (a, b)]
    knots = [(d._origin + d._unit * table.points, table.heights / d._unit) for d, table in tables]
    edges = np.union1d(knots[0][0], knots[1][0])
    widths = np.diff(edges)
    # Both are straight between the edges, so two Gauss points in each gap are exact.
    nodes = edges[:-1] + widths * (0.5 + np.array([[-0.5], [0.5]]) / math.sqrt(3))
    first, second = (np.interp(nodes, points, heights, left=0.0, right=0.0) for points, heights in knots)
    gap = first - second
    return math.sqrt(float((gap * widths * gap).sum()) / 2)


def _bounded(values: Array, low: float, high: float) -> Density:
    inside = values[(values >= low) & (values <= high)]
    if inside.size < 2:
        raise InputError(
            f"Only {inside.size} of {values.size} values lie within the support ({low:g}, {high:g}). "
            "Widen it, or leave it out."
        )
    coefficients = series.cosine_coefficients((inside - low) / (high - low))
    return Density(low, high - low, coefficients, None, values.size - inside.size)


def density_of_ordered(ordered: Array) -> Density:
    """`estimate_density` with no support, for finite values in rising order."""
    origin, unit = _origin_and_unit(ordered)
    z = (ordered - origin).clip(-_FURTHEST * unit, _FURTHEST * unit) / unit
    first, last = z.searchsorted((-series.REACH, series.REACH)).tolist()
    coefficients = series.characteristic_coefficients(z[first:last], z.size)
    return Density(origin, unit, coefficients, (fit_tail(-z[::-1]), fit_tail(z)))


def _origin_and_unit(ordered: Array) -> tuple[float, float]:
    """Mean and sd of a sorted sample with 5% clipped at each end, scaled to suit a normal law.

    The paper's frequency blocks assume unit-sized data. Spikes must not set that size, but a second
    cluster must, or it would lie out of the series' reach.
    """
    n = ordered.size
    for clipped in (max(n // 20, 1 if n >= 10 else 0), 0):
        low, high = float(ordered[clipped]), float(ordered[-1 - clipped])
        if high - low >= 1 / LARGEST:
            shares = (ordered[clipped : n - clipped] - low) / (high - low)
            mean = (float(shares.sum()) + clipped) / n
            variance = (float(shares.dot(shares)) + clipped) / n - mean**2
            return low + mean * (high - low), math.sqrt(variance) * (high - low) / _CLIPPED_NORMAL_SD
    raise InputError(f"All {n} values of the sample are {ordered[0]:g}, and a constant has no density.")


def _join(coefficients: Array, lower: Tail, upper: Tail, in_middle: int, in_tail: int) -> tuple[Array, Array]:
    """Points and heights of the series in the middle, fading into a tail on each side."""
    (lower_begin, lower_end), (upper_begin, upper_end) = lower.handover(), upper.handover()
    (lower_points, lower_heights), (upper_points, upper_heights) = lower.table(in_tail), upper.table(in_tail)
    middle = np.linspace(-lower_end, upper_end, in_middle)
    points = np.concatenate(
        (-lower_points[lower_points > lower_end][::-1], middle, upper_points[upper_points > upper_end])
    )
    lower_share = np.interp(-points, (lower_begin, lower_end), (0.0, 1.0))
    upper_share = np.interp(points, (upper_begin, upper_end), (0.0, 1.0))
    tails = lower_share * np.interp(-points, lower_points, lower_heights)
    tails += upper_share * np.interp(points, upper_points, upper_heights)
    raw = series.characteristic_density(coefficients, points)
    series_share = (1 - lower_share) * (1 - upper_share)
    return points, tails + _project(points, raw, series_share, 1 - float(np.trapezoid(tails, points)))


def _project(points: Array, raw: Array, share: Array, mass: float) -> Array:
    """`share` times max(raw - c, 0), with the c that leaves `mass`.

    Of all non-negative functions with that mass it is the closest in L2, so the repair of a series
    that dips below zero brings it closer to the truth.
    """
    gaps = np.diff(points) / 2
    weights = share * (np.append(gaps, 0.0) + np.append(0.0, gaps))
    tallest = np.argsort(-raw)
    tallest = tallest[weights[tallest] > 0]
    cuts = (np.cumsum((raw * weights)[tallest]) - mass) / np.cumsum(weights[tallest])
    heights: Array = share * np.maximum(raw - cuts.max(), 0.0)
    return heights
