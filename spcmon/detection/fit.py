"""What a snapshot keeps of a window: both curves and both error densities, as coefficients."""

import struct
from dataclasses import dataclass
from typing import Self

import numpy as np

from spcmon.detection.stretch import Stretch
from spcmon.errors import InputError
from spcmon.estimation.curves import Curve, fit_regression, fit_scale
from spcmon.estimation.density import Density
from spcmon.stats import Array
from spcmon.stats.low_frequency import low_frequencies
from spcmon.stats.robust import root_mean_square, winsorise, winsorised_mean

# Stored header: format, then the length of each of the four parts.
_FORMAT = 1
_HEADER = struct.Struct("<B4H")
# What a term of the regression, and of the scale, must explain in variances of the noise.
_PRICES = np.array([[3.0], [5.0]])


@dataclass(frozen=True, eq=False)
class Fit:
    """The mean and sd of the readings in their own units, and the densities of the unit-variance errors.

    The curves take the predictor's value or, without one, the position in onset and sunset laid end
    to end.
    """

    regression: Curve
    scale: Curve
    onset_density: Density
    sunset_density: Density

    def pack(self) -> bytes:
        """The coefficients, for `unpack`."""
        parts = [
            part.pack() for part in (self.regression, self.scale, self.onset_density, self.sunset_density)
        ]
        return _HEADER.pack(_FORMAT, *map(len, parts)) + b"".join(parts)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """The fit that `pack` stored."""
        form, *lengths = _HEADER.unpack_from(data) if len(data) >= _HEADER.size else (None,)
        if form != _FORMAT or len(data) != _HEADER.size + sum(lengths):
            raise InputError("Not a stored fit: the bytes are damaged, or from a newer spcmon.")
        parts, start = [], _HEADER.size
        for length in lengths:
            parts.append(bytes(data[start : start + length]))
            start += length
        return cls(
            Curve.unpack(parts[0]), Curve.unpack(parts[1]), Density.unpack(parts[2]), Density.unpack(parts[3])
        )


def fit_curves(onset: Stretch, sunset: Stretch) -> tuple[Curve, Curve]:
    """Regression and scale over both sides together."""
    values = np.concatenate((onset.values, sunset.values))
    x: Array = np.arange(float(values.size))
    if onset.predictor is not None and sunset.predictor is not None:
        x = np.concatenate((onset.predictor, sunset.predictor))
    elif steady := _steady_curves(values):
        return steady
    regression = fit_regression(x, values)
    residuals = values - regression(x)
    return regression, fit_scale(x, residuals) if residuals.any() else Curve.constant(0.0)


def _steady_curves(values: Array) -> tuple[Curve, Curve] | None:
    """Constant curves, if no cosine in time would earn its place in either series.

    That is the usual case, and over evenly spaced positions one fast transform shows it.
    """
    centre = winsorised_mean(values)
    deviations = winsorise(values - centre)
    sd = root_mean_square(deviations)
    if sd < 1e-90:
        return None
    rows = np.array([deviations, np.abs(deviations)]) / sd
    gains = low_frequencies(rows) ** 2 / np.maximum(rows.var(axis=1, keepdims=True), 1e-12)
    if (gains - _PRICES).cumsum(axis=1).max() > 0:
        return None
    return Curve.constant(centre), Curve.constant(sd)
