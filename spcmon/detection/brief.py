"""Level and spread by the textbook two-sample tests, for a window that is usual for its tag, or steady.

There is no search for where or how often they moved, and autocorrelation is allowed for by one
autoregression. That is too lenient to raise an alert on, so a monitor never does: see `monitoring/check.py`.
"""

import math

import numpy as np

from spcmon import tuning
from spcmon.detection.move import Move
from spcmon.detection.window import Window
from spcmon.stats import Array
from spcmon.stats.autoregression import Autoregression, fit_autoregression
from spcmon.stats.robust import clip, median, quantile_sd, winsorised_mean, winsorised_sd
from spcmon.stats.tails import SMALLEST_P, normal_score

_BLOCK, _FEWEST_BLOCKS = 10, 20


def compare_sides(window: Window) -> tuple[Move, Array, Move, Array, Autoregression]:
    """The level and the residuals, then the spread, the errors and their autoregression."""
    values, split, n = window.values, window.split, window.values.size
    before, after = winsorised_mean(values[:split]), winsorised_mean(values[split:])
    means = _by_side(before, after, split, n)
    residuals = values - means
    first, second = winsorised_sd(residuals[:split]), winsorised_sd(residuals[split:])
    errors = residuals / _by_side(first, second, split, n)
    model = fit_autoregression(errors, split)

    # Welch's test, and Bonett's for the log of a ratio of sds (Computational Statistics and Data Analysis 50, 2006).
    variance = first**2 / split + second**2 / (n - split)
    squares = clip(errors, tuning.SCORE_LIMIT) ** 2
    kurtosis = n * float(squares.dot(squares)) / max(float(squares.sum()) ** 2, 1e-300)
    log_variance = max(kurtosis - 1, 0.1) / 4 * (1 / split + 1 / (n - split))
    of_level = _p_value((after - before) ** 2 / variance, model.persistence, n)
    of_spread = _p_value(math.log(second / first) ** 2 / log_variance, model.persistence**2, n)
    log_sds, flat = _by_side(math.log(first), math.log(second), split, n), np.zeros(n)
    level = Move(of_level, after - before, "step", split, means, flat)
    return level, residuals, Move(of_spread, second / first, "step", split, log_sds, flat), errors, model


def is_steady(values: Array, alpha: float) -> bool:
    """Whether level and spread hold so plainly that no search for a step, a ramp or several steps need be made.

    The readings are taken for independent, so most sluggish windows fail.
    """
    if values.size < _FEWEST_BLOCKS * _BLOCK:
        return False
    values = values[values.size % _BLOCK :] / 2  # so that no difference overflows
    deviations = values - median(values)
    sd = quantile_sd(deviations)
    deviations = clip(deviations, tuning.SCORE_LIMIT * sd) / sd
    scores = np.array([deviations, np.abs(deviations)])
    scores -= scores.sum(axis=1, keepdims=True) / values.size
    sums = scores.reshape(2, -1, _BLOCK).sum(axis=2)
    count, cuts = sums.shape[1], np.arange(1, sums.shape[1])
    # The squares that the best single step explains (Page's cumulative sum), that all the blocks do, and all.
    by_step = (sums.cumsum(axis=1)[:, :-1] ** 2 * (count / _BLOCK / (cuts * (count - cuts)))).max(axis=1)
    by_blocks, whole = np.vecdot(sums, sums) / _BLOCK, np.vecdot(scores, scores)
    limit = (tuning.STEADY_SHARE * normal_score(alpha)) ** 2
    for step, blocks, squares in zip(by_step.tolist(), by_blocks.tolist(), whole.tolist(), strict=True):
        noise = (squares - blocks) / (values.size - count)
        # Readings that alternate vary less in the long run than from one to the next.
        slow_noise = min(noise, (blocks - step) / (count - 2))
        if not (step < limit * slow_noise and blocks < (count + tuning.STEADY_EXCESS) * noise):
            return False
    return True


def _by_side(onset: float, sunset: float, split: int, n: int) -> Array:
    both = np.full(n, sunset)
    both[:split] = onset
    return both


def _p_value(squared_score: float, correlation: float, n: int) -> float:
    """Of a score that took the readings for independent, though neighbours have this correlation."""
    inflation = min((1 + correlation) / max(1 - correlation, 1e-9), n / 2)
    freedom = max(n / inflation - 2, 1.0)
    # Student's t, by the approximation of `SpectrumPosterior.p_values`.
    squared = (freedom - 0.5) * math.log1p(squared_score / inflation / freedom)
    return max(math.erfc(math.sqrt(squared / 2)), SMALLEST_P)
