"""Average run lengths of the classical charts, on independent readings with any distribution.

Each is the zero-state ARL, from the Markov chain of D. Brook and D. A. Evans, "An approach to the probability
distribution of cusum run length", Biometrika 59 (1972). `cdf` is that of the readings, in units in which
the process in control has mean 0 and sd 1.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

STATES = 301  # odd, so that an EWMA has a state on its centre line
WEIGHT, SLACK = 0.2, 0.5  # as in spcmon's own EWMA and CUSUM charts
# The likelihood ratio's reference value for an sd that grows by half.
SQUARES_SLACK = np.log(1.5**2) / (1 - 1.5**-2)


def _steps_to_leave(transitions, start):
    # For a chart that can hardly signal, the equations are singular to within rounding.
    try:
        length = np.linalg.solve(np.eye(STATES) - transitions, np.ones(STATES))[start]
    except np.linalg.LinAlgError:
        return np.inf
    return length if 0 < length < 1e12 else np.inf


def shewhart(cdf, limit):
    beyond = cdf(-limit) + 1 - cdf(limit)
    return 1 / beyond if beyond else np.inf


def ewma(cdf, limit, weight=WEIGHT):
    edges = np.linspace(-1, 1, STATES + 1) * limit * np.sqrt(weight / (2 - weight))
    centres = (edges[1:] + edges[:-1]) / 2
    return _steps_to_leave(np.diff(cdf((edges - (1 - weight) * centres[:, None]) / weight)), STATES // 2)


def _upper_cusum(cdf, limit, slack):
    width, states = limit / (STATES - 0.5), np.arange(STATES)
    below = cdf((states + 0.5 - states[:, None]) * width + slack)
    return _steps_to_leave(np.diff(below, prepend=0), 0)


def cusum(cdf, limit):
    rate = 1 / _upper_cusum(cdf, limit, SLACK) + 1 / _upper_cusum(lambda x: 1 - cdf(-x), limit, SLACK)
    return 1 / rate if rate else np.inf


def cusum_of_squares(cdf, limit, slack=SQUARES_SLACK):
    def of_squares(square):
        root = np.sqrt(np.maximum(square, 0))
        return cdf(root) - cdf(-root)

    return _upper_cusum(of_squares, limit, slack)


# Each chart, and a range that holds its limit for any in-control ARL from 100 to ten million.
CHARTS = {
    "Shewhart": (shewhart, 2, 6),
    "EWMA": (ewma, 2, 6),
    "CUSUM": (cusum, 2, 16),
    "CUSUM of squares": (cusum_of_squares, 4, 55),
}


def limit_for(chart, in_control):
    run_length, low, high = CHARTS[chart]
    return brentq(lambda limit: np.log(run_length(norm.cdf, limit) / in_control), low, high, xtol=1e-4)


def published():
    """Each chart's design, its ARL as published, and as computed here.

    The published figures are as quoted in the manual of S. Knoth's R package spc.
    """
    shifted = norm(1).cdf
    return [
        # Lucas and Saccucci, Technometrics 32 (1990), table 3
        ("EWMA, weight 0.5, limit 3.071, in control", 500, ewma(norm.cdf, 3.071, 0.5)),
        ("EWMA, weight 0.03, limit 2.437, 1 sd up", 12.6, ewma(shifted, 2.437, 0.03)),
        # Waldmann, Applied Statistics 35 (1986), table 1
        ("EWMA, weight 0.5, limit 3.464, in control", 1952, ewma(norm.cdf, 2 * np.sqrt(3), 0.5)),
        # Lucas and Crosier, Technometrics 24 (1982), table 1
        ("CUSUM, h = 4, in control", 168, cusum(norm.cdf, 4)),
        ("CUSUM, h = 4, 1 sd up", 8.38, cusum(shifted, 4)),
        # Knoth, Computational Statistics and Data Analysis 51 (2006), table 1
        ("CUSUM of squares, k = 1.46, h = 10, in control", 260.74, cusum_of_squares(norm.cdf, 10, 1.46)),
    ]
