"""Plain measures of a stretch of readings, the same for a window and for all of a tag's history.

Readings are cut into blocks of a tenth of a sunset. Each block gives a few features, and a measure is
a feature's interquartile mean over the last blocks, which a short excursion cannot move. NaN stands for
a block that is left out, or for a measure with too few blocks behind it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import filterfalse
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from spcmon.learning import tuning
from spcmon.stats import Array
from spcmon.stats.robust import runs_of_width

ASPECTS = ("level", "spread", "shape")
SUNSET = 0  # as a span: all the blocks of a sunset
# A step is judged by this many readings from its start.
STEP_RUN = 8
_SHORTEST_BLOCK = 5


@dataclass(frozen=True)
class Measure:
    name: str
    aspect: str
    feature: str
    span: int  # in blocks
    floor: float  # the least that is unusual on a wandering tag, in units of `per`
    per: Literal["sd", "centre", "one"] = "one"
    two_sided: bool = True
    lagged: bool = False  # less the same measure of the onset
    confirms_only: bool = False  # too restless on recorded tags to raise an alert by itself


MEASURES = (
    Measure("level", "level", "mean", SUNSET, tuning.LEVEL_FLOOR, "sd"),
    Measure("recent_level", "level", "mean", 3, tuning.LEVEL_FLOOR, "sd"),
    Measure("brief_level", "level", "mean", 1, tuning.LEVEL_FLOOR, "sd"),
    Measure("change", "level", "mean", SUNSET, tuning.LEVEL_FLOOR, "sd", lagged=True),
    Measure("sd", "spread", "sd", SUNSET, tuning.NOISE_FLOOR, "centre"),
    Measure("noise", "spread", "noise", SUNSET, tuning.NOISE_FLOOR, "centre"),
    Measure("recent_sd", "spread", "sd", 3, tuning.NOISE_FLOOR, "centre", confirms_only=True),
    Measure("recent_noise", "spread", "noise", 3, tuning.NOISE_FLOOR, "centre", confirms_only=True),
    Measure("roughness", "spread", "roughness", SUNSET, tuning.ROUGHNESS_FLOOR, two_sided=False),
    Measure("activity", "spread", "activity", SUNSET, tuning.ACTIVITY_FLOOR, two_sided=False),
    Measure("flatness", "shape", "flatness", SUNSET, tuning.FLATNESS_FLOOR),
    Measure("skewness", "shape", "skewness", SUNSET, tuning.SKEWNESS_FLOOR),
    Measure(
        "flatness_of_moves", "shape", "flatness_of_moves", SUNSET, tuning.FLATNESS_FLOOR, confirms_only=True
    ),
    Measure(
        "skewness_of_moves", "shape", "skewness_of_moves", SUNSET, tuning.SKEWNESS_FLOOR, confirms_only=True
    ),
)
MEASURE = {measure.name: measure for measure in MEASURES}


@dataclass(frozen=True)
class Blocks:
    """How a tag's readings are cut up, and what counts as a spike or as rounding in them."""

    size: int
    per_sunset: int
    sd: float  # within a typical block
    gauge: float

    @staticmethod
    def size_for(sunset: int) -> int:
        return max(sunset // 10, _SHORTEST_BLOCK)

    def span_of(self, measure: Measure) -> int:
        return min(measure.span, self.per_sunset) or self.per_sunset

    def cut(self, values: Array) -> Array:
        return in_blocks(values, self.size)

    def features(self, values: Array) -> dict[str, Array]:
        """Of each whole block, counted back from the last reading."""
        blocks, size = self._without_spikes(self.cut(values)), self.size
        means = _sums(blocks) / size
        deviations = blocks - means[:, None]
        variances = _mean_squares(deviations)
        moves = blocks[:, 1:] - blocks[:, :-1]
        # Second differences, so that a historian's straight lines have no noise, whatever their slope.
        noise = _mean_squares(moves[:, 1:] - moves[:, :-1]) / 6
        # Below the gauge's own rounding error, a reading says nothing about its spread.
        rounding = self.gauge**2 / 12
        line = _unit_line(size)
        slopes = deviations @ line
        errors = deviations - slopes[:, None] * line
        sds = np.sqrt(_mean_squares(errors))
        activity = _sums(moves != 0) / (size - 1)
        shocks = moves - (_sums(moves) / (size - 1))[:, None]
        shock_sds, whole = np.sqrt(_mean_squares(shocks)), variances + (rounding + 1e-300)
        # A block that hardly varies, or is a smooth curve, has no errors whose shape could be told.
        idle = activity < 0.15
        shapeless = idle | (noise <= 0.01 * variances)
        sds[shapeless] = shock_sds[shapeless] = whole[idle] = np.nan
        errors /= sds[:, None]
        shocks /= shock_sds[:, None]
        return {
            "mean": means,
            "slope": np.abs(slopes) * (line[1] - line[0]),
            "sd": np.sqrt(variances + rounding),
            "noise": np.sqrt(noise + rounding),
            # After von Neumann's ratio: 1 for independent readings, and near 0 for smooth ones.
            "roughness": np.sqrt(noise / whole),
            "activity": activity,
            # Geary's ratio: 0.80 for a normal law, less with heavy tails, and near 1 for two clusters.
            "flatness": _sums(np.abs(errors)) / size,
            "skewness": np.vecdot(errors * errors, errors) / size,
            # On a sluggish tag the moves are close to the innovations, whose shape the errors blur.
            "flatness_of_moves": _sums(np.abs(shocks)) / (size - 1),
            "skewness_of_moves": np.vecdot(shocks * shocks, shocks) / (size - 1),
        }

    def means(self, values: Array) -> Array:
        """That feature alone."""
        return _sums(self._without_spikes(self.cut(values))) / self.size

    def measures(self, features: Mapping[str, Array]) -> dict[str, Array]:
        """Each measure at the end of each block."""
        found: dict[str, Array] = {}
        for span in {self.span_of(measure) for measure in MEASURES}:
            alike = [m for m in MEASURES if self.span_of(m) == span and not m.lagged]
            rows = rolling_mean(np.array([features[measure.feature] for measure in alike]), span)
            found.update(zip((measure.name for measure in alike), rows, strict=True))
        level, lag = found["level"], self.per_sunset
        found["change"] = level - np.concatenate((np.full(lag, np.nan), level))[: level.size]
        return found

    def _without_spikes(self, blocks: Array) -> Array:
        ordered, wild = np.sort(blocks, axis=1), min(max(self.size // 15, 1), 8)
        room = 3 * max(self.sd, self.gauge)
        low, high = ordered[:, wild, None] - room, ordered[:, -1 - wild, None] + room
        return np.minimum(np.maximum(blocks, low), high)


def in_blocks(values: Array, size: int) -> Array:
    """A row for each whole block. What is left over is dropped from the start."""
    return values[values.size % size :].reshape(-1, size)


def rolling_mean(values: Array, span: int) -> Array:
    """The interquartile mean of each value and those before it in its row, where at least 70% of them are known."""
    if span == 1 or not values.size:
        return values
    padded = np.concatenate((np.full((*values.shape[:-1], span - 1), np.nan), values), axis=-1)
    ordered = np.sort(runs_of_width(padded, span))  # NaN sorts last
    missing = np.isnan(ordered)
    ordered[missing] = 0.0
    means: Array = np.vecdot(ordered, _interquartile_weights(span)[missing.sum(axis=-1)])
    return means


def last_mean(values: list[float], span: int) -> float:
    """The last of `rolling_mean`."""
    known = sorted(filterfalse(math.isnan, values[-span:]))
    middle = known[len(known) // 4 : len(known) - len(known) // 4]
    return sum(middle) / len(middle) if len(known) >= 0.7 * span else math.nan


@cache
def _interquartile_weights(span: int) -> Array:
    """For the ordered values, by how many of them are missing."""
    known, ranks = np.arange(span, -1, -1)[:, None], np.arange(span)
    middle = (ranks >= known // 4) & (ranks < known - known // 4)
    return middle / np.where(known >= 0.7 * span, middle.sum(axis=1, keepdims=True), np.nan)


def held_levels(means: Array, span: int) -> Array:
    """The level at which the last `span` blocks all lie, where that is further from 0 than they are apart."""
    held = np.full(means.size, np.nan)
    if means.size >= span:
        spans = runs_of_width(means, span)
        levels = spans.mean(axis=1)
        held[span - 1 :] = np.where(np.ptp(spans, axis=1) < np.abs(levels), levels, np.nan)
    return held


def steps(values: Array, least: float = 0.0) -> Array:
    """The signed size of the abrupt, lasting move that each reading completes, or 0.

    It began STEP_RUN - 1 readings earlier. Its size is the lesser of how far the readings went within two
    readings, and how far three quarters of the run stay from the median of those before. A size of
    `least` or less may be given as 0.
    """
    lead = 2 * STEP_RUN  # so that the end of a short burst is no step
    sizes, count = np.zeros(values.size), values.size + 1 - lead - STEP_RUN
    if count <= 0:
        return sizes
    abrupt = values[lead:][:count] - values[lead - 2 :][:count]
    # The medians are dear, and most places move too little to need them.
    places = (np.abs(abrupt) > least).nonzero()[0]
    if not places.size:
        return sizes
    before = np.sort(runs_of_width(values, lead - 1)[places])[:, STEP_RUN - 1]
    after, abrupt = np.sort(runs_of_width(values[lead:], STEP_RUN)[places]), abrupt[places]
    up = np.minimum(after[:, STEP_RUN // 4] - before, abrupt)
    down = np.maximum(after[:, -1 - STEP_RUN // 4] - before, abrupt)
    sizes[values.size - count + places] = np.maximum(up, 0) + np.minimum(down, 0)
    return sizes


def _sums(rows: NDArray[Any]) -> Array:
    """As `sum` along each row, in a third of the time."""
    sums: Array = rows.dot(_ones(rows.shape[1]))
    return sums


def _mean_squares(rows: Array) -> Array:
    squares: Array = np.vecdot(rows, rows) / rows.shape[1]
    return squares


_ones = cache(np.ones)


@cache
def _unit_line(size: int) -> Array:
    line = np.linspace(-1, 1, size)
    unit: Array = line / np.linalg.norm(line)
    return unit
