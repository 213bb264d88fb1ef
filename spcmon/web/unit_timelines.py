"""The charts of a unit's history. They share one time axis, and any check in them opens on a click."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon.store.unit_history import Peak
from spcmon.web import charts, timelines, unit_charts
from spcmon.web.drawing import Figure, Labels, axis
from spcmon.web.timelines import Frame
from spcmon.web.traces import Pause, bands
from spcmon.web.unit_view import UnitView


@dataclass(frozen=True)
class UnitHistory:
    score: Figure
    heat_map: Figure
    rows: list[str]  # of the heat map


def of_checks(
    checks: Sequence[Peak], brief: Sequence[Peak], pauses: Sequence[Pause], frame: Frame
) -> UnitHistory:
    """`brief` are the upsets that no check saw."""
    linked = [(peak, f"/snapshots/{peak.id}") for peak in checks] + [
        (peak, f"/alerts/{peak.id}") for peak in brief
    ]
    linked.sort(key=lambda pair: pair[0].end)
    peaks, links = [peak for peak, _ in linked], [link for _, link in linked]
    tags = list(dict.fromkeys(tag for peak in reversed(peaks) for tag in peak.contributions))
    cells = np.array([[peak.contributions.get(tag, np.nan) for tag in tags] for peak in peaks])
    names, cells = unit_charts.heat_rows(tags, cells)
    frame = replace(frame, margin=unit_charts.left_margin(names))
    ends, scores = np.array([peak.end for peak in peaks]), np.array([peak.score for peak in peaks])

    top = max(float(scores.max()), 1)
    traces = unit_charts.score_traces(ends, scores, frame.clock, links) + timelines.alert_marks(
        frame, 1.12 * top
    )
    score = timelines.framed(
        [*bands(pauses, frame.clock, 0, 1.22 * top), *traces], frame, axis("Score", range=[0, 1.22 * top])
    )

    trace, upwards, rows = unit_charts.heat_map(
        names, ends, cells, frame.clock, timelines.usual_step(ends, frame)
    )
    heat_map = timelines.framed([trace], frame, upwards, shapes=[], showlegend=False)
    heat_map["meta"]["columns"] = [None if row is None else links[row] for row in rows]
    return UnitHistory(score, heat_map, names)


def of_tag(view: UnitView, tag: str, pauses: Sequence[Pause], frame: Frame) -> Figure:
    traces, axes = unit_charts.against_prediction(view.prediction(tag), view.unit_of(tag), frame.clock)
    drawn = [y for trace in traces[:2] for y in trace["y"] if y is not None]
    low, high = charts.heights(Labels(tag, ""), np.array(drawn or [0.0]))["yaxis"]["range"]
    top = high + (high - low) / 8 * bool(frame.alerts)  # room for the alerts' signs
    chart = timelines.framed(
        [*bands(pauses, frame.clock, low, top), *traces, *timelines.alert_marks(frame, high / 2 + top / 2)],
        frame,
        axes["yaxis"] | {"range": [low, top]},
        yaxis2=axes["yaxis2"] | {"automargin": False},
    )
    chart["layout"]["xaxis"]["anchor"] = "y2"
    return chart
