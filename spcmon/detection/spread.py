"""Spread: the size of the residuals is tested, measured, and then evened out so that it cannot pass for shape."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spcmon import tuning
from spcmon.detection.background import Background, fit_log_scale, is_spanned
from spcmon.detection.change import ChangeTest, find_change
from spcmon.detection.move import Move
from spcmon.detection.steps import Steps, find_steps
from spcmon.detection.window import Window
from spcmon.stats import Array
from spcmon.stats.autoregression import Autoregression, fit_autoregression
from spcmon.stats.robust import TINY, clip, winsorise, winsorised_sd
from spcmon.stats.segmentation import step_at, variance_cut
from spcmon.stats.tails import sidak_p_value

# The fewest readings from which a piece's own spread is taken.
_SHORTEST_PIECE = 8
# Several steps are looked for in the log sd of blocks of this many readings, which is close to normal.
# A piece has at least as many blocks.
_BLOCK = 4


def find_spread(
    window: Window, residuals: Array, background: Background, *, trend_allowed: bool
) -> tuple[Move, Array, Autoregression]:
    """Test the residuals' size about their scale curve. Returns the errors and their autoregression too."""
    split, terms, n = window.split, background.scale, residuals.size
    curve = _log_scale_curve(residuals, terms, split)
    errors = series = residuals * np.exp(-curve)
    change = _test(errors, window, terms, trend_allowed)
    log_sds = _log_sds(errors, change, split)
    model = fit_autoregression(errors * np.exp(-log_sds), split)
    # Sluggish errors make few independent swings in a window, but have an innovation at each reading.
    innovations = model.innovations(errors) if model.strong else errors
    if model.strong:
        other = _test(innovations, window, terms, trend_allowed)
        p_value = sidak_p_value(((change.p_value, 0.5), (other.p_value, 0.5)))
        if other.p_value < min(change.p_value, tuning.EVIDENT):
            change, series, log_sds = other, innovations, _log_sds(errors, other, split)
        change = replace(change, p_value=p_value)

    steps = _find_steps(innovations, window) if window.method >= 2 else None
    if steps and steps.outdo(change.p_value):
        return _in_steps(window, errors, curve, steps, change.p_value, in_innovations=model.strong)

    even, lost = errors * np.exp(-log_sds), n - series.size
    start = split if change.form == "ramp" else min(max(change.start, lost + 3), n - 3)
    if start != split and len(terms) > 1:
        errors = residuals * np.exp(-_log_scale_curve(residuals, terms, start))
        series = model.innovations(errors) if lost else errors
    ratio = winsorised_sd(series[start - lost :]) / winsorised_sd(series[: start - lost])
    move = Move(
        change.p_value, ratio, change.form, change.start, curve + log_sds, curve, in_innovations=lost > 0
    )
    return move, even, model


def _test(series: Array, window: Window, terms: Array, trend_allowed: bool) -> ChangeTest:
    n, split, scores = window.values.size, window.split, winsorise(series, tuning.SCORE_LIMIT)
    if series.size < n:
        # The first few errors have no innovation, and are given one of average size.
        scores = np.concatenate((np.full(n - series.size, np.abs(scores).mean()), scores))
    change = find_change(
        scores, split, terms, of_size=True, adjacent=window.adjacent, ramps=not trend_allowed
    )
    if change.p_value >= tuning.EVIDENT or change.extra != "step" or trend_allowed:
        return change
    cut = variance_cut(scores * scores, *((0, split) if change.cut < split else (split, n)))
    return replace(change, cut=cut, start=split if change.start == split else cut)


def _find_steps(series: Array, window: Window) -> Steps | None:
    """Steps in the log sd of the errors or innovations, with their cuts as positions in the window."""
    series = series[series.size % _BLOCK :]
    lost, squares = window.values.size - series.size, series * series
    log_sds = np.log(squares.reshape(-1, _BLOCK).sum(axis=1) + TINY) / 2
    log_sds -= log_sds.sum() / log_sds.size
    split, constant = (window.split - lost) // _BLOCK, np.full((1, log_sds.size), log_sds.size**-0.5)
    steps = find_steps(log_sds, split, constant, kind="spread", shortest=_BLOCK, adjacent=window.adjacent)
    if steps is None:
        return None
    # A block with one large reading in it looks noisy, so each cut is placed again, to the reading.
    reach = 2 * _BLOCK
    cuts = [variance_cut(squares, cut * _BLOCK - reach, cut * _BLOCK + reach) for cut in steps.cuts]
    levels = np.log([winsorised_sd(piece) for piece in np.split(series, cuts)])
    # The log sd of a block moves with the shape of the density too, but the pieces' own sds do not.
    if np.ptp(levels) < math.log(tuning.LEAST_SPREAD_RATIO):
        return None
    return replace(steps, cuts=tuple(lost + cut for cut in cuts), levels=levels)


def _in_steps(
    window: Window, errors: Array, curve: Array, steps: Steps, p_value: float, *, in_innovations: bool
) -> tuple[Move, Array, Autoregression]:
    changes = steps.changes(window.split, adjacent=window.adjacent)
    ratio = math.exp(max((size for _, size in changes), key=abs))
    # One factor for the window: the sd of a short piece of sluggish errors would be mostly chance.
    log_sds = steps.at_each(errors.size)
    log_sds += math.log(winsorised_sd(errors * np.exp(-log_sds)))
    ratios = tuple((cut, math.exp(size)) for cut, size in changes)
    p_value, even = min(p_value, steps.p_value), errors * np.exp(-log_sds)
    move = Move(p_value, ratio, "step", changes[0][0], curve + log_sds, curve, ratios, in_innovations)
    return move, even, fit_autoregression(even, window.split)


def _log_scale_curve(residuals: Array, terms: Array, start: int) -> Array:
    """The log of the expected scale, which is fitted beside a step so as not to soak it up."""
    if len(terms) == 1:
        return np.zeros(residuals.size)
    step = step_at(start, residuals.size)
    coefficients = fit_log_scale(terms if is_spanned(step, terms) else np.vstack((terms, step)), residuals)
    return clip(coefficients[: len(terms)] @ terms, 30)


def _log_sds(errors: Array, change: ChangeTest, split: int) -> Array:
    """The log sd at each reading. A change of spread that was left within a side would look like heavy tails."""
    n, cuts, logs = errors.size, [split], np.zeros(errors.size)
    if change.extra == "ramp":
        terms = np.array([np.ones(n), step_at(split, n), np.arange(n) / n])
        logs = clip(fit_log_scale(terms, errors) @ terms, 30)
        errors = errors * np.exp(-logs)
    elif change.p_value < tuning.EVIDENT and min(change.cut, n - change.cut) >= _SHORTEST_PIECE:
        cuts = sorted((change.cut, split)) if abs(change.cut - split) >= _SHORTEST_PIECE else [change.cut]
    for low, high in pairwise([0, *cuts, n]):
        logs[low:high] += math.log(winsorised_sd(errors[low:high]))
    return logs
