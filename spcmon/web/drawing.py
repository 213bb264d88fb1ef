"""The look that all charts share. Figures are plain dicts in plotly.js's own terms."""

import html
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spcmon.monitoring.readings import Times
from spcmon.web.thinning import gaps

Figure = dict[str, Any]
Part = dict[str, Any]

INK, GREY, FAINT, GRID = "#1f2933", "#66727f", "#aab3bc", "#eceff2"
SLATE, TEAL, DRIFT, HEALTH = "#35506b", "#14a094", "#c2410c", "#6d3fb0"
GREY_WASH, DRIFT_WASH = "rgba(102,114,127,0.16)", "rgba(234,88,12,0.24)"
TEAL_WASH = "rgba(20,160,148,0.18)"
_FONT = '-apple-system, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif'
# Of a heat map: small, and above its right corner.
COLOUR_BAR = {
    "orientation": "h",
    "x": 1,
    "xanchor": "right",
    "y": 1,
    "yanchor": "bottom",
    "ypad": 2,
    "xpad": 6,
} | {"thickness": 7, "len": 130, "lenmode": "pixels", "outlinewidth": 0, "tickfont": {"size": 10}}
IN_UTC = "%Y-%m-%d %H:%M:%S UTC"
UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Labels:
    """What the readings are of. Unless they are `timed`, their numbers stand in for their times."""

    value: str
    unit: str
    predictor: str | None = None
    timed: bool = True
    is_angle: bool = False
    lone: str = ""  # the name of the only predictor, even where it is not the fit's own `predictor`
    zone: str = "UTC"  # of the plant's clock
    bounds: tuple[float, float] = UNBOUNDED  # what is possible, which no limit or band goes past

    @property
    def of_values(self) -> str:
        name = self.value if len(self.value) <= 32 else f"{self.value[:31]}…"
        return f"{name} ({self.unit})" if self.unit else name


def figure(traces: list[Part], *, meta: Part | None = None, **layout: Any) -> Figure:
    """`meta` tells charts.js what a click or a drag leads to."""
    common = {
        "font": {"family": _FONT, "size": 12, "color": GREY},
        "margin": {"l": 66, "r": 30, "t": 28, "b": 42},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": FAINT, "font": {"color": INK, "family": _FONT}},
        "showlegend": True,
        "legend": {"orientation": "h", "traceorder": "normal", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "uirevision": "kept",  # a refresh leaves the zoom alone
    }
    return {"data": traces, "layout": common | layout, "meta": meta or {}}


def axis(title: str = "", **more: Any) -> Part:
    return {
        "title": {"text": literal(title), "standoff": 14, "font": {"size": 12}},
        "gridcolor": GRID,
        "linecolor": FAINT,
        "showline": True,
        "zeroline": False,
        "automargin": True,
        "ticklabelstandoff": 3,
        "exponentformat": "e",  # "µ" or "k" would be read as part of the unit
        "minexponent": 6,
    } | more


def time_axis(title: str = "Time (UTC)", **more: Any) -> Part:
    """For `stamps`. A page or a report shows it in its own zone: see local_axes.py."""
    formats = {None: "%H:%M:%S\n%Y-%m-%d", 60_000: "%H:%M\n%Y-%m-%d", 86_400_000: "%Y-%m-%d"}
    stops = [{"dtickrange": [least, None], "value": form} for least, form in reversed(formats.items())]
    ticks = {"tickformatstops": stops, "ticks": "outside", "ticklen": 3, "tickcolor": FAINT, "tickangle": 0}
    across = axis(title, type="date", hoverformat=IN_UTC, showgrid=False)
    across["title"]["standoff"] = 6
    return across | ticks | more


def line(name: str, x: list[Any], y: list[Any], colour: str, width: float = 1.5, dash: str = "solid") -> Part:
    style = {"color": colour, "width": width, "dash": dash}
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": style, "hovertemplate": hover("%{y:.4g}")}


def literal(text: str) -> str:
    """Plotly reads tags and entities in any text, and names come from the plant."""
    return html.escape(text, quote=False)


def hover(y: str = "%{y}") -> str:
    return f"%{{x}}<br>{y}<extra></extra>"


def wash(name: str, x: list[Any], one: ArrayLike, other: ArrayLike, colour: str) -> Part:
    """The area between two curves."""
    outline = {"x": x + x[::-1], "y": rounded(np.concatenate([np.ravel(one), np.ravel(other)[::-1]]))}
    return outline | {
        "name": name,
        "mode": "none",
        "fill": "toself",
        "fillcolor": colour,
        "hoverinfo": "skip",
    }


def upright(x: Any, colour: str, dash: str = "dot") -> Part:
    """A mark across the whole height of a chart."""
    style = {"color": colour, "width": 1.2, "dash": dash}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": style}


def shade(period: list[Any], colour: str) -> Part:
    """A period, across the whole height of a chart."""
    fill = {"fillcolor": colour, "opacity": 0.07, "line": {"width": 0}, "layer": "below"}
    return {"type": "rect", "yref": "paper", "x0": period[0], "x1": period[1], "y0": 0, "y1": 1} | fill


def stamps(moments: ArrayLike) -> list[Any]:
    """As text without a zone, which plotly shows as it is, whatever the browser's own zone."""
    written: list[Any] = np.datetime_as_string(np.asarray(moments, "datetime64[us]"), "ms").tolist()
    return written


def rounded(values: ArrayLike) -> list[Any]:
    """Finer than any screen, and a third as long to send."""
    array = np.asarray(values, float)
    known = array[~np.isnan(array)]
    extent = float(np.ptp(known)) if known.size else 0
    if 1e-12 < extent < 1e12:
        array = array.round(4 - math.floor(math.log10(extent)))
    return list(array.tolist()) if known.size == array.size else blanked(array.tolist())


def blanked(values: list[float]) -> list[Any]:
    """JSON has no NaN."""
    return [None if math.isnan(value) else value for value in values]


def broken_at_gaps(trace: Part, moments: Times) -> Part:
    """A line that is not drawn across the times when there was nothing."""
    return broken_at(trace, gaps(moments))


def broken_at(trace: Part, positions: NDArray[np.intp]) -> Part:
    """A line that is not drawn to the points at these positions, which are in order."""
    columns = {key: list(trace[key]) for key in ("x", "y", "text", "customdata") if key in trace}
    for position in positions[::-1]:
        for column in columns.values():
            column.insert(position, None)
    # A point between two breaks has no line to show it.
    is_crumbled = trace["mode"] == "lines" and 1 in np.diff(positions, prepend=0, append=len(trace["x"]))
    return trace | columns | ({"mode": "lines+markers", "marker": {"size": 3}} if is_crumbled else {})


def plain_ticks(values: ArrayLike) -> Part:
    """Large readings are written out, since in powers of ten their ticks would all look alike."""
    largest = np.nanmax(np.abs(values), initial=0)
    return {"exponentformat": "none", "separatethousands": True} if 1 <= largest < 1e15 else {}
