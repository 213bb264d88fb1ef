"""The four-way split of section 3.4 of Efromovich (2005), under which the paper's theorem is proved."""

import math

import numpy as np
from numpy.typing import NDArray

from spcmon.errors import InputError
from spcmon.estimation.curves import Curve, predictor_range, to_unit_interval
from spcmon.estimation.series import cosine_means, log_factor
from spcmon.stats import Array

# The paper asks for more than 4 readings in every part.
FEWEST = 22
_GOLDEN = (math.sqrt(5) - 1) / 2


def deal(n: int) -> list[NDArray[np.intp]]:
    """Indices of the readings for design density, regression, scale and error density.

    The paper takes consecutive runs of readings that are in random order. Ours are in time order,
    so they are first put in a fixed order that spreads every part evenly over time.
    """
    size = math.floor(n / log_factor(n)) + 1
    order = np.argsort(np.arange(n) * _GOLDEN % 1)
    return [np.sort(part) for part in np.split(order, [size, 2 * size, 3 * size])]


def fit_split(x: Array, y: Array) -> tuple[Curve, Curve, Curve, Array]:
    """Design density, regression and scale, each from its own part, and the last part's rescaled residuals.

    The paper's formulas assume unit-sized data, so (3.2) is applied to centred responses and the
    bounds of (3.3) are relative to the root mean square of the residuals.
    """
    for_design, for_regression, for_scale, for_errors = deal(x.size)
    low, high = predictor_range(x)
    z = to_unit_interval(x, low, high)
    bound, terms = log_factor(x.size), math.floor(x.size ** (1 / 3) + 1e-9) + 2
    design = Curve(0.0, 1.0, cosine_means(z[for_design], terms), floor=1 / bound)

    regression = Curve(low, high, _coefficients(z[for_regression], y[for_regression], design, terms))
    squares = (y[for_scale] - regression(x[for_scale])) ** 2
    usual = float(squares.mean())
    if usual == 0:
        raise InputError("The part of y that sets the scale has no errors. Use split=False.")
    variance = _coefficients(z[for_scale], squares, design, terms)
    scale = Curve(low, high, variance, floor=usual / bound**2, ceiling=usual * bound**2, root=True)

    residuals = (y[for_errors] - regression(x[for_errors])) / scale(x[for_errors])
    width = high - low or 1.0
    return (
        Curve(low, high, design.coefficients / width, floor=design.floor / width),
        regression,
        scale,
        residuals,
    )


def _coefficients(z: Array, y: Array, design: Curve, terms: int) -> Array:
    """The sums (3.2) of `y` about its mean, with the mean put back in the constant term."""
    weighted = (y - y.mean()) / design(z) / z.size
    coefficients = np.array([math.sqrt(2) * np.cos(math.pi * s * z).dot(weighted) for s in range(terms)])
    coefficients[0] = y.mean() + weighted.sum()
    return coefficients
