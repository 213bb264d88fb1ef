"""Which adjustment a monitor's readings get, and what they are once they have it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.detection.compare import Comparison, NoVerdict
from spcmon.detection.rates import Counts, describe_rate
from spcmon.detection.stretch import Stretch
from spcmon.learning import adjustment as adjustments
from spcmon.learning.adjustment import Adjustment, Sample, adjust_window, curved, learn_adjustment
from spcmon.learning.episodes import Mask
from spcmon.learning.learn import Adjusting
from spcmon.learning.normal import Normal
from spcmon.monitoring.readings import Readings, Values
from spcmon.stats.tails import SMALLEST_P


def is_needed(readings: Readings, rules: Rules) -> bool:
    return adjustments.is_needed(readings.columns, is_angle=rules.signal == "angle")


def serves(adjustment: Adjustment | None, readings: Readings) -> bool:
    """Whether these readings were taken under the keys that it was learned for."""
    if adjustment is None or (adjustment.size and adjustments.SIZE not in readings.columns):
        return False
    if adjustment.by_turns and adjustments.TURN not in readings.columns:
        return False
    return adjustments.curved(readings.columns) == sorted(
        adjustment.curves.terms if adjustment.curves else ()
    )


def stretch_of(readings: Readings) -> Stretch:
    """Beside a cycle or wear, a lone predictor gets a curve with theirs, and checks no longer see it."""
    return Stretch(readings.values) if curved(readings.columns) else readings.stretch


def with_unknown(readings: Readings, adjustment: Adjustment) -> tuple[Readings, Mask]:
    values, known = adjustment.apply(_sample(readings))
    return Readings.of(readings.times, replace(stretch_of(readings), values=values)), known


def adjust(readings: Readings, adjustment: Adjustment | None) -> Readings:
    """Without those that were taken under conditions which its curves have not seen."""
    if adjustment is None:
        return readings
    adjusted, known = with_unknown(readings, adjustment)
    return adjusted[known]


def restored(
    readings: Readings, adjustment: Adjustment, centre: Values, scale: Values
) -> tuple[Values, Values, Values]:
    """The readings that `adjust` keeps, with a centre and scale of the adjusted ones put back in their terms."""
    sample = _sample(readings[with_unknown(readings, adjustment)[1]])
    mean, factor = adjustment.conditions(sample)
    return adjustment.signal(sample), mean + (centre - adjustment.centre) * factor, scale * factor


def learner(
    history: Readings, rules: Rules, previous: Adjustment | None = None, *, kept: Adjustment | None = None
) -> Adjusting | None:
    """Curves that are `kept`, from before the history was restarted, serve as they are."""
    if not is_needed(history, rules):
        return None
    if kept and kept.curves:
        return lambda _: (kept, *kept.apply(_sample(history)))
    return partial(learn_adjustment, _sample(history), signal=rules.signal, previous=previous)


def for_window(
    onset: Readings, sunset: Readings, rules: Rules, normal: Normal | None
) -> tuple[Adjustment | None, float]:
    """The one that was learned, or else the window's own, with the inflation of `adjust_window`."""
    if not is_needed(onset, rules):
        return None, 1.0
    if normal and normal.adjustment:
        return normal.adjustment, 1.0
    adjustment, inflation = adjust_window(_sample(onset), _sample(sunset), signal=rules.signal)
    if adjustment is None:
        raise unseen(sunset, rules, is_learned=False)
    return adjustment, inflation


def between_checks(earlier: Readings, rules: Rules, normal: Normal | None) -> Adjustment | None:
    """One window's curves are too rough to judge single readings by."""
    if normal:
        return normal.adjustment
    return None if curved(earlier.columns) else for_window(earlier, earlier, rules, None)[0]


def unseen(sunset: Readings, rules: Rules, *, is_learned: bool) -> NoVerdict:
    if rules.learn and rules.cycle and not is_learned:
        cycles = times.describe_duration(2 * rules.cycle)
        return NoVerdict(f"It is learning its cycle, which takes a history of {cycles}.")
    what = adjustments.listed(curved(sunset.columns), "and")
    text = f"Most of the latest readings were taken at values of {what} that the"
    if not rules.learn:
        return NoVerdict(f"{text} onset did not see. Lengthen window, or remove learn = false.")
    return NoVerdict(f"{text} history has not seen.")


def allowing_for(comparison: Comparison, inflation: float, outside: float) -> Comparison:
    """For the error of curves that the window itself gave, and the share of the sunset that they could not judge."""
    if inflation == 1 and not outside:
        return comparison
    level = comparison.findings["level"]
    if inflation > 1:
        statistic = level.statistic / math.sqrt(inflation)
        level = replace(
            level, statistic=statistic, p_value=max(math.erfc(statistic / math.sqrt(2)), SMALLEST_P)
        )
    outside = 1 - (1 - outside) * (1 - comparison.outside)
    return replace(comparison, findings=comparison.findings | {"level": level}, outside=outside)


def counts_of(readings: Readings, adjustment: Adjustment | None) -> Counts | None:
    if adjustment is None or adjustment.counts is None:
        return None
    sizes = readings.columns[adjustments.SIZE]
    return Counts(np.rint(readings.values * sizes), sizes, adjustment.counts.proportion)


def in_counts(counts: Counts, readings: Readings, since: int, aspect: str, *, wider: bool = True) -> str:
    """A change from position `since` on, in the counts' own figures and not in their scores."""
    since = min(max(since, 1), len(readings) - 1)
    change = describe_rate(counts, since, aspect, sized=True, wider=wider)
    return f"Since about {times.in_words(int(readings.times[since]))} {change}."


def remarked(text: str, adjustment: Adjustment | None) -> str:
    if adjustment and adjustment.by_turns:
        text += " This is of its turn from one reading to the next."
    return f"{text} This allows for {adjustment.words()}." if adjustment and adjustment.curves else text


def _sample(readings: Readings) -> Sample:
    return Sample(readings.times, np.asarray(readings.values), readings.columns)
