"""From a history in blocks to the limits of each measure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spcmon.learning import tuning
from spcmon.learning.episodes import Mask, runs_in, without
from spcmon.learning.measures import ASPECTS, MEASURES, SUNSET, Blocks, Measure
from spcmon.learning.normal import Range, overall_wander
from spcmon.learning.ranges import Caution, Scatter, extreme, recurring, scatter_of
from spcmon.learning.wander import (
    chance_factor,
    is_full_of_moves,
    local_sd,
    wander_about_trend,
    wander_of,
    without_creep,
)
from spcmon.stats import Array
from spcmon.stats.robust import known, root_mean_square

# From this many sunsets on, the older half of a history is a yardstick for the newer.
_SUNSETS_TO_HALVE = 8


@dataclass(frozen=True)
class Settings:
    sunset: int
    window: int
    alpha: float  # of a check
    min_effect: float
    trend_allowed: bool = False
    stuck_after: int | None = None  # if the config sets it


@dataclass(frozen=True, eq=False)
class Past:
    """A history in blocks. What is `suspect` counts only as far as it recurs."""

    features: Mapping[str, Array]
    suspect: Mask
    settled: list[slice]
    blocks: Blocks
    settings: Settings
    least_wander: float = 0.0  # of the level
    restless: bool = False

    @cached_property
    def clean(self) -> dict[str, Array]:
        return without(self.features, self.suspect)

    @cached_property
    def measures(self) -> dict[str, Array]:
        return self.blocks.measures(self.clean) | {"step": self.clean["step"]}

    @cached_property
    def all_measures(self) -> dict[str, Array]:
        if not self.suspect.any():
            return self.measures
        return self.blocks.measures(self.features) | {"step": self.features["step"]}

    @cached_property
    def count(self) -> int:
        """Of the blocks that are not suspect."""
        return int(np.count_nonzero(~self.suspect))

    @cached_property
    def caution(self) -> Caution:
        return Caution.of(self.settings.alpha, self.count / self.blocks.per_sunset)

    @cached_property
    def sd(self) -> float:
        if self.settings.trend_allowed:
            return local_sd(self.clean, self.blocks)
        return math.hypot(known(self.clean["mean"]).std(), root_mean_square(known(self.clean["sd"])))

    @cached_property
    def typical_sd(self) -> float:
        """The long-run sd without short excursions, however often they come."""
        means, sds = (scatter_of(self.clean[name]) for name in ("mean", "sd"))
        return min(math.hypot(means.sd, sds.centre), self.sd) if means and sds else self.sd

    @cached_property
    def slope(self) -> float:
        """The mean slope of the readings within a block, for each reading."""
        return float(known(self.clean["slope"]).mean())

    @cached_property
    def older(self) -> "Past | None":
        """The older half. Where the monitor has taken a change as normal, that is out of date."""
        if self.caution.sunsets < _SUNSETS_TO_HALVE or self.settled or self.restless:
            return None
        clean = np.flatnonzero(~self.suspect)
        half = int(clean[clean.size // 2])
        features = {name: series[:half] for name, series in self.features.items()}
        return Past(features, self.suspect[:half], [], self.blocks, self.settings)

    @cached_property
    def wander(self) -> dict[str, float]:
        wander = wander_of(self.clean, self.blocks)
        wander["level"] = max(wander["level"], self.least_wander)
        if self.settings.trend_allowed:
            return wander | {"level": wander_about_trend(self.measures["change"], self.sd, self.blocks)}
        if self.restless:
            return wander | {"level": 1.0}
        if self.older is None or not (wander["level"] or wander["spread"]):
            return wander
        # A tag that was steady and then began to creep is still a steady tag.
        half, before = self.older.suspect.size, wander_of(self.older.clean, self.blocks)
        if all(before[aspect] >= wander[aspect] for aspect in ASPECTS):
            return wander
        starts = np.linspace(half, self.suspect.size, 4, endpoint=False).astype(int).tolist()
        straightened = [wander_of(without_creep(self.clean, start), self.blocks) for start in starts]
        return {a: min(wander[a], max(before[a], min(each[a] for each in straightened))) for a in ASPECTS}

    def began_steady_by_chance(self) -> bool:
        """Whether the alerts since a short, steady start show that the tag wanders after all."""
        blocks, settings = self.blocks, self.settings
        if self.count * blocks.size >= tuning.ENOUGH_WINDOWS * settings.window or not self.suspect.any():
            return False
        change, sd = self.all_measures["change"], max(local_sd(self.clean, blocks), blocks.gauge / 2)
        if is_full_of_moves(change, blocks.per_sunset, sd * max(1, 4 / math.sqrt(settings.sunset))):
            return True
        # A step or two, or a straight creep, would leave the change from sunset to sunset much the same.
        outweighed = self.suspect.size >= tuning.OUTWEIGHED * max(self.count, 2 * blocks.per_sunset)
        sd = local_sd(self.features, blocks)
        return outweighed and wander_about_trend(change, sd, blocks) >= tuning.WANDERS / 2

    def ranges(
        self, anchors: Mapping[str, float]
    ) -> tuple[dict[str, Range], dict[str, Range], dict[str, float]]:
        """Each measure's limits and gates, and the anchors to hand on."""
        limits, gates, kept = {}, {}, {}
        for measure in filter(self._confirms, MEASURES):
            wander = overall_wander(self.wander, measure.aspect)
            if (found := self._ranges_of(measure, wander)) is None:
                continue
            limit, gates[measure.name] = found
            may_creep = measure.span == SUNSET and measure.per != "one" and not measure.lagged
            if may_creep and self.older and (old := self.older._ranges_of(measure, wander)):
                anchor = old[0].centre
                if wander < tuning.WANDERS:
                    anchor = kept[measure.name] = anchors.get(measure.name, anchor)
                limit = self._held_back(measure, limit, old[0], anchor, wander)
            if self._alerts(measure):
                limits[measure.name] = limit
        return limits, gates, kept

    def _confirms(self, measure: Measure) -> bool:
        """Whether it may bear out what the window's own tests find."""
        if measure.confirms_only:
            return overall_wander(self.wander, measure.aspect) < 0.5
        return not (self.settings.trend_allowed and measure.aspect == "level" and not measure.lagged)

    def _alerts(self, measure: Measure) -> bool:
        """Whether it may raise an alert by itself."""
        may_move = self.settings.trend_allowed and measure.per != "one"
        # The blocks of a single sunset say too little about how far a shape varies.
        too_soon = measure.aspect == "shape" and self.caution.sunsets < 2
        return not (measure.confirms_only or may_move or too_soon)

    def step_limits(self) -> tuple[float, float]:
        wander, margin = overall_wander(self.wander, "level"), self.caution.margin
        rounding = 1.5 * self.blocks.gauge
        floor = max(tuning.STEP_FLOOR * self.caution.floor_factor, self.settings.min_effect) * self.sd
        floor = max(floor, rounding + self.blocks.gauge)
        peak = self._peak("step", 0.0, 1, floor)
        limit = max(margin * peak, floor, 1e-9)
        gate = max(tuning.CONFIRMING_MARGIN_OF_STEPS * peak, rounding)
        return limit, gate + wander**2 * (limit - gate)

    def _ranges_of(self, measure: Measure, wander: float) -> tuple[Range, Range] | None:
        """The limits, and the gates."""
        blocks, caution, span = self.blocks, self.caution, self.blocks.span_of(measure)
        by_block = scatter_of(self.clean[measure.feature])
        if by_block is None:
            return None
        scatter = scatter_of(self.measures[measure.name])
        if scatter is None:
            if measure.per == "one" and np.isnan(self.features[measure.feature]).mean() > 0.3:
                return None
            scatter = by_block._replace(
                centre=0.0 if measure.lagged else by_block.centre, below=0.0, above=0.0
            )
        # A few sunsets may agree by chance, but never for long better than their blocks would if independent.
        least_sd = max(0.7 * scatter.sd, by_block.sd * math.sqrt((1 + measure.lagged) / span))
        yardstick = self._yardstick(measure, scatter.centre, wander)
        floor = measure.floor * yardstick * caution.floor_factor
        # In the proportion in which the floors stand to that of the level.
        matters = self.settings.min_effect * measure.floor * yardstick / tuning.LEVEL_FLOOR
        # Rare events on a coarse gauge have a Poisson law's tail (the first Cornish-Fisher term, twice).
        counting = blocks.gauge / (3 * span * blocks.size) if measure.per == "sd" else 0.0
        swings = measure.per == "sd" and self._swings(self.measures[measure.name], scatter)
        reaches = []
        for side, sd in ((-1, scatter.below), (1, scatter.above)):
            sd = max(sd, least_sd)
            least = max(
                caution.score_at(wander, swings=swings) * sd + caution.score**2 * counting,
                floor * (tuning.STEADY_FLOOR + wander * (1 - tuning.STEADY_FLOOR)),
                1.5 * blocks.gauge * wander * (measure.per == "sd"),
                matters,
                tuning.NOISE_PER_SLOPE * self.slope * (measure.per == "centre"),
            )
            peak = self._peak(measure.name, scatter.centre, side, least)
            limit = max(least, caution.margin * peak)
            gate = max(caution.gate_score * sd, tuning.CONFIRMING_MARGIN * peak)
            reaches.append((limit, gate + wander * (limit - gate)))
        low, high = reaches
        limits, gates = (
            Range(scatter.centre - a, scatter.centre, scatter.centre + b)
            for a, b in zip(low, high, strict=True)
        )
        return limits, gates

    def _swings(self, series: Array, scatter: Scatter) -> bool:
        if self.older is None or not 0.9 * self.sd < self.older.sd < 1.1 * self.sd:
            return False
        return bool(
            np.fmax.reduce(np.abs(series - scatter.centre), initial=0) < tuning.SWINGING_PEAK * scatter.sd
        )

    def _yardstick(self, measure: Measure, centre: float, wander: float) -> float:
        sd = self.typical_sd + wander * (self.sd - self.typical_sd)
        if measure.feature == "sd":
            return max(centre, tuning.SD_PER_LONG_RUN * sd)
        return {"sd": sd, "centre": centre, "one": max(chance_factor(self.blocks), 1.0)}[measure.per]

    def _peak(self, name: str, centre: float, side: int, least: float) -> float:
        """How far the measure has been to this side, as a habit."""
        span = self.blocks.per_sunset
        peak = extreme(side * (self.measures[name] - centre), span, self.caution.margin, least)
        # A measure feels an episode for a sunset after its end.
        for spans, count in ((self._suspects, tuning.RECURRING_ALERTS), (self.settled, 1)):
            if len(spans) >= count:
                felt = [slice(part.start, part.stop + span) for part in spans]
                peak = max(peak, recurring(side * (self.all_measures[name] - centre), felt, count))
        return peak

    @cached_property
    def _suspects(self) -> list[slice]:
        return runs_in(self.suspect, 0)

    def _held_back(self, measure: Measure, limit: Range, old: Range, anchor: float, wander: float) -> Range:
        """Limits that follow the readings would follow a creep too, so those of the older half bound them."""
        floor = (
            tuning.HELD_BACK_FLOOR * wander * measure.floor * self._yardstick(measure, limit.centre, wander)
        )
        low, high = (
            anchor + side * max((1 + wander) * reach, floor, self._recurring_reach(measure, anchor, side))
            for side, reach in ((-1, old.centre - old.low), (1, old.high - old.centre))
        )
        if high < limit.high and limit.centre > anchor:
            return Range(min(limit.low, low), anchor, high)
        if low > limit.low and limit.centre < anchor:
            return Range(low, anchor, max(limit.high, high))
        return limit

    def _recurring_reach(self, measure: Measure, centre: float, side: int) -> float:
        if len(self._suspects) < tuning.RECURRING_ALERTS:
            return 0.0
        return self.caution.margin * recurring(
            side * (self.all_measures[measure.name] - centre), self._suspects
        )
