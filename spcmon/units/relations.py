"""How a unit's tags follow each other: a Gaussian model of each reading with the two before it.

Each tag is first rid of its own last value. Those moves and the two earlier readings then share one covariance,
which amounts to a ridge VAR(2) with correlated errors. A tag's residual is its distance from what all the rest
predicts (D. M. Hawkins, "Multivariate quality control based on regression-adjusted variables", Technometrics 33,
1991). A value that is missing is integrated out, so that the others are still judged.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array
from spcmon.units import tuning

Mask = NDArray[np.bool_]

LAGS = 2
_FOLDS = 5
_RIDGES = (1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0, 10.0)
_RIDGES_OF_LAGS = (1e-4, 1e-3, 1e-2, 0.1, 0.5, 3.0, 100.0)
_FURTHEST = 1e6  # sds


class Residuals(NamedTuple):
    """In each tag's sds, with a row for each reading. NaN where a tag has no value."""

    moves: Array  # from what the other tags and the past predict
    offsets: Array  # from what the other tags predict alone, which a lasting shift does not fade from
    size: Array  # Hotelling's T² of the moves, for each tag


@dataclass(frozen=True, eq=False)
class Relations:
    """Of tags that vary, in standard units."""

    memory: Array  # each tag's slope on its own last value; 1 if it trends
    move_sd: Array
    trending: Mask
    loose: Mask  # it trends, and no other tag goes with it
    dynamic: Array  # the covariance of moves, last values and last moves, with its ridge
    static: Array  # that of the values
    # Each residual's sd as a share of the model's, up to 1. The ridge overstates it for a tag that has a copy.
    tightness: Array

    def residuals(self, z: Array) -> Residuals:
        z, count = np.clip(z, -_FURTHEST, _FURTHEST), self.memory.size
        stacked = _stacked(z, self.memory, self.move_sd, self.trending)
        scores, kept = _scores(stacked, self._precision, count)
        seen = np.count_nonzero(~np.isnan(scores), axis=1)
        known = np.nan_to_num(scores)
        size = np.einsum("ij,ij->i", known @ self._error_covariance, known) / np.where(seen, seen, np.nan)
        moves = scores / np.diag(self._precision)[:count] / np.sqrt(kept)
        moves *= self.tightness + (1 - self.tightness) * kept
        return Residuals(moves, self.offsets(z), size)

    def offsets(self, z: Array) -> Array:
        """A tag that holds its level is never predicted from one that trends, which would lend it the trend."""
        offsets = z.copy()
        for judged, given, precision in self._static_parts:
            offsets[:, judged] = (_scores(z[:, given], precision)[0] / np.diag(precision))[:, judged[given]]
        return offsets

    @property
    def model_sd(self) -> Array:
        return np.asarray(np.diag(self._precision)[: self.memory.size] ** -0.5)

    @cached_property
    def _precision(self) -> Array:
        return _inverse(self.dynamic)

    @cached_property
    def _error_covariance(self) -> Array:
        return _inverse(self._precision[: self.memory.size, : self.memory.size])

    @cached_property
    def _static_parts(self) -> list[tuple[Mask, Mask, Array]]:
        parts = ((~self.trending, ~self.trending), (self.trending & ~self.loose, np.ones_like(self.loose)))
        return [
            (own, given, _inverse(self.static[np.ix_(given, given)])) for own, given in parts if own.any()
        ]


def fit_relations(z: Array, seen: Array) -> tuple[Relations, Residuals]:
    """From `z`, which has no gaps. Also the residuals of `seen`, each from a fit that left its stretch out.

    Residuals of the very readings that were fitted would be far too small to set limits by.
    """
    trending = share_between_tenths(z) > tuning.TRENDING
    memory = np.where(trending, 1.0, np.clip((z[1:] * z[:-1]).mean(axis=0), -1, 1))
    move_sd = np.maximum(np.sqrt(((z[1:] - memory * z[:-1]) ** 2).mean(axis=0)), 1e-9)
    stacked, count = np.nan_to_num(_stacked(z, memory, move_sd, trending)), memory.size
    folds = np.array_split(np.arange(len(z)), _FOLDS)
    dynamic, static = _covariances(stacked, folds), _covariances(z, folds)

    def loss_with(ridge: float) -> tuple[float, float, float]:
        errors, covariances = [], []
        for fold, own in zip(folds, dynamic, strict=False):
            slopes = np.linalg.solve(own[count:, count:] + ridge * np.eye(2 * count), own[count:, :count])
            errors.append(stacked[fold, :count] - stacked[fold, count:] @ slopes)
            covariances.append(own[:count, :count] - own[:count, count:] @ slopes)
        return *_best_ridge(errors, covariances), ridge

    _, now, of_lags = min(map(loss_with, _RIDGES_OF_LAGS))
    ridges = np.diag(np.repeat([now, of_lags], [count, 2 * count]))
    of_values = _best_ridge([z[fold] for fold in folds], static[:-1])[1] * np.eye(count)
    loose = np.zeros(count, bool)
    *others, whole = (
        # As they are stored, so that a normal judges alike before and after it is saved.
        Relations(
            memory,
            move_sd,
            trending,
            loose,
            _as_stored(d + ridges),
            _as_stored(s + of_values),
            np.ones(count),
        )
        for d, s in zip(dynamic, static, strict=True)
    )
    moves = np.nan_to_num(whole.residuals(z).moves)
    tightness = np.minimum(np.quantile(np.abs(moves), 0.8, axis=0) / 1.28 / whole.model_sd, 1)
    parts = []
    for fold, other in zip(folds, others, strict=True):
        lead = min(int(fold[0]), LAGS)
        held_out = replace(other, tightness=tightness).residuals(seen[fold[0] - lead : fold[-1] + 1])
        parts.append([part[lead:] for part in held_out])
    moves, offsets, size = map(np.concatenate, zip(*parts, strict=True))
    loose = trending & (share_between_tenths(np.nan_to_num(offsets)) >= tuning.RELATION_HOLDS)
    return replace(whole, loose=loose, tightness=tightness), Residuals(
        moves, np.where(loose, seen, offsets), size
    )


def share_between_tenths(series: Array) -> Array:
    size = len(series) // 10
    tenths = series[: 10 * size].reshape(10, size, -1).mean(axis=1)
    return np.asarray(tenths.var(axis=0) / np.maximum(series.var(axis=0), 1e-30))


def _stacked(z: Array, memory: Array, move_sd: Array, trending: Mask) -> Array:
    def earlier(series: Array) -> Array:
        return np.vstack([np.full((1, z.shape[1]), np.nan), series])[:-1]

    moves = (z - memory * earlier(z)) / move_sd
    return np.hstack([moves, np.where(trending, 0.0, earlier(z)), earlier(moves)])


def _scores(vectors: Array, precision: Array, count: int | None = None) -> tuple[Array, Array]:
    """The first `count` entries of the precision times each row, with the gaps at their conditional means.

    Also the share of each one's variance that is left, which is small if a tag's only partner is missing.
    """
    missing = np.isnan(vectors)
    known = np.where(missing, 0.0, vectors)
    scores = known @ precision[:, :count]
    kept = np.ones(scores.shape)
    patterns: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(missing.any(axis=1) & ~missing[:, :count].all(axis=1)).tolist():
        patterns.setdefault(missing[row].tobytes(), []).append(row)
    for rows in patterns.values():
        gaps = precision[missing[rows[0]]]
        weights = np.linalg.solve(gaps[:, missing[rows[0]]], gaps[:, :count])
        scores[rows] -= known[rows] @ gaps.T @ weights
        kept[rows] = np.maximum(
            1 - (gaps[:, :count] * weights).sum(axis=0) / np.diag(precision)[:count], 1e-12
        )
    return np.where(missing[:, :count], np.nan, scores), kept


def _covariances(vectors: Array, folds: list[NDArray[np.intp]]) -> list[Array]:
    """About zero: without each fold, and last of all readings."""
    grams = [vectors[fold].T @ vectors[fold] for fold in folds]
    total = np.sum(grams, axis=0)
    others = [(total - gram) / (len(vectors) - fold.size) for gram, fold in zip(grams, folds, strict=True)]
    return [*others, total / len(vectors)]


def _best_ridge(errors: list[Array], covariances: list[Array]) -> tuple[float, float]:
    """The loss and the ridge under which held-out errors are likeliest. Each row has a scale of its own."""
    losses = np.zeros(len(_RIDGES))
    for held, covariance in zip(errors, covariances, strict=True):
        variances, axes = np.linalg.eigh(covariance)
        widened = np.maximum(variances, 0)[:, None] + np.array(_RIDGES)
        sizes = (held @ axes) ** 2 @ (1 / widened) / variances.size
        losses += np.log(widened).sum(axis=0) + variances.size * np.log(sizes + 1e-3).mean(axis=0)
    return float(losses.min()), _RIDGES[int(losses.argmin())]


def _as_stored(covariance: Array) -> Array:
    return ((covariance + covariance.T) / 2).astype(np.float32).astype(np.float64)


def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix))
