"""The charts of one check: its readings, its curves and its two densities."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.fit import Fit
from spcmon.detection.limits import individuals_limits
from spcmon.estimation.density import Density
from spcmon.learning.adjustment import curved
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings, Times, Values
from spcmon.services.limits_fit import charted, too_many_beyond
from spcmon.web import drawing
from spcmon.web.clocks import Clock
from spcmon.web.drawing import Figure, Labels, Part, axis, figure, line, rounded, wash
from spcmon.web.thinning import extremes, gaps

MOST_READINGS = 1500  # drawn for each side
Spec = tuple[float | None, float | None]

DOT = {"size": 3.5, "color": drawing.GREY}
RING = {"size": 4.5, "color": drawing.SLATE, "symbol": "circle-open"}
_CROSS = {"size": 7, "symbol": "x-thin", "line": {"color": drawing.INK, "width": 1.5}}
_CHANGED = {"size": 9, "color": drawing.DRIFT, "symbol": "diamond"}


def densities(first: Density, second: Density, names: tuple[str, str], *, drift: bool) -> Figure:
    grid = error_grid([first, second], 241)
    return _two_curves(grid, first(grid), second(grid), names, "Error", drift)


def shape_chart(fit: Fit, *, drift: bool, first: str = "Onset") -> Figure:
    """The two curves that the shape test compared. If it smoothed them, the estimates in full lie behind."""
    estimates, names = (fit.onset_density, fit.sunset_density), (first, "Sunset")
    grid = error_grid(estimates, 241)
    chart = _two_curves(grid, *fit.compared(grid), names, fit.series[:-1].capitalize(), drift)
    if fit.smoothed is not None:
        # Two estimates ripple apart by chance, which beside "no drift" would mislead unless asked for.
        style = {"legendgroup": "full", "hoverinfo": "skip", "visible": drift or "legendonly"}
        colours = drawing.GREY, drawing.DRIFT if drift else drawing.SLATE
        chart["data"] += [
            line("Unsmoothed", rounded(grid), rounded(density(grid)), colour, 1.2, "dot")
            | style
            | {"showlegend": density is fit.sunset_density}
            for density, colour in zip(estimates, colours, strict=True)
        ]
    return chart


def _two_curves(
    grid: Values, before: Values, after: Values, names: tuple[str, str], of: str, drift: bool
) -> Figure:
    x = rounded(grid)
    traces = [
        line(names[0], x, rounded(before), drawing.GREY, 1.8, "dash"),
        line(names[1], x, rounded(after), drawing.DRIFT if drift else drawing.SLATE, 2.4),
        wash("Difference", x, before, after, drawing.DRIFT_WASH if drift else drawing.GREY_WASH),
    ]
    for trace in traces[:2]:
        trace["hovertemplate"] = "%{y:.3f}"
    return figure(
        traces,
        xaxis=axis(f"{of} (standard deviations)", hoverformat="+.2f", showgrid=False, ticks="outside"),
        yaxis=axis("Density (per sd)", rangemode="tozero"),
        hovermode="x unified",
    )


def error_grid(shown: Sequence[Density], points: int) -> Values:
    reach = max(float(abs(density.quantile([0.004, 0.996])).max()) for density in shown)
    edge = min(max(math.ceil(reach), 4), 10)
    return np.linspace(-edge, edge, points)


def control_limits(sides: Sides, labels: Labels) -> tuple[float, float]:
    """For what `charted` gives: the onset's individuals limits, or with a predictor 3 sd."""
    return _individuals(sides.onset.values, labels) if sides.onset.predictor is None else (-3, 3)


def _individuals(values: Values, labels: Labels) -> tuple[float, float]:
    low, high = np.clip(individuals_limits(values)[1:], *labels.bounds).tolist()
    return low, high


def band(centre: Values, reach: Values, labels: Labels) -> tuple[Values, Values]:
    return np.clip(centre - reach, *labels.bounds), np.clip(centre + reach, *labels.bounds)


def control_chart(
    sides: Sides, fit: Fit, labels: Labels, spec: Spec, newer: Readings | None = None, *, limited: bool = True
) -> Figure:
    """Onset and sunset have a time axis each, since a baseline may be from months before."""
    onset, sunset, (low, high) = (
        charted(sides.onset, fit),
        charted(sides.sunset, fit),
        control_limits(sides, labels),
    )
    centre, scale = fit.conditions(np.arange(float(len(sides.x))), sides.readings.predictor)
    if sides.onset.predictor is not None:
        labels, spec = (
            replace(labels, value="Error", unit="sd", is_angle=False, bounds=drawing.UNBOUNDED),
            (None, None),
        )
        usual = fit.scale(sides.x)
        centre, scale = (centre - fit.regression(sides.x)) / usual, scale / usual
    traces: list[Part] = []
    for side, offset, panel in ((onset, 0, "x"), (sunset, len(onset), "x2")):
        shown = extremes(side.values, MOST_READINGS)
        x, at = _places(side.times[shown], labels), shown + offset
        beyond = shown[(side.values[shown] < low) | (side.values[shown] > high)]
        crosses = dots("Beyond the limits", _places(side.times[beyond], labels), side.values[beyond], _CROSS)
        drawn = [
            readings_trace(side, labels) | {"showlegend": False},
            line("Fitted mean", x, rounded(centre[at]), drawing.SLATE, 1.8),
            wash("± 1 sd", x, *band(centre[at], scale[at], labels), drawing.GREY_WASH),
        ]
        if limited:
            drawn += [_limits([x[0], x[-1]], [low, low], [high, high]), crosses | {"showlegend": False}]
        once = {"showlegend": False} if offset else {}
        traces += [trace | {"xaxis": panel, "legendgroup": trace["name"]} | once for trace in drawn]
    if newer:
        style = {"name": "Since the check", "xaxis": "x2", "mode": "markers", "marker": RING}
        traces.append(readings_trace(charted(newer, fit), labels) | style)
        sunset += charted(newer, fit)
    seam, clock = float(np.clip(len(onset) / len(sides.x), 0.3, 0.7)), _clock(onset.times, labels)
    return figure(
        traces,
        xaxis=clock.panel("Onset", onset.times, [0, seam - 0.015]),
        xaxis2=clock.panel("Sunset", sunset.times, [seam + 0.015, 1]),
        **heights(labels, np.concatenate([onset.values, sunset.values, [low, high] * limited]), spec),
    )


def evidence_chart(
    seen: Readings, since: int, name: str, labels: Labels, spec: Spec, *, limited: bool = True
) -> Figure:
    """The readings that an alert kept. Those from `since` on are marked, under `name`."""
    traces = [readings_trace(seen, labels)]
    start, drawn, clock = seen.before(since), seen.values, _clock(seen.times, labels)
    if limited and start >= 2 and seen.predictor is None and not curved(seen.columns):
        low, high = _individuals(seen.values[:start], labels)
        if not too_many_beyond(seen.values[:start], low, high):
            traces.append(_limits(clock.places(seen.times[[0, -1]]), [low, low], [high, high]))
            drawn = np.append(drawn, [low, high])
    traces.append(
        readings_trace(seen[start:], labels)
        | {"name": drawing.literal(name), "mode": "markers", "marker": _CHANGED}
    )
    first, last = int(seen.times[0]), int(seen.times[-1])
    across = clock.axis(first - (last - first) // 60, last + (last - first) // 60)
    return figure(traces, xaxis=across, **heights(labels, drawn, spec))


def curves(fit: Fit, span: tuple[float, float], labels: Labels, spec: Spec, sides: Sides | None) -> Figure:
    """The fit against what it is a function of. It needs no readings, so it outlasts the source's."""
    grid = np.linspace(*span, 200)
    x, centre, scale = rounded(grid), fit.regression(grid), fit.scale(grid)
    low, high = band(centre, 3 * scale, labels)
    clouds = (
        [_cloud("Onset", sides.onset, fit, RING), _cloud("Sunset", sides.sunset, fit, DOT)] if sides else []
    )
    traces = [
        *clouds,
        line("Fitted mean", x, rounded(centre), drawing.SLATE, 1.8),
        wash("± 1 sd", x, *band(centre, scale, labels), drawing.GREY_WASH),
        _limits(x, rounded(low), rounded(high)) | {"name": "± 3 sd"},
    ]
    across = axis(labels.predictor or "Reading in the window", showgrid=False, ticks="outside")
    drawn = np.concatenate([low, high, *(cloud["y"] for cloud in clouds)])
    return figure(traces, xaxis=across, **heights(labels, drawn, spec))


def readings_trace(readings: Readings, labels: Labels, pauses: Times | None = None) -> Part:
    shown = extremes(readings.values, MOST_READINGS)
    moments, values = readings.times[shown], readings.values[shown]
    dotted, breaks = len(readings) <= 1000, breaks_in(moments, values, labels, pauses)
    colour = "#d3d9df" if dotted and len(readings) > 100 else "#8793a0"
    trace = line("Readings", _places(moments, labels), values.tolist(), colour, 0.8) | {
        "mode": "lines+markers" if dotted else "lines",
        "marker": DOT,
        "hovertemplate": drawing.hover(),
    }
    if labels.is_angle:
        trace |= {
            "text": [f"{value % 360:.6g}" for value in values],
            "hovertemplate": drawing.hover("%{text}"),
        }
    return drawing.broken_at(trace, breaks)


def breaks_in(moments: Times, values: Values, labels: Labels, pauses: Times | None) -> NDArray[np.intp]:
    """Positions that follow a gap, the start of one of the `pauses`, or an angle's wrap."""
    found = [gaps(moments), moments.searchsorted(moments[:0] if pauses is None else pauses)]
    found += [np.flatnonzero(np.abs(np.diff(values)) > 180) + 1] if labels.is_angle else []
    return np.setdiff1d(np.concatenate(found), [0, len(moments)])


def _cloud(name: str, side: Readings, fit: Fit, marker: Part) -> Part:
    assert side.predictor is not None
    # Mostly an even sample: the extremes alone would look like two clusters.
    sample = np.linspace(0, len(side) - 1, MOST_READINGS).astype(int)
    shown = np.union1d(sample, extremes(charted(side, fit).values, 40))
    return dots(name, side.predictor[shown].tolist(), side.values[shown], marker)


def dots(name: str, x: list[Any], values: Values, marker: Part) -> Part:
    style = {"mode": "markers", "marker": marker, "hovertemplate": drawing.hover()}
    return {"name": name, "x": x, "y": values.tolist()} | style


def _limits(x: list[Any], low: list[float], high: list[float]) -> Part:
    both = line("Control limits", [*x, None, *x], [*low, None, *high], drawing.INK, 1, "dash")
    return both | {"hovertemplate": drawing.hover("Limit %{y}")}


def heights(labels: Labels, drawn: Values, spec: Spec = (None, None)) -> Part:
    """The vertical axis, and those spec limits that are near enough not to flatten what is `drawn`."""
    low, high, extent = drawn.min(), drawn.max(), np.ptp(drawn)
    near = {
        name: limit
        for name, limit in zip(("LSL", "USL"), spec, strict=True)
        if limit is not None and low - extent <= limit <= high + extent
    }
    low, high = min([low, *near.values()]), max([high, *near.values()])
    margin = (high - low) / 25 or abs(high) / 100 or 1
    ticks = _bearings(low, high) if labels.is_angle else drawing.plain_ticks(drawn)
    rule = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": drawing.GREY, "width": 1}}
    label = {"xref": "paper", "x": 1, "xanchor": "left", "showarrow": False, "font": {"size": 11}}
    return {
        "yaxis": axis(labels.of_values, range=[float(low - margin), float(high + margin)], **ticks),
        "shapes": [rule | {"y0": limit, "y1": limit} for limit in near.values()],
        "annotations": [label | {"text": name, "y": limit} for name, limit in near.items()],
    }


def _bearings(low: float, high: float) -> Part:
    """Angles are drawn unwrapped, and their ticks say what the sensor does."""
    step = next((step for step in (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45) if high - low <= 7 * step), 90)
    ticks = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    if high - low < 0.3 or ticks.size > 20:
        return {}
    return {"tickvals": ticks.tolist(), "ticktext": [f"{round(tick, 1) % 360:g}" for tick in ticks.tolist()]}


def _clock(moments: Times, labels: Labels) -> Clock:
    return Clock.of(int(moments[0]) if len(moments) else None, timed=labels.timed)


def _places(moments: Times, labels: Labels) -> list[Any]:
    return _clock(moments, labels).places(moments)
