"""What a snapshot keeps of a window: the curves and the densities by which it was judged."""

import struct
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from spcmon.detection.distance import FEATURE_COUNT, smoothed_density
from spcmon.errors import InputError
from spcmon.estimation.curves import Curve
from spcmon.estimation.density import Density
from spcmon.estimation.polyline import Polyline
from spcmon.stats import Array

# Stored headers: format, then the length of each part. Method 1 writes format 1, which has only the
# first four parts. In format 2 a part that is absent has length 0.
_HEADERS = {1: struct.Struct("<B4H"), 2: struct.Struct("<B8H")}
# Smoothed coefficients lie within 1 of zero, and get 16 bits each.
_SMOOTHED_STEP = 2.0**-15


@dataclass(frozen=True, eq=False)
class Fit:
    """The mean and sd of the readings in their own units, and the densities of what is left.

    `regression` and `scale` take the predictor's value or, without one, the position in onset and sunset
    laid end to end. With a predictor they describe the onset, and what changes with position is added to
    the mean as `offset` and multiplies the sd as `factor`. `conditions` puts the two together.

    `onset_density` and `sunset_density` are Efromovich-Pinsker estimates, at unit variance, for the
    `series` that decided the shape finding. If that is the innovations, `sunset_errors` is the
    density of the sunset's errors. `smoothed` holds the coefficients that the weighted test compared.

    A fit of method 1 describes its window but did not decide it, and has the first four fields only.
    """

    regression: Curve | Polyline
    scale: Curve | Polyline
    onset_density: Density
    sunset_density: Density
    offset: Polyline | None = None
    factor: Polyline | None = None
    sunset_errors: Density | None = None
    smoothed: Array | None = None

    @property
    def decided(self) -> bool:
        """Whether these are the very curves and series on which the findings rest."""
        return isinstance(self.regression, Polyline)

    @property
    def series(self) -> Literal["errors", "innovations"]:
        return "errors" if self.sunset_errors is None else "innovations"

    @property
    def error_density(self) -> Density:
        """The density of the sunset's errors, whichever series decided. Limits and capability rest on it."""
        return self.sunset_errors or self.sunset_density

    def conditions(self, positions: Array, predictor: Array | None) -> tuple[Array, Array]:
        """The fitted mean and sd of the readings at these positions."""
        x = positions if predictor is None else predictor
        if self.offset is None or self.factor is None:
            return self.regression(x), self.scale(x)
        return self.regression(x) + self.offset(positions), self.scale(x) * self.factor(positions)

    def compared(self, grid: Array) -> tuple[Array, Array]:
        """The onset's and the sunset's curve. If the fit `decided`, shape's statistic is their L2 distance."""
        if self.smoothed is None:
            return self.onset_density(grid), self.sunset_density(grid)
        return smoothed_density(self.smoothed[0], grid), smoothed_density(self.smoothed[1], grid)

    def pack(self) -> bytes:
        """The coefficients, for `unpack`."""
        parts = [
            part.pack() for part in (self.regression, self.scale, self.onset_density, self.sunset_density)
        ]
        if self.decided:
            parts += [part.pack() if part else b"" for part in (self.offset, self.factor, self.sunset_errors)]
            smoothed = np.empty(0) if self.smoothed is None else self.smoothed
            parts.append(np.rint(smoothed / _SMOOTHED_STEP).astype("<i2").tobytes())
        form = 2 if self.decided else 1
        return _HEADERS[form].pack(form, *map(len, parts)) + b"".join(parts)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """The fit that `pack` stored."""
        regression, scale, onset, sunset, *rest = _parts(data)
        densities = Density.unpack(onset), Density.unpack(sunset)
        if not rest:
            return cls(Curve.unpack(regression), Curve.unpack(scale), *densities)
        offset, factor, errors, smoothed = rest
        return cls(
            Polyline.unpack(regression),
            Polyline.unpack(scale),
            *densities,
            Polyline.unpack(offset) if offset else None,
            Polyline.unpack(factor) if factor else None,
            Density.unpack(errors) if errors else None,
            np.frombuffer(smoothed, "<i2").reshape(2, -1) * _SMOOTHED_STEP if smoothed else None,
        )


def _parts(data: bytes) -> list[bytes]:
    header = _HEADERS.get(data[0]) if data else None
    lengths = header.unpack_from(data)[1:] if header and len(data) >= header.size else ()
    whole = header and len(data) == header.size + sum(lengths)
    if not whole or lengths[7:] not in ((), (0,), (4 * FEATURE_COUNT,)):
        raise InputError("Not a stored fit: the bytes are damaged, or from a newer spcmon.")
    ends = len(data) - sum(lengths) + np.cumsum(lengths)
    return [bytes(data[end - length : end]) for end, length in zip(ends.tolist(), lengths, strict=True)]
