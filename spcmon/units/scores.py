"""A stretch of a unit's readings against its normal: how far each measure is on the way to its limit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spcmon.stats import Array
from spcmon.units import tuning
from spcmon.units.measures import NEVER, SIGNED, moving_mean, series_of, steps_in
from spcmon.units.normal import UnitNormal
from spcmon.units.relations import Mask, Residuals


@dataclass(frozen=True, eq=False)
class Scores:
    """Rows are the readings that `count`. A ratio has a layer for each width, and is 1 at the limit.

    No row depends on a later one.
    """

    normal: UnitNormal
    values: Array  # all readings, with a column for each tag
    count: Mask  # the others belong to an upset that is over
    without: tuple[int, ...] = ()  # tags that are taken as missing
    capped: bool = True  # so that a wild value or two cannot cross a limit, and a gross upset ends promptly

    @cached_property
    def frozen(self) -> tuple[Mask, Mask]:
        """Of all readings, as `Silences.frozen` gives it."""
        return self.normal.silences.frozen(self.values)

    @cached_property
    def residuals(self) -> Residuals:
        values = np.where(self.frozen[0], np.nan, self.values)
        values[:, list(self.without)] = np.nan
        values[_is_wild(values, self.normal.sd)] = np.nan
        return Residuals(
            *(part[self.count] for part in self.normal.relations.residuals(self.normal.standard(values)))
        )

    @cached_property
    def errors(self) -> Array:
        return np.asarray(self.residuals.moves / self.normal.measures["shift"].unit)

    @cached_property
    def series(self) -> dict[str, Array]:
        """Each measure about its centre. A value that is missing says nothing."""
        measures = self.normal.measures
        series = series_of(self.residuals, {name: measure.unit for name, measure in measures.items()})
        return {name: np.nan_to_num(own - measures[name].centre) for name, own in series.items()}

    @cached_property
    def ratios(self) -> dict[str, Array]:
        """By measure, for each width, row and tag."""
        ratios = {}
        for name, series in self.series.items():
            limits = self.normal.measures[name].limits
            cap = limits[0] * tuning.WIDTHS[0] / (tuning.SPIKE_ROWS + (name == "noise"))
            series = np.clip(series, -cap, cap) if self.capped else series
            means = np.array([moving_mean(series, width) for width in tuning.WIDTHS])
            ratios[name] = (np.abs(means) if name in SIGNED else np.maximum(means, 0)) / limits[:, None]
        return ratios

    @cached_property
    def departures(self) -> Array:
        """As a ratio for each row and each of all tags: that of a tag which has left the one value that it had."""
        values, normal = self.values[self.count], self.normal
        left = ~normal.vary & (np.abs(values - normal.centre) > 0)
        left[:, list(self.without)] = False
        return moving_mean(left.astype(float), tuning.WIDTHS[0]) * tuning.WIDTHS[0] / tuning.SPIKE_ROWS

    @cached_property
    def levels(self) -> Array:
        """The offsets, with a value or two that stand far from the three before them pulled in."""
        series, limits = self.series["offset"], self.normal.measures["offset"].step_limits[0]
        # Where a tag is missing its offset is held, or its going and coming would be steps.
        rows = np.where(np.isnan(self.residuals.offsets), 0, np.arange(len(series))[:, None])
        series = np.take_along_axis(series, np.maximum.accumulate(rows, axis=0), axis=0)
        padded = np.vstack([np.repeat(series[:1], 4, axis=0), series])
        middle = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), axis=-1)[..., 2]
        return np.asarray(np.clip(series, middle - 3 * limits, middle + 3 * limits))

    @cached_property
    def steps(self) -> Array:
        """Signed ratios, for each of the steps' widths, row and tag."""
        limits = self.normal.measures["offset"].step_limits
        if limits.min() >= NEVER or not self.count.any():
            return np.zeros((len(limits), *self.series["offset"].shape))
        return np.asarray(
            np.array([steps_in(self.levels, w)[0] for w in tuning.STEP_WIDTHS]) / limits[:, None]
        )

    @cached_property
    def by_width(self) -> Array:
        """The highest ratio at each width and row, steps aside."""
        highest = np.max([own.max(axis=2) for own in self.ratios.values()], axis=0)
        highest[0] = np.maximum(highest[0], self.departures.max(axis=1))
        return np.asarray(highest)

    @cached_property
    def score(self) -> Array:
        """The highest ratio of all, at each row."""
        return np.asarray(np.maximum(self.by_width.max(axis=0), np.abs(self.steps).max(axis=(0, 2))))

    @cached_property
    def contributions(self) -> Array:
        """Each tag's own highest ratio, at each row."""
        own = [ratios.max(axis=0) for name, ratios in self.ratios.items() if name != "size"]
        contributions = self.departures.copy()
        contributions[:, self.normal.vary] = np.max([*own, np.abs(self.steps).max(axis=0)], axis=0)
        return contributions

    def shape_ratios(self, sunset: int) -> Array:
        """At the last row, for each tag that varies."""
        return np.asarray(self.normal.shapes.distances(self.errors, sunset) / self.normal.shapes.limits)


def _is_wild(values: Array, sds: Array) -> Mask:
    """Far from four of the five values before. One so far out would spill into the residuals of every tag."""
    padded = np.vstack([np.full((5, values.shape[1]), np.nan), values])
    far = [np.abs(values - padded[lag : lag + len(values)]) > tuning.WILD * sds for lag in range(5)]
    return np.asarray((np.sum(far, axis=0) > 3) & (sds > 0))
