"""What the readings before a suspected jump say about the next ones, and how surely.

The past may hold spikes and earlier steps. Neither may pass for noise or autocorrelation, or one jump would
hide the next.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from operator import mul
from statistics import NormalDist

import numpy as np

from spcmon import tuning
from spcmon.stats import Array
from spcmon.stats.autoregression import clustering_score, fit_autoregression
from spcmon.stats.robust import clip, median, quantile_sd
from spcmon.stats.spikes import despike

# A trend is followed by straight lines through about this many readings each.
TREND_SPAN = 250
# An earlier step shows between the means of this many readings on either side of it.
STEP_SPAN = 20
MOST_LAGS = 10
# A past of about this many readings or fewer is short.
SHORT_PAST = 100

_DEGREES, _PRIOR = np.array(tuning.STUDENT_DEGREES), np.array(tuning.STUDENT_PRIOR)
_LOG_HEIGHTS = np.array([math.lgamma((d + 1) / 2) - math.lgamma(d / 2) - math.log(d) / 2 for d in _DEGREES])


@dataclass(frozen=True, eq=False)
class Forecast:
    """An autoregression about a level, or about a line, fitted to the past."""

    # The level just after the past, its change per reading, and its variance as a share of the long-run one.
    level: float
    slope: float
    doubt: float
    # The sd of the readings about the level.
    sd: float
    # Convolving deviations with `whitener` gives one-step prediction errors, whose sd is `noise`.
    whitener: Array
    noise: float
    # The degrees of freedom behind `noise`, and whether volatility clusters.
    freedom: int
    clustered: bool
    # The past's standardised errors in rising order; then the scale and the weight of each Student law.
    ordered: Array
    scales: Array
    weights: Array

    def ahead(self, deviations: Array, count: int) -> Array:
        """The `count` deviations from the level that are expected to follow these."""
        path, weights = deviations.tolist(), (-self.whitener[1:]).tolist()
        for _ in range(count):
            path.append(sum(map(mul, weights, reversed(path))))
        return np.array(path[-count:])

    def rarity(self, deviations: Array, length: int, sign: float) -> float:
        """How rare the evidence for a step of that sign into the last `length` deviations is, in sds."""
        deviations = clip(deviations, 1e12 * self.sd)  # so that a sentinel value cannot overflow
        errors = np.convolve(deviations, self.whitener, "valid") / self.noise
        earlier, errors = errors[:-length][-tuning.SWELL_SPAN :], errors[-length:]
        # The further the readings are from the level, the more a wrong coefficient would mislead.
        leverage = (
            (deviations[-length - 1 : -1] / self.sd) ** 2 / self.freedom if self.whitener.size > 1 else 0
        )
        scores = self._scores(errors / np.sqrt(1 + tuning.COEFFICIENT_DOUBT * leverage))
        sharp, sluggish = np.full(length, sign), sign * (1 - tuning.SLUGGISH ** np.arange(1, length + 1))
        chance = min(
            self._chance(sharp, earlier, errors, scores),
            self._chance(sluggish, earlier, errors, scores) / tuning.SLUGGISH_SHARE,
        )
        return -NormalDist().inv_cdf(min(max(chance, 1e-300), 0.5))

    def _chance(self, path: Array, earlier: Array, errors: Array, scores: Array) -> float:
        """The chance, with no step, of errors that look this much like a step along `path`."""
        from scipy.special import stdtr

        # What the step adds to each prediction error: the part that the autoregression does not explain.
        pattern = np.convolve(path, self.whitener)[: path.size]
        energy = float((pattern**2).sum())
        spread = math.sqrt(energy + self.doubt * pattern.sum() ** 2)
        if_calm = stdtr(self.freedom, -(pattern * scores).sum() / spread)

        # If the noise has swollen, only the errors close by can say how large it is.
        step = float((pattern * errors).sum())
        leftover, freedom = errors - pattern * step / energy, earlier.size + path.size - 1
        variance = float((earlier**2).sum() + (leftover**2).sum()) / freedom + 1e-12
        trust = tuning.CLUSTERED_TRUST if self.clustered else 1.0
        if_swollen = stdtr(trust * freedom, -step / spread / math.sqrt(variance))
        evidence = freedom / 2 * (variance - 1 - math.log(variance)) if variance > 1 else 0.0
        odds = (1 if self.clustered else tuning.SWELL_ODDS) * math.exp(min(evidence, 50))
        # That test assumes normal noise, so it may only ever add doubt.
        return float(max(if_calm, (if_calm + odds * if_swollen) / (1 + odds)))

    def _scores(self, errors: Array) -> Array:
        """The normal deviates that are as rare as these standardised prediction errors.

        Averaging over the laws that fit the past keeps a short or heavy-tailed past from vouching
        for tails it has not seen.
        """
        from scipy.special import ndtri, stdtr

        rarity = (stdtr(_DEGREES, -np.abs(errors)[:, None] / self.scales) * self.weights).sum(axis=1)
        # The laws are symmetric, so on the long side of a skewed process the past itself knows better.
        below = self.ordered.searchsorted(errors) / self.ordered.size
        rarity = np.maximum(rarity, np.where(errors < 0, below, 1 - below))
        scores: Array = -np.sign(errors) * ndtri(np.clip(rarity, 1e-300, 0.9))
        return scores


def fit_forecast(past: Array, *, follow_trend: bool) -> Forecast | None:
    """Fit at least 20 readings; None if they do not vary."""
    clean = despike(past, 2)
    steps = _earlier_steps(clean)
    bounds = [0]
    for begin, end in pairwise([0, *steps, clean.size]):
        pieces = max(round((end - begin) / TREND_SPAN), 1) if follow_trend else 1
        bounds += [begin + (end - begin) * (piece + 1) // pieces for piece in range(pieces)]

    deviations = np.empty_like(clean)
    for begin, end in pairwise(bounds):
        piece, age = clean[begin:end], np.arange(begin - end, 0.0)
        centred = age - age.mean()
        slope = float(centred.dot(piece) / centred.dot(centred)) if follow_trend else 0.0
        level = float(piece.mean() - slope * age.mean())
        deviations[begin:end] = piece - level - slope * age
    for step in steps:
        # A step is placed only to within a reading or two, and those must not count as wild.
        deviations[step - 2 : step + 2] = np.linspace(deviations[step - 3], deviations[step + 2], 6)[1:-1]
    sd = math.sqrt(deviations.dot(deviations) / clean.size)
    if sd == 0:
        return None

    whitener = _whitener(deviations / sd)
    errors = np.convolve(deviations, whitener, "valid")
    usable = np.ones(clean.size, dtype=bool)
    for bound in bounds[1:-1]:
        usable[bound - 2 : bound + whitener.size + 1] = False
    errors = errors[usable[whitener.size - 1 :]]
    freedom = errors.size - whitener.size - len(bounds)
    if freedom < 5 or not errors.any():
        return None
    noise = math.sqrt(errors.dot(errors) / freedom)
    doubt = (4 if follow_trend else 1) / (bounds[-1] - bounds[-2])
    errors /= noise
    clustered = errors.size >= 40 and clustering_score(np.abs(errors)) > tuning.CLUSTERING_SCORES[0]
    return Forecast(
        level, slope, doubt, sd, whitener, noise, freedom, clustered, np.sort(errors), *_student_laws(errors)
    )


def _earlier_steps(values: Array) -> list[int]:
    """Where the level moved by far more than it otherwise does between neighbouring spans."""
    n, span = values.size, min(STEP_SPAN, values.size // 6)
    sums = np.concatenate(([0.0], np.cumsum(values - values[-1])))
    at = np.arange(max(span, 5), n - 7)
    after = np.minimum(span, n - at)
    moves = (sums[at + after] - sums[at]) / after - (sums[at] - sums[at - span]) / span
    moves -= median(moves)
    usual = median(np.abs(moves)) / 0.6745
    lagged = values[span:] - values[:-span]
    # With few spans, `usual` is itself unsure, and a wandering process would be cut into steps.
    least = max((3.2 + 15 * span / n) * usual, 2 * quantile_sd(lagged - median(lagged), 80) / math.sqrt(2))
    # The move of the single reading pins down the place, which the means alone leave vague.
    evidence = np.abs(moves + (values[at] - values[at - 1]) / 3) * (np.abs(moves) > least)
    steps = []
    while evidence.any():
        best = int(evidence.argmax())
        steps.append(int(at[best]))
        evidence[max(best - max(span, 8), 0) : best + max(span, 8)] = 0.0
    return sorted(steps)


def _whitener(deviations: Array) -> Array:
    """The autoregression of deviations with sd 1."""
    n = deviations.size
    whitener = fit_autoregression(deviations, min(n // 2, 4 * MOST_LAGS)).whitener
    if whitener.size == 1:
        # A short past cannot prove autocorrelation that is there all the same, so a hint of it is enough.
        correlation = deviations[1:].dot(deviations[:-1]) / n
        if correlation < max(1 / math.sqrt(n), 0.1):
            return whitener
        whitener = np.array([1.0, -correlation])
    # A fit finds too small a coefficient, by about (1 + 3 phi) / n. That is what raises false alarms,
    # so a short past gets back more than that.
    forgotten = whitener.sum()
    whitener[1] -= min(max(4 - 3 * forgotten, 0) / n * (1 + SHORT_PAST / n), forgotten)
    return whitener


def _student_laws(errors: Array) -> tuple[Array, Array]:
    """The likeliest scale of each Student law, and its posterior weight."""
    degrees, squares = _DEGREES[:, None], errors**2
    variances = (degrees - 1.5) / degrees
    for _ in range(4):
        pull = 1 / (degrees + squares / variances)
        variances = np.maximum((pull @ squares) / pull.sum(axis=1), 1e-6)[:, None]
    misfit = np.log1p(squares / (variances * degrees)).sum(axis=1)
    scales = np.sqrt(variances[:, 0])
    evidence = errors.size * (_LOG_HEIGHTS - np.log(scales)) - (_DEGREES + 1) / 2 * misfit
    weights = _PRIOR * np.exp(evidence - evidence.max())
    return scales, weights / weights.sum()
