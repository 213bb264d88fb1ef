"""What the readings before a suspected jump say about the next ones, and how surely.

The past may hold spikes and earlier steps. Neither may pass for noise or memory, or one jump would
hide the next.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spcmon.detection.stretch import Array

# A reading this many short-term sds from the median of its neighbours is a spike.
SPIKE = 5.0
# A trend is followed by straight lines through about this many readings each.
TREND_SPAN = 250
# An earlier step shows between the means of this many readings on either side of it.
STEP_SPAN = 20

# Student laws that the prediction errors may follow, from normal to wild, and the weight of each
# before the readings are seen.
_DEGREES = np.array([1000.0, 30.0, 15.0, 9.0, 6.0, 4.0, 3.0, 2.0])
_PRIOR = np.array([0.65, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05])
_LOG_HEIGHTS = np.array([math.lgamma((d + 1) / 2) - math.lgamma(d / 2) - math.log(d) / 2 for d in _DEGREES])


@dataclass(frozen=True, eq=False)
class Forecast:
    """An autoregression about a level, or about a line, fitted to the past."""

    # The level just after the past, its change per reading, and its variance as a share of the long-run one.
    level: float
    slope: float
    doubt: float
    # The sd of the readings about the level, and the distance from its neighbours that makes one a spike.
    sd: float
    spike: float
    # Convolving deviations with `whitener` gives one-step prediction errors, whose sd is `noise`.
    whitener: Array
    noise: float
    # The degrees of freedom behind `noise`; then the scale and the weight of each Student law.
    freedom: int
    scales: Array
    weights: Array

    def scores(self, errors: Array) -> Array:
        """The normal deviates that are as rare as these standardised prediction errors.

        Averaging over the laws that fit the past keeps a short or heavy-tailed past from vouching
        for tails it has not seen.
        """
        from scipy.special import ndtri, stdtr

        rarity = (stdtr(_DEGREES, -np.abs(errors)[:, None] / self.scales) * self.weights).sum(axis=1)
        scores: Array = -np.sign(errors) * ndtri(np.maximum(rarity, 1e-300))
        return scores


def fit_forecast(past: Array, *, follow_trend: bool) -> Forecast | None:
    """Fit at least 20 readings; None if they do not vary."""
    spike = SPIKE * robust_sd(np.diff(past)) / math.sqrt(2)
    clean = without_spikes(past, spike)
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
    return Forecast(level, slope, doubt, sd, spike, whitener, noise, freedom, *_student_laws(errors / noise))


def robust_sd(values: Array) -> float:
    """The sd about zero of the normal law with the same 80% point of absolute values."""
    rank = 4 * (values.size - 1) // 5
    return float(np.partition(np.abs(values), rank)[rank]) / 1.2816


def without_spikes(values: Array, spike: float) -> Array:
    """Put the median of five in place of each reading further than `spike` from it. Steps survive."""
    padded = np.concatenate((values[2:0:-1], values, values[-2:-4:-1]))
    medians = np.sort(sliding_window_view(padded, 5))[:, 2]
    return np.where(np.abs(values - medians) > spike, medians, values)


def _earlier_steps(values: Array) -> list[int]:
    """Where the level moved by far more than it otherwise does between neighbouring spans."""
    n, span = values.size, min(STEP_SPAN, values.size // 6)
    sums = np.concatenate(([0.0], np.cumsum(values - values[-1])))
    at = np.arange(max(span, 5), n - 7)
    after = np.minimum(span, n - at)
    moves = (sums[at + after] - sums[at]) / after - (sums[at] - sums[at - span]) / span
    moves -= np.median(moves)
    usual = float(np.median(np.abs(moves))) / 0.6745
    lagged = values[span:] - values[:-span]
    least = max(3.3 * usual, 2 * robust_sd(lagged - np.median(lagged)) / math.sqrt(2))
    # The move of the single reading pins down the place, which the means alone leave vague.
    evidence = np.abs(moves + (values[at] - values[at - 1]) / 3) * (np.abs(moves) > least)
    steps = []
    while evidence.any():
        best = int(evidence.argmax())
        steps.append(int(at[best]))
        evidence[max(best - max(span, 8), 0) : best + max(span, 8)] = 0.0
    return sorted(steps)


def _whitener(deviations: Array) -> Array:
    n = deviations.size
    most = min(10, n // 20)
    lags = sliding_window_view(deviations, most + 1)[:, ::-1]
    gram = lags.T @ lags + 1e-9 * n * np.eye(most + 1)
    inverse = np.linalg.inv(np.linalg.cholesky(gram[1:, 1:]))
    gains = inverse @ gram[1:, 0]
    order = 1 + int(np.argmin(n * np.log(np.maximum(gram[0, 0] - np.cumsum(gains**2), 1e-12)) + 3 * np.arange(most)))
    phi = inverse[:order].T[:order] @ gains[:order]
    phi[0] += min((1 + 3 * phi.sum()) / n, 1 - phi.sum())
    return np.concatenate(([1.0], -phi))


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
