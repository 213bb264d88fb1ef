"""Control limits, capability and a prediction interval: what a quality engineer asks after a check."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spcmon.detection.bounds import Bounds, evident_bounds
from spcmon.detection.distribution import distribution_of
from spcmon.detection.wild import find_wild
from spcmon.errors import InputError
from spcmon.estimation.arrays import as_sample
from spcmon.estimation.density import Density
from spcmon.stats import Array

# The mean range of two normal readings in sds, as tabulated for control charts.
D2 = 1.128
# The share of a normal law beyond 3 sd on one side.
THREE_SIGMA = 0.00135
PREDICTION_COVERAGE = 0.95


class Limits(NamedTuple):
    centre: float
    low: float
    high: float


@dataclass(frozen=True)
class Summary:
    """Figures for one window, in the reading's units. Those about the spec are None without one."""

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
    # How many readings were too wild to have a say in the limits. Ppk and the observed share include them.
    wild: int = 0
    # What the percent points and the expected share rest on: "density", "normal" or "counts".
    basis: str = "density"


def individuals_limits(values: ArrayLike, bounds: Bounds | None = None) -> Limits:
    """The centre line and 3-sigma limits of an individuals chart, from the mean moving range.

    Wild readings are left out, and the limits stop at the `bounds`, by default the evident ones.

    >>> centre, low, high = individuals_limits([10.0, 11.0, 9.0, 10.0])
    >>> centre, round(low, 2), round(high, 2)
    (10.0, 6.45, 13.55)
    """
    readings = as_sample("values", values, at_least=2)
    readings = readings[~find_wild(readings)]
    return _limits(readings, bounds or evident_bounds(readings))


def _limits(readings: Array, bounds: Bounds) -> Limits:
    centre = float(readings.mean())
    margin = 3 * float(np.abs(np.diff(readings)).mean()) / D2
    return Limits(centre, bounds.clip(centre - margin), bounds.clip(centre + margin))


def summarise(
    values: ArrayLike,
    centre: ArrayLike,
    scale: ArrayLike,
    density: Density | None,
    *,
    lsl: float | None = None,
    usl: float | None = None,
    bounds: Bounds | None = None,
) -> Summary:
    """Summarise readings that follow `centre` + `scale` * error, the error having the given density.

    `centre` and `scale` hold the fitted regression and scale at each reading. `lsl` and `usl` are
    the lower and upper spec limits; a reading exactly on one is within spec. Without a `density` it is
    estimated here, and without `bounds` the evident ones hold.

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

    wild = find_wild(values, (values - centre) / scale * np.median(scale))
    kept = values[~wild]
    bounds = bounds or evident_bounds(kept)
    # A density that has seen wild readings has a tail that reaches for them.
    if wild.any():
        density = None
    law = distribution_of(kept, centre[~wild], scale[~wild], density, bounds)
    tail = (1 - PREDICTION_COVERAGE) / 2
    specified = math.isfinite(lower) or math.isfinite(upper)
    lsl, usl = (limit if math.isfinite(limit) else None for limit in (lower, upper))
    return Summary(
        *_limits(kept, bounds),
        density_low=law.quantile(THREE_SIGMA),
        density_high=law.quantile(1 - THREE_SIGMA),
        prediction_low=law.at_last().quantile(tail),
        prediction_high=law.at_last().quantile(1 - tail),
        ppk=ppk(values, *bounds.breakable(lsl, usl)),
        expected_out_of_spec=law.outside(lsl, usl) if specified else None,
        observed_out_of_spec=float(np.mean((values < lower) | (values > upper))) if specified else None,
        wild=int(wild.sum()),
        basis=law.basis,
    )


def ppk(values: Array, lsl: float | None, usl: float | None) -> float | None:
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    if sd == 0 or values.min() == values.max() or (lsl is None and usl is None):
        return None
    return min(math.inf if usl is None else usl - mean, math.inf if lsl is None else mean - lsl) / (3 * sd)
