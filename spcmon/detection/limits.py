"""Control limits, capability and a prediction interval: what a quality engineer asks after a check."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spcmon.errors import InputError
from spcmon.estimation.arrays import as_sample
from spcmon.estimation.density import Density
from spcmon.stats import Array

# The mean range of two normal readings in sds, as tabulated for control charts.
D2 = 1.128
# The share of a normal law beyond 3 sd on one side.
THREE_SIGMA = 0.00135
PREDICTION_COVERAGE = 0.95
# This many readings stand for the conditions of a longer window.
_MOST_CONDITIONS = 500


class Limits(NamedTuple):
    centre: float
    low: float
    high: float


@dataclass(frozen=True)
class Summary:
    """Figures for one window, in the reading's units. The last three are None without a spec limit."""

    # The classical individuals chart, which assumes independent normal readings.
    centre: float
    low: float
    high: float
    # The 0.135% and 99.865% points of the readings by the estimated density, over the window's conditions.
    density_low: float
    density_high: float
    # A 95% interval for a new reading at the last reading's conditions.
    prediction_low: float
    prediction_high: float
    ppk: float | None = None
    expected_out_of_spec: float | None = None
    observed_out_of_spec: float | None = None


def individuals_limits(values: ArrayLike) -> Limits:
    """The centre line and 3-sigma limits of an individuals chart, from the mean moving range.

    >>> centre, low, high = individuals_limits([10.0, 11.0, 9.0, 10.0])
    >>> centre, round(low, 2), round(high, 2)
    (10.0, 6.45, 13.55)
    """
    readings = as_sample("values", values, at_least=2)
    centre = float(readings.mean())
    margin = 3 * float(np.abs(np.diff(readings)).mean()) / D2
    return Limits(centre, centre - margin, centre + margin)


def summarise(
    values: ArrayLike,
    centre: ArrayLike,
    scale: ArrayLike,
    density: Density,
    *,
    lsl: float | None = None,
    usl: float | None = None,
) -> Summary:
    """Summarise readings that follow `centre` + `scale` * error, the error having the given density.

    `centre` and `scale` hold the fitted regression and scale at each reading. `lsl` and `usl` are
    the lower and upper spec limits; a reading exactly on one is within spec.

    >>> import numpy as np
    >>> from spcmon import estimate_density
    >>> errors = np.random.default_rng(0).standard_normal(5000)
    >>> centre, scale = np.full(5000, 50.0), np.full(5000, 2.0)
    >>> summary = summarise(centre + scale * errors, centre, scale, estimate_density(errors), usl=54)
    >>> round(summary.ppk, 1), round(summary.expected_out_of_spec, 2), round(summary.prediction_low)
    (0.7, 0.02, 46)
    """
    values, centre, scale = (
        as_sample(name, array, at_least=2)
        for name, array in (("values", values), ("centre", centre), ("scale", scale))
    )
    if not values.size == centre.size == scale.size:
        raise InputError("values, centre and scale must be equally long.")
    if scale.min() <= 0:
        raise InputError("scale must be positive at every reading.")
    lower, upper = -math.inf if lsl is None else lsl, math.inf if usl is None else usl
    if not lower < upper:
        raise InputError(f"lsl must be below usl, but they are {lsl} and {usl}.")

    tail = (1 - PREDICTION_COVERAGE) / 2
    prediction_low, prediction_high = (centre[-1] + scale[-1] * density.quantile([tail, 1 - tail])).tolist()
    ppk = expected = observed = None
    if math.isfinite(lower) or math.isfinite(upper):
        ppk = _ppk(values, lower, upper)
        below, above = density.cdf((lower - centre) / scale), 1 - density.cdf((upper - centre) / scale)
        expected = float(np.mean(below + above))
        observed = float(np.mean((values < lower) | (values > upper)))
    return Summary(
        *individuals_limits(values),
        density_low=_overall_quantile(THREE_SIGMA, centre, scale, density),
        density_high=_overall_quantile(1 - THREE_SIGMA, centre, scale, density),
        prediction_low=prediction_low,
        prediction_high=prediction_high,
        ppk=ppk,
        expected_out_of_spec=expected,
        observed_out_of_spec=observed,
    )


def _ppk(values: Array, lower: float, upper: float) -> float | None:
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    if sd == 0 or values.min() == values.max():
        return None
    return min(upper - mean, mean - lower) / (3 * sd)


def _overall_quantile(share: float, centre: Array, scale: Array, density: Density) -> float:
    """The value with `share` of all readings below it, when each has its own centre and scale."""
    from scipy.optimize import brentq

    if centre.size > _MOST_CONDITIONS:
        # Evenly spaced in rank, not in time, where a cycle could hide between the picks.
        ranks = (np.arange(_MOST_CONDITIONS) + 0.5) * centre.size / _MOST_CONDITIONS
        picks = np.argsort(centre)[ranks.astype(int)]
        centre, scale = centre[picks], scale[picks]
    each = centre + scale * density.quantile(share)
    low, high = float(each.min()), float(each.max())

    def excess(value: float) -> float:
        return float(density.cdf((value - centre) / scale).mean()) - share

    precision = 1e-3 * float(scale.min())
    # Rounding can hide the change of sign when all the conditions are nearly alike.
    if high - low <= precision or excess(low) * excess(high) >= 0:
        return min(low, high, key=lambda value: abs(excess(value)))
    return float(brentq(excess, low, high, xtol=precision, disp=False))
