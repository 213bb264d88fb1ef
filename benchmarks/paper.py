"""The two Monte Carlo studies of section 2 of Efromovich (2005), rerun with spcmon's estimators.

python benchmarks/paper.py [--runs N] [--seed N]

The paper names its test functions without defining them, so those below are our reading of the names.
"""

import argparse
from collections.abc import Callable

import numpy as np
from replaying import header, row
from scipy.stats import norm

from spcmon import estimate_density, estimate_error_density
from spcmon.estimation.density import Density
from spcmon.stats import Array

SIZES = 25, 50, 75, 100, 150, 200
# Mean, median and sd of the ratio of integrated squared errors, as published.
PUBLISHED_FIRST = "1.05/0.93/0.74 1.01/0.83/0.72 0.96/0.81/0.64 0.97/0.85/0.63 0.94/0.88/0.53 0.96/0.87/0.56"
PUBLISHED_SECOND = "0.99/0.91/0.78 0.97/0.78/0.57 1.02/0.78/0.65 0.93/0.87/0.61 0.98/0.88/0.57 0.97/0.87/0.54"

GRID = np.linspace(-6, 6, 1201)
# The Bimodal law: two equally likely normal clusters, standardised.
MODES, WIDTHS = np.array([0.4, 0.7]), np.array([0.12, 0.08])
SD = np.sqrt(MODES.var() + np.mean(WIDTHS**2))
MODES, WIDTHS = (MODES - MODES.mean()) / SD, WIDTHS / SD
BIMODAL = norm.pdf(GRID[:, None], MODES, WIDTHS).mean(axis=1)
NORMAL = norm.pdf(GRID)
REGRESSION, MONOTONE = norm(0.5, 0.15), norm(2, 0.8)


def squared_error(estimate: Density, truth: Array) -> float:
    return float(np.trapezoid((estimate(GRID) - truth) ** 2, GRID))


def against_true_errors(rng: np.random.Generator, n: int) -> tuple[float, float]:
    """Heteroscedastic, bimodal errors. The oracle sees the errors themselves."""
    x, cluster = rng.random(n), rng.integers(2, size=n)
    errors = rng.normal(MODES[cluster], WIDTHS[cluster])
    y = REGRESSION.pdf(x) + MONOTONE.pdf(x) / (MONOTONE.cdf(1) - MONOTONE.cdf(0)) * errors
    return squared_error(estimate_density(errors), BIMODAL), squared_error(
        estimate_error_density(x, y), BIMODAL
    )


def against_known_scale(rng: np.random.Generator, n: int) -> tuple[float, float]:
    """Homoscedastic, normal errors. The oracle knows that, and does not rescale its residuals."""
    x = rng.random(n)
    y = REGRESSION.pdf(x) + rng.standard_normal(n)
    estimate = estimate_error_density(x, y)
    return squared_error(estimate_density(y - estimate.regression(x)), NORMAL), squared_error(
        estimate, NORMAL
    )


def study(
    trial: Callable[[np.random.Generator, int], tuple[float, float]], published: str, runs: int, seed: int
) -> None:
    rng = np.random.default_rng(seed)
    header("n", "paper: mean/median/sd", "spcmon: mean/median/sd", "MISE, oracle", "MISE, spcmon")
    for n, theirs in zip(SIZES, published.split(), strict=True):
        oracle, ours = np.array([trial(rng, n) for _ in range(runs)]).T
        ratios = oracle / ours
        figures = f"{ratios.mean():.2f}/{np.median(ratios):.2f}/{ratios.std(ddof=1):.2f}"
        row(n, theirs, figures, f"{oracle.mean():.4f}", f"{ours.mean():.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    study(against_true_errors, PUBLISHED_FIRST, options.runs, options.seed)
    study(against_known_scale, PUBLISHED_SECOND, options.runs, options.seed)
