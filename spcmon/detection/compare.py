"""One check: has the level, the spread or the shape of the errors changed from onset to sunset?"""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spcmon import tuning
from spcmon.detection.background import choose_background
from spcmon.detection.brief import compare_sides
from spcmon.detection.comparison import Comparison, Workings
from spcmon.detection.finding import Finding
from spcmon.detection.level import find_level
from spcmon.detection.shape import Plan, ShapeTest, find_shape
from spcmon.detection.sizes import MAX_WINDOW, MIN_SIDE
from spcmon.detection.spread import find_spread
from spcmon.detection.stretch import Stretch
from spcmon.detection.window import NoVerdict, prepare
from spcmon.errors import InputError
from spcmon.estimation.arrays import as_sample
from spcmon.stats.robust import winsorised_sd
from spcmon.stats.tails import normal_score, sidak_alpha

__all__ = ["MAX_WINDOW", "METHOD_VERSION", "MIN_SIDE", "Comparison", "NoVerdict", "assess", "compare"]

# Raised whenever the same readings, settings and seed would give other findings.
# 2 sees several steps and steps without noise, and stores the curves and densities that decided.
METHOD_VERSION: int = 2


def compare(
    values: ArrayLike,
    *,
    predictor: ArrayLike | None = None,
    onset: int | None = None,
    sunset: int | None = None,
    trend: Literal["alarm", "allow"] = "alarm",
    alpha: float = 0.01,
    seed: int = 0,
    shape_test: ShapeTest = "weighted",
) -> Comparison:
    """Compare the first readings with the last, for a change of level, spread or error density.

    `values` are in time order. `onset` and `sunset` are counts from each end: by default the halves,
    and if only one is given the other is the rest. With a `predictor`, such as load, readings are
    judged against the curves that their mean and sd follow in it. `trend="allow"` lets level and spread
    move smoothly with time, as with tool wear. `alpha` is the chance of a false alarm from all three
    findings together. It allows for rounding, held values, heavy tails and the autocorrelation that the
    readings show; wander too faint or slow to show in them raises more false alarms.

    `shape_test="paper"` judges shape by the plain L2 distance between the two densities that are
    returned. The default weighs their difference, which is keener and far quicker.

    Raises ValueError for bad arguments, and for readings too nearly constant to be judged.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> one_cluster = rng.normal(0, 1, 300)
    >>> two_clusters = rng.choice([-0.9, 0.9], 300) + rng.normal(0, 0.44, 300)
    >>> result = compare(np.concatenate([one_cluster, two_clusters]))
    >>> {kind: finding.drift for kind, finding in result.findings.items()}
    {'shape': True, 'level': False, 'spread': False}
    """
    readings = as_sample("values", values, at_least=2 * MIN_SIDE)
    x = None if predictor is None else as_sample("predictor", predictor, at_least=1)
    if x is not None and x.size != readings.size:
        raise InputError(f"predictor must be as long as values ({readings.size}), but has {x.size}.")
    first, last = _sides(readings.size, onset, sunset)
    if trend not in ("alarm", "allow"):
        raise InputError(f"trend must be 'alarm' or 'allow', not {trend!r}.")
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    if shape_test not in ("weighted", "paper"):
        raise InputError(f"shape_test must be 'weighted' or 'paper', not {shape_test!r}.")
    # Copies, because the fit is computed later and the caller may reuse the arrays.
    return assess(
        Stretch(readings[:first].copy(), None if x is None else x[:first].copy()),
        Stretch(readings[-last:].copy(), None if x is None else x[-last:].copy()),
        adjacent=first + last == readings.size,
        trend=trend,
        alpha=float(alpha),
        min_effect=0.0,
        seed=int(seed),
        shape_test=shape_test,
    )


def assess(
    onset: Stretch,
    sunset: Stretch,
    *,
    adjacent: bool,
    trend: Literal["alarm", "allow"],
    alpha: float,
    min_effect: float,
    seed: int,
    method: int = METHOD_VERSION,
    shape_test: ShapeTest = "weighted",
    brief: bool = False,
) -> Comparison:
    """`compare` for input that is known to be valid, with a floor on the size of a drift.

    `adjacent` says that the sunset directly follows the onset. `min_effect` is in sds of level, and
    spread and shape have equivalents. `method` is the version to judge by: an earlier one gives what
    its release gave. Raises NoVerdict if the readings hardly vary.

    A `brief` comparison uses large-sample formulas, and no bootstrap. It serves only where there is no
    predictor or trend, and for the weighted test.
    """
    if not 1 <= method <= METHOD_VERSION:
        raise InputError(f"This spcmon has methods 1 to {METHOD_VERSION}, not {method}. Use a later one.")
    if method == 1 and shape_test != "weighted":
        raise InputError(f"Method 1 has only the weighted test of shape, not {shape_test!r}.")
    allowed = trend == "allow"
    alphas = {kind: sidak_alpha(alpha, share) for kind, share in tuning.FINDING_SHARES.items()}
    rng = None if brief else np.random.default_rng(seed)
    window = prepare(onset, sunset, adjacent=adjacent, method=method, rng=rng or seed)
    background = choose_background(window, trend_allowed=allowed)
    if brief:
        level, residuals, spread, errors, model = compare_sides(window)
    else:
        level, residuals = find_level(window, background, trend_allowed=allowed, alpha=alphas["level"])
        spread, errors, model = find_spread(window, residuals, background, trend_allowed=allowed)
    floor = min_effect * tuning.DISTANCE_PER_SD[shape_test]
    plan = Plan(window, shape_test, alphas["shape"], floor, rng)
    shape = find_shape(plan, errors, background, model)

    shift = level.size / winsorised_sd(residuals[: window.split])
    stretch = abs(math.log(spread.size)) / tuning.LOG_RATIO_PER_SD
    findings = {
        "shape": shape.finding,
        "level": _finding(level.p_value, alphas["level"], shift, abs(shift), min_effect),
        "spread": _finding(spread.p_value, alphas["spread"], spread.size, stretch, min_effect),
    }
    if window.exact:
        # The errors are all dither, and say nothing about the process.
        findings["shape"] = replace(findings["shape"], statistic=0.0, p_value=1.0, effect=0.0)
        findings["spread"] = replace(findings["spread"], statistic=0.0, p_value=1.0, effect=1.0)
    if window.extrapolating:
        findings = {kind: replace(found, statistic=0.0, p_value=1.0) for kind, found in findings.items()}
    workings = Workings(onset, sunset, window, background, level, spread, shape, residuals, errors, brief)
    return Comparison(findings, window.outside, window.extrapolating, workings)


def _finding(p_value: float, alpha: float, effect: float, size: float, min_effect: float) -> Finding:
    """A finding whose statistic is the normal score of its p-value."""
    statistic, threshold = normal_score(p_value), normal_score(alpha)
    if size < min_effect:
        # Too small to matter, however real: the threshold is what a change at the floor would have scored.
        threshold = max(threshold, statistic * min_effect / max(size, min_effect / 10))
    return Finding(statistic, threshold, p_value, effect)


def _sides(count: int, onset: int | None, sunset: int | None) -> tuple[int, int]:
    for name, side in (("onset", onset), ("sunset", sunset)):
        if side is not None and (not isinstance(side, Integral) or not MIN_SIDE <= side <= count - MIN_SIDE):
            raise InputError(
                f"{name} must be a whole number of readings from {MIN_SIDE} to {count - MIN_SIDE}, "
                f"not {side!r}."
            )
    if onset is None:
        onset = count // 2 if sunset is None else count - sunset
    if sunset is None:
        sunset = count - onset
    if onset + sunset > count:
        raise InputError(f"onset ({onset}) and sunset ({sunset}) overlap: there are only {count} values.")
    if onset + sunset > MAX_WINDOW:
        raise InputError(
            f"At most {MAX_WINDOW:,} readings can be compared, not {onset + sunset:,}. "
            "Give a smaller onset and sunset."
        )
    return int(onset), int(sunset)
