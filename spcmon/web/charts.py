"""The charts of one check: its readings, its curves and its two densities."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spcmon.detection.fit import Fit
from spcmon.detection.limits import individuals_limits
from spcmon.estimation.density import Density
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings, Times, Values
from spcmon.web import drawing
from spcmon.web.drawing import Figure, Labels, Part, axis, figure, line, rounded, stamps, time_axis, wash
from spcmon.web.thinning import extremes

MOST_READINGS = 1500  # drawn for each side
Spec = tuple[float | None, float | None]

_DOT = {"size": 3.5, "color": drawing.GREY}
_RING = {"size": 4.5, "color": drawing.SLATE, "symbol": "circle-open"}
_CROSS = {"size": 7, "symbol": "x-thin", "line": {"color": drawing.INK, "width": 1.5}}
_JUMP = {"size": 9, "color": drawing.DRIFT, "symbol": "diamond"}


def densities(first: Density, second: Density, names: tuple[str, str], *, drift: bool) -> Figure:
    grid = error_grid([first, second], 241)
    x, before, after = rounded(grid), first(grid), second(grid)
    traces = [
        line(names[0], x, rounded(before), drawing.GREY, 1.8, "dash"),
        line(names[1], x, rounded(after), drawing.DRIFT if drift else drawing.SLATE, 2.4),
        wash("Difference", x, before, after, drawing.DRIFT_WASH if drift else drawing.GREY_WASH),
    ]
    for trace in traces[:2]:
        trace["hovertemplate"] = "%{y:.3f}"
    return figure(
        traces,
        xaxis=axis("Error (standard deviations)", hoverformat="+.2f", showgrid=False, ticks="outside"),
        yaxis=axis("Density (per sd)", rangemode="tozero"),
        hovermode="x unified",
    )


def error_grid(shown: Sequence[Density], points: int) -> Values:
    reach = max(float(abs(density.quantile([0.004, 0.996])).max()) for density in shown)
    edge = min(max(math.ceil(reach), 4), 10)
    return np.linspace(-edge, edge, points)


def control_limits(sides: Sides, fit: Fit) -> tuple[Values, Values]:
    """At each reading: those of the onset's individuals chart or, with a predictor, 3 sd about the curve."""
    if sides.onset.predictor is not None:
        centre, scale = fit.regression(sides.x), fit.scale(sides.x)
        return centre - 3 * scale, centre + 3 * scale
    _, low, high = individuals_limits(sides.onset.values)
    return np.full(len(sides.x), low), np.full(len(sides.x), high)


def control_chart(
    sides: Sides, fit: Fit, labels: Labels, spec: Spec, newer: Readings | None = None
) -> Figure:
    """Onset and sunset have a time axis each, since a baseline may be from months before."""
    centre, scale, (low, high) = fit.regression(sides.x), fit.scale(sides.x), control_limits(sides, fit)
    traces: list[Part] = []
    for side, offset, panel in ((sides.onset, 0, "x"), (sides.sunset, len(sides.onset), "x2")):
        shown = extremes(side.values, MOST_READINGS)
        x, at = _places(side.times[shown], labels), shown + offset
        beyond = shown[(side.values[shown] < low[at]) | (side.values[shown] > high[at])]
        drawn = [
            readings_trace(side, labels) | {"showlegend": False},
            line("Fitted mean", x, rounded(centre[at]), drawing.SLATE, 1.8),
            wash("± 1 sd", x, (centre - scale)[at], (centre + scale)[at], drawing.GREY_WASH),
            _limits(x, low[at], high[at]),
            _dots("Beyond the limits", _places(side.times[beyond], labels), side.values[beyond], _CROSS)
            | {"showlegend": False},
        ]
        once = {"showlegend": False} if offset else {}
        traces += [trace | {"xaxis": panel, "legendgroup": trace["name"]} | once for trace in drawn]
    later, heights = sides.sunset, [sides.readings.values, low, high]
    if newer:
        style = {"name": "Since the check", "xaxis": "x2", "mode": "markers", "marker": _RING}
        traces.append(readings_trace(newer, labels) | style)
        later, heights = later + newer, [*heights, newer.values]
    seam = float(np.clip(len(sides.onset) / len(sides.x), 0.3, 0.7))
    return figure(
        traces,
        xaxis=_panel("Onset", sides.onset, [0, seam - 0.015], labels),
        xaxis2=_panel("Sunset", later, [seam + 0.015, 1], labels),
        **_heights(labels, np.concatenate(heights), spec),
    )


def jump_chart(seen: Readings, since: int, labels: Labels, spec: Spec) -> Figure:
    traces = [readings_trace(seen, labels)]
    start, heights = seen.before(since), seen.values
    if start >= 2 and seen.predictor is None:
        _, low, high = individuals_limits(seen.values[:start])
        traces.append(_limits(stamps(seen.times[[0, -1]]), np.full(2, low), np.full(2, high)))
        heights = np.append(heights, [low, high])
    traces.append(
        readings_trace(seen[start:], labels) | {"name": "The jump", "mode": "markers", "marker": _JUMP}
    )
    return figure(traces, xaxis=time_axis(), **_heights(labels, heights, spec))


def curves(fit: Fit, span: tuple[float, float], labels: Labels, sides: Sides | None) -> Figure:
    """The fit against what it is a function of. It needs no readings, so it outlasts the source's."""
    grid = np.linspace(*span, 200)
    x, centre, scale = rounded(grid), fit.regression(grid), fit.scale(grid)
    traces = [
        line("Fitted mean", x, rounded(centre), drawing.SLATE, 1.8),
        wash("± 1 sd", x, centre - scale, centre + scale, drawing.GREY_WASH),
    ]
    if sides:
        traces[:0] = [_cloud("Onset", sides.onset, fit, _RING), _cloud("Sunset", sides.sunset, fit, _DOT)]
    across = axis(labels.predictor or "Reading in the window", showgrid=False, ticks="outside")
    return figure(traces, xaxis=across, yaxis=axis(labels.of_values))


def readings_trace(readings: Readings, labels: Labels) -> Part:
    shown = extremes(readings.values, MOST_READINGS)
    moments, values = readings.times[shown], readings.values[shown]
    dotted = len(readings) <= 1000
    colour = "#d3d9df" if dotted and len(readings) > 100 else "#8793a0"
    trace = line("Readings", _places(moments, labels), values.tolist(), colour, 0.8) | {
        "mode": "lines+markers" if dotted else "lines",
        "marker": _DOT,
        "hovertemplate": drawing.hover(),
    }
    return drawing.broken_at_gaps(trace, moments)


def _cloud(name: str, side: Readings, fit: Fit, marker: Part) -> Part:
    assert side.predictor is not None
    shown = extremes(side.values - fit.regression(side.predictor), MOST_READINGS)
    return _dots(name, side.predictor[shown].tolist(), side.values[shown], marker)


def _dots(name: str, x: list[Any], values: Values, marker: Part) -> Part:
    style = {"mode": "markers", "marker": marker, "hovertemplate": drawing.hover()}
    return {"name": name, "x": x, "y": values.tolist()} | style


def _limits(x: list[Any], low: Values, high: Values) -> Part:
    if not np.ptp(low):
        x, low, high = [x[0], x[-1]], low[:2], high[:2]
    both = line(
        "Control limits", [*x, None, *x], [*rounded(low), None, *rounded(high)], drawing.INK, 1, "dash"
    )
    return both | {"hovertemplate": drawing.hover("Control limit %{y:.6~g}")}


def _heights(labels: Labels, drawn: Values, spec: Spec) -> Part:
    """The vertical axis, and those spec limits that are near enough not to flatten what is `drawn`."""
    low, high, extent = drawn.min(), drawn.max(), np.ptp(drawn)
    near = {
        name: limit
        for name, limit in zip(("LSL", "USL"), spec, strict=True)
        if limit is not None and low - extent <= limit <= high + extent
    }
    low, high = min([low, *near.values()]), max([high, *near.values()])
    margin = (high - low) / 25
    rule = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": drawing.GREY, "width": 1}}
    label = {"xref": "paper", "x": 1, "xanchor": "left", "showarrow": False, "font": {"size": 11}}
    return {
        "yaxis": axis(labels.of_values, range=[float(low - margin), float(high + margin)]),
        "shapes": [rule | {"y0": limit, "y1": limit} for limit in near.values()],
        "annotations": [label | {"text": name, "y": limit} for name, limit in near.items()],
    }


def _panel(name: str, side: Readings, domain: list[float], labels: Labels) -> Part:
    first, last = int(side.times[0]), int(side.times[-1])
    margin = max((last - first) // 60, 1)
    ends = [first - margin, last + margin]
    if labels.timed:
        return time_axis(f"{name} (UTC)", domain=domain, range=stamps(ends), nticks=4)
    return axis(
        f"{name} (reading number)", domain=domain, range=ends, showgrid=False, tickformat=",d", nticks=5
    )


def _places(moments: Times, labels: Labels) -> list[Any]:
    return stamps(moments) if labels.timed else list(moments.tolist())
