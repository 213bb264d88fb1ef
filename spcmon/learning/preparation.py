"""Before a history is measured: its units, its predictor's curves and its gauge."""

import numpy as np

from spcmon.detection.stretch import Stretch
from spcmon.estimation.curves import fit_regression, fit_scale
from spcmon.learning.adjustment import gauge_of
from spcmon.learning.episodes import Mask
from spcmon.learning.measures import Blocks, in_blocks
from spcmon.learning.normal import Scaling
from spcmon.stats import Array
from spcmon.stats.robust import exact_median, quantile_of

# More readings than this add cost to a curve, and next to no precision.
_MOST_FOR_CURVES = 10_000


def fit_scaling(history: Stretch, quiet: Mask) -> Scaling:
    """From the `quiet` readings, if there are enough."""
    picks = np.flatnonzero(quiet) if np.count_nonzero(quiet) >= 20 else np.arange(quiet.size)
    picks = picks[:: picks.size // _MOST_FOR_CURVES + 1]
    values = history.values[picks] / 2  # halving keeps the difference of any two floats finite
    origin = float(np.sort(values)[values.size // 2])
    sizes = np.abs(values - origin)
    unit = quantile_of(np.sort(sizes), 0.9) or float(sizes.max()) or abs(origin) or 0.5
    if history.predictor is not None and sizes.any():
        x, y = history.predictor[picks], history.values[picks]
        regression = fit_regression(x, y)
        if np.abs(residuals := y - regression(x)).max() > 1e-8 * unit:
            scale = fit_scale(x, residuals)
            return Scaling(0.0, float(np.median(scale(x))), regression.pack().hex(), scale.pack().hex())
    return Scaling(2 * origin, unit)


def fit_blocks(values: Array, quiet: Mask, sunset: int, *, coarse: bool) -> Blocks:
    """Only readings that are not set against a predictor can be `coarse`."""
    size = Blocks.size_for(sunset)
    values = values[quiet] if np.count_nonzero(quiet) >= size else values
    sd = exact_median(in_blocks(values, size).std(axis=1))
    return Blocks(size, sunset // size, sd, gauge_of(values) if coarse else 0.0)
