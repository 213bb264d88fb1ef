"""The band in which about 95% of a tag's readings lie when all is well. It is there to look at, and raises nothing."""

from dataclasses import dataclass

import numpy as np

from spcmon.detection.fit import Fit
from spcmon.estimation.curves import Curve
from spcmon.estimation.polyline import Polyline
from spcmon.learning.adjustment import SIZE, Adjustment, Sample, curved
from spcmon.learning.normal import Normal
from spcmon.monitoring.adjusting import serves
from spcmon.monitoring.readings import Readings, Values
from spcmon.web import curves
from spcmon.web.drawing import UNBOUNDED

_REACH = 1.96  # sds


@dataclass(frozen=True)
class Band:
    """At each reading. NaN under conditions that the history has not seen."""

    centre: Values
    reach: Values
    follows: bool = True  # the conditions or the size of each sample, or else it is level
    possible: tuple[float, float] = UNBOUNDED


def learned(readings: Readings, normal: Normal) -> Band | None:
    sd, adjustment = normal.sd * normal.scaling.unit, normal.adjustment
    if adjustment and not serves(adjustment, readings):  # the keys have changed since
        return None
    if adjustment and (adjustment.curves or adjustment.counts):
        return _adjusted(readings, adjustment, sd)
    if adjustment and adjustment.by_turns:
        return None
    if normal.scaling.regression:
        packed = normal.scaling.regression, normal.scaling.scale
        regression, scale = (Curve.unpack(bytes.fromhex(curve)) for curve in packed)
        return _along(readings, regression, scale, normal.sd)
    return _level(readings, normal.summary.low, normal.summary.high)


def of_onset(readings: Readings, onset: Readings, fit: Fit, adjustment: Adjustment | None) -> Band | None:
    """For a monitor that learns nothing, from its latest check."""
    if adjustment and (adjustment.by_turns or not serves(adjustment, readings)):
        return None
    if adjustment and (adjustment.curves or adjustment.counts):
        return _adjusted(readings, adjustment, adjustment.curves.sd if adjustment.curves else 0.0)
    if onset.predictor is not None:
        return _along(readings, fit.regression, fit.scale, 1.0)
    values = adjustment.unwrapped(onset.values) if adjustment else onset.values
    return _level(readings, *np.quantile(values, [0.025, 0.975]).tolist())


def _level(readings: Readings, low: float, high: float) -> Band:
    ones = np.ones(len(readings))
    return Band(ones * (low / 2 + high / 2), ones * (high / 2 - low / 2), follows=False)


def _along(
    readings: Readings, regression: Curve | Polyline, scale: Curve | Polyline, sd: float
) -> Band | None:
    if (x := readings.predictor) is None or curved(readings.columns):
        return None
    known = (x >= regression.low) & (x <= regression.high)
    return Band(np.where(known, regression(x), np.nan), _REACH * sd * scale(x))


def _adjusted(readings: Readings, adjustment: Adjustment, sd: float) -> Band | None:
    if counts := adjustment.counts:
        reach = _REACH * np.sqrt(counts.variance(readings.columns[SIZE]))
        return Band(
            np.full(len(readings), counts.rate), reach, possible=(0, 1 if counts.proportion else np.inf)
        )
    _, factor = adjustment.conditions(Sample(readings.times, readings.values, readings.columns))
    expected = curves.expected(adjustment, readings)
    return None if expected is None else Band(expected, _REACH * sd * factor)
