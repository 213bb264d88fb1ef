"""The density of each tag's errors in the sunset against that in the history, by the weighted distance."""

import math
from dataclasses import dataclass

import numpy as np

from spcmon import tuning
from spcmon.detection.distance import FEATURE_COUNT, coefficients, covariance_per_error, histograms
from spcmon.stats import Array
from spcmon.stats.robust import clip
from spcmon.units.relations import Mask

_SPIKE = 4.0  # sds
_MARGIN = 1.5  # beyond the furthest sunset of the history
_LEAST_SHARE = 0.8  # of a sunset's errors, for it to be judged


@dataclass(frozen=True, eq=False)
class Shapes:
    usual: Array  # a row of coefficients for each tag
    limits: Array  # infinite for a tag whose shape is not watched

    def distances(self, errors: Array, sunset: int) -> Array:
        """For the last `sunset` rows. It is 0 for a tag that has too few errors in them."""
        errors, distances = errors[-sunset:], np.zeros(self.limits.size)
        counts = np.count_nonzero(~np.isnan(errors), axis=0)
        if (whole := counts == sunset).any():
            distances[whole] = _distances(errors[:, whole].T, self.usual[whole])
        for tag in np.flatnonzero(~whole & (counts >= _LEAST_SHARE * sunset)).tolist():
            own = errors[~np.isnan(errors[:, tag]), tag]
            distances[tag] = _distances(own[None], self.usual[tag])[0] * math.sqrt(own.size / sunset)
        return distances


def learn_shapes(
    errors: Array, watched: Mask, sunset: int, chance: float, min_effect: float, restless: float
) -> Shapes:
    """`chance` is that of a false alarm from one tag in one sunset.

    The squared distance is a weighted sum of chi-squares, whose tail is bounded as in Laurent and Massart,
    "Adaptive estimation of a quadratic functional by model selection", Annals of Statistics 28 (2000), lemma 1.
    """
    usual, limits = np.zeros((watched.size, FEATURE_COUNT)), np.full(watched.size, np.inf)
    rarity = -math.log(min(chance, 0.01))
    for tag in np.flatnonzero(watched).tolist():
        own = errors[~np.isnan(errors[:, tag]), tag]
        if own.size < sunset:
            continue
        shares = shares_of(own[None])
        usual[tag] = coefficients(shares)[0]
        weights = np.linalg.eigvalsh(covariance_per_error(shares[0])) * (1 / sunset + 1 / own.size)
        bound = weights.sum() + 2 * math.sqrt(weights @ weights * rarity) + 2 * weights.max() * rarity
        sunsets = np.lib.stride_tricks.sliding_window_view(own, sunset)[:: max(sunset // 4, 1)]
        furthest = _MARGIN * _distances(sunsets, usual[tag]).max()
        limits[tag] = (1 + restless / 2) * max(
            math.sqrt(bound), furthest, min_effect * tuning.DISTANCE_PER_SD["weighted"]
        )
    return Shapes(usual, limits)


def shares_of(rows: Array) -> Array:
    """The histogram of each row of errors. Spikes are clipped about its median, so that a shift is no new shape."""
    middle = rows.shape[1] // 2
    return histograms(clip(rows - np.partition(rows, middle, axis=1)[:, middle, None], _SPIKE))


def _distances(rows: Array, usual: Array) -> Array:
    return np.asarray(np.linalg.norm(coefficients(shares_of(rows)) - usual, axis=1))
