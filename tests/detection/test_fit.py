"""What a snapshot keeps and a chart draws is what was judged."""

import numpy as np
import pytest

from benchmarks import processes
from spcmon import compare
from spcmon.detection.fit import Fit
from spcmon.errors import InputError
from spcmon.estimation.density import l2_distance

TIME = np.arange(600.0)
GRID = np.linspace(-6, 6, 1201)


@pytest.fixture
def rng():
    return np.random.default_rng(17)


def stored(comparison):
    return Fit.unpack(comparison.fit.pack())


def skewed_shocks(rng, n):
    return np.append(rng.normal(size=n - 300), processes.gamma(1)(rng, 300))


@pytest.mark.parametrize("trend", ["alarm", "allow"])
@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize(
    ("mean", "sd"),
    [
        (0, 1),
        (4 * (TIME > 450), 1),
        (TIME / 100, 1 + TIME / 300),
        (np.repeat([0, 9, 3], 200), np.repeat([1, 6, 1], 200)),
    ],
    ids=["steady", "step", "ramps", "several steps"],
)
def test_the_stored_curves_give_the_errors_that_were_judged(rng, mean, sd, loaded, trend):
    load = rng.uniform(100, 200, 600) if loaded else None
    values = 1e4 + mean + sd * rng.normal(size=600) * (1 if load is None else load / 100)
    values += 0 if load is None else 9 * np.sin(load / 30)
    comparison = compare(values, predictor=load, trend=trend)
    centre, scale = stored(comparison).conditions(TIME, load)
    judged = comparison._workings
    errors = ((values - centre) / scale)[judged.window.positions]
    np.testing.assert_allclose(errors, judged.errors, atol=0.05, rtol=0.05)


def test_the_curve_goes_on_to_readings_that_were_not_judged(rng):
    load = np.append(rng.uniform(0, 1, 300), rng.uniform(0.5, 1.5, 300))
    fit = stored(compare(30 * load + rng.normal(size=600), predictor=load))
    assert fit.regression([0.5, 1.4]) == pytest.approx([15, 42], abs=1)


@pytest.mark.parametrize("shape_test", ["weighted", "paper"])
@pytest.mark.parametrize(
    "process",
    [
        processes.normal,
        processes.spiky,
        processes.autoregressive(0.9),
        processes.autoregressive(0.8, skewed_shocks),
    ],
    ids=["normal", "spikes", "sluggish", "shocks change"],
)
def test_the_distance_between_the_compared_curves_is_the_statistic(rng, process, shape_test):
    for _ in range(3):
        comparison = compare(process(rng, 600), shape_test=shape_test)
        onset, sunset = stored(comparison).compared(GRID)
        distance = np.sqrt(np.trapezoid((sunset - onset) ** 2, GRID))
        assert distance == pytest.approx(comparison.findings["shape"].statistic, rel=0.02, abs=1e-3)
        assert np.trapezoid(sunset, GRID) == pytest.approx(1, abs=0.03)


def test_when_the_innovations_decide_theirs_are_the_densities(rng):
    comparison = compare(processes.autoregressive(0.9, skewed_shocks)(rng, 600))
    fit = stored(comparison)
    assert fit.series == comparison.series == "innovations"
    assert l2_distance(fit.sunset_density, comparison.sunset_density) < 0.01
    # An exponential shock is never more than 1 sd under its mean. The errors, which average many, are.
    assert fit.sunset_density.cdf(-1.1) < 0.06 < fit.error_density.cdf(-1.1)
    assert stored(compare(rng.normal(size=600))).series == "errors"


def test_a_damaged_fit_is_refused(rng):
    packed = compare(rng.normal(size=600), predictor=rng.random(600)).fit.pack()
    for length in range(len(packed)):
        with pytest.raises(InputError, match="Not a stored"):
            Fit.unpack(packed[:length])
