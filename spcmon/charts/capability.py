"""Capability: how the spread and the centring of a process stand to its specs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from spcmon.charts.sigma import Sigma
from spcmon.detection.bounds import Bounds, evident_bounds
from spcmon.detection.distribution import FEWEST_FOR_DENSITY, Distribution, distribution_of
from spcmon.detection.limits import THREE_SIGMA
from spcmon.detection.wild import find_wild
from spcmon.errors import InputError
from spcmon.stats import Array

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_NOT_NORMAL = 0.01  # the p-value below which the normal indices are doubted
_FEWEST_FOR_NORMALITY = 20


@dataclass(frozen=True)
class Spec:
    lsl: float | None = None
    usl: float | None = None
    target: float | None = None

    def __post_init__(self) -> None:
        if not all(math.isfinite(x) for x in (self.lsl, self.usl, self.target) if x is not None):
            raise InputError("lsl, usl and target must be numbers. Leave out a limit that there is not.")
        low, high = -math.inf if self.lsl is None else self.lsl, math.inf if self.usl is None else self.usl
        if not low < high:
            raise InputError(f"lsl must be below usl, but they are {low:.12g} and {high:.12g}.")
        if self.target is not None and not low <= self.target <= high:
            raise InputError(f"The target must lie within the spec limits, and {self.target:.12g} does not.")

    def __bool__(self) -> bool:
        return self.lsl is not None or self.usl is not None


class Index(NamedTuple):
    """An index with the ends of its 95% confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Capability:
    """`indices` has "cp", "cpk", "pp", "ppk" and "cpm", each None where the spec does not define it.

    `percentile` has "pp" and "ppk" by the estimated density, which need no normal law. `judged` is the
    spec less any limit that lies on a bound. Shares are of all readings, beyond either limit.
    """

    spec: Spec
    judged: Spec
    values: Array
    mean: float
    sigma_within: float
    sigma_overall: float
    indices: dict[str, Index | None]
    percentile: dict[str, float | None]
    normality_p_value: float | None
    observed_out_of_spec: float
    expected_out_of_spec: float  # by `distribution`
    normal_out_of_spec: float  # by a normal law with the overall sigma
    distribution: Distribution
    wild: int
    stable: bool

    @property
    def normal(self) -> bool:
        """False only if the readings show that they are not."""
        return self.normality_p_value is None or self.normality_p_value >= _NOT_NORMAL


def capability(
    values: Array, within: Sigma, spec: Spec, *, stable: bool, bounds: Bounds | None = None
) -> Capability:
    """The capability of these readings, given their short-term sigma and whether their chart was in control.

    >>> from spcmon.charts.sigma import moving_range_sigma
    >>> values = np.random.default_rng(0).normal(10, 1, 5000)
    >>> found = capability(values, moving_range_sigma(values), Spec(4, 13), stable=True)
    >>> round(found.indices["cp"].value, 1), round(found.indices["ppk"].value, 1)
    (1.5, 1.0)
    """
    if values.size < 2 or values.min() == values.max() or not within.value > 0:
        raise InputError("Capability needs readings that vary. Take more of them, or use a finer gauge.")
    wild = find_wild(values)
    kept = values[~wild]
    bounds = bounds or evident_bounds(kept)
    lsl, usl = bounds.breakable(spec.lsl, spec.usl)
    judged = Spec(lsl, usl, spec.target)
    count, mean, overall = values.size, float(values.mean()), float(values.std(ddof=1))
    cp, cpk = _indices(judged, mean, within, count)
    pp, ppk = _indices(judged, mean, Sigma(overall, count - 1), count)
    centre, scale = np.full(kept.size, kept.mean()), np.full(kept.size, kept.std(ddof=1))
    law = distribution_of(kept, centre, scale, None, bounds).at_last()
    low, high = -math.inf if spec.lsl is None else spec.lsl, math.inf if spec.usl is None else spec.usl
    return Capability(
        spec=spec,
        judged=judged,
        values=values,
        mean=mean,
        sigma_within=within.value,
        sigma_overall=overall,
        indices={"cp": cp, "cpk": cpk, "pp": pp, "ppk": ppk, "cpm": _cpm(judged, mean, within, count)},
        percentile=_percentile(judged, law) if count >= FEWEST_FOR_DENSITY else {"pp": None, "ppk": None},
        normality_p_value=_normality(values),
        observed_out_of_spec=float(np.mean((values < low) | (values > high))),
        expected_out_of_spec=law.outside(spec.lsl, spec.usl),
        normal_out_of_spec=float(sum(ndtr(-room / overall) for room in _rooms(judged, mean))),
        distribution=law,
        wild=int(wild.sum()),
        stable=stable,
    )


def _rooms(spec: Spec, centre: float) -> list[float]:
    """The distance to each spec limit that there is."""
    return [side * (limit - centre) for side, limit in ((-1, spec.lsl), (1, spec.usl)) if limit is not None]


def _indices(spec: Spec, mean: float, sigma: Sigma, count: int) -> tuple[Index | None, Index | None]:
    """The second interval is by A. F. Bissell, "How reliable is your capability index?", Applied Statistics
    39 (1990). Both use the degrees of freedom that the sigma has, which for ranges are fewer than n - 1."""
    if not (rooms := _rooms(spec, mean)):
        return None, None
    nearest = min(rooms) / (3 * sigma.value)
    margin = float(ndtri(1 - _TAIL)) * math.sqrt(1 / (9 * count) + nearest**2 / (2 * sigma.freedom))
    whole = _by_chi_square(sum(rooms) / (6 * sigma.value), sigma.freedom) if len(rooms) == 2 else None
    return whole, Index(nearest, nearest - margin, nearest + margin)


def _cpm(spec: Spec, mean: float, sigma: Sigma, count: int) -> Index | None:
    """The interval matches two moments of a chi-square, after R. A. Boyles, "The Taguchi capability index",
    Journal of Quality Technology 23 (1991)."""
    if spec.target is None or not (rooms := _rooms(spec, spec.target)):
        return None
    offset = ((mean - spec.target) / sigma.value) ** 2
    value = sum(rooms) / len(rooms) / (3 * sigma.value * math.sqrt(1 + offset))
    return _by_chi_square(value, (1 + offset) ** 2 / (1 / sigma.freedom + 2 * offset / count))


def _by_chi_square(value: float, freedom: float) -> Index:
    low, high = (value * math.sqrt(chdtri(freedom, tail) / freedom) for tail in (1 - _TAIL, _TAIL))
    return Index(value, low, high)


def _percentile(spec: Spec, law: Distribution) -> dict[str, float | None]:
    """The 0.135%, 50% and 99.865% points stand in for the mean and 3 sigma either side, as in ISO 22514-2."""
    low, middle, high = (law.quantile(share) for share in (THREE_SIGMA, 0.5, 1 - THREE_SIGMA))
    reaches = [abs(end - middle) for end, limit in ((low, spec.lsl), (high, spec.usl)) if limit is not None]
    rooms = _rooms(spec, middle)
    sides = [room / reach for room, reach in zip(rooms, reaches, strict=True) if reach > 0]
    return {
        "pp": sum(rooms) / (high - low) if len(rooms) == 2 and high > low else None,
        "ppk": min(sides) if sides and len(sides) == len(rooms) else None,
    }


def _normality(values: Array) -> float | None:
    """D'Agostino and Pearson's test. It goes by skewness and kurtosis, which rounding hardly moves."""
    from scipy.stats import normaltest

    if values.size < _FEWEST_FOR_NORMALITY:
        return None
    return float(normaltest((values - values.mean()) / values.std()).pvalue)
