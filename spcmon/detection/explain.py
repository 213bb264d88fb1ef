"""A comparison in plain words: what changed, by how much, and from about when."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spcmon.detection.comparison import Comparison, Workings
from spcmon.detection.move import Move
from spcmon.detection.shape_summary import ShapeSummary, start_of_shape, summarise_shape
from spcmon.detection.stretch import Stretch
from spcmon.detection.undithered import Undithered, undithered
from spcmon.stats import Array
from spcmon.stats.robust import median, quantile_sd, winsorised_sd
from spcmon.text import measured, percent

# Where the dither is this many sds wide, the shape that was tested is more the dither's than the readings'.
_COARSE = 0.5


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
    describe: Callable[[int], str] | None = None,
) -> Explanation:
    """Describe the finding of this `kind`, by default the comparison's own.

    `label` turns a position into words for the moment, such as a time. If what was compared only stands in
    for the readings, `describe` says in their own figures what changed at a position.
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
    if describe:
        return Explanation(since, f"{when} {describe(len(onset) if form == 'ramp' else since)}.")
    return Explanation(since, f"{when} {what}{_others(comparison, kind)}.")


def _level(comparison: Comparison, unit: str) -> str:
    workings = comparison._workings
    own, start = undithered(workings), workings.level.start
    start = workings.window.split if workings.level.form == "ramp" else start
    shift = workings.level.size + own.bias(slice(start), slice(start, None))
    amount = _shift(workings, own, shift, unit)
    same = "" if workings.window.predictor is None else " at the same predictor value"
    if workings.level.form == "ramp":
        moving = "rising" if shift > 0 else "falling"
        return f"the readings have been {moving} steadily, and the sunset averages {amount}{same}"
    return f"the readings are {amount}{same}"


def _shift(workings: Workings, own: Undithered, size: float, unit: str) -> str:
    """A shift in the window's units, such as "3.0 g (1.5 sd) higher". A flat line has no sd to count in."""
    sd = own.sd(slice(workings.window.split))
    in_sds = f" ({_number(abs(size) / sd)} sd)" if sd > workings.window.flat_width / 2 else ""
    return f"{_amount(abs(size) * workings.window.unit, unit)}{in_sds} {'higher' if size > 0 else 'lower'}"


def _steps(comparison: Comparison, kind: str, unit: str, last_at: str) -> str:
    """Several steps: how far they went, and where they have left the process."""
    workings = comparison._workings
    move, own = workings.level if kind == "level" else workings.spread, undithered(workings)
    last = move.steps[-1][1]
    first, *pieces = (slice(*ends) for ends in pairwise([0, *(cut for cut, _ in move.steps), None]))
    if kind == "level":
        subject, was, now = "the readings have", "were", "are"
        sizes = [size + own.bias(first, piece) for (_, size), piece in zip(move.steps, pieces, strict=True)]
        furthest, latest = (_shift(workings, own, size, unit) for size in (max(sizes, key=abs), sizes[-1]))
        remaining = last / move.size
    else:
        subject, was, now = f"{_spread_of_what(move)} has", "was", "is"
        ratios = [move.size, last]
        if own.width and (before := own.sd(first, of_moves=move.in_innovations)):
            widest = int(np.abs(np.log([size for _, size in move.steps])).argmax())
            ratios = [own.sd(pieces[at], of_moves=move.in_innovations) / before for at in (widest, -1)]
        furthest, latest = (f"{_number(size)} times as large" for size in ratios)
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
    own, parts = undithered(workings), (slice(start), slice(start, None))
    sds = [own.sd(part) * window.unit for part in parts]
    flat_before, flat_after = (
        not sd or quantile_sd(window.values[part] - median(window.values[part])) < window.flat_width
        for sd, part in zip(sds, parts, strict=True)
    )
    if flat_before != flat_after:
        sd = _amount(sds[1 if flat_before else 0], unit)
        if flat_before:
            return f"the readings, which were constant, vary with an sd of {sd}"
        return f"the readings, which had an sd of {sd}, are constant"
    subject, ratio = _spread_of_what(move), move.size
    if own.width and sds[0]:
        ratio = own.sd(parts[1], of_moves=move.in_innovations) / own.sd(
            parts[0], of_moves=move.in_innovations
        )
    change = f"{_number(ratio)} times what it was"
    if move.form == "ramp":
        change = f"{_number(ratio)} times as large in the sunset as in the onset"
        subject += f" has been {'growing' if move.size > 1 else 'shrinking'} steadily, and"
    if move.in_innovations:
        return f"{subject} is {change}"
    return f"{subject} is {change} (sd from {_number(sds[0])} to {_amount(sds[0] * ratio, unit)})"


def _shape(workings: Workings, start: int, start_in_window: int, unit: str) -> str:
    series, own = workings.shape.clipped, undithered(workings)
    if own.width > _COARSE * winsorised_sd(workings.residuals) and workings.window.predictor is None:
        return _tally(own.readings[:start_in_window], own.readings[start_in_window:], unit)
    before, after = summarise_shape(series[:start]), summarise_shape(series[start:])
    subject = "the shocks from one reading to the next" if workings.shape.lost else "the readings"

    def gap(summary: ShapeSummary, part: slice) -> str:
        if workings.shape.lost:
            return f"{_number(summary.gap)} of their sds"
        return _amount(summary.gap * own.sd(part) * workings.window.unit, unit)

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


def _tally(before: Array, after: Array, unit: str) -> str:
    """Readings that take a few values are best described by the one whose share has changed most."""
    levels, which = np.unique(np.concatenate((before, after)), return_inverse=True)
    was, now = (
        np.bincount(part, minlength=levels.size) / part.size for part in np.split(which, [before.size])
    )
    most = int(np.abs(now - was).argmax())
    level = f"{levels[most]:.12g} {unit}".rstrip()
    shares = f"{percent(now[most])} are {level}, where {percent(was[most])} were"
    return f"the readings are distributed differently: {shares}"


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
        " to ".join(
            measured(end, np.ptp(side.predictor)) for end in (side.predictor.min(), side.predictor.max())
        )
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
