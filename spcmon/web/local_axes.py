"""Figures are made in UTC, and their time axes are put into the page's zone as they are sent.

Plotly knows no zones. An axis is therefore moved by one offset, so that time runs evenly along it. If the clocks
change within it, the repeated hour is not drawn over itself: the ticks and hover texts say what the clock showed.
"""

from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from spcmon import times, wall_clock
from spcmon.web import zones
from spcmon.web.drawing import IN_UTC, Figure, Part

_MONTH = 30 * times.DAY
_STEPS = (
    *(count * times.SECOND for count in (1, 5, 15, 30)),
    *(count * times.MINUTE for count in (1, 2, 5, 10, 15, 30)),
    *(count * times.HOUR for count in (1, 2, 3, 6, 12)),
    *(count * times.DAY for count in (1, 2, 4, 7, 14)),
    *(count * _MONTH for count in (1, 2, 3, 6, 12, 24, 60, 120, 600, 6000, 60_000)),
)


def localised(figure: Figure) -> Figure:
    """It changes the axes that `drawing.time_axis` made, and all that is drawn against them."""
    if (zone := zones.shown()).key != "UTC":
        for key, axis in figure["layout"].items():
            if key.startswith("xaxis") and axis.get("hoverformat") == IN_UTC:
                figure = _moved(figure, key, zone)
    return figure


def _moved(figure: Figure, key: str, zone: ZoneInfo) -> Figure:
    layout, name = figure["layout"], key.replace("axis", "")
    axis = dict(layout[key])
    own = [trace for trace in figure["data"] if trace.get("xaxis", "x") == name]
    if not (ends := _moments(axis.get("range") or [x for trace in own for x in trace["x"] if x])):
        return figure
    first, last = min(ends), max(ends)
    probes = np.linspace(first, last, min((last - first) // (7 * times.DAY), 1000) + 2).astype(int).tolist()
    offset = _offset(last, zone)
    changes = any(_offset(probe, zone) != offset for probe in probes)
    short = wall_clock.abbreviation(wall_clock.local(last, zone))

    def shifted(part: Part, *keys: str) -> Part:
        return part | {key: _shifted(part[key], offset) for key in keys if key in part}

    def trace_of(trace: Part) -> Part:
        hover = trace.get("hovertemplate") or ""
        if changes and "%{x}" in hover and trace.get("type") != "heatmap":
            words = [x and zones.zoned(_moments([x])[0]) for x in trace["x"]]
            trace = trace | {"hovertext": words, "hovertemplate": hover.replace("%{x}", "%{hovertext}")}
        return shifted(trace, "x")

    def placed(parts: list[Part], *keys: str) -> list[Part]:
        return [shifted(part, *keys) if part.get("xref", "x") == name else part for part in parts]

    if changes or "tickvals" in axis:
        ticks = _moments(axis.get("tickvals", [])) or _ticks(first, last, axis.get("nticks", 8) - 1, zone)
        walls = [wall_clock.local(tick, zone) for tick in ticks]
        axis |= {"tickvals": np.array(ticks, "datetime64[us]"), "ticktext": _labels(walls, named=changes)}
    if "rangebreaks" in axis:
        axis["rangebreaks"] = [shifted(cut, "bounds") for cut in axis["rangebreaks"]]
    title = axis["title"]["text"].replace("(UTC)", f"({zone.key if changes else short})")
    axis |= {"title": axis["title"] | {"text": title}, "hoverformat": IN_UTC.replace("UTC", short)}
    marks = {
        "shapes": placed(layout.get("shapes", []), "x0", "x1"),
        "annotations": placed(layout.get("annotations", []), "x"),
    }
    return {
        "data": [trace_of(trace) if trace.get("xaxis", "x") == name else trace for trace in figure["data"]],
        "layout": layout | marks | {key: shifted(axis, "range", "tickvals")},
        "meta": figure["meta"] | {"offset": offset // 1000},  # ms, for charts.js to take off again
    }


def _ticks(first: int, last: int, most: int, zone: ZoneInfo) -> list[int]:
    """The moments at which the clock shows round times."""
    step = next(step for step in _STEPS if last - first <= most * step)
    if step >= _MONTH:
        start, end = (12 * wall.year + wall.month for wall in map(times.to_datetime, (first, last)))
        months = [month for month in range(start - 1, min(end + 1, 120_000)) if month % (step // _MONTH) == 0]
        walls = [datetime(month // 12, month % 12 + 1, 1, tzinfo=zone) for month in months]
    else:
        offsets = _offset(first, zone), _offset(last, zone)
        shown = {
            wall
            for offset in offsets
            for wall in range((first + offset) // step * step, last + offset + step, step)
        }
        walls = [times.to_datetime(wall).replace(tzinfo=zone) for wall in shown]
    ticks = {
        times.from_datetime(wall.replace(fold=fold))
        for wall in walls
        for fold in ((0, 1) if step <= times.HOUR else (0,))
        if wall_clock.local(times.from_datetime(wall), zone).time() == wall.time()  # or spring skipped it
    }
    return sorted(tick for tick in ticks if first <= tick <= last)


def _labels(walls: list[datetime], *, named: bool) -> list[str]:
    if not any(wall.hour or wall.minute or wall.second for wall in walls):
        return [f"{wall:%Y-%m-%d}" for wall in walls]
    form = "%H:%M:%S" if named and any(wall.second for wall in walls) else "%H:%M"
    return [
        f"{wall:{form}}{f' {wall_clock.abbreviation(wall)}' * named}<br>{wall:%Y-%m-%d}" for wall in walls
    ]


def _offset(moment: int, zone: ZoneInfo) -> int:
    return (wall_clock.local(moment, zone).utcoffset() or timedelta()) // timedelta(microseconds=1)


def _moments(stamps: Any) -> list[int]:
    moments: list[int] = np.array(stamps, "datetime64[us]").astype(np.int64).tolist()
    return moments


def _shifted(stamps: Any, offset: int) -> Any:
    """One, or a list in which None breaks a line."""
    moved = np.array(stamps, "datetime64[us]") + np.timedelta64(offset, "us")
    written = np.datetime_as_string(moved, "ms").tolist()
    return written if isinstance(written, str) else [None if stamp == "NaT" else stamp for stamp in written]
