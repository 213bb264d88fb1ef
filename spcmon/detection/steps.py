"""Several steps in one window: a staircase, or a move away and back.

A test for one change takes the others for wander, and the larger they are the less it sees. So here all
the steps are fitted at once, and a likelihood ratio asks whether they explain the series better than
wander does. The p-value is Bonferroni's bound over all the places where they might have been.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, Self

import numpy as np

from spcmon import tuning
from spcmon.stats import Array
from spcmon.stats.autoregression import arma_deviance
from spcmon.stats.robust import (
    TINY,
    winsorise,
    winsorised_mean,
    winsorised_sd,
)
from spcmon.stats.segmentation import reversals, segment, step_at
from spcmon.stats.spikes import despike
from spcmon.stats.tails import SMALLEST_P

# Means of blocks that explain less than this beyond chance, in variances of the noise, hold no plain step.
_LEAST_EXCESS = 25.0


@dataclass(frozen=True, eq=False)
class Steps:
    """Pieces that begin at 0 and at each of the `cuts`, and their `levels` above a `curve`."""

    p_value: float
    cuts: tuple[int, ...]
    levels: Array
    curve: Array

    def outdo(self, p_value: float) -> bool:
        """Whether these are a better account than the single change that has this p-value."""
        return self.p_value < (tuning.EVIDENT if len(self.cuts) > 1 else min(tuning.EVIDENT, p_value))

    def at_each(self, n: int) -> Array:
        """The level of its piece for each of `n` readings."""
        return np.repeat(self.levels, np.diff([0, *self.cuts, n]))

    def changes(self, split: int, *, adjacent: bool) -> tuple[tuple[int, float], ...]:
        """Each cut, and the level after it less the first level, or less the one that a baseline mostly had."""
        own = 1 if adjacent else min(_onset_pieces(self.cuts, split), len(self.cuts))
        usual = self.levels[np.diff([0, *self.cuts[: own - 1], split]).argmax()]
        moves = np.abs(np.diff(self.levels))[own - 1 :]
        # Beside steps that are beyond doubt, a slight one may be chance. It must not date the change.
        told = np.flatnonzero(moves >= tuning.SLIGHT_STEP * moves.max()) + own
        return tuple((self.cuts[piece - 1], float(self.levels[piece] - usual)) for piece in told)


def find_steps(
    series: Array,
    split: int,
    terms: Array,
    *,
    kind: Literal["level", "spread"],
    shortest: int,
    adjacent: bool,
) -> Steps | None:
    """The steps in the mean of `series`, or None if there are none or they are its habit.

    Whatever lies along the orthonormal rows `terms` is expected, and has been taken out of `series`.
    """
    if not _has_slow_part(winsorise(series), shortest):
        return None
    n, clean = series.size, despike(series, shortest - 1)
    cuts = segment(clean, shortest=shortest, most=tuning.MOST_STEPS)
    curve = np.zeros(n)
    if len(terms) > 1:
        cuts, curve = _beside_curve(series, terms, cuts, shortest)
        clean = despike(series - curve, shortest - 1) + curve
    cuts, levels = _significant(series - curve, cuts)
    if not cuts or reversals(levels) > min(2 + n // 100, tuning.MOST_REVERSALS):
        return None

    left = np.concatenate([piece - piece.mean() for piece in np.split(clean - curve, cuts)])
    if not adjacent:
        # What a baseline did by itself is no drift: the sunset must go where the onset did not.
        own = levels[: _onset_pieces(cuts, split)]
        beyond = max(levels.max() - own.max(), own.min() - levels.min())
        if own.size > 1 and beyond < 2 * winsorised_sd(left):
            return None
    # Wander seldom climbs in steps that all go one way, so a staircase is given less benefit of the doubt.
    climbs = len(cuts) > 1 and not reversals(levels)
    persistence, deflation = (tuning.STAIRCASE_NULL if climbs else tuning.STEPS_NULL)[kind]
    ratio = (arma_deviance(clean, persistence) - arma_deviance(left, persistence)) / deflation
    return Steps(_bonferroni(ratio, len(cuts), n, shortest), tuple(cuts), levels, curve)


def _onset_pieces(cuts: Sequence[int], split: int) -> int:
    # A step at the split may have been placed a little early.
    return 1 + sum(cut < split - 5 for cut in cuts)


def _has_slow_part(series: Array, block: int) -> bool:
    """Whether the means of blocks differ by more than noise. Most steady windows stop here."""
    blocks = series[series.size % block :].reshape(-1, block)
    means = blocks.sum(axis=1) / block
    within = float(((blocks - means[:, None]) ** 2).sum()) / (blocks.size - means.size)
    means -= means.sum() / means.size
    return bool(block * means.dot(means) > (means.size + _LEAST_EXCESS) * within)


def _beside_curve(series: Array, terms: Array, cuts: list[int], shortest: int) -> tuple[list[int], Array]:
    """A curve fitted without the steps has soaked up part of them, so the two are fitted in turn."""
    curve = np.zeros(series.size)
    for _ in range(3):
        if not cuts:
            break
        before = cuts
        curve = _curve_beside(despike(series - curve, shortest - 1) + curve, terms, cuts)
        cuts = segment(despike(series - curve, shortest - 1), shortest=shortest, most=tuning.MOST_STEPS)
        if cuts == before:
            break
    return cuts, curve


def _curve_beside(series: Array, terms: Array, cuts: list[int]) -> Array:
    """The least-squares curve beside those of the steps that stand out from it, by backward elimination."""
    rows = np.vstack((terms, *(step_at(cut, series.size) for cut in cuts)))
    gram, moments, kept = rows @ rows.T + 1e-9 * np.eye(len(rows)), rows @ series, list(range(len(rows)))
    noise = max(float(np.var(series - np.linalg.solve(gram, moments) @ rows)), TINY)
    while True:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        coefficients = inverse @ moments[kept]
        gains = (coefficients**2 / inverse.diagonal())[len(terms) :]
        if not gains.size or gains.min() > tuning.LEAST_STEP_SCORE**2 * noise:
            curve: Array = coefficients[: len(terms)] @ terms
            return curve
        del kept[len(terms) + int(gains.argmin())]


def _significant(series: Array, cuts: list[int]) -> tuple[list[int], Array]:
    """The cuts, and their levels, less those that the noise of the two pieces beside them explains."""
    cuts, pieces = list(cuts), [_Piece.of(piece) for piece in np.split(series, cuts)]
    while cuts:
        scores = [_welch_score(*pair) for pair in pairwise(pieces)]
        weakest = int(np.argmin(scores))
        if scores[weakest] > tuning.LEAST_STEP_SCORE:
            break
        del cuts[weakest]
        low, high = [0, *cuts, series.size][weakest : weakest + 2]
        pieces[weakest : weakest + 2] = [_Piece.of(series[low:high])]
    return cuts, np.array([piece.mean for piece in pieces])


class _Piece(NamedTuple):
    mean: float
    variance: float  # of that mean
    size: int

    @classmethod
    def of(cls, values: Array) -> Self:
        mean = winsorised_mean(values)
        return cls(mean, winsorised_sd(values - mean) ** 2 / (values.size - 1), values.size)


def _welch_score(first: _Piece, second: _Piece) -> float:
    """Welch's t for the difference of two means, as a normal score."""
    variance = first.variance + second.variance
    freedom = 1 / sum((piece.variance / variance) ** 2 / (piece.size - 1) for piece in (first, second))
    return math.sqrt(freedom * math.log1p((second.mean - first.mean) ** 2 / variance / freedom))


def _bonferroni(ratio: float, count: int, n: int, shortest: int) -> float:
    """The chi-square tail of the likelihood `ratio`, times the number of ways to place the steps."""
    from scipy.special import chdtrc

    ways = math.comb(max(n - (count + 1) * shortest, 0) + count, count)
    return min(max(ways * float(chdtrc(count, max(ratio, 0.0))), SMALLEST_P), 1.0)
