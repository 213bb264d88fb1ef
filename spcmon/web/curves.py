"""What predictors, a cycle and wear account for: the curve of each, and the expected value over time."""

from dataclasses import dataclass, replace

import numpy as np

from spcmon import times
from spcmon.estimation.additive import Additive
from spcmon.learning import adjustment as adjustments
from spcmon.learning.adjustment import TURN, Adjustment, Sample
from spcmon.monitoring.adjusting import serves
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import PREDICTOR, Readings, Values
from spcmon.web import charts, drawing
from spcmon.web.drawing import Figure, Labels, Part, axis, figure, line, rounded, wash
from spcmon.web.thinning import extremes

_POINTS, _POINTS_IN_CYCLE = 201, 673  # a quarter of an hour apart in a week
_MOST_RESIDUALS = 400  # for each side
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class Curve:
    """The mean and sd against one column, with each of the others at its average effect. NaN where unknown."""

    column: str
    name: str
    x: Values  # for a cycle, in hours from its start
    mean: Values
    sd: Values
    level: float  # what the others add to the mean


def curves_of(adjustment: Adjustment | None, labels: Labels) -> list[Curve]:
    if adjustment is None or (model := adjustment.curves) is None:
        return []
    grids, means, scales = {}, {}, {}
    for column, term in model.terms.items():
        x = grids[column] = np.linspace(term.low, term.high, _POINTS_IN_CYCLE if term.periodic else _POINTS)
        known = term.knows(x) if term.knows(x).any() else np.ones(x.size, bool)
        means[column] = np.where(known, model.unit * term.series(term.mean, x), np.nan)
        scales[column] = np.where(known, term.series(term.scale, x), np.nan)
    curves = []
    for column, x in grids.items():
        level, base = (
            sum(float(np.nanmean(parts[c])) for c in parts if c != column) for parts in (means, scales)
        )
        sd = model.sd * np.clip(model.base + base + scales[column], 1 / model.bound, model.bound)
        name = labels.lone if column == PREDICTOR else adjustments.in_words(column)
        level += model.origin
        curves.append(Curve(column, name, x * _hours(column), level + means[column], sd, level))
    return curves


def expected(adjustment: Adjustment | None, readings: Readings) -> Values | None:
    """NaN under conditions that the curves have not seen."""
    if not (adjustment and adjustment.curves and serves(adjustment, readings)):
        return None
    mean = adjustment.curves.mean(readings.columns)
    if adjustment.by_turns:  # the curves are of the turn since the reading before
        mean = mean + readings.values - readings.columns[TURN]
    return np.where(adjustment.curves.knows(readings.columns), mean, np.nan)


def of_turns(labels: Labels) -> Labels:
    """A turn has a sign, so -5 is not 355."""
    return replace(labels, value=f"turn of {labels.value}", is_angle=False)


def curve_chart(curve: Curve, adjustment: Adjustment, labels: Labels, sides: Sides | None) -> Figure:
    known = np.flatnonzero(~np.isnan(curve.mean))
    labels = of_turns(labels) if adjustment.by_turns else labels
    (low, high), traces = charts.band(curve.mean, curve.sd, labels), []
    if sides:
        traces += [
            _partial_residuals("Onset", sides.onset, curve, adjustment, charts.RING),
            _partial_residuals("Sunset", sides.sunset, curve, adjustment, charts.DOT),
        ]
    drawn = np.concatenate([low[known], high[known], *(trace["y"] for trace in traces)])
    traces.append(line("Mean", rounded(curve.x), rounded(curve.mean), drawing.TEAL, 2))
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        band = wash("± 1 sd", rounded(curve.x[run]), low[run], high[run], drawing.TEAL_WASH)
        traces.append(band | {"legendgroup": "band", "showlegend": bool(run[0] == known[0])})
    return figure(traces, xaxis=_across(curve, labels), **charts.heights(labels, drawn))


def _partial_residuals(name: str, side: Readings, curve: Curve, adjustment: Adjustment, marker: Part) -> Part:
    """Each reading less what the other columns account for (Larsen and McCleary, Technometrics 14, 1972)."""
    model = adjustment.curves
    assert isinstance(model, Additive)
    side, term = side[model.knows(side.columns)], model.terms[curve.column]
    signal = adjustment.signal(Sample(side.times, side.values, side.columns))
    x, errors = side.columns[curve.column], signal - model.mean(side.columns)
    # Mostly an even sample: the extremes alone would look like two clusters.
    sample = np.linspace(0, len(side) - 1, min(_MOST_RESIDUALS, len(side))).astype(int)
    shown = np.union1d(sample, extremes(errors, 20))
    heights = curve.level + model.unit * term.series(term.mean, x[shown]) + errors[shown]
    return charts.dots(name, rounded(x[shown] * _hours(curve.column)), np.array(rounded(heights)), marker)


def _hours(column: str) -> float:
    return (adjustments.period_of(column) or times.HOUR) / times.HOUR


def _across(curve: Curve, labels: Labels) -> Part:
    style: Part = {"showgrid": False, "ticks": "outside"}
    if (period := adjustments.period_of(curve.column)) is None:
        is_age = curve.column.startswith(adjustments.wear(""))
        return axis("Rows since the change" if is_age else curve.name, **style)
    style["range"] = [0, period / times.HOUR]
    if period == times.DAY:
        hours = list(range(0, 25, 3))
        return axis(
            f"Time of day ({labels.zone})", tickvals=hours, ticktext=[f"{h:02}:00" for h in hours], **style
        )
    if period == 7 * times.DAY:
        style |= {"tickvals": list(range(0, 168, 24)), "ticktext": list(_DAYS), "showgrid": True}
        return axis(f"Time of week, with a line at each midnight ({labels.zone})", **style)
    return axis("Hours into the cycle", **style)
