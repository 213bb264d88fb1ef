"""A tag's readings over time, with what was expected of them and the times when they did not count."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon.learning.adjustment import Adjustment
from spcmon.monitoring.readings import Flaw, Readings, Times
from spcmon.stats.circular import mean_direction, turn
from spcmon.web import charts, curves, drawing
from spcmon.web.clocks import Clock
from spcmon.web.drawing import Figure, Labels, Part
from spcmon.web.thinning import extremes
from spcmon.web.usual_band import Band

Pause = tuple[Flaw, int, int]
Positions = NDArray[np.intp]

_MOST_PAUSES = 1000  # of each kind
_HATCHED = {"shape": "/", "size": 7, "solidity": 0.12, "fgcolor": drawing.FAINT, "bgcolor": "white"}
_PAUSES: dict[Flaw, Part] = {
    Flaw.STOPPED: {"name": "Stopped", "fillcolor": "#dadfe4"},
    Flaw.SETTLING: {"name": "Settling", "fillcolor": "#eef0f3"},
    Flaw.IDLE: {"name": "Another mode", "fillcolor": "white", "fillpattern": _HATCHED},
}


def over_time(
    readings: Readings,
    labels: Labels,
    adjustment: Adjustment | None,
    pauses: Sequence[Pause] = (),
    band: Band | None = None,
    spec: charts.Spec = (None, None),
) -> tuple[list[Part], Part]:
    """Traces, and the vertical axis with the lines of the spec."""
    expected, clock = curves.expected(adjustment, readings), Clock.of(int(readings.times[0]))
    if labels.is_angle:
        # The wrap is put opposite the usual direction, where it is seldom crossed.
        bearing = mean_direction(readings.values) % 360
        readings = readings.with_values(bearing + turn(readings.values - bearing))
        expected = None if expected is None else bearing + turn(expected - bearing)
        band = band and replace(band, centre=bearing + turn(band.centre - bearing))
    # Narrower pauses could not be seen, and would only break the line into crumbs.
    visible = int(np.ptp(readings.times)) // 500
    breaks = np.array([start for _, start, end in pauses if end - start > visible], np.int64)
    traces, drawn = [charts.readings_trace(readings, labels, breaks)], readings.values
    shown = extremes(readings.values, charts.MOST_READINGS)
    if expected is not None:
        moments, expected = readings.times[shown], expected[shown]
        trace = drawing.line("Expected", clock.places(moments), drawing.rounded(expected), drawing.TEAL, 1.1)
        traces.insert(0, drawing.broken_at(trace, charts.breaks_in(moments, expected, labels, breaks)))
        drawn = np.append(drawn, expected[~np.isnan(expected)])
    if band and (known := shown[~np.isnan(band.centre[shown])]).size:
        traces.append(_usual(band, known, shown, readings.times, labels, breaks))
        drawn = np.append(drawn, [y for y in traces[-1]["y"] if y is not None])
    heights = charts.heights(labels, drawn, spec)
    return [*bands(pauses, clock, *heights["yaxis"]["range"]), *traces], heights


def _usual(
    band: Band, known: Positions, shown: Positions, moments: Times, labels: Labels, breaks: Times
) -> Part:
    """One outline for each run of readings, so that it bridges no stop."""
    cuts = np.flatnonzero(np.diff(shown.searchsorted(known)) > 1) + 1
    if band.follows:
        cuts = np.union1d(cuts, charts.breaks_in(moments[known], band.centre[known], labels, breaks))
    else:  # it runs on between samples, however far apart they are taken
        cuts = np.setdiff1d(moments[known].searchsorted(breaks), [0, known.size])
    x: list[Any] = []
    y: list[float] = []
    for run in np.split(known, cuts.astype(np.intp)):
        at = run if band.follows else run[[0, -1]]
        places = Clock.of(int(moments[0])).places(moments[at])
        low, high = charts.band(band.centre[at], band.reach[at], labels)
        low, high = np.clip([low, high], *band.possible)
        x += [*places, *places[::-1], None]
        y += [*low, *high[::-1], np.nan]
    # One that follows the readings is mostly hidden by them, so it is darker.
    colour = "rgba(20,160,148,0.32)" if band.follows else drawing.TEAL_WASH
    style = {"mode": "none", "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}
    return {"name": "Usual range", "x": x, "y": drawing.rounded(y)} | style


def with_expected(readings: Readings, labels: Labels, adjustment: Adjustment) -> Figure:
    traces, heights = over_time(readings, labels, adjustment)
    first, last = int(readings.times[0]), int(readings.times[-1])
    margin = (last - first) // 60
    return drawing.figure(traces, xaxis=Clock.of(first).axis(first - margin, last + margin), **heights)


def bands(pauses: Sequence[Pause], clock: Clock, low: float, high: float) -> list[Part]:
    """One trace for each kind, since hundreds of shapes would be slow to draw, and have no legend."""
    traces = []
    for flaw, style in _PAUSES.items():
        own = [(start, end) for kind, start, end in pauses if kind == flaw and end > start]
        ends = [clock.places(pair) for pair in own[:: len(own) // _MOST_PAUSES + 1]]
        x = [place for start, end in ends for place in (start, start, end, end, None)]
        outline = {"x": x, "y": [low, high, high, low, None] * len(ends), "mode": "none", "fill": "toself"}
        traces += [outline | {"hoverinfo": "skip"} | style] if own else []
    return traces
