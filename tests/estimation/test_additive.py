"""The additive model against the curves that made the readings, and against ordinary least squares."""

import numpy as np
import pytest

from spcmon.estimation.additive import FOLDS, fit_additive
from spcmon.estimation.terms import find_edges

N = 4000
STRETCHES = np.arange(N) * FOLDS // N


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e9, -1e12)])
def test_mean_and_scale_are_found_in_any_units_despite_an_outage(unit, origin):
    rng = np.random.default_rng(0)
    columns = {"a": rng.uniform(0, 6, N), "b": rng.normal(size=N), "noise": rng.normal(size=N)}
    mean, sd = 5 * np.sin(columns["a"]) + 2 * columns["b"], 0.5 + columns["a"] / 6
    y = mean + sd * rng.normal(size=N)
    y[500:600] = -1e6
    model = fit_additive(columns, origin + unit * y, STRETCHES).model
    assert np.std(((model.mean(columns) - origin) / unit - mean) / sd) < 0.1
    assert np.abs(model.scale(columns) / unit / sd - 1).mean() < 0.05
    assert model.terms["noise"].mean == ()


def test_collinear_predictors_predict_as_least_squares_on_one_of_them():
    rng = np.random.default_rng(1)
    x = rng.uniform(size=N)
    y, columns = 3 * x + rng.normal(size=N), {"x": x, "same": x, "negated": 1 - 2 * x, "fixed": np.ones(N)}
    model = fit_additive(columns, y, STRETCHES).model
    assert np.abs(model.mean(columns) - np.polyval(np.polyfit(x, y, 1), x)).max() < 0.02
    assert model.knows(columns).all()
    assert not model.knows(columns | {"same": (x + 0.5) % 1}).any()
    assert not model.knows(columns | {"fixed": np.full(N, 2.0)}).any()


def test_slow_wander_is_not_mistaken_for_a_curve_of_a_slow_predictor():
    lengths = []
    for seed in range(8):
        y, x = np.random.default_rng(seed).normal(size=(2, N)).cumsum(axis=1)
        lengths.append(len(fit_additive({"x": x}, y, STRETCHES).model.terms["x"].mean))
    assert np.median(lengths) <= 1


def test_nothing_is_known_beyond_the_readings_or_in_a_wide_gap():
    x = np.random.default_rng(2).choice([0, 8], N) + np.linspace(0, 2, N)
    model = fit_additive({"x": x}, x**2, STRETCHES).model
    assert model.knows({"x": np.array([-1, 1, 5, 9, 11, 1e300])}).tolist() == [
        False,
        True,
        False,
        True,
        False,
        False,
    ]


def test_the_steps_of_a_cycle_are_placed_exactly_and_a_smooth_one_has_none():
    phases, noise = np.arange(N) % 720 / 720, np.random.default_rng(3).normal(size=N)
    smooth = 30 * np.sin(2 * np.pi * phases) + noise
    assert find_edges(phases, smooth) == ()
    assert find_edges(phases, smooth + 9 * (phases >= 0.25)) == pytest.approx([0, 0.25], abs=1e-5)


def test_the_inflation_of_a_shift_is_that_of_least_squares():
    rng, apart = np.random.default_rng(4), np.arange(N) >= N // 2
    x = rng.uniform(size=N) + 0.6 * apart
    fitted = fit_additive({"x": x}, 4 * x + 2 * apart + rng.normal(size=N), np.arange(N) % FOLDS, apart=apart)
    assert fitted.inflation == pytest.approx(1 / (1 - np.corrcoef(x, apart)[0, 1] ** 2), rel=0.02)
    assert np.diff(fitted.model.mean({"x": np.array([0.2, 1.2])})) == pytest.approx(4, abs=0.2)


def test_constant_readings_have_a_flat_curve():
    columns = {"x": np.linspace(0, 1, N)}
    model = fit_additive(columns, np.full(N, 7.0), STRETCHES).model
    assert model.mean(columns) == pytest.approx(7)
    assert (model.scale(columns) > 0).all()
