"""Shape: whether the density of the errors has changed, or that of their innovations."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from spcmon import tuning
from spcmon.detection.background import Background
from spcmon.detection.bootstrap import bootstrap, by_theory
from spcmon.detection.distance import coefficients, covariance_per_error, histograms, kernel_distance
from spcmon.detection.finding import Finding
from spcmon.detection.paper import paper_test
from spcmon.detection.window import Window
from spcmon.stats import Array
from spcmon.stats.autoregression import Autoregression, clustering_score
from spcmon.stats.robust import clip, median, quantile_sd
from spcmon.stats.segmentation import best_cut
from spcmon.stats.tails import sidak_alpha, sidak_p_value

ShapeTest = Literal["weighted", "paper"]


@dataclass(frozen=True, eq=False)
class Shape:
    """The finding, and the `series` that decided it: the errors, or their innovations from `lost` on.

    `clipped` is that series winsorised, and `smoothed` has each side's coefficients in the weighted test.
    """

    finding: Finding
    series: Array
    clipped: Array
    lost: int
    smoothed: Array | None


@dataclass(frozen=True)
class Plan:
    """What the tests of the errors and of the innovations have in common."""

    window: Window
    test: ShapeTest
    alpha: float
    floor: float  # no distance under this drifts
    rng: np.random.Generator | None  # None for a brief comparison, which draws no replicates


def find_shape(plan: Plan, errors: Array, background: Background, model: Autoregression) -> Shape:
    """Compare the densities of the two sides, each standardised."""
    if not model.strong:
        return _test(plan, errors, model.persistence, background)

    # Autocorrelation averages many shocks into each error, and so blurs a change in their law.
    share = 0.5
    plan = replace(plan, alpha=sidak_alpha(plan.alpha, share))
    marginal = _test(plan, errors, model.persistence, background)
    shocks = _test(plan, model.innovations(errors), 0.0, None)
    one, other = marginal.finding, shocks.finding
    rescaled = other.statistic * one.threshold / other.threshold
    shape = shocks if rescaled > one.statistic else marginal
    finding = replace(shape.finding, p_value=sidak_p_value(((one.p_value, share), (other.p_value, share))))
    if plan.window.method == 1 and shape is shocks:
        finding = replace(finding, statistic=rescaled, threshold=one.threshold)
    return replace(shape, finding=finding)


def _test(plan: Plan, series: Array, persistence: float, background: Background | None) -> Shape:
    lost = plan.window.values.size - series.size
    split = plan.window.split - lost
    clipped = _winsorised_by_side(series, split)
    first, second = sides = _histograms_by_side(clipped, split)
    may_cluster = plan.rng and persistence < tuning.VOLATILITY_PERSISTENCE
    if may_cluster and _volatility_clusters(clipped, split, plan.window.method):
        persistence = tuning.VOLATILITY_PERSISTENCE
    smoothed, weight = None, 1 / split + 1 / (series.size - split)
    if plan.rng is None:
        smoothed = coefficients(sides)
        per_error = covariance_per_error(first + (second - first) * (1 - split / series.size))
        verdict = by_theory(
            smoothed[1] - smoothed[0], per_error * weight, persistence, series.size, plan.alpha
        )
    elif plan.test == "paper":
        verdict = paper_test(
            series, split, persistence=persistence, background=background, alpha=plan.alpha, rng=plan.rng
        )
    else:
        smoothed = coefficients(sides)
        per_error = covariance_per_error(histograms(clipped[None])[0])
        verdict = bootstrap(
            clipped,
            split,
            theory=per_error * weight,
            persistence=persistence,
            background=background,
            observed=smoothed[1] - smoothed[0],
            alpha=plan.alpha,
            rng=plan.rng,
        )
    threshold = max(verdict.threshold, plan.floor)
    finding = Finding(verdict.statistic, threshold, verdict.p_value, kernel_distance(first, second))
    return Shape(finding, series, clipped, lost, smoothed)


def _histograms_by_side(values: Array, split: int) -> Array:
    if 2 * split == values.size:
        return histograms(values.reshape(2, split))
    return np.concatenate((histograms(values[None, :split]), histograms(values[None, split:])))


def _volatility_clusters(errors: Array, split: int, method: int) -> bool:
    """Whether large errors follow large ones, so that the bootstrap must draw them in blocks."""
    sizes, (plain, beside_step) = np.abs(errors), tuning.CLUSTERING_SCORES
    if clustering_score(sizes) <= plain:
        return False
    if method == 1:
        return True
    # A new density has another mean size. That one step is the change itself, and must not raise its threshold.
    sides = np.array([np.arange(sizes.size) < split, np.arange(sizes.size) >= split])
    cut = best_cut(sizes, sides / np.sqrt(sides.sum(axis=1, keepdims=True)))[0]
    pieces = np.split(sizes, sorted({split, cut}))
    return clustering_score(np.concatenate([piece - piece.mean() for piece in pieces])) > beside_step


def _winsorised_by_side(values: Array, split: int) -> Array:
    """Each side centred and scaled in a way that spikes cannot touch, so that they weigh alike in both."""
    sides = []
    for side in (values[:split], values[split:]):
        deviations = side - median(side)
        clipped = clip(deviations / quantile_sd(deviations), tuning.SHAPE_LIMIT)
        sides.append(clipped - clipped.sum() / clipped.size)
    return np.concatenate(sides)
