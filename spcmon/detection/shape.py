"""Whether the density of the errors has changed, and that of their innovations if they are autocorrelated."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from spcmon.detection.background import Background
from spcmon.detection.bootstrap import bootstrap
from spcmon.detection.distance import covariance_per_error, difference, histograms, plain_distance
from spcmon.detection.finding import Finding
from spcmon.detection.paper import paper_test
from spcmon.stats import Array
from spcmon.stats.autoregression import Autoregression, has_volatility_clustering
from spcmon.stats.robust import clip, median, quantile_sd
from spcmon.stats.tails import sidak_alpha, sidak_p_value

ShapeTest = Literal["weighted", "paper"]

# Spells of noise are taken to last as long as the memory of a series with this persistence.
_VOLATILITY_PERSISTENCE = 0.75
# Errors are clipped at this many robust sds, or a single spike would set the scale of its side.
_LIMIT = 6.0


@dataclass(frozen=True, eq=False)
class Shape:
    """The finding, and the series that shows it most: the errors, or their innovations from `lost` on."""

    finding: Finding
    series: Array
    lost: int


def find_shape(
    errors: Array,
    split: int,
    background: Background,
    model: Autoregression,
    *,
    test: ShapeTest,
    alpha: float,
    floor: float,
    rng: np.random.Generator,
) -> Shape:
    """Compare the densities of the two sides, each standardised. No distance under `floor` drifts."""
    share = 0.5 if model.strong else 1.0
    alpha = sidak_alpha(alpha, share)
    series = _winsorised_by_side(errors, split)
    marginal = _test(series, split, model.persistence, background, test, alpha, floor, rng)
    if not model.strong:
        return Shape(marginal, series, 0)

    # Memory averages many shocks into each error, and so blurs a change in their law.
    innovations = _winsorised_by_side(model.innovations(errors), split - model.order)
    shocks = _test(innovations, split - model.order, 0.0, None, test, alpha, floor, rng)
    p_value = sidak_p_value(((marginal.p_value, share), (shocks.p_value, share)))
    # On the scale of the errors' distance, so that one threshold serves both.
    scaled = shocks.statistic * marginal.threshold / shocks.threshold
    if scaled > marginal.statistic:
        return Shape(Finding(scaled, marginal.threshold, p_value, shocks.effect), innovations, model.order)
    return Shape(Finding(marginal.statistic, marginal.threshold, p_value, marginal.effect), series, 0)


def _test(
    series: Array,
    split: int,
    persistence: float,
    background: Background | None,
    test: ShapeTest,
    alpha: float,
    floor: float,
    rng: np.random.Generator,
) -> Finding:
    first, second = histograms(series[None, :split])[0], histograms(series[None, split:])[0]
    if persistence < _VOLATILITY_PERSISTENCE and has_volatility_clustering(series):
        persistence = _VOLATILITY_PERSISTENCE
    if test == "paper":
        found = paper_test(
            series, split, persistence=persistence, background=background, alpha=alpha, rng=rng
        )
        return Finding(found.statistic, max(found.threshold, floor), found.p_value, found.statistic)
    theory = covariance_per_error(histograms(series[None])[0]) * (1 / split + 1 / (series.size - split))
    statistic, threshold, p_value = bootstrap(
        series,
        split,
        theory=theory,
        persistence=persistence,
        background=background,
        observed=difference(first, second),
        alpha=alpha,
        rng=rng,
    )
    return Finding(statistic, max(threshold, floor), p_value, plain_distance(first, second))


def _winsorised_by_side(values: Array, split: int) -> Array:
    """Each side centred and scaled in a way that spikes cannot touch, so that they weigh alike in both."""
    sides = []
    for side in (values[:split], values[split:]):
        deviations = side - median(side)
        clipped = clip(deviations / quantile_sd(deviations), _LIMIT)
        sides.append(clipped - clipped.sum() / clipped.size)
    return np.concatenate(sides)
