"""The density of the errors in y = m(x) + sigma(x) * error, estimated from rescaled residuals."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from spcmon.errors import InputError
from spcmon.estimation.arrays import as_sample
from spcmon.estimation.curves import Curve, fit_design_density, fit_regression, fit_scale
from spcmon.estimation.density import Density, estimate_density
from spcmon.estimation.split import FEWEST, fit_split
from spcmon.stats import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorDensity(Density):
    """The density of the unit-variance error, with the fits behind it.

    `regression`, `scale` and `design_density` are functions of the predictor, in the data's units.
    `residuals` are the rescaled residuals that stood in for the errors, in the order of the data.
    """

    regression: Curve = field(repr=False)
    scale: Curve = field(repr=False)
    design_density: Curve = field(repr=False)
    residuals: Array = field(repr=False)


def estimate_error_density(
    x: ArrayLike, y: ArrayLike, *, support: tuple[float, float] | None = None, split: bool = False
) -> ErrorDensity:
    """Estimate the density of the error in y = m(x) + sigma(x) * error, where the error has variance 1.

    `x` is time or a process variable. If the law of the errors depends on it, the result is their
    marginal density. `support` is a pair (low, high) known to hold the unit-variance error;
    residuals beyond it are counted in `.outside`.

    By default every step uses all the data. With `split`, the design density, regression, scale and
    error density each get their own part of it, as in the paper's proof. That is much noisier, and
    `.residuals` are those of the last part only.

    See Efromovich, "Estimation of the density of regression errors", Annals of Statistics 33 (2005).

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> load = rng.uniform(100, 200, 5000)
    >>> temperature = 20 + 0.5 * load + load / 50 * rng.standard_normal(5000)
    >>> errors = estimate_error_density(load, temperature)
    >>> errors.regression([120, 180]).round(), errors.scale([100, 200]).round()
    (array([ 80., 110.]), array([2., 4.]))
    >>> errors([-1, 0, 4]).round(1)
    array([0.2, 0.4, 0. ])
    """
    fewest = FEWEST if split else 8
    x, y = as_sample("x", x, at_least=fewest), as_sample("y", y, at_least=fewest)
    if x.size != y.size:
        raise InputError(f"x and y must be equally long, but have {x.size} and {y.size} values.")
    if y.min() == y.max():
        raise InputError(f"All {y.size} values of y are {y[0]:g}, so there are no errors to estimate.")

    if split:
        design_density, regression, scale, residuals = fit_split(x, y)
    else:
        design_density, regression = fit_design_density(x), fit_regression(x, y)
        deviations = y - regression(x)
        if np.abs(deviations).max() <= 1e-8 * np.ptp(y):
            raise InputError("y is an exact function of x, so there are no errors to estimate.")
        scale = fit_scale(x, deviations)
        residuals = deviations / scale(x)
    residuals.flags.writeable = False
    density = estimate_density(residuals, support=support)
    return ErrorDensity(
        **vars(density),
        regression=regression,
        scale=scale,
        design_density=design_density,
        residuals=residuals,
    )
