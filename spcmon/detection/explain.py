"""A comparison in plain words: what changed, by how much, and from about when."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spcmon.detection.comparison import Comparison, Workings
from spcmon.detection.move import Move
from spcmon.detection.shape_summary import ShapeSummary, start_of_shape, summarise_shape
from spcmon.detection.stretch import Stretch
from spcmon.stats.robust import median, quantile_sd, winsorised_sd


@dataclass(frozen=True)
class Explanation:
    """`since` is the position, in onset and sunset laid end to end, at which the change seems to begin."""

    since: int
    text: str


def explain(
    comparison: Comparison,
    onset: Stretch,
    sunset: Stretch,
    *,
    adjacent: bool,
    kind: str | None = None,
    unit: str = "",
    label: Callable[[int], str],
) -> Explanation:
    """Describe the finding of this `kind`, by default the comparison's own.

    `label` turns a position into words for the moment, such as a time.
    """
    if comparison.extrapolating:
        return Explanation(len(onset), _extrapolation(comparison, onset, sunset))
    kind = kind or comparison.kind
    if kind is None:
        return Explanation(len(onset), _no_drift(comparison))

    workings = comparison._workings
    window = workings.window
    form = "step"
    if kind == "shape":
        lost = workings.shape.lost
        start = start_of_shape(workings.shape.clipped, window.split - lost, adjacent=adjacent)
        what = _shape(workings, start, start + lost, unit)
        start += lost
    else:
        move = workings.level if kind == "level" else workings.spread
        start, form = move.start, move.form
        if len(move.steps) > 1:
            what = _steps(comparison, kind, unit, label(int(window.positions[move.steps[-1][0]])))
        else:
            what = _level(comparison, unit) if kind == "level" else _spread(workings, unit)
    if not adjacent:
        start = max(start, window.split)
    since = int(window.positions[start])
    # A change at the first reading of a sunset that stands alone may be much older.
    earlier = form == "ramp" or (not adjacent and start - window.split < 5)
    when = f"Since {label(since)} or earlier" if earlier else f"Since about {label(since)}"
    return Explanation(since, f"{when} {what}{_others(comparison, kind)}.")


def _level(comparison: Comparison, unit: str) -> str:
    workings = comparison._workings
    shift = workings.level.size
    amount = _shift(comparison, shift, unit)
    same = "" if workings.window.predictor is None else " at the same predictor value"
    if workings.level.form == "ramp":
        moving = "rising" if shift > 0 else "falling"
        return f"the readings have been {moving} steadily, and the sunset averages {amount}{same}"
    return f"the readings are {amount}{same}"


def _shift(comparison: Comparison, size: float, unit: str) -> str:
    """A shift in the window's units, such as "3.0 g (1.5 sd) higher". A flat line has no sd to count in."""
    workings = comparison._workings
    sd = winsorised_sd(workings.residuals[: workings.window.split])
    in_sds = f" ({_number(abs(size) / sd)} sd)" if sd > workings.window.flat_width / 2 else ""
    return f"{_amount(abs(size) * workings.window.unit, unit)}{in_sds} {'higher' if size > 0 else 'lower'}"


def _steps(comparison: Comparison, kind: str, unit: str, last_at: str) -> str:
    """Several steps: how far they went, and where they have left the process."""
    move = comparison._workings.level if kind == "level" else comparison._workings.spread
    last = move.steps[-1][1]
    if kind == "level":
        subject, was, now = "the readings have", "were", "are"
        furthest, latest = (_shift(comparison, size, unit) for size in (move.size, last))
        remaining = last / move.size
    else:
        subject, was, now = f"{_spread_of_what(move)} has", "was", "is"
        furthest, latest = (f"{_number(size)} times as large" for size in (move.size, last))
        remaining = math.log(last) / math.log(move.size)
    moved = f"{subject} moved in {len(move.steps)} steps"
    if remaining > 0.8:
        return f"{moved}, and {now} now {latest}"
    ending = f"came back at about {last_at}" if abs(remaining) < 0.25 else f"{now} now {latest}"
    return f"{moved}, {was} {furthest} at the furthest, and {ending}"


def _spread_of_what(move: Move) -> str:
    return "the noise from one reading to the next" if move.in_innovations else "the spread"


def _spread(workings: Workings, unit: str) -> str:
    move, window = workings.spread, workings.window
    start = window.split if move.form == "ramp" else move.start
    parts = np.split(window.values, [start])
    flat_before, flat_after = (quantile_sd(part - median(part)) < window.flat_width for part in parts)
    if flat_before != flat_after:
        sd = _amount(
            winsorised_sd(np.split(workings.residuals, [start])[1 if flat_before else 0]) * window.unit, unit
        )
        if flat_before:
            return f"the readings, which were constant, vary with an sd of {sd}"
        return f"the readings, which had an sd of {sd}, are constant"
    subject = _spread_of_what(move)
    change = f"{_number(move.size)} times what it was"
    if move.form == "ramp":
        change = f"{_number(move.size)} times as large in the sunset as in the onset"
        subject += f" has been {'growing' if move.size > 1 else 'shrinking'} steadily, and"
    if move.in_innovations:
        return f"{subject} is {change}"
    before = winsorised_sd(workings.residuals[:start]) * window.unit
    return f"{subject} is {change} (sd from {_number(before)} to {_amount(before * move.size, unit)})"


def _shape(workings: Workings, start: int, start_in_window: int, unit: str) -> str:
    series = workings.shape.clipped
    before, after = summarise_shape(series[:start]), summarise_shape(series[start:])
    residuals = workings.residuals
    subject = "the shocks from one reading to the next" if workings.shape.lost else "the readings"

    def gap(summary: ShapeSummary, part: slice) -> str:
        if workings.shape.lost:
            return f"{_number(summary.gap)} of their sds"
        return _amount(summary.gap * winsorised_sd(residuals[part]) * workings.window.unit, unit)

    if after.gap and not before.gap:
        return f"{subject} form two clusters {gap(after, slice(start_in_window, None))} apart"
    if before.gap and not after.gap:
        return f"{subject} no longer form two clusters {gap(before, slice(start_in_window))} apart"

    skew = (after.skewness - before.skewness) / math.hypot(after.skewness_error, before.skewness_error)
    tails = (after.tail_weight - before.tail_weight) / math.hypot(after.tail_error, before.tail_error)
    if max(abs(skew), abs(tails)) < 2:
        return f"{subject} are distributed differently (kernel distance {workings.shape.finding.effect:.2f})"
    # Skew brings a long tail with it, so it has the benefit of the doubt.
    if abs(skew) > 0.8 * abs(tails):
        figures = f"(skewness {after.skewness:.1f}, was {before.skewness:.1f})".replace("-0.0", "0.0")
        if abs(after.skewness) < abs(before.skewness):
            return f"{subject} are less skewed {figures}"
        return f"{subject} are skewed towards {'high' if after.skewness > 0 else 'low'} values {figures}"
    if after.gap:
        return (
            f"{subject} form two clusters {gap(after, slice(start_in_window, None))} apart, of another shape"
        )
    figures = f"(kurtosis {after.kurtosis:.1f}, was {before.kurtosis:.1f})"
    if tails > 0:
        return f"{subject} have heavier tails: more lie close to the mean, and more far from it {figures}"
    return f"{subject} have lighter tails and a flatter top {figures}"


def _others(comparison: Comparison, kind: str) -> str:
    """What else has changed, and what has not. A doubtful finding goes unmentioned."""
    names = {"level": "mean", "spread": "spread", "shape": "shape"}
    others = {name: comparison.findings[other] for other, name in names.items() if other != kind}
    if changed := [name for name, finding in others.items() if finding.drift]:
        return f"; the {' and '.join(changed)} changed too"
    steady = [name for name, finding in others.items() if finding.p_value > 0.01 and name != "shape"]
    if not steady:
        return ""
    return "; mean and spread are unchanged" if len(steady) == 2 else f"; the {steady[0]} is unchanged"


def _no_drift(comparison: Comparison) -> str:
    text = "No drift: the sunset is within the limits for level, spread and shape."
    if comparison.outside >= 0.05:
        text += (
            f" {comparison.outside:.0%} of it was not judged, being at predictor values the onset never saw."
        )
    return text


def _extrapolation(comparison: Comparison, onset: Stretch, sunset: Stretch) -> str:
    ranges = [
        f"{np.min(side.predictor):.4g} to {np.max(side.predictor):.4g}"
        for side in (onset, sunset)
        if side.predictor is not None
    ]
    return (
        f"The predictor is outside the range the onset saw for {comparison.outside:.0%} of the sunset "
        f"(onset {ranges[0]}, sunset {ranges[1]}). Too few readings remain to judge drift."
    )


def _number(value: float) -> str:
    """Two significant digits, and all the digits before the point."""
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.2g}"
    return f"{value:,.{max(1 - math.floor(math.log10(abs(value))), 0)}f}"


def _amount(value: float, unit: str) -> str:
    return f"{_number(value)} {unit}".rstrip()
