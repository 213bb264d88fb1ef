import os
from pathlib import Path

import numpy as np
import pytest

from spcmon import estimate_density, estimate_error_density
from spcmon.errors import InputError

GRID = np.linspace(-4, 4, 401)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def two_clusters(rng, n):
    return 0.9 * rng.choice([-1, 1], n) + np.sqrt(0.19) * rng.standard_normal(n)


def squared_error(estimate):
    truth = sum(np.exp(-((GRID - mode) ** 2) / 0.38) for mode in (-0.9, 0.9)) / np.sqrt(0.38 * np.pi) / 2
    return np.trapezoid((estimate(GRID) - truth) ** 2, GRID)


def respond(x, errors):
    return 3 * np.sin(5 * x) + (0.5 + x) * errors


@pytest.mark.parametrize("support", [None, (-3, 3)])
def test_residuals_serve_nearly_as_well_as_the_true_errors(rng, support):
    oracle = plug_in = 0
    for _ in range(200):
        x, errors = rng.random(500), two_clusters(rng, 500)
        oracle += squared_error(estimate_density(errors, support=support))
        plug_in += squared_error(estimate_error_density(x, respond(x, errors), support=support))
    assert plug_in < 1.55 * oracle


def test_the_residuals_rebuild_the_data_and_have_unit_variance(rng):
    x = rng.random(400)
    y = respond(x, two_clusters(rng, 400))
    estimate = estimate_error_density(x, y)
    assert estimate.regression(x) + estimate.scale(x) * estimate.residuals == pytest.approx(y)
    assert estimate.residuals.var() == pytest.approx(1, abs=0.01)


def test_the_split_works_with_time_as_the_predictor(rng):
    x = np.linspace(0, 1, 50_000)
    estimate = estimate_error_density(x, respond(x, two_clusters(rng, x.size)), split=True)
    assert squared_error(estimate) < 0.003


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e-3, 1e6), (1e100, 0), (1e-100, 0)])
def test_units_and_offset_do_not_matter(rng, split, unit, offset):
    x = rng.random(300)
    y = respond(x, two_clusters(rng, 300))
    plain = estimate_error_density(x, y, split=split)
    converted = estimate_error_density(1.7e9 + 3600 * x, offset + unit * y, split=split)
    assert converted(GRID) == pytest.approx(plain(GRID), abs=1e-4)
    assert converted.scale(1.7e9 + 3600 * x) / unit == pytest.approx(plain.scale(x), rel=1e-4)


def test_residuals_outside_the_support_are_counted(rng):
    estimate = estimate_error_density(rng.random(500), rng.standard_normal(500), support=(-2, 2))
    assert estimate.outside == np.count_nonzero(np.abs(estimate.residuals) > 2) > 0


@pytest.mark.skipif("SPCMON_DATA" not in os.environ, reason="SPCMON_DATA does not name the public data")
def test_intervals_cover_unseen_output_of_a_real_power_plant():
    # Tufekci and Kaya, UCI data set 294: output against ambient temperature, rows shuffled.
    path = Path(os.environ["SPCMON_DATA"], "ccpp", "Folds5x2_pp.csv")
    temperature, output = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 4), unpack=True)
    estimate = estimate_error_density(temperature[:2000], output[:2000])
    unseen = (output - estimate.regression(temperature))[2000:] / estimate.scale(temperature[2000:])
    shares = [0.025, 0.25, 0.5, 0.75, 0.975]
    assert [np.mean(unseen < q) for q in estimate.quantile(shares)] == pytest.approx(shares, abs=0.02)


@pytest.mark.parametrize(
    ("x", "y", "split", "message"),
    [
        (range(30), range(31), False, "equally long"),
        (range(5), range(5), False, "at least 8"),
        (range(20), range(20), True, "at least 22"),
        ([np.nan] * 30, range(30), False, r"x\[0\] is nan"),
        (range(30), [4] * 30, False, "no errors"),
        (range(30), range(30), False, "exact function"),
    ],
)
def test_bad_input_is_named(x, y, split, message):
    with pytest.raises(InputError, match=message):
        estimate_error_density(x, y, split=split)
