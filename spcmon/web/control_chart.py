"""A classical control chart, drawn: for the report on a file and for a monitor's page alike."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.charts import words
from spcmon.charts.judge import Points
from spcmon.charts.kinds import ATTRIBUTES
from spcmon.charts.study import Study
from spcmon.stats import Array
from spcmon.web import drawing, zones
from spcmon.web.drawing import Figure, Labels, Part, axis, figure, line, literal
from spcmon.web.thinning import extremes

TIMED = "Time (UTC)"
MOST_POINTS = 2000
MOST_SIGNALS = 24  # listed
_MOST_DOTS, _MOST_NUMBERED = 300, 40
_OFF_SCALE = 25  # sigmas
_ZONE_RULES = {5, 6, 7, 8}
_SIGNAL = {"size": 8, "color": drawing.DRIFT, "symbol": "diamond"}
_EXCLUDED = {"size": 14, "color": drawing.INK, "symbol": "circle-open"}
Positions = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class ChartView:
    """What `control_chart.html` shows. `place` gives a point's time or label, given its position."""

    study: Study
    labels: Labels
    place: Callable[[int], str]
    place_name: str = TIMED
    latest_first: bool = field(default=False, kw_only=True)  # of its signals

    @property
    def is_timed(self) -> bool:
        return self.place_name == TIMED

    @property
    def heading(self) -> str:
        return f"Time ({zones.shown().key})" if self.is_timed else self.place_name

    def where(self, point: int) -> str:
        """Its `place`, with a time in the page's zone."""
        place = self.place(point)
        return zones.when(times.parse_moment(place)) if self.is_timed else place

    @property
    def title(self) -> str:
        return words.title(self.study.chart.limits.design)

    @property
    def verdict(self) -> str:
        return words.verdict(self.study)

    @property
    def basis(self) -> str:
        return words.basis(self.study.chart.limits, len(self.study.chart))

    @property
    def divide(self) -> tuple[int, str, str]:
        """After how many points an upright line stands, and what lies before it and after it."""
        return self.study.chart.limits.points, "baseline", "after the baseline"

    def statistic(self, name: str) -> str:
        return name

    @property
    def warnings(self) -> list[str]:
        return words.chart_warnings(self.study)

    @cached_property
    def signals(self) -> tuple[list[words.Signal], int]:
        return words.signals(self.study.chart, MOST_SIGNALS)

    @property
    def is_thinned(self) -> bool:
        return len(self.study.chart) > MOST_POINTS

    def lines(self, panel: Points) -> tuple[str, str, str]:
        return words.lines(panel)

    @property
    def is_cropped(self) -> bool:
        return any(_cropped(panel) is not panel for panel in self._panels)

    @property
    def _panels(self) -> list[Points]:
        return [panel for panel in (self.study.chart.points, self.study.chart.dispersion) if panel]

    def figure(self, whole: Points) -> Figure:
        chart, count, panel = self.study.chart, len(self.study.chart), _cropped(whole)
        shown = extremes(np.nan_to_num(panel.values), MOST_POINTS)
        off_scale = np.abs(whole.values - panel.values)[shown] > 0
        zones = (-2, -1, 1, 2) if _ZONE_RULES & panel.broken.keys() else ()
        levels = [np.clip(panel.centre + zone * panel.sds, panel.low, panel.high) for zone in zones]
        traces = [
            *(_stepped(level, shown, drawing.FAINT, 0.8, "dot") for level in levels),
            *(self._series(whole, values, shown) for values in panel.sums or [panel.values]),
            _stepped(panel.centre, shown, drawing.GREY, 1.2, "solid"),
            *(_stepped(limit, shown, drawing.INK, 1.1, "dash") for limit in (panel.low, panel.high)),
            _signals(panel, shown[panel.signals[shown] & ~off_scale], numbered=len(panel.broken) > 1),
            _off_scale(panel, shown[off_scale]),
            _marks(np.array([point for point, _ in chart.limits.excluded], np.intp), panel.values, _EXCLUDED),
        ]
        shapes, notes = [], _line_labels(panel, 14 if whole is chart.points else 8)
        end, before, after = self.divide
        if 0 < end < count:
            shapes.append(drawing.upright(end + 0.5, drawing.GREY))
            if whole is chart.points:
                side = "right" if end > count / 6 else "left"
                text = before if side == "right" else after
                notes.append(_note(text, x=end + 0.5, y=1, yref="paper", xanchor=side, yanchor="bottom"))
        return figure(
            traces,
            xaxis=self._across(count, named=whole is self._panels[-1]),
            yaxis=axis(self._heading(panel), automargin=False, **drawing.plain_ticks(panel.high)),
            shapes=shapes,
            annotations=notes,
            showlegend=False,
            margin=self._margin,
        )

    @cached_property
    def _margin(self) -> Part:
        """The same for both panels, so that their points line up."""
        longest = max(
            len(words.figure(panel, float(np.nanmax(panel.high, initial=0)))) for panel in self._panels
        )
        return {"l": 42 + 7 * max(longest, 4), "r": 40 + 7 * max(longest, 4), "t": 18, "b": 24}

    def _heading(self, panel: Points) -> str:
        if panel.sums:
            return f"{panel.statistic} (sigmas)"
        name, measured = (
            self.statistic(panel.statistic),
            self.study.chart.limits.design.chart not in ATTRIBUTES,
        )
        return f"{name} ({self.labels.unit})" if self.labels.unit and measured else name

    def _series(self, panel: Points, values: Array, shown: Positions) -> Part:
        dotted = shown.size <= _MOST_DOTS
        return line(
            panel.statistic,
            (shown + 1).tolist(),
            _plain(values[shown]),
            drawing.SLATE if dotted else "#8793a0",
            1.1 if dotted else 0.6,
        ) | {
            "mode": "lines+markers" if dotted else "lines",
            "marker": {"size": 5 if shown.size <= 100 else 3.5},
            "text": [literal(self.where(point)) for point in shown.tolist()],
            "customdata": _plain((values if panel.sums else panel.values)[shown]),
            "hovertemplate": "Point %{x}<br>%{text}<br>%{customdata:.10~g}<extra></extra>",
        }

    def _across(self, count: int, *, named: bool) -> Part:
        """Points are evenly spaced and numbered. Under the last panel, some have their time or label too."""
        steps = (factor * 10**power for power in range(12) for factor in (1, 2, 5))
        step = next(step for step in steps if count / step <= 7)
        ticks = sorted({1, *range(step, count + 1, step)} - ({2} if step == 2 else set()))
        texts = [f"{tick:,}" for tick in ticks]
        places = [self.where(tick - 1) for tick in ticks]
        title = "Subgroup" if self.study.chart.limits.design.subgrouped else "Point"
        if named and self.place_name != "Line" and places != list(map(str, ticks)):
            texts = [f"{text}<br>{_tick(place)}" for text, place in zip(texts, places, strict=True)]
            title += f" and {self.heading[:1].lower()}{self.heading[1:]}"
        marks = {"tickvals": ticks, "ticktext": texts, "tickangle": 0, "tickfont": {"size": 10}}
        return (
            axis(
                title if named else "",
                range=[0.5 - count / 100, count * 1.01 + 0.5],
                showgrid=False,
                ticks="outside",
                ticklen=3,
            )
            | marks
        )


def _cropped(panel: Points) -> Points:
    """A few points that would flatten all the rest are drawn at the edge instead."""
    far = np.abs(panel.values - panel.centre) > _OFF_SCALE * panel.sds
    if panel.sums or not 0 < far.sum() <= max(far.size // 20, 2) or far.all():
        return panel
    near = np.concatenate([panel.values[~far], panel.low, panel.high])
    low, high = np.nanmin(near), np.nanmax(near)
    return replace(panel, values=np.clip(panel.values, low - (high - low) / 3, high + (high - low) / 3))


def _off_scale(panel: Points, at: Positions) -> Part:
    symbols = ["triangle-up" if panel.values[p] > panel.centre[p] else "triangle-down" for p in at]
    return _marks(at, panel.values, _SIGNAL | {"symbol": symbols, "size": 10})


def _tick(place: str) -> str:
    parts = [place] if len(place) <= 11 else place.split(" ", 2 if place[:4].isdigit() else 1)
    return "<br>".join(literal(part if len(part) <= 11 else f"{part[:10]}…") for part in parts)


def _stepped(level: Array, shown: Positions, colour: str, width: float, dash: str) -> Part:
    """A limit, which runs level past each point and steps where the sample size does."""
    is_level = (level == level[0]).all()
    at, style = (shown[:1], (width, dash)) if is_level else (shown, (0.7, "solid"))
    # Each step has both its ends, so that one between two points without limits is drawn too.
    edges = np.concatenate([[0.5], (at[:-1] + at[1:]) / 2 + 1, [level.size + 0.5]])
    trace = line("", edges.repeat(2)[1:-1].tolist(), _plain(level[at].repeat(2)), colour, *style)
    return trace | {"hoverinfo": "skip", "hovertemplate": None}


def _signals(panel: Points, at: Positions, *, numbered: bool) -> Part:
    trace = _marks(at, panel.values, _SIGNAL | {"size": 8 if panel.values.size <= _MOST_DOTS else 5})
    if not numbered or at.size > _MOST_NUMBERED:
        return trace
    return trace | {
        "mode": "markers+text",
        "text": [str(panel.rules_at(point)[0]) for point in at],
        "textposition": ["top center" if panel.values[p] >= panel.centre[p] else "bottom center" for p in at],
        "textfont": {"size": 10, "color": drawing.DRIFT},
    }


def _marks(at: Positions, values: Array, marker: Part) -> Part:
    style = {"mode": "markers", "marker": marker, "hoverinfo": "skip", "cliponaxis": False}
    return {"x": (at + 1).tolist(), "y": _plain(values[at])} | style


def _line_labels(panel: Points, most: int) -> list[Part]:
    """At the right, for the last point that has limits. Lines that lie too close together go unnamed."""
    if not (known := np.flatnonzero(~np.isnan(panel.high))).size:
        return []
    heights = np.concatenate([panel.values, panel.low, panel.high, *(panel.sums or ())])
    room, notes = (np.nanmax(heights) - np.nanmin(heights)) / most, list[Part]()
    for name, level in (("UCL", panel.high), ("LCL", panel.low), ("CL", panel.centre)):
        height = float(level[known[-1]])
        if all(abs(height - note["y"]) > room for note in notes):
            notes.append(
                _note(f"{name} {words.figure(panel, height)}", xref="paper", x=1, xanchor="left", y=height)
            )
    return notes


def _note(text: str, **place: Any) -> Part:
    return {"text": text, "showarrow": False, "font": {"size": 11}} | place


def _plain(values: Array) -> list[float | None]:
    """JSON has no NaN."""
    return [None if np.isnan(value) else value for value in values.tolist()]
