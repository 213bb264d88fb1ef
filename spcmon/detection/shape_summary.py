"""The features by which a change of shape is put into words, and when it began."""

import math
from dataclasses import dataclass

import numpy as np

from spcmon.stats import Array
from spcmon.stats.robust import root_mean_square

_GRID = np.linspace(-5, 5, 201)


@dataclass(frozen=True)
class ShapeSummary:
    """A sample's shape. `gap` is the distance between its two clusters in sds, or 0 if it has one.

    `tail_weight` rises with kurtosis, but is steady enough to compare. The errors are standard errors.
    """

    gap: float
    skewness: float
    skewness_error: float
    kurtosis: float
    tail_weight: float
    tail_error: float


def summarise_shape(errors: Array) -> ShapeSummary:
    z = errors - errors.mean()
    z /= max(root_mean_square(z), 1e-100)
    skewness, mean_size = float(np.mean(z**3)), float(np.abs(z).mean())
    skew_influence = z**3 - 3 * z - 1.5 * skewness * z**2
    size_influence = np.abs(z) - mean_size * z**2 / 2 - np.sign(z).mean() * z
    return ShapeSummary(
        gap=_cluster_gap(z),
        skewness=skewness,
        skewness_error=max(float(skew_influence.std()), 1.0) / math.sqrt(z.size),
        kurtosis=float(np.mean(z**4)),
        tail_weight=-mean_size,
        tail_error=max(float(size_influence.std()), 0.1) / math.sqrt(z.size),
    )


def start_of_shape(values: Array, split: int, *, adjacent: bool) -> int:
    """The position at which the readings most plausibly turn from the one density to the other."""
    shortest = min(max(values.size // 20, 12), split, values.size - split)
    places = np.arange(shortest if adjacent else split, values.size - shortest + 1)
    # Smooth features of each reading, whitened so that every kind of change counts alike.
    angles = np.multiply.outer(values, (0.7, 1.4, 2.1, 2.8))
    features = np.hstack((np.cos(angles), np.sin(angles)))
    features -= features.mean(axis=0)
    variances, axes = np.linalg.eigh(features.T @ features / values.size)
    sums = (features @ (axes / np.sqrt(np.maximum(variances, 0) + 0.02))).cumsum(axis=0)[places - 1]
    fits = (sums**2).sum(axis=1) * values.size / (places * (values.size - places))
    # The median of the likelihood is steadier than its peak.
    weights = np.exp((fits - fits.max()) / 2).cumsum()
    return int(places[weights.searchsorted(weights[-1] / 2)])


def _cluster_gap(z: Array) -> float:
    """The distance between two normal clusters, if they fit the sample and it dips between them."""
    if z.min() == z.max():
        return 0.0
    counts = np.histogram(np.clip(z, -5, 5), bins=_GRID.size, range=(-5.025, 5.025))[0]
    likelihood, shares, means, sds = max(
        (_two_normals(counts, float(cut)) for cut in np.quantile(z, (0.2, 0.5, 0.8))), key=lambda fit: fit[0]
    )
    one_normal = -z.size / 2
    between = np.linspace(means[0], means[1], 41)
    density = shares @ _normals(between, means, sds)
    rims = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    dips = (density < 0.93 * rims).any()
    if shares.min() < 0.08 or not dips or likelihood < one_normal + 6:
        return 0.0
    # Two normals also fit a flat or a skewed hump better than one does.
    if likelihood < max(_flat_hump(z), _skewed_hump(z)) + 2:
        return 0.0
    return float(abs(means[1] - means[0]))


def _flat_hump(z: Array) -> float:
    """The log-likelihood of the best flat-topped hump, an exponential power law."""
    middle = (np.quantile(z, 0.02) + np.quantile(z, 0.98)) / 2
    best = -math.inf
    for power in (3, 4, 8, 24):
        for centre in (0.0, middle):
            width = (power * np.mean(np.abs(z - centre) ** power)) ** (1 / power)
            height = math.sqrt(2 * math.pi) / (2 * width * math.gamma(1 + 1 / power))
            best = max(best, z.size * (math.log(height) - 1 / power))
    return best


def _skewed_hump(z: Array) -> float:
    """The log-likelihood of the best skewed hump, a shifted log-normal law."""
    logs = [np.log(side - side.min() + shift) for side in (z, -z) for shift in (0.1, 0.3, 1.0, 3.0)]
    return max(-z.size * (math.log(log.std()) + 0.5) - float(log.sum()) for log in logs)


def _two_normals(counts: Array, cut: float) -> tuple[float, Array, Array, Array]:
    """Log-likelihood, shares, means and sds of a two-normal mixture, by EM from a split at `cut`."""
    belonging = np.array([cut >= _GRID, cut < _GRID], dtype=np.float64)
    for _ in range(60):
        weights = belonging * counts
        totals = np.maximum(weights.sum(axis=1), 1e-9)
        shares, means = totals / totals.sum(), weights @ _GRID / totals
        sds = np.sqrt(np.maximum(weights @ _GRID**2 / totals - means**2, 0.05**2))
        parts = shares[:, None] * _normals(_GRID, means, sds) + 1e-300
        belonging = parts / parts.sum(axis=0)
    return float(counts @ np.log(parts.sum(axis=0))), shares, means, sds


def _normals(points: Array, means: Array, sds: Array) -> Array:
    """A row of normal density for each mean and sd, times sqrt(2 pi)."""
    return np.exp(-np.minimum(((points - means[:, None]) / sds[:, None]) ** 2, 1000) / 2) / sds[:, None]
