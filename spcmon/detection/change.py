"""Whether the mean of a series of scores has moved: the test behind `level` and `spread`.

The plain question is whether the sunset differs from the onset. A change seldom falls on the split,
though, and what it leaves within a side would pass for wander and hide it. So a step at the best
other place and a steady ramp are tried too, each on its own share of alpha.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from spcmon.detection.robust import root_mean_square
from spcmon.detection.stretch import Array
from spcmon.detection.tails import smallest_of
from spcmon.detection.wander import fit_wander, slow_coefficients

Form = Literal["step", "ramp"]
_SHARES = {"split": 0.5, "step": 0.25, "ramp": 0.1, "onset": 0.15}


@dataclass(frozen=True)
class Change:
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
    scores: Array, split: int, background: Array, *, adjacent: bool, ramps: bool, own_variance: bool
) -> Change:
    """Test bounded `scores` for a change in mean, apart from the orthonormal rows of `background`.

    With `own_variance`, a noisier part of the window is allowed a noisier mean.
    """
    n = scores.size
    cut = best_cut(scores - (background @ scores) @ background, [split], first=0 if adjacent else split)
    # A piece shorter than this is a burst, which the normal law does not describe.
    shortest = min(max(n // 40, 10), 25, split, n - split)
    rows = np.array([step_at(split, n), step_at(min(max(cut, shortest), n - shortest), n), np.arange(n) / n])
    rows = np.concatenate((rows, scores[None]))
    rows -= (rows @ background.T) @ background
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    present = norms[:3] > 1e-3
    if norms[3] < 1e-12:
        return Change(1.0, "step", split, None, cut)
    rows *= (np.append(present, True) / np.maximum(norms, 1e-12))[:, None]
    patterns, series = rows[:3], rows[3] * math.sqrt(n)
    slow, usable = _slow_parts(rows, background)
    slow_series = slow[3] * math.sqrt(n)
    contrasts = patterns @ series

    p_values, gains, noise = {}, {}, {}
    beyond_split = series - contrasts[0] * patterns[0]
    for index, name in enumerate(("split", "step", "ramp")):
        if not present[index] or (name == "ramp" and not ramps):
            continue
        pattern = patterns[index]
        own = pattern - pattern.dot(patterns[0]) * patterns[0]
        novel = (size := own.dot(own)) > 1e-9
        amount = own.dot(beyond_split) / size if novel else 0.0
        residuals = beyond_split - amount * own
        removed = [0] * bool(present[0]) + [index] * bool(novel)
        wander = fit_wander(usable.rescale * slow_series, usable.rescale * slow[removed], usable.mask)
        fast = max(n - float(slow_series.dot(slow_series)), 0.0) / (n - slow_series.size)
        fast = min(fast, float(residuals.dot(residuals)) / (n - slow_series.size))
        variances = wander.variances(slow[index], fast, apart=name == "split" and not adjacent)
        contrast = _as_if_normal(contrasts[index], pattern, residuals, own_variance)
        p_values[name] = wander.p_value(contrast, variances)
        noise[name] = wander.typical(variances)
        gains[name] = amount**2 * size
        if name == "split" and ramps:
            p_values["onset"] = _against_onset(contrasts[0], pattern, residuals, split, background)

    shares = {name: _SHARES[name] / sum(_SHARES[other] for other in p_values) for name in p_values}
    if "step" in p_values:
        shares["step"] /= _places_tried(p_values["step"], n, shortest, len(background))
    p_value = smallest_of((p_values[name], shares[name]) for name in p_values)

    extra: Form | None = None
    form: Form = "step"
    start = split
    if "step" in noise:
        least = min(noise.values())
        # The step was free to choose its place, which the ramp was not.
        if "ramp" in gains and gains["ramp"] > gains["step"] - 4 * least and p_value < 0.01:
            extra = "ramp"
            if abs(contrasts[2]) > abs(contrasts[0]):
                form, start = "ramp", 0
        elif p_value < 0.01 or _cut_gain(beyond_split, split, cut) > 20 * noise["step"]:
            extra = "step"
            if p_value < 0.01 and contrasts[1] ** 2 > contrasts[0] ** 2 + least:
                start = cut
    return Change(p_value, form, start, extra, cut)


def best_cut(scores: Array, cuts: list[int], *, first: int = 0) -> int:
    """Where, from `first` on, one more step beside those at `cuts` would fit the scores best."""
    edges = [0, *sorted(cuts), scores.size]
    best, most = cuts[0] if cuts else scores.size // 2, 0.0
    for low, high in zip(edges, edges[1:], strict=False):
        if high - low < 2 or low < first:
            continue
        sums = scores[low:high].cumsum()
        before = np.arange(1.0, high - low)
        gains = (sums[:-1] - before * (sums[-1] / (high - low))) ** 2 / (before * before[::-1])
        place = int(gains.argmax())
        if gains[place] * (high - low) > most:
            best, most = low + place + 1, gains[place] * (high - low)
    return best


def _cut_gain(residuals: Array, split: int, cut: int) -> float:
    low, high = (0, split) if cut < split else (split, residuals.size)
    if min(cut - low, high - cut) < 3:
        return 0.0
    return float(residuals[cut:high].sum()) ** 2 * (high - low) / ((cut - low) * (high - cut))


@dataclass(frozen=True)
class _Usable:
    mask: Array
    rescale: Array


def _slow_parts(rows: Array, background: Array) -> tuple[Array, _Usable]:
    slow = slow_coefficients(rows)
    if len(background) == 1:
        return slow, _Usable(np.ones(slow.shape[1]), np.ones(slow.shape[1]))
    left = 1 - (slow_coefficients(background) ** 2).sum(axis=0)
    return slow, _Usable((left > 0.4).astype(np.float64), np.maximum(left, 0.4) ** -0.5)


def _against_onset(contrast: float, pattern: Array, residuals: Array, split: int, background: Array) -> float:
    """The plain contrast, with wander judged by the onset alone, so that no sunset is wild enough to hide."""
    slow, usable = _slow_parts(residuals[None, :split], background[:, :split])
    wander = fit_wander(usable.rescale * slow[0], slow[:0], usable.mask)
    noisier = root_mean_square(pattern * residuals) ** 2 * residuals.size
    noisier /= max(root_mean_square(residuals[:split]) ** 2, 1e-30)
    contrast = _as_if_normal(contrast, pattern, residuals, own_variance=False)
    return wander.p_value(contrast, max(noisier, 1.0) * wander.variances(slow[0], 0.0, apart=True))


def _as_if_normal(contrast: float, pattern: Array, residuals: Array, own_variance: bool) -> float:
    """The contrast of normal scores that would be as rare as this one.

    The mean of a short piece of skewed scores is skewed too. It is taken to follow a gamma law, whose
    signed root deviance is close to normal.
    """
    squares, weights = residuals * residuals, pattern * pattern
    variance = max(float(squares.sum()) / squares.size, 1e-30)
    skewness = float(squares.dot(residuals)) / squares.size / variance**1.5 * float(weights.dot(pattern))
    lean = max(skewness * contrast / math.sqrt(variance) / 2, -0.3)
    if abs(lean) > 1e-4:
        contrast *= math.sqrt(2 * (lean - math.log1p(lean))) / abs(lean)
    if own_variance:
        contrast /= math.sqrt(max(float(weights.dot(squares)) / variance, 1.0))
    return float(contrast)


def _places_tried(p_value: float, n: int, shortest: int, terms: int) -> float:
    """How many independent tries the search for a step amounts to, by Siegmund's approximation."""
    squared_score = -2 * math.log(max(p_value, 1e-12) * 2.5) if p_value < 0.2 else 1.4
    return 1 + 0.6 * squared_score * (math.log(n / shortest - 1) + (terms - 1) / 2)
