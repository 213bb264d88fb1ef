"""What is expected to move the readings: the predictor, and time if a trend is allowed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon import tuning
from spcmon.detection.window import Window
from spcmon.stats import Array
from spcmon.stats.robust import huber_regression, winsorise, winsorised_sd
from spcmon.stats.segmentation import step_at


@dataclass(frozen=True, eq=False)
class Background:
    """Orthonormal rows that span the curves of the mean and of the log scale. The first is constant.

    They were made from the rows `of_predictor` and `of_time`.
    """

    mean: Array
    scale: Array
    of_predictor: Array
    of_time: Array

    def in_predictor(self, curve: Array) -> Array:
        """The part of a curve along these rows that follows the predictor and not time, up to a constant."""
        if len(self.of_time) == 1:
            return curve
        # A predictor that all but follows time would otherwise give two huge parts that cancel.
        rows = np.concatenate((self.of_predictor, self.of_time))
        part: Array = (
            np.linalg.lstsq(rows.T, curve, rcond=1e-5)[0][: len(self.of_predictor)] @ self.of_predictor
        )
        return part

    def refit(self, errors: NDArray[np.float32]) -> NDArray[np.float32]:
        """What fitting both curves would leave of each row of errors."""
        if len(self.mean) == 1:
            return errors
        mean, scale = self.mean.astype(np.float32), self.scale[1:].astype(np.float32)
        residuals = errors - (errors @ mean.T) @ mean
        sizes = np.abs(residuals)
        sizes /= np.maximum(sizes.mean(axis=1, keepdims=True), 1e-20)
        residuals *= np.exp(-np.clip((sizes @ scale.T) @ scale, -1, 1))
        return residuals


def choose_background(window: Window, *, trend_allowed: bool) -> Background:
    """As many terms of each curve as the readings call for, whatever the difference between the sides."""
    n = window.values.size
    constant = np.full((1, n), n**-0.5)
    series = [] if window.predictor is None else [_predictor_terms(window.predictor)]
    if trend_allowed:
        series.append(_time_terms(window))
    series = [terms for terms in series if len(terms)]
    if not series:
        return Background(constant, constant, constant[:0], constant)

    sides = np.array([np.ones(n), step_at(window.split, n)])
    own_levels = sides if trend_allowed and not window.adjacent else constant
    # Too few terms would leave part of the curve to pass for drift, so they come cheap for the mean.
    mean = _chosen(series, sides, window.values, price=tuning.MEAN_TERM_PRICE, spare=1)
    residuals = huber_regression(_orthonormal(sides, *mean), window.values)[1]
    sizes = np.abs(winsorise(residuals))
    stiffer = [terms[: min(n // 30 + 1, 10)] for terms in series]
    if trend_allowed:
        # A scale that could bend freely in time would follow a step, and then overshoot it.
        stiffer[-1] = stiffer[-1][: 3 if window.adjacent else 4]
    scale = _chosen(stiffer, sides, sizes, price=tuning.SCALE_TERM_PRICE, spare=0)
    used = [max(pair, key=len) for pair in zip(mean, scale, strict=True)]
    of_time = np.concatenate((own_levels, used.pop())) if trend_allowed else constant
    of_predictor = used[0] if used else constant[:0]
    return Background(
        _orthonormal(own_levels, *mean), _orthonormal(own_levels, *scale), of_predictor, of_time
    )


def is_spanned(row: Array, terms: Array) -> bool:
    """Whether the orthonormal rows `terms` leave nothing of `row`."""
    return bool(row.dot(row) - ((terms @ row) ** 2).sum() < 1e-6)


def fit_log_scale(terms: Array, residuals: Array) -> Array:
    """Coefficients of the log scale on the rows of `terms`, by Fisher scoring on absolute residuals."""
    solver = np.linalg.pinv(terms @ terms.T, rcond=1e-10, hermitian=True) @ terms
    residuals = residuals / winsorised_sd(residuals)
    coefficients = np.zeros(len(terms))
    for _ in range(10):
        sizes = np.abs(winsorise(residuals * np.exp(-np.clip(coefficients @ terms, -30, 30))))
        update = solver @ (sizes / sizes.mean() - 1)
        largest = np.abs(update @ terms).max()
        coefficients += update / max(largest, 1.0)
        if largest < 0.05:
            break
    return coefficients


def _predictor_terms(predictor: Array) -> Array:
    """A slope, a bend, and then cosines, set closer together where the readings are."""
    levels, which, counts = np.unique(predictor, return_inverse=True, return_counts=True)
    count = min(levels.size - 1, predictor.size // 10, 32)
    if count == 0:
        return np.empty((0, predictor.size))
    x = (predictor - levels[0]) / (levels[-1] - levels[0])
    ranks = (counts.cumsum() - counts / 2)[which] / predictor.size
    cosines = np.polynomial.chebyshev.chebvander(np.cos(np.pi * (x + ranks) / 2), max(count - 2, 0)).T[1:]
    return np.concatenate(([x - 0.5, (x - 0.5) ** 2], cosines))[:count]


def _time_terms(window: Window) -> Array:
    """Legendre polynomials in time: over the window, or over each side if time passed between them."""
    n, split = window.values.size, window.split
    pieces = [slice(0, n)] if window.adjacent else [slice(0, split), slice(split, n)]
    degree = min(max(min(piece.stop - piece.start for piece in pieces) // 16, 1), 8 if window.adjacent else 5)
    terms = np.zeros((degree, len(pieces), n))
    for index, piece in enumerate(pieces):
        times = window.positions[piece]
        x = 2 * (times - times[0]) / (times[-1] - times[0]) - 1
        terms[:, index, piece] = np.polynomial.legendre.legvander(x, degree).T[1:]
    return terms.reshape(-1, n)


def _chosen(series: list[Array], fixed: Array, values: Array, *, price: float, spare: int) -> list[Array]:
    """The leading terms of each series that earn their `price` in log-likelihood, and at least two."""
    chosen = [terms[:4] for terms in series]
    for index, terms in enumerate(series):
        rows = _orthonormal(fixed, *chosen[:index], *chosen[index + 1 :], terms, keep_all=True)
        coefficients, residuals = huber_regression(rows, values)
        gains = coefficients[-len(terms) :] ** 2
        left = winsorised_sd(residuals) ** 2 * values.size + gains.sum() - gains.cumsum()
        counts = np.arange(1, len(terms) + 1)
        criterion = (values.size - len(rows)) * np.log(np.maximum(left, 1e-100)) + price * counts
        chosen[index] = terms[: max(int(criterion.argmin()) + 1 + spare, 2)]
    return chosen


def _orthonormal(*blocks: Array, keep_all: bool = False) -> Array:
    """Gram-Schmidt on the stacked rows. One that adds nothing is dropped, or left as zeros."""
    rows = np.concatenate(blocks)
    for index, row in enumerate(rows):
        before = np.sqrt(row.dot(row))
        for _ in range(2):
            row -= (rows[:index] @ row) @ rows[:index]
        size = np.sqrt(row.dot(row))
        row *= 1 / size if size > 1e-7 * before else 0.0
    return rows if keep_all else rows[rows.any(axis=1)]
