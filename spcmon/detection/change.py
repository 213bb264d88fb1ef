"""Whether the mean of a series of scores has moved once: the test behind `level` and `spread`.

The plain question is whether the sunset differs from the onset. A change seldom falls on the split,
though, and what it leaves within a side would pass for wander and hide it. So a step at the best
other place and a smooth trend are tried too, each on its own share of alpha.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from spcmon import tuning
from spcmon.detection.contrasts import ONSET, RAMP, SPLIT, STEP, Contrasts, measure_contrasts, orthogonal_to
from spcmon.stats import Array
from spcmon.stats.segmentation import best_cut, step_at
from spcmon.stats.tails import scan_trials, sidak_p_value

Form = Literal["step", "ramp"]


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


def find_change(
    errors: Array, split: int, background: Array, *, of_size: bool, adjacent: bool, ramps: bool
) -> ChangeTest:
    """Test bounded errors for a change in their mean or, if `of_size`, in their mean size.

    Whatever lies along the orthonormal rows of `background` is expected, and does not count.
    """
    n, scores = errors.size, _scores(errors, background, of_size)
    patterns = _fixed_patterns(n, split, background, ramps)
    cut, gain = best_cut(scores, np.concatenate((background, patterns[:1])), first=1 if adjacent else split)
    # A piece shorter than this is a burst, which the normal law does not describe.
    shortest = min(max(n // 50, 10), 25, split, n - split)
    patterns[STEP] = orthogonal_to(background, step_at(min(max(cut, shortest), n - shortest), n)[None])

    contrasts = measure_contrasts(
        scores, patterns, split, background, own_variance=not of_size, adjacent=adjacent
    )
    p_values = contrasts.p_values.tolist()
    if of_size:
        p_values = list(map(max, p_values, _p_values_of_squares(errors, patterns)))
    overlap = tuning.CONTRAST_OVERLAP if ramps else 1.0
    shares = (np.array(tuning.CONTRAST_SHARES) * patterns.any(axis=1) * overlap).tolist()
    shares[STEP] /= scan_trials(p_values[STEP], n / shortest, len(background) - 1)
    p_value = sidak_p_value((p, share) for p, share in zip(p_values, shares, strict=True) if share)

    if p_value >= tuning.EVIDENT:
        # A step too near an end to be tested must still not pass for a change of spread or shape.
        glaring = 3 <= cut <= n - 3 and gain > tuning.GLARING_GAIN * contrasts.variances[STEP]
        return ChangeTest(p_value, "step", split, "step" if glaring else None, cut)
    noise = min(float(variance) for variance, share in zip(contrasts.variances, shares, strict=True) if share)
    if ramps and contrasts.gains[RAMP] > gain - tuning.PRICE_OF_PLACE * noise:
        if _lead(contrasts, RAMP) > tuning.RAMP_LEAD * noise:
            return ChangeTest(p_value, "ramp", 0, "ramp", cut)
        return ChangeTest(p_value, "step", split, "ramp", cut)
    surer = (
        p_values[STEP] * shares[SPLIT] <= p_values[SPLIT] * shares[STEP] or gain > tuning.CERTAIN_GAIN * noise
    )
    elsewhere = surer and _lead(contrasts, STEP) > tuning.STEP_LEAD * noise
    return ChangeTest(p_value, "step", cut if elsewhere else split, "step", cut)


def _scores(errors: Array, background: Array, of_size: bool) -> Array:
    """The errors or their sizes, clear of the background and with a mean square of 1."""
    # On a skewed law, the noise of the fitted mean moves the absolute errors too.
    scores = np.abs(errors) - np.sign(errors).sum() / errors.size * errors if of_size else errors
    scores = scores - (background @ scores) @ background
    scores /= max(math.sqrt(scores.dot(scores) / scores.size), 1e-100)
    return scores


def _fixed_patterns(n: int, split: int, background: Array, ramps: bool) -> Array:
    """A unit row for each contrast that the data do not choose, and zeros for one that is not tested."""
    patterns = np.zeros((4, n))
    patterns[SPLIT, split:] = 1.0
    if ramps:
        patterns[RAMP], patterns[ONSET] = np.arange(n) / n, patterns[SPLIT]
    return orthogonal_to(background, patterns)


def _lead(contrasts: Contrasts, pattern: int) -> float:
    """How many more squares a pattern explains on its own than the split does."""
    return float(contrasts.values[pattern] ** 2 - contrasts.values[SPLIT] ** 2)


def _p_values_of_squares(errors: Array, patterns: Array) -> list[float]:
    """A test that the variance itself has moved, a little lenient and blind to wander.

    Absolute errors make the steadier test, but their mean also moves with the shape of the density.
    """
    squares = errors * errors
    squares -= squares.sum() / squares.size
    sd = max(math.sqrt(squares.dot(squares) / squares.size), 1e-300)
    # The normal tail would have 1 / sqrt(2) in place of 0.8.
    return [math.erfc(0.8 * abs(contrast) / sd) for contrast in (patterns @ squares).tolist()]
