"""Level and spread: each is tested, measured, and then taken out so that it cannot pass for the next."""

from dataclasses import dataclass, replace

import numpy as np

from spcmon.detection.background import Background, fit_log_scale
from spcmon.detection.change import EVIDENT, ChangeTest, Form, best_cut, find_change, step_at
from spcmon.detection.window import Window
from spcmon.stats import Array
from spcmon.stats.autoregression import Autoregression, fit_autoregression
from spcmon.stats.robust import clip, huber_regression, quantile_sd, winsorise, winsorised_mean, winsorised_sd
from spcmon.stats.tails import sidak_p_value

# Scores are clipped at this many sds, which bounds what one reading can prove.
_SCORE_LIMIT = 4.0
# The fewest readings from which a piece's own spread is taken.
_SHORTEST_PIECE = 8
_MOST_STEPS = 8


@dataclass(frozen=True)
class Move:
    """A change of level or spread: a `form` that begins at `start`.

    `size` is the shift in the window's units, or the ratio of spreads. `in_innovations` is set when it
    is the reading-to-reading noise whose spread has changed.
    """

    p_value: float
    size: float
    form: Form
    start: int
    in_innovations: bool = False


def find_level(
    window: Window, background: Background, *, trend_allowed: bool, alpha: float
) -> tuple[Move, Array]:
    """Test the mean of the readings about their curve, and return the residuals too."""
    values, split, terms = window.values, window.split, background.mean
    deviations = values if len(terms) == 1 else huber_regression(terms, values)[1]
    scores = winsorise(deviations, _SCORE_LIMIT)
    change = find_change(
        scores, split, terms, of_size=False, adjacent=window.adjacent, ramps=not trend_allowed
    )
    start = split if change.form == "ramp" else change.start
    shift, residuals = _without_step(values, terms, start)
    if change.extra:
        n = values.size
        extra = step_at(change.cut, n)
        if change.extra == "ramp":
            # A trend is seldom quite straight, and its bend would pass for a change of spread.
            extra = np.array([np.linspace(-1, 1, n) ** power for power in range(1, min(n // 40 + 2, 5))])
        # Starting from the residuals keeps a huge step from being taken for a run of spikes.
        residuals = huber_regression(np.vstack((terms, step_at(split, n), extra)), residuals)[1]
    if change.p_value < alpha and change.extra == "step":
        residuals = _without_more_steps(residuals, sorted({split, change.cut}))
    return Move(change.p_value, shift, change.form, change.start), residuals


def find_spread(
    window: Window, residuals: Array, background: Background, *, trend_allowed: bool
) -> tuple[Move, Array, Autoregression]:
    """Test the size of the residuals about their scale curve, and return the errors and their memory too."""
    split, terms, n = window.split, background.scale, residuals.size

    def test(series: Array) -> ChangeTest:
        scores = winsorise(series, _SCORE_LIMIT)
        if series.size < n:
            # The first few errors have no innovation, and are given one of average size.
            scores = np.concatenate((np.full(n - series.size, np.abs(scores).mean()), scores))
        change = find_change(
            scores, split, terms, of_size=True, adjacent=window.adjacent, ramps=not trend_allowed
        )
        if change.p_value >= EVIDENT or change.extra != "step" or trend_allowed:
            return change
        cut = _likeliest_cut(scores * scores, *((0, split) if change.cut < split else (split, n)))
        return replace(change, cut=cut, start=split if change.start == split else cut)

    errors = series = _over_scale(residuals, terms, split)
    change = test(errors)
    even = _evened(errors, change, split)
    model = fit_autoregression(even, split)
    if model.strong:
        # Sluggish errors make few independent swings in a window, but have an innovation at each reading.
        innovations = model.innovations(errors)
        other = test(innovations)
        p_value = sidak_p_value(((change.p_value, 0.5), (other.p_value, 0.5)))
        if other.p_value < min(change.p_value, EVIDENT):
            change, series, even = other, innovations, _evened(errors, other, split)
        change = replace(change, p_value=p_value)

    lost = n - series.size
    start = split if change.form == "ramp" else min(max(change.start, lost + 3), n - 3)
    if start != split and len(terms) > 1:
        errors = _over_scale(residuals, terms, start)
        series = model.innovations(errors) if lost else errors
    ratio = winsorised_sd(series[start - lost :]) / winsorised_sd(series[: start - lost])
    return Move(change.p_value, ratio, change.form, change.start, lost > 0), even, model


def _without_step(values: Array, terms: Array, start: int) -> tuple[float, Array]:
    """The size of a step at `start`, and the residuals from it and `terms`."""
    if len(terms) == 1:
        before, after = winsorised_mean(values[:start]), winsorised_mean(values[start:])
        return after - before, np.concatenate((values[:start] - before, values[start:] - after))
    step = step_at(start, values.size)
    if _is_spanned(step, terms):
        return 0.0, huber_regression(terms, values)[1]
    coefficients, residuals = huber_regression(np.vstack((terms, step)), values)
    return float(coefficients[-1]), residuals


def _without_more_steps(residuals: Array, cuts: list[int]) -> Array:
    """Take out the rest of a drift that came in several steps, or came and went."""
    residuals, n = residuals.copy(), residuals.size
    for _ in range(_MOST_STEPS):
        clipped = winsorise(residuals)
        # Neighbouring sums of ten show the noise, with some of its memory, and hardly notice a step.
        sums = np.convolve(clipped, np.ones(10), "valid")
        noise = quantile_sd(sums[10:] - sums[:-10]) ** 2 / 20
        pieces = np.searchsorted(cuts, np.arange(n), "right") == np.arange(len(cuts) + 1)[:, None]
        cut, gain = best_cut(clipped, pieces / np.sqrt(pieces.sum(axis=1, keepdims=True)))
        if gain < 25 * noise or cut in cuts:
            break
        cuts = sorted((*cuts, cut))
        for piece in np.split(residuals, cuts):
            piece -= winsorised_mean(piece)
    return residuals


def _likeliest_cut(squares: Array, low: int, high: int) -> int:
    """Where between `low` and `high` the variance changes, by normal likelihood.

    Least squares would place it well inside the noisier piece, whose readings are often small too.
    """
    sums = squares[low:high].cumsum()
    before = np.arange(3, high - low - 2)
    after = high - low - before
    first, second = sums[before - 1] / before, (sums[-1] - sums[before - 1]) / after
    tiny = 1e-12 * sums[-1] + 1e-300
    return low + int(before[(before * np.log(first + tiny) + after * np.log(second + tiny)).argmin()])


def _over_scale(residuals: Array, terms: Array, start: int) -> Array:
    """The residuals over their expected scale, which is fitted beside a step so as not to soak it up."""
    if len(terms) == 1:
        return residuals
    step = step_at(start, residuals.size)
    coefficients = fit_log_scale(terms if _is_spanned(step, terms) else np.vstack((terms, step)), residuals)
    errors: Array = residuals * np.exp(-clip(coefficients[: len(terms)] @ terms, 30))
    return errors


def _is_spanned(row: Array, terms: Array) -> bool:
    return bool(row.dot(row) - ((terms @ row) ** 2).sum() < 1e-6)


def _evened(errors: Array, change: ChangeTest, split: int) -> Array:
    """The errors at unit spread throughout: a change of spread within a side would look like heavy tails."""
    n, cuts = errors.size, [split]
    if change.extra == "ramp":
        terms = np.array([np.ones(n), step_at(split, n), np.arange(n) / n])
        errors = errors * np.exp(-clip(fit_log_scale(terms, errors) @ terms, 30))
    elif change.p_value < EVIDENT and min(change.cut, n - change.cut) >= _SHORTEST_PIECE:
        cuts = sorted((change.cut, split)) if abs(change.cut - split) >= _SHORTEST_PIECE else [change.cut]
    pieces = (errors[low:high] for low, high in zip([0, *cuts], [*cuts, n], strict=True))
    return np.concatenate([piece / winsorised_sd(piece) for piece in pieces])
