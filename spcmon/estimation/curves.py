"""Regression, scale and design density as cosine series, with the cutoff chosen by the data.

The predictor is time or a process variable. Equation numbers are those of Efromovich, "Estimation
of the density of regression errors", Annals of Statistics 33 (2005).
"""

import math
import struct
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spcmon.errors import InputError
from spcmon.estimation.arrays import as_floats
from spcmon.estimation.series import cosine_means, cosine_series, log_factor
from spcmon.stats import Array
from spcmon.stats.robust import TINY, clip, quantile_sd

# Stored header: format, root, low, high, floor, ceiling, the constant term, and the unit of the others.
_FORMAT = 1
_HEADER = struct.Struct("<B?6d")

# A residual beyond this many robust sds is a spike, and pulls no harder than one at that distance.
_SPIKE = 6.0
_CHUNK = 8192


@dataclass(frozen=True, eq=False)
class Curve:
    """A cosine series over the predictor's range `low` to `high`, held level beyond it.

    With z the predictor mapped to [0, 1], its value is c_0 + sum of c_j sqrt(2) cos(pi j z), plus
    `slope` (z - 1/2) + `bend` (z - 1/2)^2, kept between `floor` and `ceiling`. If `root`, the series
    is a variance and the curve its square root.
    """

    low: float
    high: float
    coefficients: Array
    slope: float = 0.0
    bend: float = 0.0
    floor: float = -math.inf
    ceiling: float = math.inf
    root: bool = False

    @classmethod
    def constant(cls, value: float) -> Self:
        return cls(0.0, 1.0, np.array([value], dtype=np.float64))

    def __call__(self, x: ArrayLike) -> Array:
        z = to_unit_interval(as_floats("x", x), self.low, self.high)
        values = cosine_series(self.coefficients, z)
        if self.slope or self.bend:
            values = values + (z - 0.5) * (self.slope + self.bend * (z - 0.5))
        values = np.minimum(np.maximum(values, self.floor), self.ceiling)
        return np.sqrt(values) if self.root else values

    def pack(self) -> bytes:
        """The curve in 50 bytes and 4 for each term that varies, for `unpack`."""
        constant, *cosines = self.coefficients.tolist()
        terms = [self.slope, self.bend, *cosines]
        unit = max(map(abs, terms))
        header = _HEADER.pack(
            _FORMAT, self.root, self.low, self.high, self.floor, self.ceiling, constant, unit
        )
        return header + struct.pack(f"<{len(terms)}f", *(term / unit for term in terms)) if unit else header

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """The curve that `pack` stored."""
        try:
            form, root, low, high, floor, ceiling, constant, unit = _HEADER.unpack_from(data)
            terms = np.frombuffer(data[_HEADER.size :], "<f4").tolist() or [0.0, 0.0]
            slope, bend, *cosines = (term * unit for term in terms)
            if form != _FORMAT or not np.isfinite([low, high, constant, slope, bend, *cosines]).all():
                raise ValueError
        except (ValueError, struct.error):
            raise InputError("Not a stored curve: the bytes are damaged, or from a newer spcmon.") from None
        return cls(low, high, np.array([constant, *cosines]), slope, bend, floor, ceiling, root)


def fit_regression(x: Array, y: Array) -> Curve:
    """The mean of `y` as a function of `x`: the series (3.1), by least squares instead of (3.2).

    Both are finite float arrays of one length. Spikes in either do not bend the curve.
    """
    low, high = predictor_range(x)
    z = to_unit_interval(x, low, high)
    clipped = np.clip(y, *_fences(y, 3.0))
    curve = _fit_series(z, clipped, penalty=1.5)
    for _ in range(3):
        fitted = curve(z)
        target = fitted + _winsorised(y - fitted)
        if np.abs(target - clipped).max() <= 0.01 * np.abs(clipped - fitted).max():
            break
        clipped, curve = target, _fit_series(z, target, penalty=1.5)
    return replace(curve, low=low, high=high)


def fit_scale(x: Array, residuals: Array) -> Curve:
    """The sd of `residuals` as a function of `x`, within a factor b_n of its usual size as in (3.3).

    The series is fitted to absolute residuals, which are far steadier than squared ones, and then
    sized so that the rescaled residuals, spikes aside, have a mean square of 1.
    """
    sizes = np.abs(_winsorised(residuals))
    usual = float(sizes.mean())
    if usual == 0:
        raise InputError("The residuals are all zero, so they have no scale.")
    low, high = predictor_range(x)
    bound = log_factor(x.size)
    shape = _fit_series(to_unit_interval(x, low, high), sizes / usual, penalty=2.5)
    shape = replace(shape, low=low, high=high, floor=1 / bound, ceiling=bound)
    rescaled = _winsorised(residuals / shape(x), 2 * _SPIKE) / usual
    size = usual * math.sqrt(rescaled.dot(rescaled) / x.size)
    return Curve(
        low,
        high,
        size * shape.coefficients,
        size * shape.slope,
        size * shape.bend,
        size / bound,
        size * bound,
    )


def fit_design_density(x: Array) -> Curve:
    """The density of the predictor over its range, kept above 1 / b_n of the uniform as in section 3.4."""
    low, high = predictor_range(x)
    coefficients = cosine_means(to_unit_interval(x, low, high), _highest_cutoff(x.size) + 1)
    # Each term adds about 1/n of variance, and removes its own square less 1/n of bias.
    risks = np.cumsum(np.append(0.0, 2 / x.size - coefficients[1:] ** 2))
    width = high - low or 1.0
    floor = 1 / (log_factor(x.size) * width)
    return Curve(low, high, coefficients[: risks.argmin() + 1] / width, floor=floor)


def predictor_range(x: Array) -> tuple[float, float]:
    """The range of `x`, short of any wild value that would squeeze the rest into a corner."""
    return _fences(x, 2.0)


def to_unit_interval(x: Array, low: float, high: float) -> Array:
    return (np.minimum(np.maximum(x, low), high) - low) / (high - low or 1.0)


def _fences(values: Array, spans: float) -> tuple[float, float]:
    """The range of the values that lie within so many spans of the middle 90%."""
    ordered = np.sort(values)
    skipped = max(values.size // 20, 1)
    low, high = ordered[[skipped, -1 - skipped] if values.size >= 10 else [0, -1]]
    if low < high:
        margin = spans * (high - low)
        ordered = ordered[ordered.searchsorted(low - margin) : ordered.searchsorted(high + margin, "right")]
    return float(ordered[0]), float(ordered[-1])


def _winsorised(residuals: Array, sds: float = _SPIKE) -> Array:
    """Where nine tenths of the residuals are zero, the rest are all that there is to fit."""
    limit = sds * quantile_sd(residuals)
    return clip(residuals, limit) if limit > sds * TINY else residuals


def _highest_cutoff(n: int) -> int:
    """The undersmoothing cutoff n^(1/3) ln b_n of section 4.6, while each term still has 5 readings."""
    return min(math.ceil(n ** (1 / 3) * math.log(log_factor(n))), n // 5)


def _fit_series(z: Array, y: Array, *, penalty: float) -> Curve:
    """Least-squares series on [0, 1], averaged over cutoffs by how well each fits for its length.

    Cosines are level at both ends, so a plain ramp would need many of them. Series that begin with a
    slope and a bend therefore compete with the purely cosine ones. `penalty` is the price of a term
    in log-likelihood: 1 would be Akaike's.
    """
    n, centre = y.size, float(y.mean())
    unit = float(np.abs(y - centre).max())
    if unit == 0 or z.min() == z.max():
        return Curve.constant(centre)
    y = (y - centre) / unit
    cutoff = _highest_cutoff(n)
    gram, moments = _normal_equations(z, y, cutoff)

    fits, scores = [], []
    for columns in (np.r_[0, 3 : cutoff + 3], np.arange(cutoff + 1)):
        # One Cholesky factor solves every cutoff at once: row k holds the fit on the first k + 1 columns.
        whiten = np.tril(np.linalg.inv(np.linalg.cholesky(gram[np.ix_(columns, columns)])))
        gains = whiten @ moments[columns]
        fit = np.zeros((columns.size, cutoff + 3))
        fit[:, columns] = np.cumsum(whiten * gains[:, None], axis=0)
        unexplained = np.maximum(1 - np.cumsum(gains**2) / y.dot(y), 1e-14)
        terms = np.arange(1, columns.size + 1)
        fits.append(fit)
        scores.append(-n / 2 * np.log(unexplained) - penalty * terms * n / np.maximum(n - terms - 1, 1))
    score = np.concatenate(scores)
    weights = np.exp(score - score.max())
    # Hopeless cutoffs would only lengthen the stored series.
    weights[weights < 0.02] = 0.0
    constant, slope, bend, *cosines = (unit * (weights @ np.vstack(fits)) / weights.sum()).tolist()
    while cosines and cosines[-1] == 0:
        cosines.pop()
    return Curve(0.0, 1.0, np.array([centre + constant, *cosines]), slope, bend)


def _normal_equations(z: Array, y: Array, cutoff: int) -> tuple[Array, Array]:
    """Gram matrix and moments of the columns 1, slope, bend, and cosines 1 to `cutoff`."""
    gram, moments = np.zeros((cutoff + 3, cutoff + 3)), np.zeros(cutoff + 3)
    for start in range(0, z.size, _CHUNK):
        part = z[start : start + _CHUNK]
        basis = np.empty((cutoff + 3, part.size))
        basis[0], basis[1], basis[2] = 1.0, part - 0.5, (part - 0.5) ** 2
        twice_cosine = 2 * np.cos(math.pi * part)
        before, last = np.full(part.size, math.sqrt(2)), twice_cosine / math.sqrt(2)
        for row in basis[3:]:
            row[:] = last
            before, last = last, twice_cosine * last - before
        gram += basis @ basis.T
        moments += basis @ y[start : start + _CHUNK]
    # A slight price on roughness keeps the curve calm across gaps in the predictor, and the matrix
    # invertible when the predictor takes only a few values.
    roughness = np.r_[0.0, 1e-11 * z.size, 1e-11 * z.size, 1e-3 * np.arange(1, cutoff + 1) ** 2]
    return gram + np.diag(roughness), moments
