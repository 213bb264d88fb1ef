"""How each error depends on those before it: an autoregression, and volatility clustering.

The coefficients are Burg's: J. P. Burg, "Maximum entropy spectral analysis", PhD thesis, Stanford
University (1975). The order is by the criterion of G. Schwarz, "Estimating the dimension of a model",
Annals of Statistics 6 (1978).
"""

import math
from dataclasses import dataclass

import numpy as np

from spcmon.stats import Array
from spcmon.stats.robust import SPIKE, clip
from spcmon.stats.spikes import despike

_FADING = 0.8 ** np.arange(16)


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
        return self.unexplained < 0.88

    @property
    def persistence(self) -> float:
        """The correlation between neighbours of a first-order series whose memory is as long."""
        long_run = self.unexplained / max(float(self.whitener.sum()) ** 2, 1e-12)
        return max((long_run - 1) / (long_run + 1), math.sqrt(1 - self.unexplained))

    def innovations(self, errors: Array) -> Array:
        """What the past does not predict of each error from position `order` on."""
        innovations = np.convolve(errors, self.whitener, "valid")
        # A faulty reading is forgotten at once, unlike a shock, and must not spoil the next predictions.
        calm = despike(errors, 1)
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
        if order > len(best[0]) + 2 or unexplained < 1e-10 or energy == 0:
            break
        reflection = min(max(-2 * float(forward.dot(backward)) / energy, -0.9999), 0.9999)
        padded = [*whitener, 0.0]
        whitener = [a + reflection * b for a, b in zip(padded, reversed(padded), strict=True)]
        unexplained *= 1 - reflection**2
        if (criterion := n * math.log(unexplained) + order * math.log(n)) < least:
            best, least = (whitener, unexplained), criterion
        forward, backward = (forward + reflection * backward)[1:], (backward + reflection * forward)[:-1]
    return Autoregression(np.array(best[0]), best[1])


def has_volatility_clustering(errors: Array) -> bool:
    """Whether large errors tend to follow large ones, as in a noisy spell or the echo of a spike."""
    n = errors.size
    sizes = np.abs(errors)
    sizes -= sizes.sum() / n
    weights = _FADING[: n // 8]
    covariances = np.correlate(sizes, sizes[: -weights.size], "valid")[1:]
    return bool(covariances.dot(weights) * math.sqrt(n / weights.dot(weights)) > 3 * sizes.dot(sizes))
