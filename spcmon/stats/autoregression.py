"""How each error depends on those before it: an autoregression, and volatility clustering.

The coefficients are Burg's: J. P. Burg, "Maximum entropy spectral analysis", PhD thesis, Stanford
University (1975). The order is by the criterion of G. Schwarz, "Estimating the dimension of a model",
Annals of Statistics 6 (1978).
"""

import math
from dataclasses import dataclass

import numpy as np

from spcmon import tuning
from spcmon.stats import Array
from spcmon.stats.robust import SPIKE, TINY, clip
from spcmon.stats.spikes import despike

_FADING = 0.8 ** np.arange(16)
# The moving-average coefficients that `arma_deviance` tries, and the degrees of freedom of its innovations.
_MOVING_AVERAGES = (-0.5, 0.0, 0.3, 0.5, 0.65, 0.78, 0.87, 0.93, 0.97)
_FREEDOM = 5.0
# One lag cannot describe slow wander under noise that is itself a little sluggish.
_HIGHEST_ORDER = 3


@dataclass(frozen=True, eq=False)
class Autoregression:
    """An autoregression: `whitener` is 1, -a_1, ... -a_p, and leaves `unexplained` of the variance."""

    whitener: Array
    unexplained: float

    @property
    def order(self) -> int:
        return self.whitener.size - 1

    @property
    def strong(self) -> bool:
        """Whether the innovations differ enough from the errors to deserve a test of their own."""
        return self.unexplained < tuning.STRONG_AUTOREGRESSION

    @property
    def persistence(self) -> float:
        """The correlation between neighbours of a first-order series with the same long-run variance."""
        long_run = self.unexplained / max(float(self.whitener.sum()) ** 2, 1e-12)
        return max((long_run - 1) / (long_run + 1), math.sqrt(1 - self.unexplained))

    def innovations(self, errors: Array) -> Array:
        """What the past does not predict of each error from position `order` on."""
        innovations = np.convolve(errors, self.whitener, "valid")
        # A faulty reading is forgotten at once, unlike a shock, and must not spoil the next predictions.
        if (calm := despike(errors, 1)) is errors:
            return innovations
        forgetful = np.convolve(calm, self.whitener, "valid") + (errors - calm)[self.order :]
        return np.where(np.abs(forgetful) < np.abs(innovations), forgetful, innovations)


def fit_autoregression(errors: Array, split: int) -> Autoregression:
    """Burg's autoregression of standardised errors, with its order by Schwarz's criterion."""
    n = errors.size
    highest = min(n // 20, split // 4, (n - split) // 4, 24)
    errors = clip(despike(errors, 1), SPIKE)
    forward, backward = errors[1:], errors[:-1]
    whitener, unexplained = [1.0], 1.0
    best, least = (whitener, unexplained), 0.0
    for order in range(1, highest + 1):
        energy = float(forward.dot(forward) + backward.dot(backward))
        if unexplained < 1e-10 or energy == 0:
            break
        reflection = min(max(-2 * float(forward.dot(backward)) / energy, -0.9999), 0.9999)
        padded = [*whitener, 0.0]
        whitener = [a + reflection * b for a, b in zip(padded, reversed(padded), strict=True)]
        unexplained *= 1 - reflection**2
        if (criterion := n * math.log(unexplained) + order * math.log(n)) < least:
            best, least = (whitener, unexplained), criterion
        if order == len(best[0]) + 2:  # three more lags have not helped
            break
        forward, backward = (forward + reflection * backward)[1:], (backward + reflection * forward)[:-1]
    return Autoregression(np.array(best[0]), best[1])


def clustering_score(sizes: Array) -> float:
    """How surely large errors follow large ones, given their sizes: standard normal if they do not.

    It is a weighted sum of the sizes' autocorrelations, with weights that fade with the lag.
    """
    n = sizes.size
    sizes = sizes - sizes.sum() / n
    weights = _FADING[: n // 8]
    covariances = np.correlate(sizes, sizes[: -weights.size], "valid")[1:]
    return float(covariances.dot(weights) * math.sqrt(n / weights.dot(weights)) / max(sizes.dot(sizes), TINY))


def arma_deviance(series: Array, most_persistent: float) -> float:
    """Minus twice the log-likelihood, up to a constant, of the ARMA(p, 1) model that fits best.

    That family runs from white noise, through noise on top of slow wander, to autoregressive
    coefficients that sum to `most_persistent`: 1 is a random walk. Its innovations follow Student's t, so that
    one large shock is no surprise to it.
    """
    from scipy.signal import lfilter

    n, series = series.size, series - series.mean()
    # The mirror image of the start stands in for the past.
    past = min(n - 1, 100)
    padded = np.concatenate((series[past:0:-1], series))
    order = min(1 + n // 50, _HIGHEST_ORDER)
    filtered = np.array([lfilter([1.0], [1.0, -theta], padded)[-n - order :] for theta in _MOVING_AVERAGES])
    # For each moving average, the autoregression by least squares.
    lags = np.stack([filtered[:, order - lag : -lag] for lag in range(1, order + 1)], axis=1)
    gram = lags @ lags.mT
    gram += (1e-12 * gram[:, :1, :1] + TINY) * np.eye(order)
    phi = np.linalg.solve(gram, lags @ filtered[:, order:, None])
    phi[:, 0] -= np.maximum(phi.sum(axis=1) - most_persistent, 0.0)
    squares = (filtered[:, order:] - (phi.mT @ lags)[:, 0]) ** 2 + TINY
    variances = np.partition(squares, n // 2, axis=1)[:, n // 2, None] * 2
    for _ in range(4):
        pull = 1 / (_FREEDOM + squares / variances)
        variances = (np.vecdot(pull, squares) / pull.sum(axis=1))[:, None]
    misfit = (_FREEDOM + 1) * np.log1p(squares / (_FREEDOM * variances)).sum(axis=1)
    return float((n * np.log(variances[:, 0]) + misfit).min())
