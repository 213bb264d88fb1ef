"""Level: the mean is tested, measured, and then taken out so that it cannot pass for spread or shape."""

import numpy as np

from spcmon import tuning
from spcmon.detection.background import Background, is_spanned
from spcmon.detection.change import ChangeTest, find_change
from spcmon.detection.move import Move
from spcmon.detection.steps import Steps, find_steps
from spcmon.detection.window import Window
from spcmon.stats import Array
from spcmon.stats.robust import huber_regression, quantile_sd, winsorise, winsorised_mean
from spcmon.stats.segmentation import best_cut, step_at

_MOST_FURTHER_STEPS = 8


def find_level(
    window: Window, background: Background, *, trend_allowed: bool, alpha: float
) -> tuple[Move, Array]:
    """Test the mean of the readings about their curve, and return the residuals too."""
    values, split, terms = window.values, window.split, background.mean
    deviations = values if len(terms) == 1 else huber_regression(terms, values)[1]
    scores = winsorise(deviations, tuning.SCORE_LIMIT)
    change = find_change(
        scores, split, terms, of_size=False, adjacent=window.adjacent, ramps=not trend_allowed
    )
    if window.method >= 2:
        steps = find_steps(
            deviations, split, terms, kind="level", shortest=window.shortest_piece, adjacent=window.adjacent
        )
        if steps and steps.outdo(change.p_value):
            return _in_steps(window, deviations, steps, change.p_value)
    return _at_once(window, terms, change, drifts=change.p_value < alpha)


def _in_steps(window: Window, deviations: Array, steps: Steps, p_value: float) -> tuple[Move, Array]:
    residuals = deviations - steps.curve - steps.at_each(deviations.size)
    changes = steps.changes(window.split, adjacent=window.adjacent)
    size = max((size for _, size in changes), key=abs)
    fitted, curve = window.values - residuals, window.values - deviations + steps.curve
    return Move(min(p_value, steps.p_value), size, "step", changes[0][0], fitted, curve, changes), residuals


def _at_once(window: Window, terms: Array, change: ChangeTest, *, drifts: bool) -> tuple[Move, Array]:
    n, split = window.values.size, window.split
    shift, residuals, curve = _without_step(
        window.values, terms, split if change.form == "ramp" else change.start
    )
    if change.extra:
        extra = step_at(change.cut, n)
        if change.extra == "ramp":
            # A trend is seldom quite straight, and its bend would pass for a change of spread.
            extra = np.array([np.linspace(-1, 1, n) ** power for power in range(1, min(n // 40 + 2, 5))])
        # Starting from the residuals keeps a huge step from being taken for a run of spikes.
        coefficients, residuals = huber_regression(np.vstack((terms, step_at(split, n), extra)), residuals)
        curve = curve + coefficients[: len(terms)] @ terms
    if drifts and change.extra == "step":
        residuals = _without_more_steps(residuals, sorted({split, change.cut}))
    return Move(change.p_value, shift, change.form, change.start, window.values - residuals, curve), residuals


def _without_step(values: Array, terms: Array, start: int) -> tuple[float, Array, Array]:
    """The size of a step at `start`, the residuals from it and `terms`, and the curve along `terms`."""
    if len(terms) == 1:
        before, after = winsorised_mean(values[:start]), winsorised_mean(values[start:])
        residuals = np.concatenate((values[:start] - before, values[start:] - after))
        return after - before, residuals, np.zeros(values.size)
    step = step_at(start, values.size)
    spanned = is_spanned(step, terms)
    coefficients, residuals = huber_regression(terms if spanned else np.vstack((terms, step)), values)
    return 0.0 if spanned else float(coefficients[-1]), residuals, coefficients[: len(terms)] @ terms


def _without_more_steps(residuals: Array, cuts: list[int]) -> Array:
    """Once level has drifted, take out lesser steps too, which need no test of their own."""
    residuals, n = residuals.copy(), residuals.size
    for _ in range(_MOST_FURTHER_STEPS):
        clipped = winsorise(residuals)
        # Neighbouring sums of ten show the noise, with some of its autocorrelation, and hardly notice a step.
        sums = np.convolve(clipped, np.ones(10), "valid")
        noise = quantile_sd(sums[10:] - sums[:-10]) ** 2 / 20
        pieces = np.searchsorted(cuts, np.arange(n), "right") == np.arange(len(cuts) + 1)[:, None]
        cut, gain = best_cut(clipped, pieces / np.sqrt(pieces.sum(axis=1, keepdims=True)))
        if gain < tuning.CERTAIN_GAIN * noise or cut in cuts:
            break
        cuts = sorted((*cuts, cut))
        for piece in np.split(residuals, cuts):
            piece -= winsorised_mean(piece)
    return residuals
