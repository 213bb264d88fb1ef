"""How a window stands against what was learned."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from spcmon.detection.stretch import Stretch
from spcmon.learning import tuning
from spcmon.learning.measures import ASPECTS, MEASURE, MEASURES, SUNSET, Measure, last_mean
from spcmon.learning.normal import Normal, Range, overall_wander
from spcmon.stats import Array

_OF_ASPECT = {aspect: [measure for measure in MEASURES if measure.aspect == aspect] for aspect in ASPECTS}


class Departure(NamedTuple):
    """The measure that is furthest towards its limit, or beyond it."""

    measure: Measure
    value: float
    usual: Range
    excess: float


@dataclass(frozen=True, eq=False)
class Standing:
    """A window's measures, to be held against the normal."""

    normal: Normal
    extremes: dict[str, tuple[float, float]]  # of each measure over the sunset
    features: dict[str, Array]  # of the sunset's blocks

    def departure(self, aspect: str) -> Departure | None:
        found, held = self._furthest(self.normal.limits, aspect), self.normal.held
        if aspect != "level" or held is None or (found and found.excess > 1):
            return found
        # The last of `held_levels`.
        span = self.normal.blocks.per_sunset
        means = self.features["mean"][-span:].tolist()
        level = sum(means) / span
        if len(means) == span and max(means) - min(means) < abs(level) and held.below < level < held.above:
            stayed = Departure(MEASURE["level"], level, held.usual, held.usual.excess(level))
            return stayed if found is None or stayed.excess > found.excess else found
        return found

    def support(self, aspect: str) -> float:
        """How far the history bears out a change that the window shows: fully from 1 on."""
        normal = self.normal
        # The window's test sees more kinds of shape than the measures do, and is right about a plain tag.
        is_plain = overall_wander(normal.wander, "shape") < tuning.PLAIN
        if aspect == "shape" and is_plain and not normal.summary.taught:
            return math.inf
        departure = self._furthest(normal.gates, aspect)
        return departure.excess if departure else 0.0

    def has_come_to_rest(self) -> bool:
        """Whether the level has changed no more since the onset than it often does."""
        usual = self.normal.limits.get("change")
        return usual is None or usual.excess(self.extremes.get("change", (usual.centre,))[0]) < 1

    def _furthest(self, ranges: Mapping[str, Range], aspect: str) -> Departure | None:
        furthest, most = None, -1.0
        for measure in _OF_ASPECT[aspect]:
            if (usual := ranges.get(measure.name)) is None or measure.name not in self.extremes:
                continue
            low, high = self.extremes[measure.name]
            for value in (low,) if low == high else (low, high):
                if (measure.two_sided or value >= usual.centre) and (excess := usual.excess(value)) > most:
                    furthest, most = (measure, value, usual), excess
        return Departure(*furthest, most) if furthest else None

    def readings_since(self, departure: Departure) -> int:
        """How many readings back the departure began, by the last low of a cumulative sum (Page, 1954)."""
        series = self.features[departure.measure.feature]
        shift = departure.value - departure.usual.centre
        before = (
            departure.value - shift if not departure.measure.lagged else self.extremes["level"][0] - shift
        )
        evidence = np.nan_to_num((series - before - shift / 2) * math.copysign(1, shift))
        sums = np.concatenate(([0.0], evidence.cumsum()))
        peak = int((sums - np.minimum.accumulate(sums)).argmax())
        return (series.size - int(sums[: max(peak, 1)].argmin())) * self.normal.blocks.size


def stand(normal: Normal, onset: Stretch | None, sunset: Stretch) -> Standing:
    """Without an `onset`, the change since then is not measured."""
    blocks = normal.blocks
    features = blocks.features(normal.scaling.standard(sunset))
    # Plain floats: for ten blocks they beat numpy's overhead.
    listed = {name: series.tolist() for name, series in features.items()}
    extremes, is_noisier = {}, max(listed["noise"], default=0) > 2 * blocks.sd
    for measure in MEASURES:
        if measure.lagged:
            continue
        series, span = listed[measure.feature], blocks.span_of(measure)
        if measure.span == SUNSET:
            if not math.isnan(mean := last_mean(series, span)):
                extremes[measure.name] = mean, mean
            continue
        found = _moving_means(series, span)
        if measure.feature == "mean" and is_noisier:
            # A burst of noise moves the mean of a few blocks too, and is a change of spread.
            added = (max(noise - 2 * blocks.sd, 0) for noise in _moving_means(listed["noise"], span))
            found = [
                math.copysign(max(abs(mean) - 4 * more / math.sqrt(span * blocks.size), 0), mean)
                for mean, more in zip(found, added, strict=True)
            ]
        if known := list(filterfalse(math.isnan, found)):
            extremes[measure.name] = min(known), max(known)
    if onset is not None and "level" in extremes:
        earlier = blocks.means(normal.scaling.standard(onset)[-blocks.size * blocks.per_sunset :]).tolist()
        if earlier:
            extremes["change"] = (extremes["level"][0] - last_mean(earlier, len(earlier)),) * 2
    return Standing(normal, extremes, features)


def _moving_means(values: list[float], span: int) -> list[float]:
    """Of fewer than four values, the interquartile mean is the plain one."""
    if span == 1:
        return values
    return [sum(values[end - span : end]) / span for end in range(span, len(values) + 1)]
