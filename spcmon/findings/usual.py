"""Level, spread and shape against the tag's history: is the sunset beyond anything that is usual?

One window cannot tell how far a sluggish tag wanders, nor see a creep that is slower than itself.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from spcmon.detection.explain import Explanation
from spcmon.detection.finding import Finding
from spcmon.findings import compared
from spcmon.findings.kind import Kind, Label, Test, Window
from spcmon.learning.standing import Departure, Standing
from spcmon.learning.words import describe_departure
from spcmon.stats.tails import SMALLEST_P

# A flat history has no sd, so that any departure from it would be infinitely large.
_LARGEST_EFFECT = 1e3
# Flatness and skewness move with level and spread, and should name an alert only when those hold.
_SIZE_OF_SHAPE = 0.1


def _judge(aspect: str, window: Window) -> Finding | None:
    """The statistic is on the scale of a normal deviate, with the limit at the threshold."""
    standing = window.standing
    if standing is None or (departure := standing.departure(aspect)) is None:
        return None
    threshold = standing.normal.score
    statistic = departure.excess * threshold
    p_value = max(math.erfc(statistic / math.sqrt(2)), SMALLEST_P)
    return Finding(statistic, threshold, p_value, _effect(standing, departure))


def _effect(standing: Standing, departure: Departure) -> float:
    shift = departure.value - departure.usual.centre
    if departure.measure.aspect == "level":
        return min(max(shift / max(standing.normal.sd, 1e-100), -_LARGEST_EFFECT), _LARGEST_EFFECT)
    if departure.measure.aspect == "spread":
        ratio = departure.value / max(departure.usual.centre, 1e-100)
        return min(max(ratio, 1 / _LARGEST_EFFECT), _LARGEST_EFFECT)
    return shift


def _explain(aspect: str, window: Window, label: Label) -> Explanation:
    standing = window.standing
    assert standing
    departure = standing.departure(aspect)
    assert departure
    into_sunset = max(len(window.sunset) - standing.readings_since(departure), 0)
    since = len(window.onset) + into_sunset
    when = (
        f"about {label(since)}"
        if into_sunset >= standing.normal.blocks.size
        else f"{label(since)} or earlier"
    )
    return Explanation(
        since, f"Since {when} {describe_departure(standing.normal, departure, window.rules.reading_unit)}."
    )


def _beside(kind: Kind, effect: str, size: Callable[[Finding], float]) -> Kind:
    label = f"Usual {kind.name}"
    test = Test(partial(_judge, kind.aspect), partial(_explain, kind.aspect), size)
    return replace(kind, name=f"usual_{kind.name}", label=label, effect=effect, test=test, first_method=2)


SHAPE = _beside(compared.SHAPE, "off by {:+z.2f}", lambda _: _SIZE_OF_SHAPE)
LEVEL = _beside(compared.LEVEL, "{:+z.2f} sd", lambda finding: finding.effect)
SPREAD = _beside(compared.SPREAD, "{:.2f} times the usual", compared.size_of_ratio)
