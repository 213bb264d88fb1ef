"""The weighted distance between two error densities: the L2 distance once both are smoothed.

By Parseval's identity the squared distance is a sum over frequencies, the same ones on which the
Efromovich-Pinsker estimate is built. That estimate switches blocks of them on and off with the data,
which would make the distance lumpy; here their weights are fixed and smooth.

The distance is the sum of two parts: the symmetric part of the densities (cosines: clusters and tails)
and the antisymmetric part (sines: skew). Skew is much the noisier, so it is smoothed more, and neither
part drowns the other. That broad view blurs sharp clusters, so a fine view weighs the same frequencies anew.

For tests of this kind see N. H. Anderson, P. Hall and D. M. Titterington, "Two-sample test statistics for
measuring discrepancies between two multivariate probability density functions using kernel-based density
estimates", Journal of Multivariate Analysis 50 (1994).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon import tuning
from spcmon.stats import Array

# Densities are taken over this many sds each way, and errors further out than 5 are gathered there.
_REACH = 6.0
_BINS = 192
_BINS_PER_SD = _BINS / (2 * _REACH)
_EDGE = 5.02 * _BINS_PER_SD
_CENTRES = (np.arange(_BINS) + 0.5) / _BINS_PER_SD - _REACH
_FREQUENCIES = np.arange(1, 11) * (math.pi / _REACH)
FEATURE_COUNT = 2 * _FREQUENCIES.size


def _smoothing(width: float) -> Array:
    """What a normal kernel of this many sds leaves of the energy at each frequency."""
    energy: Array = np.exp(-((width * _FREQUENCIES) ** 2))
    return energy


_PLAIN = np.tile(_smoothing(tuning.EFFECT_WIDTH), 2)
_SYMMETRIC, _SKEW = map(_smoothing, tuning.BROAD_WIDTHS)
_GAINS = np.sqrt(np.concatenate((_SYMMETRIC, tuning.SKEW_WEIGHT * _SKEW)) + tuning.DETAIL_WEIGHT * _PLAIN)

# Times this, a vector of `differences` is in the fine view: details about one sd across. It has no sines,
# whose noise grows with the very clusters that it looks for.
_SHARP, _BLURRED = map(_smoothing, tuning.FINE_WIDTHS)
FINE = np.concatenate((np.sqrt(_SHARP - _BLURRED), np.zeros(_FREQUENCIES.size))) / _GAINS

_ANGLES = np.multiply.outer(_CENTRES, _FREQUENCIES)
_WAVES = np.hstack((np.cos(_ANGLES), np.sin(_ANGLES))) / math.sqrt(_REACH)
_FEATURES = _WAVES * _GAINS
_SLOPES = (
    np.hstack((-np.sin(_ANGLES), np.cos(_ANGLES))) * np.tile(_FREQUENCIES, 2) * _GAINS / math.sqrt(_REACH)
)
_MOMENTS = np.column_stack((_CENTRES, _CENTRES**2 / 2))


def histograms(errors: NDArray[np.floating[Any]]) -> Array:
    """The share of each row in each narrow bin, once the row is brought to mean 0 and sd 1."""
    rows, n = errors.shape
    centred = errors - (errors @ np.full(n, 1 / n, errors.dtype))[:, None]
    centred *= (_BINS_PER_SD / np.sqrt(np.vecdot(centred, centred) / n + 1e-30))[:, None]
    centred.clip(-_EDGE, _EDGE, out=centred)
    centred += np.arange(_BINS / 2, rows * _BINS, _BINS, dtype=errors.dtype)[:, None]
    shares: Array = np.bincount(centred.astype(np.intp).ravel(), minlength=rows * _BINS) / n
    return shares.reshape(rows, _BINS)


def differences(errors: NDArray[np.floating[Any]], split: int) -> Array:
    """For each row, a vector whose length is the distance between its two sides."""
    vectors: Array = (histograms(errors[:, split:]) - histograms(errors[:, :split])) @ _FEATURES
    return vectors


def coefficients(shares: Array) -> Array:
    """The weighted Fourier coefficients of each row of `histograms`."""
    weighted: Array = shares @ _FEATURES
    return weighted


def smoothed_density(weighted: Array, errors: Array) -> Array:
    """The curve that has these `coefficients`. The L2 distance of two such is the weighted distance."""
    angles = np.multiply.outer(errors, _FREQUENCIES)
    waves = np.hstack((np.cos(angles), np.sin(angles))) / math.sqrt(_REACH)
    return np.where(np.abs(errors) <= _REACH, 1 / (2 * _REACH) + waves @ weighted, 0.0)


def kernel_distance(first: Array, second: Array) -> float:
    """The L2 distance between two lightly and evenly smoothed histograms. It says how large a change is."""
    return math.sqrt(((second - first) @ _WAVES) ** 2 @ _PLAIN)


def covariance_per_error(histogram: Array) -> Array:
    """The covariance that one independent error adds to `differences`, over endless resamples.

    Refitting the mean and sd is allowed for to first order, by their influence functions.
    """
    pulls = np.array([histogram, histogram * _CENTRES]) @ _SLOPES
    influence = _FEATURES - _MOMENTS @ pulls
    influence -= histogram @ influence
    covariance: Array = (influence.T * histogram) @ influence
    return covariance
