"""What was learned, and how readings depart from it, in words."""

import math

from spcmon import times
from spcmon.learning import tuning
from spcmon.learning.normal import Normal
from spcmon.learning.standing import Departure


def describe(normal: Normal, unit: str) -> str:
    """For instance "Usually 81 to 86 °C, with a daily swing of 3; learned from 30 days. It wanders." """
    summary = normal.summary
    text = f"Usually {_usual_range(normal, unit)}"
    if normal.adjustment and normal.adjustment.by_turns:
        text = "It goes all round, so its turn from one reading to the next is judged"
    text += (
        f", with a daily swing of {amount(summary.swing, '')}"
        if summary.swing and not normal.adjustment
        else ""
    )
    text += f"; learned from {extent(summary.start, summary.end, summary.readings)}"
    text += ", and from what people have called normal." if summary.taught else "."
    if normal.adjustment and normal.adjustment.curves:
        left = amount(normal.sd * normal.scaling.unit, unit)
        text += f" Allowing for {normal.adjustment.words()} leaves an sd of {left}."
    text += f" {_habits(normal, unit)}"
    return text if summary.enough else f"{text} There is too little history to back the false-alarm budget."


def describe_departure(normal: Normal, departure: Departure, unit: str) -> str:
    """The rest of a sentence that begins with "Since ...", without its full stop."""
    measure, scaling = departure.measure, normal.scaling
    value, centre = (scaling.to_units(measure.name, end) for end in (departure.value, departure.usual.centre))
    up = value > centre
    if measure.lagged:
        moved = f"{'risen' if value > 0 else 'fallen'} by {amount(abs(value), unit)}"
        return f"the readings have {moved}, which is unusual for this tag in so short a time"
    if measure.aspect == "level":
        text = (
            f"the readings are {amount(abs(value - centre), unit)} {'higher' if up else 'lower'} than usual"
        )
        if scaling.regression:
            return f"{text} at the same predictor value"
        if normal.adjustment and (normal.adjustment.curves or normal.adjustment.by_turns):
            return text
        value = value % 360 if _is_angle(normal) else value
        about = _figure(value, max(normal.summary.high - normal.summary.low, abs(value - centre) / 5))
        return f"{text}: they average {about}, where this tag usually reads {_usual_range(normal, unit)}"
    if measure.per == "centre":
        subject = "the spread" if measure.feature == "sd" else "the noise from one reading to the next"
        figures = f"an sd of {amount(value, unit)}, against {amount(centre, '')}"
        return f"{subject} is {'larger' if up else 'smaller'} than usual: {figures}"
    if measure.feature == "activity":
        return f"the value changes at {value:.0%} of the readings, where it usually does at {centre:.0%}"
    if measure.feature == "roughness":
        return "the readings are rougher than usual: more of their spread is noise from one to the next"
    if measure.feature == "skewness":
        figures = f"skewness {value:z.1f}, usually {centre:z.1f}"
        return f"the readings lean more towards {'high' if up else 'low'} values than usual ({figures})"
    if up:
        return "the readings have a flatter top than usual, or form two clusters about their running mean"
    return "the readings have heavier tails than usual: more lie close to their running mean, and more far from it"


def amount(value: float, unit: str) -> str:
    """To two significant digits.

    >>> amount(1234.5, "kg"), amount(0.04567, "")
    ('1,200 kg', '0.046')
    """
    rounded = float(f"{value:.2g}")
    return f"{f'{rounded:,.0f}' if 10 <= abs(rounded) < 1e7 else f'{rounded:g}'} {unit}".rstrip()


def _usual_range(normal: Normal, unit: str) -> str:
    low, high = normal.summary.low, normal.summary.high
    width = high - low
    low, high = (low % 360, high % 360) if _is_angle(normal) else (low, high)
    text = f"{_figure(low, width)} to {_figure(high, width)}" if width else f"{low:.10g}"
    return f"{text} {unit}".rstrip()


def _is_angle(normal: Normal) -> bool:
    return bool(normal.adjustment and normal.adjustment.is_angle)


def _figure(value: float, width: float) -> str:
    """With as many decimals as matter beside `width`."""
    decimals = 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 3
    return f"{value:z,.{max(decimals, 0)}f}" if decimals < 9 and abs(value) < 1e12 else f"{value:.6g}"


def extent(start: int, end: int, readings: int) -> str:
    """For instance "7 days (10,080 readings)"."""
    if times.as_number(start):
        return f"{readings:,} readings"
    days = (end - start) / times.DAY
    length = f"{round(days):,} days" if days >= 3 else times.describe_duration(end - start)
    return f"{length} ({readings:,} readings)"


def _habits(normal: Normal, unit: str) -> str:
    if normal.is_flat:
        return "It has held one value, and leaving that is a drift."
    level = "Its level wanders" if normal.wander["level"] >= tuning.WANDERS else "It holds its level"
    about = ["its predictor's curve"] * bool(normal.scaling.regression) + [
        "its trend"
    ] * normal.summary.trend_allowed
    habits = [f"{level} about {' and '.join(about)}" if about else level]
    if normal.wander["spread"] >= tuning.WANDERS:
        habits.append("it has noisy and quiet spells")
    if normal.blocks.gauge > normal.blocks.sd / 4:
        habits.append(f"it moves in steps of {amount(normal.blocks.gauge * normal.scaling.unit, unit)}")
    if (usual := normal.rests.stuck_after) and (
        rest := max(usual, normal.taught_rest)
    ) > tuning.SHORTEST_STUCK:
        habits.append(f"it counts as stuck after {rest:,} equal readings")
    return f"{', '.join(habits[:-1])}, and {habits[-1]}." if len(habits) > 1 else f"{habits[0]}."
