"""Tail probabilities, far beyond what any affordable number of replicates could count."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from spcmon.stats import Array

SMALLEST_P = 1e-300

# Tilts for the saddlepoint, as shares of the way to the pole. Zero is left out: the formula is 0/0 there.
_TILTS = -np.expm1(-np.concatenate((np.arange(-8.0, -0.9, 0.5), np.arange(-0.7, 8.0, 0.2))))


def normal_score(p_value: float) -> float:
    """The size of a standard normal variable that has this two-sided p-value."""
    return abs(NormalDist().inv_cdf(max(p_value, SMALLEST_P) / 2))


def sidak_p_value(tests: Iterable[tuple[float, float]]) -> float:
    """One p-value for several tests, each given as its p-value and its share of alpha.

    See Z. Sidak, "Rectangular confidence regions for the means of multivariate normal distributions",
    Journal of the American Statistical Association 62 (1967).
    """
    least = min((-math.log1p(-min(p, 1 - 1e-16)) / share for p, share in tests), default=math.inf)
    return max(-math.expm1(-least), SMALLEST_P)


def sidak_alpha(alpha: float, share: float) -> float:
    """The alpha of one test among several: the inverse of `sidak_p_value`."""
    return -math.expm1(share * math.log1p(-alpha))


def scan_trials(p_value: float, pieces: float, terms: int) -> float:
    """How many independent tests the search for a step amounts to, if the best place has this p-value.

    The series is `pieces` times as long as the shortest piece allowed, and has `terms` fitted to it
    besides its mean. After D. Siegmund, "Sequential Analysis: Tests and Confidence Intervals", Springer
    (1985), with 0.6 for the loss by looking at whole readings only.
    """
    squared_score = -2 * math.log(max(p_value, 1e-12) * 2.5) if p_value < 0.2 else 1.4
    return 1 + 0.6 * squared_score * (math.log(pieces - 1) + terms)


def deskewed(values: Array, variances: Array, third_moments: Array) -> Array:
    """Values of normal variables, of the same variances, that would be as rare as these skewed ones.

    Each is taken to follow a gamma law, whose signed root deviance is close to normal.
    """
    lean = np.maximum(third_moments * values / (2 * variances**2), -0.6)
    lean[np.abs(lean) < 1e-4] = 1e-4
    normal: Array = values * np.sqrt(2 * (lean - np.log1p(lean))) / np.abs(lean)
    return normal


@dataclass(frozen=True, eq=False)
class NormLaw:
    """The law of the length of a random vector, as a table of lengths and their normal scores."""

    lengths: Array
    scores: Array

    def p_value(self, length: float) -> float:
        score = float(np.interp(length, self.lengths, self.scores))
        return max(math.erfc(score / math.sqrt(2)) / 2, SMALLEST_P)

    def threshold(self, alpha: float) -> float:
        return float(np.interp(-NormalDist().inv_cdf(max(alpha, SMALLEST_P)), self.scores, self.lengths))


@dataclass(frozen=True)
class RoughNormLaw:
    """The same law from three moments of the squared length, in a tenth of the time, and good to about 5%.

    It is a shifted chi-square (E. S. Pearson, "Note on an approximation to the distribution of non-central
    chi-square", Biometrika 46, 1959), whose cube root is taken as normal (Wilson and Hilferty, 1931).
    """

    mean: float
    sd: float
    skew: float  # 2 / (9 * the chi-square's degrees of freedom), under a root

    @staticmethod
    def of(covariance: Array) -> "RoughNormLaw":
        squared = covariance @ covariance
        second, third = max(float(squared.trace()), 1e-60), float(np.vdot(squared, covariance))
        skew = max(math.sqrt(2) / 3 * third / second**1.5, 1e-3)
        return RoughNormLaw(float(covariance.trace()), math.sqrt(2 * second), skew)

    def p_value(self, length: float) -> float:
        root = math.cbrt(1 + 3 * self.skew * (length**2 - self.mean) / self.sd)
        return max(math.erfc(((root - 1) / self.skew + self.skew) / math.sqrt(2)) / 2, SMALLEST_P)

    def threshold(self, alpha: float) -> float:
        root = 1 - self.skew * (NormalDist().inv_cdf(max(alpha, SMALLEST_P)) + self.skew)
        return math.sqrt(max(self.mean + self.sd * (root**3 - 1) / (3 * self.skew), 1e-30))


def norm_law(covariance: Array, freedom: float = math.inf) -> NormLaw:
    """The length of a centred normal vector, by the saddlepoint formula for a weighted chi-square.

    If the covariance is itself an estimate worth `freedom` observations, the tail thickens as
    Student's does. See D. Kuonen, "Saddlepoint approximations for distributions of quadratic forms in
    normal variables", Biometrika 86 (1999).
    """
    weights = np.maximum(np.linalg.eigvalsh(covariance), 1e-30)
    largest = weights[-1]
    shrunk = 1 - np.multiply.outer(_TILTS, weights / largest)
    tilted = (weights / largest) / shrunk
    squares = tilted.sum(axis=1)
    root = np.copysign(np.sqrt(_TILTS * squares + np.log(shrunk).sum(axis=1)), _TILTS)
    wald = _TILTS * np.sqrt((tilted * tilted).sum(axis=1) / 2)
    scores = root + np.log(wald / root) / root
    if math.isfinite(freedom):
        scores = np.copysign(np.sqrt(freedom * np.log1p(scores**2 / freedom)), scores)
    return NormLaw(np.sqrt(largest * squares), scores)
