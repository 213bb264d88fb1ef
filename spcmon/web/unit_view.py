"""A stretch of a unit's readings against its normal, as unit.html shows it. It needs no store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spcmon.detection.paper import unit_density
from spcmon.detection.sizes import MIN_SIDE
from spcmon.estimation.density import Density
from spcmon.monitoring.readings import Times, Values, usual_interval
from spcmon.units.scores import Scores
from spcmon.web import charts, drawing, unit_charts
from spcmon.web.clocks import Clock
from spcmon.web.drawing import Figure, Labels, Part, axis
from spcmon.web.thinning import extremes, gaps
from spcmon.web.unit_charts import Prediction

_MOST_COLUMNS = 300


def set_aside(named: Sequence[str], tag: str) -> Sequence[str]:
    """A tag that is off spoils what is predicted for the others, so those blamed before this one do not."""
    return named[: named.index(tag)] if tag in named else named


@dataclass(frozen=True)
class UnitView:
    scores: Scores
    times: Times  # of all its readings, whether they count or not
    sunset: int  # the errors of so many of the last readings are set against those of the history
    unit_of: Callable[[str], str] = lambda _: ""
    named: Sequence[str] = ()  # the tags that are blamed, worst first
    upsets: Sequence[tuple[int, int]] = ()  # the first and last time of each, to be shaded
    timed: bool = True  # or else `times` are row numbers

    @cached_property
    def clock(self) -> Clock:
        return Clock.of(int(self.times[0]), timed=self.timed)

    def score_chart(self) -> Figure:
        score = self.scores.score
        shown = extremes(score, unit_charts.MOST_POINTS)
        traces = unit_charts.score_traces(self._counted[shown], score[shown], self.clock)
        upwards = axis("Score", range=[0, 1.1 * max(float(score.max()), 1)], automargin=False)
        return self._figure(traces, yaxis=upwards, margin=self._margin)

    def heat_map(self) -> Figure:
        """Each column has the highest of a few readings in a row."""
        (names, cells), moments = self.heat_rows, self._counted
        each = -(-len(moments) // _MOST_COLUMNS)
        starts = np.union1d(np.arange(0, len(moments), each), gaps(moments))
        ends, width = moments[np.append(starts[1:], len(moments)) - 1], each * (usual_interval(moments) or 1)
        trace, upwards, _ = unit_charts.heat_map(
            names, ends, np.maximum.reduceat(cells, starts), self.clock, int(width)
        )
        layout = {"yaxis": upwards | {"automargin": False}, "margin": self._margin, "showlegend": False}
        return self._figure([trace], shapes=[], **layout)

    def prediction(self, tag: str) -> Prediction:
        return unit_charts.prediction_of(self._judging(tag), self.times, tag)

    def tag_chart(self, tag: str) -> Figure:
        title = Labels(unit_charts.shortened(tag), self.unit_of(tag)).of_values
        traces, axes = unit_charts.against_prediction(self.prediction(tag), title, self.clock)
        chart = self._figure(traces, **axes)
        chart["layout"]["xaxis"]["anchor"] = "y2"
        return chart

    def densities(self, tag: str) -> tuple[Density, Density] | None:
        """Of the tag's errors in the history and in the sunset, if it has enough of them."""
        normal, place = self.scores.normal, self.scores.normal.tags.index(tag)
        if not normal.vary[place]:
            return None
        column = int(normal.places.searchsorted(place))
        errors = self.scores.errors[-self.sunset :, column]
        errors = errors[~np.isnan(errors)]
        return (normal.density(column), unit_density(errors)) if errors.size >= MIN_SIDE else None

    def density_chart(self, tag: str) -> Figure | None:
        if (both := self.densities(tag)) is None:
            return None
        return charts.densities(*both, ("History", "Sunset"), drift=(self.shape_ratio(tag) or 0) > 1)

    def shape_ratio(self, tag: str) -> float | None:
        """The distance between the two densities as a share of its limit, if the tag's shape is watched."""
        normal, place = self.scores.normal, self.scores.normal.tags.index(tag)
        return (
            float(self._shape_ratios[normal.places.searchsorted(place)]) or None
            if normal.vary[place]
            else None
        )

    def set_aside(self, tag: str) -> Sequence[str]:
        return set_aside(self.named, tag)

    @cached_property
    def heat_rows(self) -> tuple[list[str], Values]:
        return unit_charts.heat_rows(self.scores.normal.tags, self.scores.contributions)

    @cached_property
    def _counted(self) -> Times:
        return self.times[self.scores.count]

    @cached_property
    def _shape_ratios(self) -> Values:
        return self.scores.shape_ratios(self.sunset)

    @property
    def _margin(self) -> Part:
        """Fixed, to keep the score in line with the heat map."""
        return {
            "l": unit_charts.left_margin(self.heat_rows[0]),
            "r": 28,
            "t": 30,
            "b": 54,
            "autoexpand": False,
        }

    def _judging(self, tag: str) -> Scores:
        aside = tuple(map(self.scores.normal.tags.index, self.set_aside(tag)))
        return replace(self.scores, without=aside) if aside else self.scores

    def _figure(self, traces: list[Part], **layout: Any) -> Figure:
        first, last = int(self.times[0]), int(self.times[-1])
        shaded = [
            drawing.shade(self.clock.places([max(start, first), min(end, last)]), drawing.DRIFT)
            for start, end in self.upsets
            if start <= last and end >= first
        ]
        across = self.clock.axis(first, last + (last - first) // 100, nticks=7)
        common: Part = {"xaxis": across, "shapes": shaded}
        return drawing.figure(traces, **common | layout)
