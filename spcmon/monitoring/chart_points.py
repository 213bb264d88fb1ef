"""From a monitor's readings to the points of its chart, and from points to limits."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spcmon.charts import kinds
from spcmon.charts.limits import Design, Exclusion, Limits, fit_limits, fixed_limits, plotted, within_bounds
from spcmon.charts.samples import Samples, singles, starts_of, subgroups
from spcmon.config.charting import RESIDUALS
from spcmon.config.rules import Rules
from spcmon.detection.bounds import Bounds, evident_bounds
from spcmon.detection.wild import find_wild
from spcmon.learning.adjustment import SIZE
from spcmon.learning.normal import Normal
from spcmon.monitoring import adjusting
from spcmon.monitoring.chart_state import Forecast, Point
from spcmon.monitoring.readings import SUBGROUP, Readings, Times, Values
from spcmon.stats.autoregression import fit_autoregression
from spcmon.stats.robust import standardised, winsorised_mean

LARGEST_SUBGROUP = 1000
WILD = "It lies far from all the other points."


def design_of(rules: Rules) -> Design:
    chart = "individuals" if rules.chart in (None, RESIDUALS) else str(rules.chart)
    return Design(chart, subgrouped=rules.subgroup is not None, laney=rules.chart_limits.laney)


def bounds_of(rules: Rules, values: Values) -> Bounds:
    """As given, or else as the readings make evident."""
    evident = evident_bounds(values[~find_wild(values)], percent=rules.reading_unit.strip() == "%")
    given = rules.bounds or {"count": (0, math.inf), "proportion": (0, 1)}.get(rules.signal or "")
    return replace(evident, low=given[0], high=given[1], saturated=(False, False)) if given else evident


def charted(readings: Readings, rules: Rules, normal: Normal | None) -> Readings | None:
    """The readings themselves, or for a chart of residuals what any curves leave. None until those are learned."""
    if rules.chart != RESIDUALS or not (
        adjusting.is_needed(readings, rules) or readings.predictor is not None
    ):
        return readings
    if normal is None:
        return None if rules.learn else Readings(readings.times, readings.values)
    adjusted = adjusting.adjust(readings, normal.adjustment)
    if not normal.scaling.regression:
        return adjusted
    errors, known = normal.scaling.apply(adjusted.stretch)
    return adjusted.with_values(errors * normal.scaling.unit)[known]


def starts_in(labels: Values | None, count: int, subgroup: int | str | None) -> NDArray[np.intp]:
    """Where each point begins among so many readings. One without a label goes with those before it."""
    if labels is None:
        return np.arange(0, count, subgroup if isinstance(subgroup, int) else 1)
    labels = np.nan_to_num(labels[np.maximum.accumulate(np.where(np.isnan(labels), 0, np.arange(count)))])
    starts = starts_of(labels)
    ends = np.append(starts[1:], count)
    return np.concatenate(
        [starts[:0], *(np.arange(a, b, LARGEST_SUBGROUP) for a, b in zip(starts, ends, strict=False))]
    )


def samples_of(
    readings: Readings, rules: Rules, starts: NDArray[np.intp] | None = None
) -> tuple[Samples, Times]:
    """Also the time of each one's last reading."""
    if rules.chart in kinds.ATTRIBUTES:
        sizes = readings.columns.get(SIZE)
        return singles(
            readings.values if sizes is None else np.rint(readings.values * sizes), sizes
        ), readings.times
    if rules.subgroup is None:
        return singles(readings.values), readings.times
    starts = (
        starts_in(readings.columns.get(SUBGROUP), len(readings), rules.subgroup) if starts is None else starts
    )
    return subgroups(readings.values, starts), readings.times[
        np.append(starts[1:], len(readings))[: starts.size] - 1
    ]


def as_points(samples: Samples, moments: Times) -> list[Point]:
    columns = (moments, samples.values, samples.sizes, samples.ranges, samples.sds)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [
        Point(at, value, size, *(None if math.isnan(x) else x for x in spreads))
        for at, value, size, *spreads in rows
    ]


def as_samples(points: Sequence[Point]) -> tuple[Samples, Times]:
    values, sizes, ranges, sds = np.array([point[1:] for point in points], float).reshape(-1, 4).T
    return Samples(values, sizes, ranges, sds), np.array([point.time for point in points], np.int64)


def residuals(samples: Samples, forecast: Forecast | None) -> tuple[Samples, Forecast | None]:
    """One-step forecast errors (Alwan and Roberts, Journal of Business and Economic Statistics 6, 1988)."""
    if forecast is None or not len(samples):
        return samples, forecast
    order, deviations = len(forecast.whitener) - 1, samples.values - forecast.mean
    padded = np.concatenate([forecast.last or np.full(order, deviations[0]), deviations])
    last = tuple(padded[padded.size - order :].tolist())
    return singles(np.convolve(padded, forecast.whitener, "valid")), replace(forecast, last=last)


def are_fixed(rules: Rules, mode: str | None) -> bool:
    """Whether the config gives all that the limits need."""
    centre, sigma = given(rules, mode)
    return centre is not None and (sigma is not None or rules.chart in kinds.ATTRIBUTES)


def fixed(rules: Rules, mode: str | None, size: float) -> Limits:
    """`size` is that of a sample."""
    (centre, sigma), design = given(rules, mode), design_of(rules)
    assert centre is not None
    limits = fixed_limits(design, centre, sigma, size=size)
    return within_bounds(limits, Bounds(*rules.bounds), 1.0) if rules.bounds else limits


def fitted(
    samples: Samples, moments: Times, rules: Rules, mode: str | None
) -> tuple[Limits, Forecast | None]:
    """From a baseline, less the periods that the config excludes and any wild point. Raises NoLimits."""
    design, forecast, (centre, sigma) = design_of(rules), None, given(rules, mode)
    causes = dict.fromkeys(np.flatnonzero(find_wild(plotted(design.chart, samples))).tolist(), WILD)
    for period in rules.chart_limits.exclude:
        causes |= dict.fromkeys(
            np.flatnonzero((moments >= period.start) & (moments <= period.end)).tolist(), period.cause
        )
    kept = np.delete(samples.values, list(causes))
    if rules.chart == RESIDUALS and kept.size > 2 and np.ptp(kept):
        whitener = fit_autoregression(standardised(kept), kept.size // 2).whitener
        samples, forecast = residuals(samples, Forecast(winsorised_mean(kept), tuple(whitener.tolist())))
    limits = fit_limits(
        design, samples, [Exclusion(*pair) for pair in causes.items()], centre=centre, sigma=sigma
    )
    if forecast or design.chart in kinds.ATTRIBUTES:
        return limits, forecast
    return within_bounds(limits, bounds_of(rules, kept), float(samples.sizes.min())), None


def given(rules: Rules, mode: str | None) -> tuple[float | None, float | None]:
    centre, sigma = rules.chart_limits.given(mode)
    return rules.spec(mode).target if centre is None and rules.chart in kinds.TIME_WEIGHTED else centre, sigma
