"""Regression and scale on several predictors: each is a sum of one series for each predictor.

This is the model of Efromovich (2005), Y = m(X) + sigma(X) error, made additive as in Hastie and Tibshirani,
Generalized Additive Models (1990). All series are fitted at once, with a slight ridge, so that collinear
predictors share their effect. Cutoffs are chosen by cross-validation over whole stretches of time (Roberts et al.,
Ecography 40, 2017), since neighbouring readings are too alike to test each other.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from spcmon.estimation.curves import predictor_range
from spcmon.estimation.series import log_factor
from spcmon.estimation.terms import Mask, Term, find_edges, intervals_of, term_for
from spcmon.stats import Array
from spcmon.stats.robust import clip, quantile_sd

Columns = Mapping[str, Array]
Picks = NDArray[np.intp]

FOLDS = 5
_SPIKE = 6.0  # robust sds, beyond which a reading is left out of the fit
# A longer series must lower the held-out error by this share. Noise alone does so by about 1/n for each term.
_WORTH_IT = 0.002
# And by so many times 1/n. A scale that is wrong by chance passes for a change of spread or shape, so it pays more.
_PRICE_IN_MEAN, _PRICE_IN_SCALE = 1.0, 10.0
_RIDGE = 1e-7  # for each reading
_ROUGHNESS = 1e-3
# Predictors that agreed may differ by about this share of their range, and be twice as far out as they were.
_SLACK, _FURTHER = 0.005, 2.0
_LEAST_SCALE = 1e-6  # of the readings' own spread: below this, residuals are rounding


@dataclass(frozen=True)
class Cloud:
    """How the predictors have moved together. Nothing is known of a combination far outside it."""

    centre: tuple[float, ...]
    whitening: tuple[tuple[float, ...], ...]
    radius: float

    def distances(self, z: Array) -> Array:
        """Mahalanobis's, for a predictor in each row."""
        return np.asarray(
            np.linalg.norm(np.array(self.whitening) @ (z - np.array(self.centre)[:, None]), axis=0)
        )


@dataclass(frozen=True)
class Additive:
    """Stored as JSON for good, so fields only ever gain defaults."""

    terms: dict[str, Term]
    origin: float
    unit: float  # of the terms' `mean`
    sd: float  # the usual scale, and the unit of the terms' `scale`
    base: float  # the scale's constant
    bound: float  # the scale stays within this factor of the usual, as in (3.3)
    cloud: Cloud | None = None

    def mean(self, columns: Columns) -> Array:
        parts = (term.series(term.mean, columns[name]) for name, term in self.terms.items())
        return np.asarray(self.origin + self.unit * sum(parts))

    def scale(self, columns: Columns) -> Array:
        parts = (term.series(term.scale, columns[name]) for name, term in self.terms.items())
        return np.asarray(self.sd * np.clip(self.base + sum(parts), 1 / self.bound, self.bound))

    def knows(self, columns: Columns) -> Mask:
        """At which of these values of the predictors the curves rest on readings."""
        known = np.logical_and.reduce([term.knows(columns[name]) for name, term in self.terms.items()])
        if self.cloud:
            known &= self.cloud.distances(_aperiodic(self.terms, columns)) <= self.cloud.radius
        return np.asarray(known)


@dataclass(frozen=True)
class Fitted:
    model: Additive
    # For each fold in turn, the model of all the others. It is shifted to agree with `model` on average.
    others: list[Additive]
    # With `apart`: how many times the predictors inflate the variance of the difference between the two parts.
    inflation: float = 1.0


def extent_of(columns: Columns, periodic: Collection[str]) -> Additive:
    """A model without curves, which only `knows`."""
    terms = {name: term_for(columns[name], periodic=name in periodic) for name in sorted(columns)}
    return Additive(terms, 0.0, 1.0, 1.0, 1.0, 1.0, _cloud(terms, columns))


def fit_additive(
    columns: Columns, y: Array, folds: Picks, *, periodic: Collection[str] = (), apart: Mask | None = None
) -> Fitted:
    """`folds` numbers each reading's stretch of time, from 0 to FOLDS - 1. `periodic` predictors run from 0 to 1.

    Readings that are `apart` may have a level of their own, which the curves then do not take up.

    >>> rng = np.random.default_rng(0)
    >>> load, ambient = rng.uniform(0, 10, (2, 2000))
    >>> y = load**2 + 3 * ambient + rng.normal(0, 0.5, 2000)
    >>> model = fit_additive({"load": load, "ambient": ambient}, y, np.arange(2000) // 400).model
    >>> round(model.mean({"load": np.array([5.0]), "ambient": np.array([2.0])}).item()), round(model.sd, 1)
    (31, 0.5)
    """
    extent = extent_of(columns, periodic)
    low, high = predictor_range(y)
    origin, unit = float(np.median(y)), (high / 2 - low / 2) or 1.0
    y = (np.clip(y, low, high) - origin) / unit
    terms = {
        name: replace(term, edges=find_edges(columns[name], y)) if term.periodic else term
        for name, term in extent.terms.items()
    }
    design = _Design(terms, columns, apart, most=y.size // (4 if apart is None else 10))
    usable = extent.knows(columns)
    usable &= design.without_spikes(y, usable)
    extents = [_narrowed(extent, columns, usable & (folds != fold)) for fold in range(FOLDS)]
    # Where the others would have to extrapolate, they are not asked in earnest either.
    tested = usable & (apart is not None or np.choose(folds, [other.knows(columns) for other in extents]))
    equations = _Equations(design, folds, usable, tested)

    for_mean = equations.choose(y, _PRICE_IN_MEAN)
    residuals = y - equations.solve(y, for_mean)[-1] @ design.rows[for_mean]
    usual = max(float(np.abs(residuals[usable]).mean()), _LEAST_SCALE) if usable.any() else 1.0
    sizes, bound = np.abs(residuals) / usual, log_factor(y.size)
    for_scale = equations.choose(sizes, _PRICE_IN_SCALE)
    scales = equations.solve(sizes, for_scale)
    shape = np.clip(
        scales[-1][: for_scale.size - design.fixed] @ design.rows[for_scale][: -design.fixed or None],
        1 / bound,
        bound,
    )
    means = _Equations(design, folds, usable / shape**2, tested, only=for_mean).solve(
        y, np.arange(for_mean.size)
    )
    if usable.any():
        means[:, 0] += (means[-1] - means) @ design.rows[for_mean][:, usable].mean(axis=1)
    errors = ((y - means[-1] @ design.rows[for_mean]) / shape)[usable]
    sd = unit * max(float(np.sqrt(errors.dot(errors) / max(errors.size, 1))), _LEAST_SCALE)

    def model(known: Additive, mean: Array, scale: Array) -> Additive:
        by_mean, by_scale = design.by_term(mean, for_mean), design.by_term(scale, for_scale)
        own = {
            name: replace(term, known=known.terms[name].known, mean=by_mean[name], scale=by_scale[name])
            for name, term in terms.items()
        }
        return Additive(own, origin + unit * float(mean[0]), unit, sd, float(scale[0]), bound, known.cloud)

    *others, whole = map(model, [*extents, _narrowed(extent, columns, usable)], means, scales)
    return Fitted(whole, others, 1.0 if apart is None else equations.inflation(for_mean))


class _Design:
    """Every function that may be used, at every reading: the constant, each term's series, and `apart`."""

    def __init__(self, terms: Mapping[str, Term], columns: Columns, apart: Mask | None, most: int) -> None:
        self.terms, self.most, self.fixed = terms, max(most, len(terms)), int(apart is not None)
        self.cutoffs = {name: term.cutoffs(columns[name], self.most) for name, term in terms.items()}
        counts = [cutoffs[-1] for cutoffs in self.cutoffs.values()]
        self.starts = dict(zip(terms, (1 + np.cumsum([0, *counts])).tolist(), strict=False))
        series = [
            term.basis(columns[name], count)
            for (name, term), count in zip(terms.items(), counts, strict=True)
        ]
        size = series[0].shape[1]
        self.rows = np.vstack([np.ones(size), *series, *([] if apart is None else [apart])])
        rough = (term.roughness(count) for term, count in zip(terms.values(), counts, strict=True))
        self.penalty = _RIDGE * size + _ROUGHNESS * np.concatenate([[0.0], *rough, np.zeros(self.fixed)])

    def picks(self, counts: Mapping[str, int]) -> Picks:
        series = (self.starts[name] + np.arange(count) for name, count in counts.items())
        return np.concatenate([[0], *series, np.arange(len(self.rows) - self.fixed, len(self.rows))]).astype(
            np.intp
        )

    def by_term(self, coefficients: Array, picks: Picks) -> dict[str, tuple[float, ...]]:
        ends = [*self.starts.values(), len(self.rows) - self.fixed]
        parts = (coefficients[(picks >= first) & (picks < last)].tolist() for first, last in pairwise(ends))
        return {
            name: tuple(float(f"{c:.9g}") for c in part) for name, part in zip(self.terms, parts, strict=True)
        }

    def without_spikes(self, y: Array, usable: Mask) -> Mask:
        """By Huber's iteration, on curves with as many functions as the readings can bear."""
        share = max(min(self.most, y.size // 20) // len(self.terms), 1)
        picks = self.picks({name: min(cutoffs[-1], share) for name, cutoffs in self.cutoffs.items()})
        rows, target, fitted = self.rows[picks], y, np.zeros(y.size)
        inverse = np.linalg.inv((rows * usable) @ rows.T + np.diag(self.penalty[picks]))
        for _ in range(8):
            fitted = inverse @ (rows @ (target * usable)) @ rows
            target = fitted + clip(y - fitted, 2 * quantile_sd(y - fitted, 80))
        return np.asarray(np.abs(y - fitted) <= _SPIKE * max(quantile_sd(y - fitted), _LEAST_SCALE))


class _Equations:
    """The normal equations of each fold, from which those of any part follow by addition."""

    def __init__(
        self, design: _Design, folds: Picks, weights: Array | Mask, tested: Mask, only: Picks | None = None
    ) -> None:
        self.design, self.weights, self.tested = design, weights, tested
        rows = design.rows if only is None else design.rows[only]
        self.penalty = np.diag(design.penalty if only is None else design.penalty[only])
        self.parts = [np.flatnonzero(folds == fold) for fold in range(FOLDS)]
        self.rows = [rows[:, part] for part in self.parts]
        self.grams = self._grams(weights)

    def solve(self, y: Array, picks: Picks) -> Array:
        """The coefficients without each fold, and last those of all."""
        return self._solve(self._moments(y * self.weights), picks)

    def choose(self, y: Array, price: float) -> Picks:
        """The functions that best predict each fold from the others. One term at a time is tried at each cutoff."""
        design, count = self.design, np.count_nonzero(self.tested)
        moments, held_moments = self._moments(y * self.weights), self._moments(y * self.tested)
        held = self.grams if np.array_equal(self.tested, self.weights) else self._grams(self.tested)
        total, losses = float(y[self.tested] @ y[self.tested]), dict[tuple[int, ...], float]()

        def loss(counts: Mapping[str, int]) -> float:
            if (key := tuple(counts.values())) not in losses:
                picks = design.picks(counts)
                fits = self._solve(moments, picks)[:-1]
                fitted = np.einsum("ki,kij,kj->", fits, held[:, picks[:, None], picks], fits)
                losses[key] = max(total - 2 * float(np.vdot(fits, held_moments[:, picks])) + fitted, 0.0)
            return losses[key]

        counts = {name: min(cutoffs[-1], 1) for name, cutoffs in design.cutoffs.items()}
        for _ in range(2 if count else 0):
            for name, cutoffs in design.cutoffs.items():
                room = max(design.most - sum(counts.values()) + counts[name], 0)
                tried = {cutoff: loss(counts | {name: cutoff}) for cutoff in cutoffs if cutoff <= room}
                enough = min(tried.values()) * (1 + _WORTH_IT + price / count) + count * _LEAST_SCALE**2
                counts[name] = min(cutoff for cutoff, own in tried.items() if own <= enough)
        return design.picks(counts)

    def inflation(self, picks: Picks) -> float:
        """Of the last function's coefficient. A predictor that was found to have no effect may yet have one."""
        slopes = {name: min(cutoffs[-1], 1) for name, cutoffs in self.design.cutoffs.items()}
        picks = np.union1d(picks, self.design.picks(slopes))
        gram = self.grams.sum(axis=0) + self.penalty
        variances = [np.linalg.inv(gram[np.ix_(own, own)])[-1, -1] for own in (picks, picks[[0, -1]])]
        return max(float(variances[0] / variances[1]), 1.0)

    def _grams(self, weights: Array | Mask) -> Array:
        return np.array(
            [(rows * weights[part]) @ rows.T for rows, part in zip(self.rows, self.parts, strict=True)]
        )

    def _moments(self, weighted: Array) -> Array:
        return np.array([rows @ weighted[part] for rows, part in zip(self.rows, self.parts, strict=True)])

    def _solve(self, moments: Array, picks: Picks) -> Array:
        def of_others(parts: Array) -> Array:
            return np.concatenate([parts.sum(axis=0) - parts, parts.sum(axis=0)[None]])

        grams = of_others(self.grams[:, picks[:, None], picks]) + self.penalty[np.ix_(picks, picks)]
        return np.asarray(np.linalg.solve(grams, of_others(moments[:, picks])[..., None])[..., 0])


def _narrowed(extent: Additive, columns: Columns, which: Mask) -> Additive:
    """Knowing only some of the readings."""
    seen = {name: column[which] for name, column in columns.items()}
    terms = {name: replace(term, known=intervals_of(term, seen[name])) for name, term in extent.terms.items()}
    return replace(extent, terms=terms, cloud=_cloud(terms, seen))


def _aperiodic(terms: Mapping[str, Term], columns: Columns) -> Array:
    return np.array([term.unit(columns[name]) for name, term in sorted(terms.items()) if not term.periodic])


def _cloud(terms: Mapping[str, Term], columns: Columns) -> Cloud | None:
    z = _aperiodic(terms, columns)
    if len(z) < 2 or z.shape[1] <= len(z):
        return None
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(z) + _SLACK**2 * np.eye(len(z))))
    cloud = Cloud(_short(z.mean(axis=1)), tuple(map(_short, whitening)), 0.0)
    return replace(cloud, radius=_FURTHER * max(float(np.quantile(cloud.distances(z), 0.995)), 1.0))


def _short(values: Sequence[float] | Array) -> tuple[float, ...]:
    return tuple(float(f"{value:.6g}") for value in values)
