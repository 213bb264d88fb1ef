"""A stretch of a unit's readings against its normal, as unit.html shows it. It needs no store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spcmon.detection.distance import coefficients
from spcmon.detection.fit import Fit
from spcmon.detection.paper import unit_density
from spcmon.detection.sizes import MIN_SIDE
from spcmon.estimation.curves import Curve
from spcmon.estimation.density import Density
from spcmon.monitoring.readings import Times, Values, usual_interval
from spcmon.units.scores import Scores
from spcmon.units.shapes import shares_of
from spcmon.web import charts, drawing, unit_charts
from spcmon.web.clocks import Clock
from spcmon.web.drawing import Figure, Part, axis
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
    start: int | None = None  # where the charts begin, if not at the first reading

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
        labels = zip(names, upwards["ticktext"], strict=True)
        upwards["ticktext"] = [f"<b>{label}</b>" if name in self.named else label for name, label in labels]
        layout = {"yaxis": upwards | {"automargin": False}, "margin": self._margin, "showlegend": False}
        return self._figure([trace], shapes=[], **layout)

    def prediction(self, tag: str) -> Prediction:
        return unit_charts.prediction_of(self._judging(tag), self.times, tag)

    def tag_chart(self, tag: str) -> Figure:
        traces, axes = unit_charts.against_prediction(self.prediction(tag), self.unit_of(tag), self.clock)
        chart = self._figure(traces, **axes)
        chart["layout"]["xaxis"]["anchor"] = "y2"
        return chart

    def densities(self, tag: str) -> tuple[Density, Density] | None:
        """Of the tag's errors in the history and in the sunset, if it has enough of them."""
        if (column := self._column(tag)) is None or (errors := self._sunset_errors(column)).size < MIN_SIDE:
            return None
        return self.scores.normal.density(column), unit_density(errors)

    def density_chart(self, tag: str) -> Figure | None:
        """Smoothed as the test saw them, where there was one."""
        if (both := self.densities(tag)) is None:
            return None
        ratio, column, smoothed = self.shape_ratio(tag), self._column(tag), None
        if ratio and column is not None:
            shares = shares_of(self._sunset_errors(column)[None])
            smoothed = np.array([self.scores.normal.shapes.usual[column], coefficients(shares)[0]])
        fit = Fit(Curve.constant(0), Curve.constant(1), *both, smoothed=smoothed)
        return charts.shape_chart(fit, drift=(ratio or 0) > 1, first="History")

    def shape_ratio(self, tag: str) -> float | None:
        """The distance between the two densities as a share of its limit, if the tag's shape is watched."""
        return None if (column := self._column(tag)) is None else float(self._shape_ratios[column]) or None

    def set_aside(self, tag: str) -> Sequence[str]:
        return set_aside(self.named, tag)

    @cached_property
    def heat_rows(self) -> tuple[list[str], Values]:
        return unit_charts.heat_rows(self.scores.normal.tags, self.scores.contributions, self.named)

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

    def _column(self, tag: str) -> int | None:
        """Its place among the tags that vary."""
        normal, place = self.scores.normal, self.scores.normal.tags.index(tag)
        return int(normal.places.searchsorted(place)) if normal.vary[place] else None

    def _sunset_errors(self, column: int) -> Values:
        errors = self.scores.errors[-self.sunset :, column]
        return errors[~np.isnan(errors)]

    def _judging(self, tag: str) -> Scores:
        aside = tuple(map(self.scores.normal.tags.index, self.set_aside(tag)))
        return replace(self.scores, without=aside) if aside else self.scores

    def _figure(self, traces: list[Part], **layout: Any) -> Figure:
        first, last = int(self.times[0]) if self.start is None else self.start, int(self.times[-1])
        shaded = [
            drawing.shade(self.clock.places([max(start, first), min(end, last)]), drawing.DRIFT)
            for start, end in self.upsets
            if start <= last and end >= first
        ]
        across = self.clock.axis(first, last + (last - first) // 100, nticks=7)
        common: Part = {"xaxis": across, "shapes": shaded}
        return drawing.figure(traces, **common | layout)
