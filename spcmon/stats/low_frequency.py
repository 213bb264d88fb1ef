"""The long-run variance of an autocorrelated series, judged from its slowest cosine coefficients.

Those coefficients are close to independent and normal whatever the law of the readings, and their
variances follow the spectrum. One window cannot pin the spectrum down, so no single one is chosen:
a p-value is the average over a family of them, each weighted by how well it fits. That is what keeps
small p-values honest on sluggish data.

The approach follows U. K. Mueller and M. W. Watson, "Testing models of low-frequency variability",
Econometrica 76 (2008).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from spcmon import tuning
from spcmon.stats import Array

MOST_COEFFICIENTS = 128


@dataclass(frozen=True, eq=False)
class SpectrumPosterior:
    """The family after seeing the data. Each array has a row per series and a column per spectrum."""

    weights: Array
    sizes: Array
    freedom: Array

    def variances(self, contrasts: Array, fast_variance: float) -> Array:
        """The variance of a unit contrast in each series, given the contrast's slow coefficients."""
        spectra, slow = _family().spectra, contrasts * contrasts
        count = slow.shape[1]
        fast = np.maximum(self.sizes * spectra[count], fast_variance)
        rest = np.maximum(1 - slow.sum(axis=1, keepdims=True), 0.0)
        variances: Array = self.sizes * (slow @ spectra[1 : count + 1]) + rest * fast
        return variances

    def variances_apart(self) -> Array:
        """The same for stretches far apart in time, between which the slowest wander counts in full."""
        variances: Array = self.sizes * _family().spectra[0]
        return variances

    def typical(self, variances: Array) -> Array:
        typical: Array = np.exp((self.weights * np.log(variances)).sum(axis=1))
        return typical

    def p_values(self, contrasts: Array, variances: Array) -> Array:
        """The two-sided chance of each contrast: Student's t under each spectrum, averaged."""
        from scipy.special import erfc

        # A normal approximation to t that is good far into the tail: D. L. Wallace, "Bounds on normal
        # approximations to Student's and the chi-square distributions", Ann. Math. Statist. 30 (1959).
        squares = (self.freedom - 0.5) * np.log1p((contrasts**2)[:, None] / self.freedom / variances)
        chances: Array = (self.weights * erfc(np.sqrt(np.minimum(squares, 700.0) / 2))).sum(axis=1)
        return chances


def low_frequencies(series: Array) -> Array:
    """The first orthonormal cosine coefficients of each row, the constant aside."""
    from scipy.fft import dct

    count = min(series.shape[-1] // 2, MOST_COEFFICIENTS)
    return np.asarray(dct(series, norm="ortho")[..., 1 : count + 1], dtype=np.float64)


def fit_spectra(columns: Array, kept: Array) -> SpectrumPosterior:
    """Weigh the spectra for several series at once, by restricted likelihood.

    `columns[-1]` holds the slow coefficients of each series. Those before it are patterns, of which the
    series may hold any amount; a row of zeros is no pattern. `kept` is the share of each coefficient's
    variance that fitted curves have left, and one that they have mostly used up is ignored.
    """
    family, count = _family(), kept.shape[1]
    usable = (kept > 0.4).astype(np.float64)
    columns = columns * (usable / np.sqrt(np.maximum(kept, 0.4)))
    products = (columns[:, None] * columns).reshape(-1, count)
    gram = (products @ family.precisions[:count]).reshape(len(columns), len(columns), len(kept), -1)
    freedom = np.maximum(usable.sum(axis=1) - columns[:-1].any(axis=2).sum(axis=0), 1.0)[:, None]
    determinant = 1.0
    for _ in columns[:-1]:
        pivot = np.maximum(gram[0, 0], 1e-30)
        determinant = determinant * pivot
        gram = gram[1:, 1:] - gram[1:, :1] * (gram[:1, 1:] / pivot)
    sizes = np.maximum(gram[0, 0] / freedom, 1e-30)
    misfit = usable @ family.log_spectra[:count] + np.log(determinant) + freedom * np.log(sizes)
    log_weights = family.log_prior - misfit / 2
    log_weights -= log_weights.max(axis=1, keepdims=True)
    log_weights -= 2 * np.minimum(log_weights + tuning.OCCAM_WINDOW, 0.0) ** 2
    weights = np.exp(np.maximum(log_weights, -300.0))
    return SpectrumPosterior(weights / weights.sum(axis=1, keepdims=True), sizes, freedom)


@dataclass(frozen=True, eq=False)
class _Family:
    """A column for each member. Rows of `spectra` start at frequency 0, the others at 1."""

    spectra: Array
    precisions: Array
    log_spectra: Array
    log_prior: Array


@cache
def _family() -> _Family:
    """White noise alone, and white noise plus one or two lags in series, of every speed and strength.

    Frequencies count half-cycles in the window, so one family serves every window length.
    """
    frequency = np.arange(MOST_COEFFICIENTS + 1.0)
    spectra, prior = [np.ones_like(frequency)], [0.0]
    # Two very slow lags would pass any smooth trend off as chance.
    for lags, slowest in ((1, 0), (2, 3)):
        for corner in tuning.SPECTRUM_CORNERS[slowest:]:
            response = ((corner**2 + 1) / (corner**2 + frequency**2)) ** lags
            for strength in tuning.SPECTRUM_HEIGHTS:
                if strength * response[tuning.VISIBLE_FREQUENCY] >= 1:
                    spectra.append(1 + strength * response)
                    prior.append(1 / lags**2)
    weights = (1 - tuning.WHITE_PRIOR) * np.array(prior) / sum(prior)
    weights[0] = tuning.WHITE_PRIOR
    table = np.column_stack(spectra)
    return _Family(table, 1 / table[1:], np.log(table[1:]), np.log(weights))
