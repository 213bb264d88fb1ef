"""The L2 distance between two error densities, from their characteristic functions.

By Parseval's identity the squared distance is a sum over frequencies, the same ones on which the
Efromovich-Pinsker estimate is built. That estimate switches blocks of them on and off with the data,
which would make the distance lumpy; here their weights are fixed and smooth.

The distance is the sum of two parts: the symmetric part of the densities (cosines: clusters and tails)
and the antisymmetric part (sines: skew). Skew is much the noisier, so it is smoothed more and weighted
less, and neither part drowns the other.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.robust import SPIKE
from spcmon.detection.stretch import Array

_REACH = 6.0
_BINS = 256
_CENTRES = (np.arange(_BINS) + 0.5) * (2 * _REACH / _BINS) - _REACH
_FREQUENCIES = np.arange(1, 12) * (math.pi / _REACH)
_ANGLES = np.multiply.outer(_CENTRES, _FREQUENCIES)
_WAVES = np.hstack((np.cos(_ANGLES), np.sin(_ANGLES))) / math.sqrt(_REACH)
_SLOPES = np.hstack((-np.sin(_ANGLES), np.cos(_ANGLES))) * np.tile(_FREQUENCIES, 2) / math.sqrt(_REACH)


def _smoothing(width: float) -> Array:
    """What a normal kernel of this many sds leaves of the energy at each frequency."""
    return np.exp(-((width * _FREQUENCIES) ** 2))


_FINE = _smoothing(0.25)
_GAINS = np.sqrt(np.concatenate((_smoothing(0.55) + 0.02 * _FINE, 0.95 * (_smoothing(0.7) + 0.02 * _FINE))))
_FEATURES = _WAVES * _GAINS


def histograms(errors: NDArray[np.floating[Any]]) -> Array:
    """The share of each row in each narrow bin, once the row is brought to mean 0 and sd 1."""
    rows, n = errors.shape
    centred = errors - (errors @ np.ones(n, errors.dtype) / n)[:, None]
    sd = np.sqrt(np.einsum("ij,ij->i", centred, centred) / n)
    centred *= (_BINS / (2 * _REACH) / np.maximum(sd, 1e-20))[:, None]
    edge = SPIKE * _BINS / (2 * _REACH)
    np.clip(centred, -edge, edge, out=centred)
    centred += (_BINS * (np.arange(rows, dtype=errors.dtype) + 0.5))[:, None]
    return np.bincount(centred.astype(np.intp).ravel(), minlength=rows * _BINS).reshape(rows, _BINS) / n


def differences(errors: NDArray[np.floating[Any]], split: int) -> Array:
    """For each row, a vector whose length is the distance between its two sides."""
    return (histograms(errors[:, split:]) - histograms(errors[:, :split])) @ _FEATURES


def distance(errors: Array, split: int) -> float:
    """The distance that is tested."""
    return float(np.linalg.norm(differences(errors[None], split)))


def plain_distance(errors: Array, split: int) -> float:
    """The distance between the lightly smoothed densities, for saying how large a change is."""
    gap = (histograms(errors[None, split:]) - histograms(errors[None, :split]))[0] @ _WAVES
    return math.sqrt(gap**2 @ np.tile(_FINE, 2))


def independent_covariance(errors: Array, split: int) -> Array:
    """The covariance that `differences` would have over endless resamples of independent errors.

    Refitting each side's mean and sd is allowed for to first order, by their influence functions.
    """
    shares = histograms(errors[None])[0]
    slopes = _SLOPES * _GAINS
    influence = _FEATURES - np.multiply.outer(_CENTRES, shares @ slopes)
    influence -= np.multiply.outer(_CENTRES**2 / 2, (shares * _CENTRES) @ slopes)
    influence -= shares @ influence
    covariance: Array = (influence.T * shares) @ influence
    return covariance * (1 / split + 1 / (errors.size - split))
