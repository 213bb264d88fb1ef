"""Counts from samples of any size, turned into scores that do not depend on the size.

A proportion from 60 units scatters more than one from 400, and moves in coarser steps. Its randomised
quantile residual is standard normal at any size, so a shrinking sample is no change of spread or shape.
See P. K. Dunn and G. K. Smyth, "Randomized quantile residuals", Journal of Computational and Graphical
Statistics 5 (1996).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, gammainc, gammaincc, ndtri, xlogy

from spcmon.stats import Array

# A difference of more than 4 sds between neighbours is a step or a spike, and counts as 4.
_LARGEST_SQUARE = 16.0


@dataclass(frozen=True)
class CountModel:
    """A `proportion` counts defective units, and is binomial. Otherwise it counts defects, and is Poisson.

    Where the true rate varies from sample to sample, the variance is 1 + `overdispersion` * size times theirs.
    """

    proportion: bool
    rate: float
    overdispersion: float = 0.0

    def variance(self, sizes: Array) -> Array:
        """Of count / size."""
        return self.rate * (1 - self.rate * self.proportion) * (1 / sizes + self.overdispersion)

    def tails(self, counts: Array, sizes: Array) -> tuple[Array, Array]:
        """The chance of at most these counts, and of more. Each keeps its precision when it is tiny."""
        # An overdispersed sample tells as much as a smaller one would.
        worth = 1 / (1 + self.overdispersion * sizes)
        first = (np.maximum(counts, 0) + 0.5) * worth + 0.5
        if self.proportion:
            second = np.maximum(sizes * worth + 1 - first, 1e-9)
            below, above = betainc(second, first, 1 - self.rate), betainc(first, second, self.rate)
        else:
            mean = self.rate * sizes * worth
            below, above = gammaincc(first, mean), gammainc(first, mean)
        none, every = counts < 0, (counts >= sizes) & self.proportion
        return np.select([none, every], [0.0, 1.0], below), np.select([none, every], [1.0, 0.0], above)


def fit_counts(counts: Array, sizes: Array, *, proportion: bool) -> CountModel:
    """The pooled rate, and any overdispersion that shows from one sample to the next.

    Fit it to all the samples that are to be compared: an error in the rate of one side would pass for a
    change of level wherever the size changes. The rate is kept half a count away from none and from all.
    """
    from scipy.optimize import brentq

    total, seen = float(sizes.sum()), max(float(counts.sum()), 0.5)
    rate = (min(seen, total - 0.5) if proportion else seen) / total
    squares = np.diff(counts / sizes) ** 2

    def excess(overdispersion: float) -> float:
        """How far the squares exceed their variances, in standard errors. Large samples show it best."""
        variances = CountModel(proportion, rate, overdispersion).variance(sizes)
        weights = 1 / (variances[1:] + variances[:-1])
        misses = np.minimum(squares * weights, _LARGEST_SQUARE) - 1
        # Each has a variance of 3 with its overlap counted, and more where counts are rare.
        return float(weights @ misses) / math.sqrt(weights**2 @ (3 + 1 / (rate * sizes[1:])))

    if not squares.size or excess(0) < 2:
        return CountModel(proportion, rate)
    most = float(squares.max()) / (rate * (1 - rate * proportion))
    return CountModel(proportion, rate, float(brentq(excess, 0, most, xtol=1e-4 / sizes.max(), disp=False)))


def normal_scores(model: CountModel, counts: Array, sizes: Array, uniforms: Array) -> Array:
    """Each count as a standard normal score. Its `uniforms` entry, from 0 to 1, places it within its step.

    A score depends on its own sample alone, so a stream can be scored piece by piece.

    >>> rng = np.random.default_rng(0)
    >>> sizes = np.repeat([400.0, 20.0], 5000)
    >>> counts = rng.binomial(sizes.astype(int), 0.05).astype(float)
    >>> scores = normal_scores(fit_counts(counts, sizes, proportion=True), counts, sizes, rng.random(10_000))
    >>> scores.reshape(2, -1).std(axis=1).round(1)
    array([1., 1.])
    """
    (under, at_least), (at_most, over) = model.tails(counts - 1, sizes), model.tails(counts, sizes)
    below, above = under + uniforms * (at_most - under), at_least + uniforms * (over - at_least)
    scores = np.where(below < above, ndtri(below), -ndtri(above))
    # Beyond 38 sds the chance underflows, and the root of the deviance takes over.
    far = np.sign(counts - model.rate * sizes) * np.sqrt(
        deviance(counts, sizes, model.rate, model.proportion)
    )
    return np.where(np.isfinite(scores), scores, far)


def deviance(counts: Array, sizes: Array, rate: float, proportion: bool) -> Array:
    """Twice the log of the likelihood ratio of each count's own rate to this one."""
    expected, counts = rate * sizes, np.maximum(counts, 0)  # differences of sums can round below 0
    spared = np.maximum(sizes - counts, 0)
    rest = xlogy(spared, spared / (sizes - expected)) if proportion else expected - counts
    deviances: Array = np.maximum(2 * (xlogy(counts, counts / expected) + rest), 0)
    return deviances
