"""How a window stands against what was learned."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spcmon.detection.stretch import Stretch
from spcmon.learning import tuning
from spcmon.learning.measures import MEASURE, MEASURES, SUNSET, Measure, held_levels, rolling_mean
from spcmon.learning.normal import Normal, Range, overall_wander
from spcmon.stats import Array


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
        level = held_levels(self.features["mean"], self.normal.blocks.per_sunset)[-1:]
        if level.size and held.below < level[0] < held.above:
            stayed = Departure(
                MEASURE["level"], float(level[0]), held.usual, held.usual.excess(float(level[0]))
            )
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
        departures = (
            Departure(measure, value, usual, usual.excess(value))
            for measure in MEASURES
            if measure.aspect == aspect and (usual := ranges.get(measure.name))
            for value in self.extremes.get(measure.name, ())
            if measure.two_sided or value >= usual.centre
        )
        return max(departures, key=lambda departure: departure.excess, default=None)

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
    extremes = {}
    for measure in MEASURES:
        if not measure.lagged:
            span = blocks.span_of(measure)
            series = rolling_mean(features[measure.feature], span)
            if measure.feature == "mean" and measure.span != SUNSET:
                # A burst of noise moves the mean of a few blocks too, and is a change of spread.
                added = np.maximum(rolling_mean(features["noise"], span) - 2 * blocks.sd, 0)
                series = np.sign(series) * np.maximum(
                    np.abs(series) - 4 * added / math.sqrt(span * blocks.size), 0
                )
            known = series[-1:] if measure.span == SUNSET else series
            if (known := known[~np.isnan(known)]).size:
                extremes[measure.name] = float(known.min()), float(known.max())
    if onset is not None and "level" in extremes:
        earlier = blocks.features(normal.scaling.standard(onset)[-blocks.size * blocks.per_sunset :])["mean"]
        if earlier.size and not math.isnan(before := rolling_mean(earlier, earlier.size)[-1]):
            extremes["change"] = (extremes["level"][0] - before,) * 2
    return Standing(normal, extremes, features)
