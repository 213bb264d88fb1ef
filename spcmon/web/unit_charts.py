"""The traces of a unit's charts: its score, each tag's contribution, and a tag against its prediction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spcmon.monitoring.readings import Times, Values
from spcmon.units.scores import Scores
from spcmon.web import drawing
from spcmon.web.clocks import Clock
from spcmon.web.drawing import Labels, Part, axis, line, literal, rounded
from spcmon.web.thinning import extremes, gaps

MOST_ROWS = 20  # of a heat map
MOST_POINTS = 1500
BAND = 3  # sds
_LONGEST_NAME = 28


@dataclass(frozen=True)
class Prediction:
    """One tag at each reading, in its own units. NaN where it had no value, or none was predicted."""

    times: Times
    values: Values
    predicted: Values
    sd: float  # of the difference, in the history
    basis: str  # what predicts it, in words

    def __getitem__(self, part: Any) -> "Prediction":
        return replace(self, times=self.times[part], values=self.values[part], predicted=self.predicted[part])


def prediction_of(scores: Scores, moments: Times, tag: str) -> Prediction:
    """Also at the readings that do not count, since those are what people come to look at."""
    normal, place = scores.normal, scores.normal.tags.index(tag)
    values = scores.values[:, place]
    if not normal.vary[place]:
        usual = np.full(values.size, normal.centre[place])
        return Prediction(moments, values, usual, 0.0, "the one value that it had in the history")
    whole = scores if scores.count.all() else replace(scores, count=np.ones(values.size, bool))
    column, sd, relations = int(normal.places.searchsorted(place)), normal.sd[place], normal.relations
    if relations.loose[column]:
        measure, basis = "shift", "the other tags and its own past"
        errors, sd = whole.residuals.moves[:, column], sd * relations.move_sd[column]
    else:
        measure, basis, errors = "offset", "the other tags", whole.residuals.offsets[:, column]
    return Prediction(
        moments, values, values - sd * errors, sd * normal.measures[measure].unit[column], basis
    )


def against_prediction(found: Prediction, unit: str, clock: Clock) -> tuple[list[Part], Part]:
    """Traces, and two vertical axes: the difference has its own, since the tag's swings would hide it."""
    errors = found.values - found.predicted
    known = np.flatnonzero(~np.isnan(found.values))
    peaks = [extremes(np.nan_to_num(own[known]), MOST_POINTS // 2) for own in (found.values, errors)]
    found, errors = found[shown := known[np.union1d(*peaks).astype(np.intp)]], errors[shown]
    x, reach = clock.places(found.times), BAND * found.sd
    traces = [
        line("Predicted", x, rounded(found.predicted), drawing.TEAL, 1.1),
        line("Reading", x, found.values.tolist(), drawing.INK, 1.1),
        line("Difference", x, rounded(errors), drawing.GREY, 1) | {"yaxis": "y2", "showlegend": False},
    ]
    for trace in traces:
        trace["hovertemplate"] = drawing.hover(f"{trace['name']} %{{y}}")
    traces = [drawing.broken_at_gaps(trace, found.times) for trace in traces]
    if reach and x:
        band = drawing.wash(f"Usual ({BAND} sd)", [x[0], x[-1]], [-reach] * 2, [reach] * 2, drawing.GREY_WASH)
        traces.append(band | {"yaxis": "y2"})
    return traces, {
        "yaxis": axis(
            Labels("Reading", unit).of_values,
            domain=[0.42, 1],
            fixedrange=True,
            **drawing.plain_ticks(found.values),
        ),
        "yaxis2": axis(
            "Difference", domain=[0, 0.36], zeroline=True, zerolinecolor=drawing.FAINT, fixedrange=True
        ),
    }


def score_traces(moments: Times, score: Values, clock: Clock, links: Sequence[str] = ()) -> list[Part]:
    trace = line("Score", clock.places(moments), rounded(score), drawing.SLATE) | {
        "hovertemplate": drawing.hover("Score %{y:.2f}"),
        "mode": "lines+markers" if len(moments) < 20 or links else "lines",
        "marker": {"size": 4 if len(moments) < 20 else 2},
    }
    trace |= {"customdata": list(links)} if links else {}
    threshold = line("Threshold", clock.places(moments[[0, -1]]), [1, 1], drawing.INK, 1, "dash")
    return [drawing.broken_at_gaps(trace, moments), threshold]


def heat_rows(
    tags: Sequence[str], contributions: Values, named: Sequence[str] = ()
) -> tuple[list[str], Values]:
    """Of many tags, those that are `named` or went furthest, and then one row with the highest of all the others."""
    if len(tags) <= MOST_ROWS:
        return list(tags), contributions
    order = np.lexsort([-np.nan_to_num(contributions).max(axis=0), [tag not in named for tag in tags]])
    own, others = order[: MOST_ROWS - 1], order[MOST_ROWS - 1 :]
    rest = np.fmax.reduce(contributions[:, others], axis=1)
    names = [*(tags[place] for place in own), f"the other {others.size} tags"]
    return names, np.column_stack([contributions[:, own], rest])


def heat_map(
    names: Sequence[str], ends: Times, cells: Values, clock: Clock, width: int
) -> tuple[Part, Part, list[int | None]]:
    """A trace, its vertical axis, and the row of `cells` in each column. After a pause, one is `width` wide."""
    edges, rows = [int(ends[0]) - width, *ends.tolist()], list[int | None](range(len(ends)))
    for position in gaps(ends)[::-1]:
        edges.insert(position + 1, max(int(ends[position]) - width, int(ends[position - 1]) + 1))
        rows.insert(position, None)
    # Rounded down, so that no cell takes the colour of drift short of the limit.
    columns = [drawing.blanked(column) for column in (np.floor(cells * 100 + 1e-6) / 100).tolist()]
    # Up to the highest, since a tag that is far off takes its partners past the limit too.
    top = max(math.ceil(np.nanmax(cells, initial=0)), 2)
    greys = [[0, "#ffffff"], [0.4 / top, "#eef1f4"], [0.9999 / top, "#93a5b7"]]
    trace = {
        "type": "heatmap",
        "x": clock.places(edges),
        "y": [literal(name) for name in names],
        "z": [[None] * len(names) if row is None else columns[row] for row in rows],
        "transpose": True,
        "zmin": 0,
        "zmax": top,
        "ygap": 1,
        "colorscale": [*greys, [1 / top, "#fbc59c"], [(1 + 1 / top) / 2, "#e2661f"], [1, "#6b1d02"]],
        "colorbar": drawing.COLOUR_BAR
        | {"tickvals": [1, top], "ticktext": ["limit", f"{top} times"], "ypad": 5},
        "hoverongaps": False,
        "hovertemplate": drawing.hover("%{y}: %{z:.0%} of its limit"),
    }
    labels: Part = {
        "tickvals": list(range(len(names))),
        "ticktext": [literal(shortened(name)) for name in names],
    }
    upwards = axis(type="category", autorange="reversed", showgrid=False, fixedrange=True, **labels)
    return trace, upwards | {"tickfont": {"size": 11}}, rows


def shortened(name: str) -> str:
    """A plant's long names tend to differ at their ends."""
    return name if len(name) <= _LONGEST_NAME else f"{name[:9]}…{name[10 - _LONGEST_NAME :]}"


def left_margin(names: Sequence[str]) -> int:
    """In pixels: room for these as the labels of a heat map."""
    return max(70, 14 + 7 * max(map(len, map(shortened, names)), default=0))
