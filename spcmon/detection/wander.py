"""How far a series wanders when nothing has changed, judged from its slowest cosine coefficients.

Those coefficients are close to independent and normal whatever the law of the readings, and their
variances follow the spectrum. One window cannot pin the spectrum down, so no single one is chosen:
a p-value is the average over a family of them, each weighted by how well it fits. That is what keeps
small p-values honest on sluggish data. The approach is that of Mueller and Watson's low-frequency
inference.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from spcmon.detection.stretch import Array

MOST_COEFFICIENTS = 128


@dataclass(frozen=True, eq=False)
class Wander:
    """The family of spectra after seeing the data: a log weight and a size for each."""

    log_weights: Array
    sizes: Array
    freedom: int

    def variances(self, pattern: Array, fast_variance: float, *, apart: bool = False) -> Array:
        """The variance of a unit contrast under each spectrum, given the contrast's slow coefficients.

        Between stretches that are far `apart` in time, the slowest wander counts in full.
        """
        spectra = _family().spectra
        if apart:
            return self.sizes * spectra[:, 0]
        slow = pattern * pattern
        fast = np.maximum(self.sizes * spectra[:, slow.size], fast_variance)
        variances: Array = self.sizes * (spectra[:, 1 : slow.size + 1] @ slow)
        return variances + max(1 - float(slow.sum()), 0.0) * fast

    def typical(self, variances: Array) -> float:
        return math.exp(np.exp(self.log_weights) @ np.log(variances))

    def p_value(self, contrast: float, variances: Array) -> float:
        """The two-sided chance of so large a contrast: Student's t under each spectrum, averaged."""
        from scipy.special import log_ndtr

        # Wallace's normal approximation to t, which is good far into the tail.
        scores = np.sqrt((self.freedom - 0.5) * np.log1p(contrast**2 / self.freedom / variances))
        log_shares = np.maximum(self.log_weights + log_ndtr(-scores), -700.0)
        return min(2 * float(np.exp(log_shares).sum()), 1.0)


def slow_coefficients(series: Array) -> Array:
    """The first orthonormal cosine coefficients of each row, the constant aside."""
    from scipy.fft import dct

    count = min(series.shape[-1] // 2, MOST_COEFFICIENTS)
    return np.asarray(dct(series, norm="ortho")[..., 1 : count + 1], dtype=np.float64)


def fit_wander(coefficients: Array, patterns: Array, usable: Array) -> Wander:
    """Weigh the spectra by restricted likelihood, with any amount of each of `patterns` allowed for.

    `usable` is 1 for a coefficient that counts, and 0 for one that a fitted curve has used up.
    """
    family, count = _family(), coefficients.size
    rows = np.concatenate((patterns, coefficients[None])) * usable
    products = (rows[:, None] * rows).reshape(-1, count)
    gram = (products @ family.precisions[:count]).reshape(len(rows), len(rows), -1)
    log_weights = family.log_prior - usable @ family.log_spectra[:count] / 2
    for _ in patterns:
        pivot = np.maximum(gram[0, 0], 1e-30)
        log_weights -= np.log(pivot) / 2
        gram = gram[1:, 1:] - gram[1:, :1] * (gram[:1, 1:] / pivot)
    freedom = max(int(usable.sum()) - len(patterns), 1)
    sizes = np.maximum(gram[0, 0] / freedom, 1e-30)
    log_weights -= freedom / 2 * np.log(sizes)
    log_weights -= log_weights.max()
    log_weights[log_weights < -OCCAM] = -700.0
    return Wander(log_weights - math.log(np.exp(log_weights).sum()), sizes, freedom)


@dataclass(frozen=True, eq=False)
class _Family:
    spectra: Array  # a row for each member, from frequency 0
    precisions: Array  # a column for each member, from frequency 1
    log_spectra: Array
    log_prior: Array


WHITE = 0.6
WEAK = 1.0
VIS = 10
OCCAM = 5.0


@cache
def _family() -> _Family:
    """White noise alone, and white noise plus one or two lags in series, of every speed and strength.

    Frequencies count half-cycles in the window, so one family serves every window length.
    """
    frequency = np.arange(MOST_COEFFICIENTS + 1.0)
    spectra, prior = [np.ones_like(frequency)], [0.0]
    for lags in (1, 2):
        for corner in (1, 2, 4, 7, 12, 20, 35, 60, 100):
            response = ((corner**2 + 1) / (corner**2 + frequency**2)) ** lags
            for strength in (1, 2, 4, 8, 16, 32, 100, 300, 1e3, 1e4, 1e6):
                # A faint, slow wander looks just like a change, and is taken for one.
                if strength * response[VIS] >= WEAK:
                    spectra.append(1 + strength * response)
                    prior.append(1 / lags**2)
    weights = (1 - WHITE) * np.array(prior) / sum(prior)
    weights[0] = WHITE
    table = np.array(spectra)
    return _Family(table, 1 / table.T[1:].copy(), np.log(table.T[1:]).copy(), np.log(weights))
