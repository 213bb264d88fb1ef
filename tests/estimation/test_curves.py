import numpy as np
import pytest

from spcmon.errors import InputError
from spcmon.estimation.curves import Curve, fit_design_density, fit_regression, fit_scale

GRID = np.linspace(0.01, 0.99, 50)
SHAPES = {
    "level": lambda x: 0 * x,
    "steep ramp": lambda x: 1000 * x,
    "parabola": lambda x: 300 * (x - 0.2) ** 2,
    "wave": lambda x: 5 * np.sin(12 * x),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_curve_is_its_series_and_level_beyond_its_range():
    curve = Curve(10, 20, np.array([1.0, 2.0, 3.0]), slope=4, bend=5)
    cosines = np.sqrt(2) * (2 * np.cos(np.pi * GRID) + 3 * np.cos(2 * np.pi * GRID))
    assert curve(10 + 10 * GRID) == pytest.approx(1 + cosines + 4 * (GRID - 0.5) + 5 * (GRID - 0.5) ** 2)
    assert curve([-np.inf, 99]).tolist() == curve([10, 20]).tolist()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("design", [lambda rng: np.linspace(0, 1, 1000), lambda rng: rng.beta(0.7, 1, 1000)])
def test_the_regression_is_recovered_up_to_the_edges(rng, shape, design):
    x = design(rng)
    curve = fit_regression(x, SHAPES[shape](x) + rng.standard_normal(1000))
    assert curve(GRID) == pytest.approx(SHAPES[shape](GRID), abs=0.7)


def test_the_cutoff_adapts(rng):
    x, noise = rng.random(1000), rng.standard_normal(1000)
    assert np.median([fit_regression(x, rng.normal(size=1000)).coefficients.size for _ in range(15)]) <= 7
    assert fit_regression(x, noise + np.cos(9 * np.pi * x)).coefficients.size >= 10


def test_wild_values_do_not_bend_the_curves(rng):
    x = rng.random(600)
    y = SHAPES["wave"](x) + rng.standard_normal(600)
    y[:3], x[3] = (1e30, -9999, 40), 9999
    regression = fit_regression(x, y)
    assert regression(GRID) == pytest.approx(SHAPES["wave"](GRID), abs=1.2)
    assert fit_scale(x, y - regression(x))(GRID) == pytest.approx(1, abs=0.8)


def test_a_predictor_with_few_values_gives_their_means(rng):
    x = rng.choice([0.0, 1.0, 5.0], 900)
    curve = fit_regression(x, np.where(x == 1, 10, 0) + rng.standard_normal(900))
    assert curve([0, 1, 5]) == pytest.approx([0, 10, 0], abs=0.2)


def test_a_constant_predictor_gives_the_mean_and_sd(rng):
    x, y = np.full(100, 7.0), rng.normal(5, 2, 100)
    assert fit_regression(x, y)(7) == pytest.approx(y.mean())
    assert fit_scale(x, y - y.mean())(7) == pytest.approx(y.std())


def test_the_scale_is_recovered_for_any_law(rng):
    x = rng.random(20_000)
    for errors in (rng.standard_normal(x.size), rng.exponential(size=x.size) - 1):
        assert fit_scale(x, (1 + 3 * x) * errors)(GRID) == pytest.approx(1 + 3 * GRID, rel=0.15)


def test_the_scale_stays_positive_where_the_errors_vanish(rng):
    x = rng.random(500)
    assert fit_scale(x, (x > 0.5) * rng.standard_normal(500))(GRID).min() > 0.05


def test_the_design_density_is_in_the_predictors_units(rng):
    curve = fit_design_density(100 + 50 * rng.beta(2, 2, 20_000))
    assert 50 * curve(100 + 50 * GRID[5:-5]) == pytest.approx((6 * GRID * (1 - GRID))[5:-5], abs=0.14)


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_packing_keeps_the_curve(rng, unit):
    x = rng.random(500)
    y = unit * (1e6 + SHAPES["wave"](x) + (1 + x) * rng.standard_normal(500))
    regression = fit_regression(x, y)
    for curve in (regression, fit_scale(x, y - regression(x)), Curve.constant(unit)):
        assert Curve.unpack(curve.pack())(GRID) / unit == pytest.approx(curve(GRID) / unit, rel=0, abs=1e-4)


@pytest.mark.parametrize(
    "data", [b"", b"\x02" + Curve.constant(1).pack()[1:], Curve.constant(1).pack() + b"x"]
)
def test_damaged_bytes_are_refused(data):
    with pytest.raises(InputError, match="damaged"):
        Curve.unpack(data)
