"""The charts of a monitor's history. They share one time axis, and any check in them opens on a click."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np

from spcmon import times
from spcmon.detection.fit import Fit
from spcmon.findings import DRIFT_KINDS, words
from spcmon.learning.adjustment import Adjustment
from spcmon.monitoring.readings import Rows, Times
from spcmon.store.browsing import Thinned
from spcmon.store.history import Record
from spcmon.web import charts, drawing
from spcmon.web.clocks import Clock
from spcmon.web.drawing import Figure, Labels, Part, axis, line, rounded
from spcmon.web.thinning import gaps
from spcmon.web.traces import over_time
from spcmon.web.usual_band import Band

_SHADES = [[0, "#ffffff"], [0.25, "#dde3e9"], [0.55, "#93a5b7"], [0.8, "#4a657f"], [1, "#16283a"]]
_MOST_SHADED = 50
_MARGIN = {"l": 70, "r": 28, "t": 30, "b": 40, "autoexpand": False}  # fixed, to keep the time axes in line
_HIGHEST_RATIO = 4
_DISTANCE = "shape"  # the finding whose statistic is a snapshot's `distance`
# Five and three, so that fifteen lines differ. None is the colour of an alert.
_COLOURS = (drawing.SLATE, drawing.GREY, "#0f766e", "#2f7fd1", "#8a6d1b")
_DASHES = ("solid", "dot", "dashdot")


@dataclass(frozen=True)
class Frame:
    """The period that the charts show, and the alerts that were open in it."""

    start: int
    end: int
    alerts: Sequence[Record]
    clock: Clock = field(default_factory=Clock)
    margin: int = 70  # on the left, in pixels


def readings(
    rows: Rows,
    labels: Labels,
    adjustment: Adjustment | None,
    frame: Frame,
    band: Band | None,
    spec: charts.Spec,
) -> Figure:
    traces, heights = over_time(rows.readings, labels, adjustment, rows.pauses(), band, spec)
    low, high = heights["yaxis"]["range"]
    top = high + (high - low) / 14 * bool(frame.alerts)  # room for the alerts' signs
    traces += alert_marks(frame, high / 2 + top / 2)
    chart = framed(
        traces, frame, heights["yaxis"] | {"range": [low, top]}, annotations=heights["annotations"]
    )
    chart["layout"]["shapes"] += heights["shapes"]
    return chart


def of_checks(checks: Thinned, frame: Frame) -> dict[str, Figure]:
    """The distance between the densities has charts of its own. All other findings share one."""
    charts, others = {}, beside_distance(checks)
    if rows := checks.by_kind.get(_DISTANCE):
        charts = {"heat_map": heat_map(rows, frame), "distance": distance(rows, frame)}
    if others:
        charts["ratios"] = ratios(others, frame, with_alerts=not rows)
    return charts


def beside_distance(checks: Thinned) -> dict[str, list[Record]]:
    return {kind: rows for kind, rows in checks.by_kind.items() if kind != _DISTANCE}


def distance(rows: Sequence[Record], frame: Frame) -> Figure:
    traces = [
        _series("Distance", rows, frame, [row["statistic"] for row in rows], drawing.SLATE),
        _series("Threshold", rows, frame, [row["threshold"] for row in rows], drawing.INK, 1, "dash"),
    ]
    top = max(max(row["statistic"], row["threshold"]) for row in rows)
    traces += alert_marks(frame, 1.12 * top)
    return framed(traces, frame, axis("Shape statistic", range=[0, 1.22 * top]))


def ratios(by_kind: Mapping[str, Sequence[Record]], frame: Frame, *, with_alerts: bool) -> Figure:
    traces = [
        _series(drawing.literal(words.label(kind)), rows, frame, list(map(_ratio, rows)), colour, 1.5, dash)
        for (kind, rows), colour, dash in zip(by_kind.items(), cycle(_COLOURS), cycle(_DASHES))
    ]
    every = [row for rows in by_kind.values() for row in rows]
    # A gross fault would flatten all else against the axis, so it runs off the top.
    top = min(max(1, *map(_ratio, every)), _HIGHEST_RATIO)
    ends = _ends(every)
    traces.append(
        line("Threshold", frame.clock.places([ends.min(), ends.max()]), [1, 1], drawing.INK, 1, "dash")
    )
    if with_alerts:
        traces += alert_marks(frame, 1.12 * top)
    # On a narrow screen the legend takes several rows, and must push the chart down.
    margin = _MARGIN | {"autoexpand": True}
    return framed(traces, frame, axis("Statistic ÷ threshold", range=[0, 1.22 * top]), margin=margin)


def heat_map(rows: Sequence[Record], frame: Frame) -> Figure:
    """A column for each check's sunset density, reaching back to the check before."""
    densities = [Fit.unpack(row["fit"]).error_density for row in rows]
    grid = charts.error_grid(densities[:: len(densities) // 8 + 1], 49)
    ends = _ends(rows)
    usual = usual_step(ends, frame)
    edges, ids = [int(ends[0]) - usual, *ends.tolist()], [row["id"] for row in rows]
    # Each cell's mean, since a narrow peak could fall between the points of a grid.
    heights = np.diff([density.cdf(grid) for density in densities]) / np.diff(grid)
    columns: list[Any] = heights.round(3).tolist()
    for position in gaps(ends)[::-1]:
        edges.insert(position + 1, int(ends[position]) - usual)
        columns.insert(position, [None] * (len(grid) - 1))
        ids.insert(position, None)
    trace = {
        "type": "heatmap",
        "x": frame.clock.places(edges),
        "y": rounded(grid),
        "z": columns,
        "transpose": True,
        "zmin": 0,
        # One needle of a density must not wash out all the others.
        "zmax": float(np.quantile(heights.max(axis=1), 0.9)),
        "colorscale": _SHADES,
        "colorbar": drawing.COLOUR_BAR | {"nticks": 4},
        "hoverongaps": False,
        "hovertemplate": drawing.hover("Density %{z} at %{y:+.1f} sd"),
    }
    opened = [drawing.upright(_clipped(a["opened_at"], frame), _colour(a)) for a in _opened_in(frame)]
    figure = framed([trace], frame, axis("Error (sd)", showgrid=False), shapes=opened, showlegend=False)
    return figure | {"meta": figure["meta"] | {"columns": [i and f"/snapshots/{i}" for i in ids]}}


def usual_step(ends: Times, frame: Frame) -> int:
    steps = np.diff(sorted(set(ends.tolist())))
    return int(np.median(steps)) if len(steps) else (frame.end - frame.start) // 20


def framed(traces: list[Part], frame: Frame, upwards: Part, **layout: Any) -> Figure:
    shaded = [_shade(alert, frame) for alert in frame.alerts[:_MOST_SHADED]]
    common = {
        "margin": _MARGIN | {"l": frame.margin},
        "xaxis": frame.clock.axis(frame.start, frame.end, "", automargin=False, nticks=9),
        "yaxis": upwards | {"fixedrange": True, "automargin": False},
        "shapes": shaded,
        "uirevision": None,
    }
    return drawing.figure(traces, meta={"period": True, "numbered": frame.clock.numbered}, **common | layout)


def _series(name: str, rows: Sequence[Record], frame: Frame, values: list[float], *style: Any) -> Part:
    trace = line(name, frame.clock.places(_ends(rows)), rounded(values), *style) | {
        "cliponaxis": False,
        "customdata": [f"/snapshots/{row['id']}" for row in rows],
        "hovertemplate": drawing.hover(f"{name} %{{y:.3g}}"),
    }
    dots = {"mode": "lines+markers", "marker": {"size": 4}} if len(rows) < 20 else {}
    return drawing.broken_at_gaps(trace | dots, _ends(rows))


def alert_marks(frame: Frame, height: float) -> list[Part]:
    traces = []
    for name, colour, symbol in (
        ("Drift alert", drawing.DRIFT, "triangle-up"),
        ("Health alert", drawing.HEALTH, "diamond"),
    ):
        if own := [alert for alert in frame.alerts if _colour(alert) == colour]:
            trace = {
                "name": name,
                "x": [_clipped(alert["opened_at"], frame) for alert in own],
                "y": [height] * len(own),
                "customdata": [f"/alerts/{alert['id']}" for alert in own],
                "text": [drawing.literal(f"Alert {a['id']}: {a['kind']}, {a['state']}") for a in own],
                "hovertemplate": "%{text}<extra></extra>",
                "mode": "markers",
                "marker": {"color": colour, "symbol": symbol, "size": 11},
                "cliponaxis": False,
            }
            traces.append(trace)
    return traces


def _shade(alert: Record, frame: Frame) -> Part:
    closed = alert["closed_at"] or times.to_datetime(frame.end)
    return drawing.shade([_clipped(alert["opened_at"], frame), _clipped(closed, frame)], _colour(alert))


def _opened_in(frame: Frame) -> list[Record]:
    return [a for a in frame.alerts[:_MOST_SHADED] if times.from_datetime(a["opened_at"]) >= frame.start]


def _colour(alert: Record) -> str:
    return drawing.DRIFT if alert["kind"] in DRIFT_KINDS else drawing.HEALTH


def _clipped(moment: Any, frame: Frame) -> Any:
    return frame.clock.places([min(max(times.from_datetime(moment), frame.start), frame.end)])[0]


def _ratio(row: Record) -> float:
    return float(row["statistic"] / row["threshold"]) if row["threshold"] > 0 else 0.0


def _ends(rows: Sequence[Record]) -> Times:
    return np.array([times.from_datetime(row["window_end"]) for row in rows])
