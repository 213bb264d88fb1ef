"""The L2 distance between two error densities, from their characteristic functions.

By Parseval's identity the squared distance is a sum over frequencies, the same ones on which the
Efromovich-Pinsker estimate is built. That estimate switches blocks of them on and off with the data,
which would make the distance lumpy; here their weights are fixed and smooth.

The distance is the sum of two parts: the symmetric part of the densities (cosines: clusters and tails)
and the antisymmetric part (sines: skew). Skew is much the noisier, so it is smoothed more, and neither
part drowns the other. That broad view blurs sharp clusters, so a fine view weighs the same frequencies anew.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array

# Densities are taken over this many sds each way, and errors further out than 5 are gathered there.
_REACH = 6.0
_BINS = 192
_BINS_PER_SD = _BINS / (2 * _REACH)
_EDGE = 5.02 * _BINS_PER_SD
_CENTRES = (np.arange(_BINS) + 0.5) / _BINS_PER_SD - _REACH
_FREQUENCIES = np.arange(1, 11) * (math.pi / _REACH)


def _smoothing(width: float) -> Array:
    """What a normal kernel of this many sds leaves of the energy at each frequency."""
    energy: Array = np.exp(-((width * _FREQUENCIES) ** 2))
    return energy


_PLAIN = np.tile(_smoothing(0.25), 2)
_GAINS = np.sqrt(np.concatenate((_smoothing(0.55), 1.1 * _smoothing(0.7))) + 0.02 * _PLAIN)

# Times this, a vector of `differences` is in the fine view: details about one sd across. It has no sines,
# whose noise grows with the very clusters that it looks for.
FINE = np.concatenate((np.sqrt(_smoothing(0.35) - _smoothing(0.7)), np.zeros(_FREQUENCIES.size))) / _GAINS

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
    np.minimum(np.maximum(centred, -_EDGE, out=centred), _EDGE, out=centred)
    centred += np.arange(_BINS / 2, rows * _BINS, _BINS, dtype=errors.dtype)[:, None]
    shares: Array = np.bincount(centred.astype(np.intp).ravel(), minlength=rows * _BINS) / n
    return shares.reshape(rows, _BINS)


def differences(errors: NDArray[np.floating[Any]], split: int) -> Array:
    """For each row, a vector whose length is the distance between its two sides."""
    vectors: Array = (histograms(errors[:, split:]) - histograms(errors[:, :split])) @ _FEATURES
    return vectors


def difference(first: Array, second: Array) -> Array:
    """The same for two histograms."""
    vector: Array = (second - first) @ _FEATURES
    return vector


def plain_distance(first: Array, second: Array) -> float:
    """The distance between the lightly and evenly smoothed densities, which says how large a change is."""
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
