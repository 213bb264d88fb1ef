"""Whether the mean of a series of scores has moved: the test behind `level` and `spread`.

The plain question is whether the sunset differs from the onset. A change seldom falls on the split,
though, and what it leaves within a side would pass for wander and hide it. So a step at the best
other place and a smooth trend are tried too, each on its own share of alpha.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from spcmon.stats import Array
from spcmon.stats.low_frequency import MOST_COEFFICIENTS, SpectrumPosterior, fit_spectra, low_frequencies
from spcmon.stats.tails import sidak_p_value

Form = Literal["step", "ramp"]

# The four tests, and their shares of alpha. The last is the plain question again, with wander judged
# by the onset alone, so that no sunset is wild enough to hide itself.
_SPLIT, _STEP, _RAMP, _ONSET = range(4)
_SHARES = np.array([0.55, 0.25, 0.1, 0.1])
# When all four are made they overlap so much that their shares can add up to more than 1.
_OVERLAP = 1.5
# A change with a p-value under this is located and taken out, even if it is short of a drift.
EVIDENT = 0.02

# The slow coefficients that a trend may use up, and those of a parabola.
_TREND_TERMS = 3
_PARABOLA = np.arange(MOST_COEFFICIENTS) % 2 / np.arange(1, MOST_COEFFICIENTS + 1) ** 2


@dataclass(frozen=True)
class ChangeTest:
    """The evidence for a change, and the account of it that fits best.

    The change is a `form` that begins at `start`. Whatever the verdict, `extra` is what besides the
    split is worth removing before the errors are examined: a step at `cut`, a ramp, or nothing.
    """

    p_value: float
    form: Form
    start: int
    extra: Form | None
    cut: int


def step_at(position: int, length: int) -> Array:
    step = np.zeros(length)
    step[position:] = 1.0
    return step


def find_change(
    errors: Array, split: int, background: Array, *, of_size: bool, adjacent: bool, ramps: bool
) -> ChangeTest:
    """Test bounded errors for a change in their mean or, if `of_size`, in their mean size.

    Whatever lies along the orthonormal rows of `background` is expected, and does not count.
    """
    n = errors.size
    # On a skewed law, the noise of the fitted mean moves the absolute errors too.
    scores = np.abs(errors) - np.sign(errors).sum() / n * errors if of_size else errors
    scores = scores - (background @ scores) @ background
    scores /= max(math.sqrt(scores.dot(scores) / n), 1e-100)

    # The contrast of each test: a unit row, or zeros if the test is not made.
    patterns = np.zeros((4, n))
    patterns[_SPLIT, split:] = 1.0
    if ramps:
        patterns[_RAMP], patterns[_ONSET] = np.arange(n) / n, patterns[_SPLIT]
    patterns = _clear_of(background, patterns)
    fitted = np.concatenate((background, patterns[:1]))
    cut, cut_gain = best_cut(scores, fitted, first=1 if adjacent else split)
    # A piece shorter than this is a burst, which the normal law does not describe.
    shortest = min(max(n // 50, 10), 25, split, n - split)
    patterns[_STEP] = _clear_of(background, step_at(min(max(cut, shortest), n - shortest), n)[None])

    tests = _test(scores, patterns, split, background, own_variance=not of_size, adjacent=adjacent)
    p_values = tests.p_values.tolist()
    if of_size:
        p_values = list(map(max, p_values, _p_values_of_squares(errors, patterns)))
    shares = (_SHARES * patterns.any(axis=1) * (_OVERLAP if ramps else 1.0)).tolist()
    shares[_STEP] /= _places_tried(p_values[_STEP], n, shortest, len(background))
    p_value = sidak_p_value((p, share) for p, share in zip(p_values, shares, strict=True) if share)

    if p_value >= EVIDENT:
        # A step too near an end to be tested must still not pass for a change of spread or shape.
        glaring = 3 <= cut <= n - 3 and cut_gain > 20 * tests.noise[_STEP]
        return ChangeTest(p_value, "step", split, "step" if glaring else None, cut)
    noise = min(float(variance) for variance, share in zip(tests.noise, shares, strict=True) if share)
    # How much better than the split each pattern fits on its own, in units of the noise.
    lead = (tests.contrasts**2 - tests.contrasts[_SPLIT] ** 2) / noise
    # The step was free to choose its place, which the ramp was not.
    if ramps and tests.gains[_RAMP] > cut_gain - 4 * noise:
        if lead[_RAMP] > 2:
            return ChangeTest(p_value, "ramp", 0, "ramp", cut)
        return ChangeTest(p_value, "step", split, "ramp", cut)
    surer = p_values[_STEP] * shares[_SPLIT] <= p_values[_SPLIT] * shares[_STEP]
    elsewhere = lead[_STEP] > 1 and (surer or cut_gain > 25 * noise)
    return ChangeTest(p_value, "step", cut if elsewhere else split, "step", cut)


def best_cut(scores: Array, fitted: Array, *, first: int = 1) -> tuple[int, float]:
    """Where, from `first` on, a step adds most to the orthonormal rows `fitted`, and how many squares."""
    sums = (scores - (fitted @ scores) @ fitted).cumsum()[first - 1 : -1]
    overlaps = fitted.cumsum(axis=1)[:, first - 1 : -1]
    # What is left of each step's squared length once the fitted rows have had their share.
    lengths = np.arange(first, scores.size) - (overlaps * overlaps).sum(axis=0)
    gains = sums * sums / np.maximum(lengths, 0.01)
    place = int(gains.argmax())
    return first + place, float(gains[place])


def _clear_of(background: Array, rows: Array) -> Array:
    """What each row has that `background` lacks, at unit length; zeros if that is nothing."""
    rows = rows - (rows @ background.T) @ background
    norms = np.sqrt(np.vecdot(rows, rows))
    unit: Array = rows * ((norms > 1e-4) / np.maximum(norms, 1e-4))[:, None]
    return unit


@dataclass(frozen=True, eq=False)
class _Tests:
    """For each pattern: its contrast, the squares it adds to the split's, and the contrast's variance."""

    contrasts: Array
    gains: Array
    noise: Array
    p_values: Array


def _test(
    scores: Array, patterns: Array, split: int, background: Array, *, own_variance: bool, adjacent: bool
) -> _Tests:
    """With `own_variance`, a noisier part of the window is allowed a noisier mean."""
    contrasts = patterns @ scores
    # Each pattern is fitted beside the split, so that neither is taken for wander.
    novel = _clear_of(patterns[:1], patterns)
    amounts = novel @ scores
    left = scores - contrasts[_SPLIT] * patterns[_SPLIT]
    posterior, variances = _long_run_variances(
        patterns, novel, left, contrasts[_SPLIT], split, background, adjacent
    )
    as_normal = _as_if_normal(contrasts, patterns, left - amounts[:, None] * novel, own_variance)
    return _Tests(
        contrasts, amounts**2, posterior.typical(variances), posterior.p_values(as_normal, variances)
    )


def _long_run_variances(
    patterns: Array, novel: Array, left: Array, at_split: float, split: int, background: Array, adjacent: bool
) -> tuple[SpectrumPosterior, Array]:
    """The wander in what each test leaves of the scores, and the variances it gives that test's contrast.

    The scores are `left` plus `at_split` times the first pattern.
    """
    n = left.size
    slow = low_frequencies(np.concatenate((patterns[:_ONSET], left[None])))
    in_onset = low_frequencies(left[:split])
    columns, kept = np.zeros((3, 4, slow.shape[1])), np.ones((4, slow.shape[1]))
    columns[0, :_ONSET], columns[2, :_ONSET] = slow[_SPLIT], slow[-1]
    columns[1, :_ONSET] = slow[:_ONSET] * novel[:_ONSET].any(axis=1, keepdims=True)
    columns[2, _ONSET, : in_onset.size], kept[_ONSET, in_onset.size :] = in_onset, 0.0
    # A trend may bend, so it is allowed the slowest coefficients and a slope at either end.
    kept[_RAMP, :_TREND_TERMS] = 0.0
    if adjacent:
        columns[2, _RAMP] += at_split * slow[_SPLIT]
        columns[0, _RAMP] = _PARABOLA[: slow.shape[1]]
    if len(background) > 1:
        kept[:_ONSET] -= (low_frequencies(background) ** 2).sum(axis=0)
        kept[_ONSET, : in_onset.size] -= (low_frequencies(background[:, :split]) ** 2).sum(axis=0)
    posterior = fit_spectra(columns, kept)

    squares = left * left
    fast_variance = (float(squares.sum()) - float(slow[-1].dot(slow[-1]))) / (n - slow.shape[1])
    variances, apart = posterior.variances(slow, fast_variance), posterior.variances_apart()
    noisier = float(squares.dot(patterns[_SPLIT] ** 2)) / max(float(squares[:split].sum()) / split, 1e-30)
    # The onset alone shows less of the wander, so this test is given a margin.
    variances[_ONSET] = 1.5 * max(noisier, 1.0) * apart[_ONSET]
    if not adjacent:
        variances[_SPLIT] = apart[_SPLIT]
    return posterior, variances


def _as_if_normal(contrasts: Array, patterns: Array, residuals: Array, own_variance: bool) -> Array:
    """The contrasts of normal scores that would be as rare as these.

    The mean of a short piece of skewed scores is skewed too. It is taken to follow a gamma law, whose
    signed root deviance is close to normal.
    """
    squares, weights = residuals * residuals, patterns * patterns
    variances = np.maximum(squares.sum(axis=1) / squares.shape[1], 1e-30)
    third_moments = np.vecdot(squares, residuals) / squares.shape[1] * np.vecdot(weights, patterns)
    lean = np.maximum(third_moments * contrasts / (2 * variances**2), -0.6)
    lean[np.abs(lean) < 1e-4] = 1e-4
    shrunk: Array = contrasts * np.sqrt(2 * (lean - np.log1p(lean))) / np.abs(lean)
    if own_variance:
        shrunk[:_ONSET] /= np.sqrt(np.maximum(np.vecdot(weights, squares) / variances, 1.0))[:_ONSET]
    return shrunk


def _p_values_of_squares(errors: Array, patterns: Array) -> list[float]:
    """A test that the variance itself has moved, a little lenient and blind to wander.

    Absolute errors make the steadier test, but their mean also moves with the shape of the density.
    """
    squares = errors * errors
    squares -= squares.sum() / squares.size
    sd = max(math.sqrt(squares.dot(squares) / squares.size), 1e-300)
    return [math.erfc(0.8 * abs(contrast) / sd) for contrast in (patterns @ squares).tolist()]


def _places_tried(p_value: float, n: int, shortest: int, terms: int) -> float:
    """How many independent tries the search for a step amounts to, by Siegmund's approximation."""
    squared_score = -2 * math.log(max(p_value, 1e-12) * 2.5) if p_value < 0.2 else 1.4
    return 1 + 0.6 * squared_score * (math.log(n / shortest - 1) + terms - 1)
