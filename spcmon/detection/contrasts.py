"""The p-values of four contrasts in a series of scores, each allowing for autocorrelation.

A contrast is the inner product of the scores with a pattern of unit length. Its variance depends on the
scores' spectrum at low frequencies, which is estimated from what the pattern leaves of them. The four
are computed as the rows of one array, because numpy's overhead is most of their cost.
"""

from dataclasses import dataclass

import numpy as np

from spcmon import tuning
from spcmon.stats import Array
from spcmon.stats.low_frequency import MOST_COEFFICIENTS, SpectrumPosterior, fit_spectra, low_frequencies
from spcmon.stats.tails import deskewed

# The rows: sunset against onset, a step elsewhere, a ramp, and sunset against onset again with the
# spectrum taken from the onset alone, so that no sunset is wild enough to hide itself.
SPLIT, STEP, RAMP, ONSET = range(4)

# The low frequencies that a trend may use up, and those of a parabola.
_TREND_TERMS = 3
_PARABOLA = np.arange(MOST_COEFFICIENTS) % 2 / np.arange(1, MOST_COEFFICIENTS + 1) ** 2


@dataclass(frozen=True, eq=False)
class Contrasts:
    """For each pattern: its contrast, the squares it adds to the split's, and the contrast's variance."""

    values: Array
    gains: Array
    variances: Array
    p_values: Array


def orthogonal_to(basis: Array, rows: Array) -> Array:
    """What each row has that the orthonormal `basis` lacks, at unit length; zeros if that is nothing."""
    rows = rows - (rows @ basis.T) @ basis
    norms = np.sqrt(np.vecdot(rows, rows))
    unit: Array = rows * ((norms > 1e-4) / np.maximum(norms, 1e-4))[:, None]
    return unit


def measure_contrasts(
    scores: Array, patterns: Array, split: int, background: Array, *, own_variance: bool, adjacent: bool
) -> Contrasts:
    """With `own_variance`, a noisier part of the window is allowed a noisier mean, as in Welch's test."""
    values = patterns @ scores
    # Each pattern is fitted beside the split, so that neither is taken for wander.
    beyond_split = orthogonal_to(patterns[:1], patterns)
    amounts = beyond_split @ scores
    left = scores - values[SPLIT] * patterns[SPLIT]

    slow = low_frequencies(np.concatenate((patterns[:ONSET], left[None])))
    columns = _regressions(slow, left[:split], beyond_split, values[SPLIT], adjacent)
    posterior = fit_spectra(columns, _variance_kept(background, split, slow.shape[1]))
    variances = _variances(posterior, slow, left, patterns[SPLIT], split, adjacent)

    as_normal = _as_if_normal(values, patterns, left - amounts[:, None] * beyond_split, own_variance)
    p_values = posterior.p_values(as_normal, variances)
    return Contrasts(values, amounts**2, posterior.typical(variances), p_values)


def _regressions(slow: Array, onset: Array, beyond_split: Array, at_split: float, adjacent: bool) -> Array:
    """For each contrast, the low frequencies of two patterns to fit and of the series to fit them to.

    `slow` has a row for each of the first three patterns, and last the scores less the split's part.
    """
    columns = np.zeros((3, 4, slow.shape[1]))
    first, second, series = columns
    first[:ONSET], series[:ONSET] = slow[SPLIT], slow[-1]
    second[:ONSET] = slow[:ONSET] * beyond_split[:ONSET].any(axis=1, keepdims=True)
    in_onset = low_frequencies(onset)
    series[ONSET, : in_onset.size] = in_onset
    if adjacent:
        # A trend that runs through the split has no step there, but may have a slope at either end.
        series[RAMP] += at_split * slow[SPLIT]
        first[RAMP] = _PARABOLA[: slow.shape[1]]
    return columns


def _variance_kept(background: Array, split: int, count: int) -> Array:
    """For each contrast, the share of each low frequency's variance that fitted curves have left."""
    kept, in_onset = np.ones((4, count)), min(split // 2, count)
    kept[ONSET, in_onset:] = 0.0
    # A trend may bend, so it is allowed the slowest frequencies.
    kept[RAMP, :_TREND_TERMS] = 0.0
    if len(background) > 1:
        kept[:ONSET] -= (low_frequencies(background) ** 2).sum(axis=0)
        kept[ONSET, :in_onset] -= (low_frequencies(background[:, :split]) ** 2).sum(axis=0)
    return kept


def _variances(
    posterior: SpectrumPosterior, slow: Array, left: Array, at_split: Array, split: int, adjacent: bool
) -> Array:
    """The variance of each contrast under each spectrum."""
    squares = left * left
    fast_variance = (float(squares.sum()) - float(slow[-1].dot(slow[-1]))) / (left.size - slow.shape[1])
    variances, apart = posterior.variances(slow, fast_variance), posterior.variances_apart()
    noisier = float(squares.dot(at_split**2)) / max(float(squares[:split].sum()) / split, 1e-30)
    variances[ONSET] = tuning.ONSET_MARGIN * max(noisier, 1.0) * apart[ONSET]
    if not adjacent:
        variances[SPLIT] = apart[SPLIT]
    return variances


def _as_if_normal(values: Array, patterns: Array, residuals: Array, own_variance: bool) -> Array:
    """The contrasts of normal scores that would be as rare: the mean of a short, skewed piece is skewed."""
    squares, weights = residuals * residuals, patterns * patterns
    variances = np.maximum(squares.sum(axis=1) / squares.shape[1], 1e-30)
    third_moments = np.vecdot(squares, residuals) / squares.shape[1] * np.vecdot(weights, patterns)
    normal = deskewed(values, variances, third_moments)
    if own_variance:
        normal[:ONSET] /= np.sqrt(np.maximum(np.vecdot(weights, squares) / variances, 1.0))[:ONSET]
    return normal
