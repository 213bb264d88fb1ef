"""Level and spread: each is tested, measured, and then taken out so that it cannot pass for the next."""

from dataclasses import dataclass

import numpy as np

from spcmon.detection.background import Background, fit_log_scale
from spcmon.detection.change import Change, Form, find_change, step_at
from spcmon.detection.memory import fit_memory
from spcmon.detection.robust import clip, regress, spread_of, tamed
from spcmon.detection.stretch import Array
from spcmon.detection.tails import smallest_of
from spcmon.detection.window import Window

# Scores are clipped at this many sds, which bounds what one reading can prove.
_SCORE_LIMIT = 4.0
_SHORTEST_SPREAD = 8


@dataclass(frozen=True, eq=False)
class Move:
    """A change of level or spread, and the series that is `left` without it.

    `size` is the shift in the window's units, or the ratio of spreads. `in_innovations` is set when it
    is the reading-to-reading noise whose spread has changed.
    """

    p_value: float
    size: float
    form: Form
    start: int
    left: Array
    in_innovations: bool = False


def find_level(window: Window, background: Background, *, trend_allowed: bool) -> Move:
    """Test the mean of the readings about their curve. What is left are the residuals."""
    values, split, terms = window.values, window.split, background.mean
    deviations = values if len(terms) == 1 else regress(terms, values)[1]
    change = find_change(
        tamed(deviations, _SCORE_LIMIT),
        split,
        terms,
        adjacent=window.adjacent,
        ramps=not trend_allowed,
        own_variance=True,
    )
    n = values.size
    steps = [step_at(split, n)] if window.adjacent or not trend_allowed else []
    extras = _extras(change, split, n)
    if not extras and not steps:
        return Move(change.p_value, 0.0, change.form, change.start, deviations)
    coefficients, residuals = regress(np.concatenate((terms, steps + extras)), values)
    if steps and extras:
        start = split if change.form == "ramp" else change.start
        coefficients = regress(np.concatenate((terms, [step_at(start, n)])), values)[0]
    return Move(change.p_value, float(coefficients[-1]), change.form, change.start, residuals)


def find_spread(window: Window, residuals: Array, background: Background, *, trend_allowed: bool) -> Move:
    """Test the size of the residuals about their scale curve. What is left are the errors, in any unit."""
    split, terms, n = window.split, background.scale, residuals.size
    has_split = window.adjacent or not trend_allowed
    errors = residuals / _scale_curve(terms, [step_at(split, n)] if has_split else [], residuals)

    def test(series: Array, lost: int) -> Change:
        scores = tamed(series, _SCORE_LIMIT) / spread_of(series)
        # The first few errors have no innovation, and are given an average score.
        squares = np.concatenate((np.full(lost, scores.dot(scores) / scores.size), scores * scores))
        return find_change(
            squares, split, terms, adjacent=window.adjacent, ramps=not trend_allowed, own_variance=False
        )

    change, series, lost = test(errors, 0), errors, 0
    p_value = change.p_value
    scales = _side_scales(errors, split)
    memory = fit_memory(clip(errors / scales, _SCORE_LIMIT), split)
    if memory.strong:
        innovations = memory.innovations(errors)
        other = test(innovations, memory.order)
        p_value = smallest_of(((change.p_value, 0.5), (other.p_value, 0.5)))
        if other.p_value < min(change.p_value, 0.01):
            change, series, lost = other, innovations, memory.order

    start = split if change.form == "ramp" else min(max(change.start, lost + 3), n - 3)
    if change.extra == "step" and change.start != split and len(terms) > 1:
        errors = residuals / _scale_curve(terms, [step_at(start, n)], residuals)
        series = memory.innovations(errors) if lost else errors
    ratio = spread_of(series[start - lost :]) / spread_of(series[: start - lost])
    return Move(p_value, ratio, change.form, change.start, _evened(errors, change, split), lost > 0)


def _extras(change: Change, split: int, n: int) -> list[Array]:
    if change.extra == "ramp":
        return [np.arange(n) / n]
    return [step_at(change.cut, n)] if change.extra == "step" and change.cut != split else []


def _scale_curve(terms: Array, steps: list[Array], residuals: Array) -> Array | float:
    """The expected part of the scale, fitted beside `steps` so that it does not soak them up."""
    if len(terms) == 1:
        return 1.0
    coefficients = fit_log_scale(np.vstack((terms, *steps)), residuals)
    curve: Array = np.exp(clip(coefficients[: len(terms)] @ terms, 30))
    return curve


def _side_scales(errors: Array, split: int) -> Array:
    return np.repeat([spread_of(errors[:split]), spread_of(errors[split:])], [split, errors.size - split])


def _evened(errors: Array, change: Change, split: int) -> Array:
    """The errors without any change of spread within a side, which would look like heavy tails."""
    n, cut = errors.size, change.cut
    if change.p_value >= 0.01:
        return errors
    if change.extra == "ramp":
        terms = np.array([np.ones(n), step_at(split, n), np.arange(n) / n])
        evened: Array = errors * np.exp(-clip(fit_log_scale(terms, errors) @ terms, 30))
        return evened
    if change.extra is None or min(cut, n - cut) < _SHORTEST_SPREAD:
        return errors
    cuts = sorted({cut, split}) if abs(cut - split) >= _SHORTEST_SPREAD else [cut]
    return np.concatenate([piece / spread_of(piece) for piece in np.split(errors, cuts)])
