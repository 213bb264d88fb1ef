"""The fast estimators against slow, literal transcriptions of the formulas in Efromovich (2005)."""

import cmath
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from spcmon import estimate_density, estimate_error_density
from spcmon.estimation import series
from spcmon.estimation.split import deal


def b(n):
    return 4 + math.log(math.log(n + 20))


def phi(j, z):
    return math.sqrt(2) * math.cos(math.pi * j * z) if j else 1.0


def blocks(n):
    k = start = 0
    while start < n ** (1 / 5) * b(n):
        k += 1
        yield k, start, start + k**2
        start += k**2


def weight(energy, k, n):
    return (energy - 1 / n) / energy if energy > (1 + math.log(2 + k) ** -2) / n else 0.0


def finite_support_estimate(sample, points):
    """(B.8) to (B.10)."""
    n, estimate = len(sample), np.ones(len(points))
    for k, start, end in blocks(n):
        theta = {j: sum(phi(j, z) for z in sample) / n for j in range(start + 1, end + 1)}
        mu = weight(sum(t**2 for t in theta.values()) / k**2, k, n)
        estimate += [mu * sum(t * phi(j, z) for j, t in theta.items()) for z in points]
    return estimate


def infinite_support_estimate(sample, points):
    """(B.6) and (B.7), by adaptive quadrature."""

    def h(v):
        return np.exp(1j * v * sample).mean()

    def wave(v, z):
        return (h(v) * cmath.exp(-1j * v * z)).real

    n, estimate = len(sample), np.zeros(len(points))
    for k, start, end in blocks(n):
        if mu := weight(quad(lambda v: abs(h(v)) ** 2, start, end, limit=200)[0] / k**2, k, n):
            estimate += [mu * quad(wave, start, end, args=(z,), limit=200)[0] / math.pi for z in points]
    return estimate


def two_clusters(rng, n):
    return 0.9 * rng.choice([-1, 1], n) + math.sqrt(0.19) * rng.standard_normal(n)


@pytest.mark.parametrize("n", [10, 50, 400, 5000])
def test_finite_support_series_is_b8(n):
    sample, points = np.random.default_rng(n).beta(2, 7, n), np.linspace(0, 1, 21)
    ours = series.cosine_density(series.cosine_coefficients(sample), points)
    assert ours == pytest.approx(finite_support_estimate(sample, points), abs=1e-10)


def test_finite_support_density_is_b8_lowered_until_its_positive_part_has_mass_1():
    sample, points = np.random.default_rng(0).beta(2, 9, 100), np.linspace(0, 1, 401)
    raw = finite_support_estimate(sample, points)
    assert raw.min() < 0
    cut = brentq(lambda c: np.trapezoid(np.maximum(raw - c, 0), points) - 1, 0, 1)
    density = estimate_density(10 + 4 * sample, support=(10, 14))
    assert 4 * density(10 + 4 * points) == pytest.approx(np.maximum(raw - cut, 0), abs=1e-3)


@pytest.mark.parametrize("n", [50, 400, 2000])
def test_infinite_support_series_is_b7(n):
    sample, points = two_clusters(np.random.default_rng(n), n), np.linspace(-2.5, 2.5, 11)
    ours = series.characteristic_density(series.characteristic_coefficients(sample, n), points)
    assert ours == pytest.approx(infinite_support_estimate(sample, points), abs=0.005)


def test_infinite_support_density_is_b7_between_its_tails():
    sample, points = two_clusters(np.random.default_rng(0), 1000), np.linspace(-1.3, 1.3, 11)
    clipped = np.clip(sample, *np.sort(sample)[[50, -51]])
    origin, unit = clipped.mean(), clipped.std() / 0.9117
    literal = infinite_support_estimate((sample - origin) / unit, (points - origin) / unit) / unit
    assert estimate_density(sample)(points) == pytest.approx(literal, abs=0.02)


def test_the_split_is_section_3_4():
    n, rng = 300, np.random.default_rng(0)
    x = np.r_[0, 1, rng.beta(2, 2, n - 2)]
    y = np.sin(4 * x) + (0.5 + x) * rng.standard_normal(n)
    n1, terms = math.floor(n / b(n)) + 1, range(math.floor(n ** (1 / 3)) + 2)
    first, second, third, fourth = deal(n)
    assert [len(first), len(second), len(third)] == [n1] * 3
    assert sorted([*first, *second, *third, *fourth]) == list(range(n))

    def p(at):
        return max(1 / b(n), sum(phi(s, x[i]) * phi(s, at) for s in terms for i in first) / n1)

    def regress(part, responses):
        centre = np.mean(responses)
        kappa = [
            sum((r - centre) / p(x[i]) * phi(s, x[i]) for i, r in zip(part, responses, strict=True)) / n1
            for s in terms
        ]
        return lambda at: centre + sum(kappa[s] * phi(s, at) for s in terms)

    m = regress(second, y[second])
    squares = [(y[i] - m(x[i])) ** 2 for i in third]
    variance, unit = regress(third, squares), math.sqrt(np.mean(squares))

    def sigma(at):
        return unit * min(max(math.sqrt(max(variance(at), 0)) / unit, 1 / b(n)), b(n))

    ours, points = estimate_error_density(x, y, split=True), np.linspace(0, 1, 15)
    assert ours.design_density(points) == pytest.approx([p(at) for at in points])
    assert ours.regression(points) == pytest.approx([m(at) for at in points])
    assert ours.scale(points) == pytest.approx([sigma(at) for at in points])
    assert ours.residuals == pytest.approx([(y[i] - m(x[i])) / sigma(x[i]) for i in fourth])
