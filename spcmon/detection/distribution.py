"""The distribution of the readings themselves: within their bounds, and without the dither.

The error density is estimated from readings that were spread over their gauge's step. On a coarse gauge
that spread is wider than the process, so a law is fitted to the tally of the readings instead, if one fits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, chdtrc, gammaincc, ndtr, stdtr, xlogy

from spcmon.detection.bounds import Bounds
from spcmon.detection.gauge import dither, gauge_step
from spcmon.estimation.density import Density, estimate_density
from spcmon.stats import Array

# The share at or below a value, for readings of each centre and scale.
Conditional = Callable[[float, Array, Array], Array]

# Fewer readings than this show no shape, and are taken to be normal.
FEWEST_FOR_DENSITY = 40
# A gauge is coarse from this step on, in sds. There the dither adds a twentieth to a share of 1%.
_COARSE = 0.3
# A law is turned down if the tally would be this unlikely under it.
_MISFIT = 1e-3
_MOST_LEVELS = 200
_EVIDENT = 16  # a chi-square, of 4 standard errors
# This many readings stand for the conditions of a longer window.
_MOST_CONDITIONS = 500


@dataclass(frozen=True, eq=False)
class Distribution:
    """A mixture over the conditions, that is, the centre and scale, of each reading.

    `basis` is "density", "normal" or "counts". With a `step`, readings can only be `origin` plus a
    multiple of it.
    """

    basis: str
    conditional: Conditional
    centre: Array
    scale: Array
    bounds: Bounds
    step: float = 0.0
    origin: float = 0.0

    def at_last(self) -> "Distribution":
        return replace(self, centre=self.centre[-1:], scale=self.scale[-1:])

    def cdf(self, value: float) -> float:
        """As if there were no bounds."""
        return float(self.conditional(value, self.centre, self.scale).mean())

    def outside(self, lsl: float | None, usl: float | None) -> float:
        """The share beyond the spec limits. One exactly on a limit is within."""
        share = 0.0
        if lsl is not None and lsl > self.bounds.low:
            share += 1.0 if lsl > self.bounds.high else self.cdf(self._edge(lsl, -1))
        if usl is not None and usl < self.bounds.high:
            share += 1.0 if usl < self.bounds.low else 1 - self.cdf(self._edge(usl, 1))
        return min(share, 1.0)

    def quantile(self, share: float) -> float:
        from scipy.optimize import brentq

        picks = _picks(self.centre)
        cdf = replace(self, centre=self.centre[picks], scale=self.scale[picks]).cdf
        # Sought as an offset, since the root finder's precision is relative.
        middle, reach = float(self.centre.mean()), float(self.scale.max() + np.ptp(self.centre))
        while cdf(middle - reach) > share or cdf(middle + reach) < share:
            reach *= 4
        precision = 1e-6 * float(self.scale.min())
        value = middle + brentq(lambda x: cdf(middle + x) - share, -reach, reach, xtol=precision, disp=False)
        if self.step:
            value = self.origin + self.step * round((value - self.origin) / self.step)
        return self.bounds.clip(value)

    def _edge(self, limit: float, side: int) -> float:
        """Half way from the last reading that is within the limit to the first that is beyond."""
        if not self.step:
            return limit
        within = math.floor(side * (limit - self.origin) / self.step + 1e-6)
        return self.origin + side * (within + 0.5) * self.step


def distribution_of(
    values: Array, centre: Array, scale: Array, density: Density | None, bounds: Bounds
) -> Distribution:
    """For readings that follow `centre` + `scale` * error. Without a `density`, one is estimated."""
    if values.min() == values.max():
        only = float(values[0])
        return Distribution(
            "normal", lambda x, at, by: np.where(at <= x, 1.0, 0.0), values, scale, Bounds(only, only)
        )
    step = 1.0 if bounds.counted else gauge_step(values)
    few_levels = step > 0 and np.ptp(values) < _MOST_LEVELS * step
    coarse = few_levels and step > _COARSE * float((values - centre).std())
    short = density is None and values.size < FEWEST_FOR_DENSITY
    if bounds.counted and few_levels and (coarse or short):
        law = _of_counts(values, centre, bounds)
        if _fits(law, values, step):
            return law
    elif coarse and np.unique(values).size > 2:
        law = _rounded_normal(values, centre, scale, step, bounds)
        if _fits(law, values, step):
            return law
    notch = step if coarse or bounds.counted else 0.0
    if short:
        return Distribution("normal", _student(values.size), centre, scale, bounds, notch, float(values[0]))
    if density is None and not notch and not np.ptp(centre) and (heaped := _heaped(values, step, bounds)):
        return Distribution("density", heaped, centre, scale, bounds)
    errors = density or estimate_density((dither(values, step, np.random.default_rng(0)) - centre) / scale)
    return Distribution(
        "density", lambda x, at, by: errors.cdf((x - at) / by), centre, scale, bounds, notch, float(values[0])
    )


def _heaped(values: Array, step: float, bounds: Bounds) -> Conditional | None:
    """For readings that pile up on one bound. A series would ripple around the heap, so it is kept apart.

    The rest are mirrored in the bound, so that their density need not fall away towards it.
    """
    side, bound = max((-1, bounds.low), (1, bounds.high), key=lambda end: np.count_nonzero(values == end[1]))
    inner = values[values != bound]
    share = inner.size / values.size
    if share > 0.98 or inner.size < FEWEST_FOR_DENSITY / 2:
        return None
    depths = dither(np.abs(inner - bound), step, np.random.default_rng(0)) - step / 2
    mirrored = estimate_density(np.concatenate((depths, -depths)))

    def conditional(x: float, at: Array, by: Array) -> Array:
        depth = side * (bound - x)
        deeper = 1.0 if depth < 0 else 2 * share * float(mirrored.cdf(min(step / 2 - depth, 0)))
        return np.full(at.size, deeper if side > 0 else 1 - deeper)

    return conditional


def _student(count: int) -> Conditional:
    """A new normal reading, when its mean and sd are known only from `count` others."""
    return lambda x, at, by: stdtr(count - 1, (x - at) / (by * math.sqrt(1 + 1 / count)))


def _rounded_normal(values: Array, centre: Array, scale: Array, step: float, bounds: Bounds) -> Distribution:
    """The normal law before rounding, by maximum likelihood from the interval that each reading stands for."""
    from scipy.optimize import minimize

    lower = np.where(values <= bounds.low, -np.inf, values - centre - step / 2) / scale
    upper = np.where(values >= bounds.high, np.inf, values - centre + step / 2) / scale
    # Most readings share their interval with many others.
    (lower, upper), counts = np.unique(np.round([lower, upper], 2), axis=1, return_counts=True)

    def cost(guess: Array) -> float:
        shift, factor = guess[0], math.exp(guess[1])
        chances = ndtr((upper - shift) / factor) - ndtr((lower - shift) / factor)
        return -float(counts @ np.log(np.maximum(chances, 1e-15))) / values.size

    shift, log_factor = minimize(cost, [0.0, 0.0], bounds=[(-5, 5), (-3, 3)]).x
    return Distribution(
        "normal",
        lambda x, at, by: ndtr((x - at) / by),
        centre + shift * scale,
        scale * math.exp(log_factor),
        bounds,
    )


def _of_counts(values: Array, centre: Array, bounds: Bounds) -> Distribution:
    """The binomial, Poisson or negative binomial law that has the counts' mean and variance."""
    means = np.maximum(centre + (values - centre).mean(), values.mean() / 100)
    # A fitted mean that moves no more than chance would move it is following the dither.
    if values.size * means.var() < _EVIDENT * (values.var() + 1 / 12):
        means = np.ones(values.size)
    means *= values.mean() / means.mean()
    ratio = float(((values - means) ** 2).mean() / means.mean())
    # Rare counts seldom show a 2, which does not make one impossible.
    if abs(ratio - 1) < 2 * math.sqrt(2 / values.size):
        ratio = 1.0

    def conditional(x: float, at: Array, by: Array) -> Array:
        # It steps up just short of each count, so that a quantile rounds to that count.
        if (count := math.floor(x + 0.25)) < 0:
            return np.zeros(at.size)
        shares: Array
        if bounds.high == 1:
            shares = np.ones(at.size) if count else np.maximum(1 - at, 0)
        elif ratio == 1:
            shares = gammaincc(count + 1, at)
        elif ratio > 1:
            shares = betainc(at / (ratio - 1), count + 1, 1 / ratio)
        else:
            shares = betainc(np.maximum(at / (1 - ratio) - count, 1e-12), count + 1, ratio)
        return shares

    return Distribution("counts", conditional, means, np.sqrt(means), bounds, 1.0)


def _fits(law: Distribution, values: Array, step: float) -> bool:
    """The likelihood-ratio test of the tally of readings against the law."""
    seen = np.bincount(np.rint((values - values.min()) / step).astype(int))
    picks = _picks(law.centre)
    cdf = replace(law, centre=law.centre[picks], scale=law.scale[picks]).cdf
    shares = [cdf(edge) for edge in values.min() + step * (np.arange(seen.size + 1) - 0.5)]
    shares[0] = 0.0 if values.min() <= law.bounds.low else shares[0]
    shares[-1] = 1.0 if values.max() >= law.bounds.high else shares[-1]
    expected = values.size * np.maximum(np.diff(shares), 1e-15)
    return bool(chdtrc(max(seen.size - 3, 1), max(2 * xlogy(seen, seen / expected).sum(), 0)) > _MISFIT)


def _picks(centre: Array) -> NDArray[np.intp]:
    """Evenly spaced in rank, not in time, where a cycle could hide between the picks."""
    count = min(centre.size, _MOST_CONDITIONS)
    return np.argsort(centre).take((2 * np.arange(count) + 1) * centre.size // (2 * count))
