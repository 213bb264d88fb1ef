"""The charts of one check: its readings, its curves and its two densities."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spcmon import times
from spcmon.detection.fit import Fit
from spcmon.detection.limits import individuals_limits
from spcmon.estimation.density import Density
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings, Times, Values
from spcmon.web import drawing
from spcmon.web.drawing import Figure, Labels, Part, axis, figure, line, rounded, stamps, time_axis, wash
from spcmon.web.thinning import extremes, gaps

MOST_READINGS = 1500  # drawn for each side
Spec = tuple[float | None, float | None]

_DOT = {"size": 3.5, "color": drawing.GREY}
_RING = {"size": 4.5, "color": drawing.SLATE, "symbol": "circle-open"}
_CROSS = {"size": 7, "symbol": "x-thin", "line": {"color": drawing.INK, "width": 1.5}}
_CHANGED = {"size": 9, "color": drawing.DRIFT, "symbol": "diamond"}


def densities(first: Density, second: Density, names: tuple[str, str], *, drift: bool) -> Figure:
    grid = error_grid([first, second], 241)
    return _two_curves(grid, first(grid), second(grid), names, "Error", drift)


def shape_chart(fit: Fit, *, drift: bool) -> Figure:
    """The two curves that the shape test compared. If it smoothed them, the estimates in full lie behind."""
    estimates, names = (fit.onset_density, fit.sunset_density), ("Onset", "Sunset")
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


def control_limits(sides: Sides) -> tuple[float, float]:
    """For what `charted` gives: the onset's individuals limits, or with a predictor 3 sd."""
    return individuals_limits(sides.onset.values)[1:] if sides.onset.predictor is None else (-3, 3)


def charted(readings: Readings, fit: Fit) -> Readings:
    """Readings that follow a predictor are charted as their errors, since their own swings would hide all else."""
    if (x := readings.predictor) is None:
        return readings
    return Readings(readings.times, (readings.values - fit.regression(x)) / fit.scale(x))


def control_chart(
    sides: Sides, fit: Fit, labels: Labels, spec: Spec, newer: Readings | None = None
) -> Figure:
    """Onset and sunset have a time axis each, since a baseline may be from months before."""
    onset, sunset, (low, high) = charted(sides.onset, fit), charted(sides.sunset, fit), control_limits(sides)
    title, (centre, scale) = (
        labels.of_values,
        fit.conditions(np.arange(float(len(sides.x))), sides.readings.predictor),
    )
    if sides.onset.predictor is not None:
        title, spec, usual = "Error (sd)", (None, None), fit.scale(sides.x)
        centre, scale = (centre - fit.regression(sides.x)) / usual, scale / usual
    traces: list[Part] = []
    for side, offset, panel in ((onset, 0, "x"), (sunset, len(onset), "x2")):
        shown = extremes(side.values, MOST_READINGS)
        x, at = _places(side.times[shown], labels), shown + offset
        beyond = shown[(side.values[shown] < low) | (side.values[shown] > high)]
        crosses = _dots("Beyond the limits", _places(side.times[beyond], labels), side.values[beyond], _CROSS)
        drawn = [
            readings_trace(side, labels) | {"showlegend": False},
            line("Fitted mean", x, rounded(centre[at]), drawing.SLATE, 1.8),
            wash("± 1 sd", x, (centre - scale)[at], (centre + scale)[at], drawing.GREY_WASH),
            _limits([x[0], x[-1]], [low, low], [high, high]),
            crosses | {"showlegend": False},
        ]
        once = {"showlegend": False} if offset else {}
        traces += [trace | {"xaxis": panel, "legendgroup": trace["name"]} | once for trace in drawn]
    if newer:
        style = {"name": "Since the check", "xaxis": "x2", "mode": "markers", "marker": _RING}
        traces.append(readings_trace(charted(newer, fit), labels) | style)
        sunset += charted(newer, fit)
    seam = float(np.clip(len(onset) / len(sides.x), 0.3, 0.7))
    return figure(
        traces,
        xaxis=_panel("Onset", onset, [0, seam - 0.015], labels),
        xaxis2=_panel("Sunset", sunset, [seam + 0.015, 1], labels),
        **_heights(title, np.concatenate([onset.values, sunset.values, [low, high]]), spec),
    )


def evidence_chart(seen: Readings, since: int, name: str, labels: Labels, spec: Spec) -> Figure:
    """The readings that an alert kept. Those from `since` on are marked, under `name`."""
    traces = [readings_trace(seen, labels)]
    start, heights = seen.before(since), seen.values
    if start >= 2 and seen.predictor is None:
        _, low, high = individuals_limits(seen.values[:start])
        traces.append(_limits(stamps(seen.times[[0, -1]]), [low, low], [high, high]))
        heights = np.append(heights, [low, high])
    traces.append(
        readings_trace(seen[start:], labels)
        | {"name": drawing.literal(name), "mode": "markers", "marker": _CHANGED}
    )
    return figure(traces, xaxis=time_axis(), **_heights(labels.of_values, heights, spec))


def curves(fit: Fit, span: tuple[float, float], labels: Labels, spec: Spec, sides: Sides | None) -> Figure:
    """The fit against what it is a function of. It needs no readings, so it outlasts the source's."""
    grid = np.linspace(*span, 200)
    x, centre, scale = rounded(grid), fit.regression(grid), fit.scale(grid)
    low, high = centre - 3 * scale, centre + 3 * scale
    clouds = (
        [_cloud("Onset", sides.onset, fit, _RING), _cloud("Sunset", sides.sunset, fit, _DOT)] if sides else []
    )
    traces = [
        *clouds,
        line("Fitted mean", x, rounded(centre), drawing.SLATE, 1.8),
        wash("± 1 sd", x, centre - scale, centre + scale, drawing.GREY_WASH),
        _limits(x, rounded(low), rounded(high)) | {"name": "± 3 sd"},
    ]
    across = axis(labels.predictor or "Reading in the window", showgrid=False, ticks="outside")
    heights = np.concatenate([low, high, *(cloud["y"] for cloud in clouds)])
    return figure(traces, xaxis=across, **_heights(labels.of_values, heights, spec))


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
    # Mostly an even sample: the extremes alone would look like two clusters.
    sample = np.linspace(0, len(side) - 1, MOST_READINGS).astype(int)
    shown = np.union1d(sample, extremes(charted(side, fit).values, 40))
    return _dots(name, side.predictor[shown].tolist(), side.values[shown], marker)


def _dots(name: str, x: list[Any], values: Values, marker: Part) -> Part:
    style = {"mode": "markers", "marker": marker, "hovertemplate": drawing.hover()}
    return {"name": name, "x": x, "y": values.tolist()} | style


def _limits(x: list[Any], low: list[float], high: list[float]) -> Part:
    both = line("Control limits", [*x, None, *x], [*low, None, *high], drawing.INK, 1, "dash")
    return both | {"hovertemplate": drawing.hover("Limit %{y}")}


def _heights(title: str, drawn: Values, spec: Spec) -> Part:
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
        "yaxis": axis(title, range=[float(low - margin), float(high + margin)], **drawing.plain_ticks(drawn)),
        "shapes": [rule | {"y0": limit, "y1": limit} for limit in near.values()],
        "annotations": [label | {"text": name, "y": limit} for name, limit in near.items()],
    }


def _panel(name: str, side: Readings, domain: list[float], labels: Labels) -> Part:
    first, last = int(side.times[0]), int(side.times[-1])
    pauses = [(int(side.times[i - 1]), int(side.times[i])) for i in gaps(side.times)]
    margin = (last - first - sum(end - start for start, end in pauses)) // 60
    place = {"domain": domain, "ticklabeloverflow": "hide past domain"}  # or labels collide at the seam
    if not labels.timed:
        ends = [first - margin, last + margin]
        return axis(f"{name} (reading number)", range=ends, showgrid=False, tickformat=",d") | place
    margin = max(margin, 1000)
    title = f"{name}, from {stamps([first])[0][:10]} (UTC)"
    panel = time_axis(title, range=stamps([first - margin, last + margin]), nticks=5) | place
    if last - first < times.DAY:
        panel["tickformat"] = "%H:%M" if last - first > 5 * times.MINUTE else "%H:%M:%S"
        del panel["tickformatstops"]
    # A weekend's stop would squeeze the readings into two slivers, so long pauses are cut short.
    if cuts := [{"bounds": stamps([a + margin, b - margin])} for a, b in pauses if b - a > 3 * margin]:
        # Plotly's own ticks would pile up at the cuts.
        ticks = stamps(side.times[len(side) * np.array([1, 3, 5]) // 6])
        words = [f"{tick[11:16]}<br>{tick[:10]}" for tick in ticks]
        panel |= {"rangebreaks": cuts, "tickvals": ticks, "ticktext": words}
    return panel


def _places(moments: Times, labels: Labels) -> list[Any]:
    return stamps(moments) if labels.timed else list(moments.tolist())
