"""The mean and sd of a window, in the readings' units and in a form that a snapshot can keep."""

from typing import NamedTuple

import numpy as np

from spcmon import tuning
from spcmon.detection.background import Background
from spcmon.detection.move import Move
from spcmon.detection.stretch import Stretch
from spcmon.detection.window import Window
from spcmon.estimation.curves import Curve, fit_regression, fit_scale, predictor_range
from spcmon.estimation.polyline import Polyline, simplify
from spcmon.stats import Array
from spcmon.stats.low_frequency import low_frequencies
from spcmon.stats.robust import clip, root_mean_square, winsorise, winsorised_mean

# Stored curves stay within this many sds of those that decided.
_TOLERANCE = 0.02


class Curves(NamedTuple):
    regression: Polyline
    scale: Polyline
    offset: Polyline | None = None
    factor: Polyline | None = None


def deciding_curves(
    onset: Stretch, sunset: Stretch, window: Window, background: Background, level: Move, spread: Move
) -> Curves:
    """The mean and sd that the check took out of the readings to get its errors."""
    positions, split = window.positions.astype(np.float64), window.split
    means, sds = window.origin + window.unit * level.fitted, window.unit * np.exp(spread.fitted)
    tolerance = _TOLERANCE * sds
    if onset.predictor is None or sunset.predictor is None:
        return Curves(simplify(positions, means, tolerance), simplify(positions, sds, tolerance))

    # What does not follow the predictor follows the position, and is measured from the onset's average.
    offsets = window.unit * (level.fitted - background.in_predictor(level.curve))
    offsets -= offsets[:split].mean()
    logs = spread.fitted - background.in_predictor(spread.curve)
    factors = np.exp(clip(logs - logs[:split].mean(), 60))
    predictor = np.concatenate((onset.predictor, sunset.predictor))
    x, first = np.unique(predictor[window.positions], return_index=True)
    scales = (sds / factors)[first]
    values = np.concatenate((onset.values, sunset.values))
    wider, means = _extended(x, (means - offsets)[first], predictor, values, window.outside)
    return Curves(
        simplify(wider, means, _TOLERANCE * factors.min() * np.interp(wider, x, scales)),
        simplify(x, scales, _TOLERANCE * scales),
        simplify(positions, offsets, tolerance),
        simplify(positions, factors, _TOLERANCE * factors),
    )


def curves_by_side(window: Window, level: Move, spread: Move) -> Curves:
    """`deciding_curves` where each side has one mean and one sd, so that its ends say it all."""
    ends = np.array([0, window.split - 1, window.split, window.values.size - 1])
    positions = window.positions[ends].astype(np.float64)
    return Curves(
        Polyline(positions, window.origin + window.unit * level.fitted[ends]),
        Polyline(positions, window.unit * np.exp(spread.fitted[ends])),
    )


def _extended(x: Array, means: Array, predictor: Array, values: Array, outside: float) -> tuple[Array, Array]:
    """The curve, carried on to the readings that were not judged: limits and charts cover them too."""
    if not outside:
        return x, means
    low, high = predictor_range(predictor)
    wider = np.union1d(x, predictor[(predictor >= low) & (predictor <= high)])
    rough = fit_regression(predictor, values)
    return wider, rough(wider) + np.interp(wider, x, means - rough(x))


def descriptive_curves(onset: Stretch, sunset: Stretch) -> tuple[Curve, Curve]:
    """What method 1 stored: a regression and scale of their own, over both sides together."""
    values = np.concatenate((onset.values, sunset.values))
    x: Array = np.arange(float(values.size))
    if onset.predictor is not None and sunset.predictor is not None:
        x = np.concatenate((onset.predictor, sunset.predictor))
    elif steady := _steady_curves(values):
        return steady
    regression = fit_regression(x, values)
    residuals = values - regression(x)
    return regression, fit_scale(x, residuals) if residuals.any() else Curve.constant(0.0)


def _steady_curves(values: Array) -> tuple[Curve, Curve] | None:
    """Constant curves, if no cosine in time would earn its place in either series."""
    centre = winsorised_mean(values)
    deviations = winsorise(values - centre)
    sd = root_mean_square(deviations)
    if sd < 1e-90:
        return None
    rows = np.array([deviations, np.abs(deviations)]) / sd
    gains = low_frequencies(rows) ** 2 / np.maximum(rows.var(axis=1, keepdims=True), 1e-12)
    if (gains - [[tuning.MEAN_TERM_PRICE], [tuning.SCALE_TERM_PRICE]]).cumsum(axis=1).max() > 0:
        return None
    return Curve.constant(centre), Curve.constant(sd)
