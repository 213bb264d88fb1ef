from statistics import NormalDist

import numpy as np
import pytest

from spcmon import estimate_density, estimate_error_density
from spcmon.detection.limits import individuals_limits, summarise
from spcmon.errors import InputError

LAWS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "skewed": lambda rng, n: rng.exponential(size=n) - 1,
    "heavy": lambda rng, n: rng.standard_t(4, n) / np.sqrt(2),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def summary_of(values, x=None, **spec):
    x = np.arange(len(values)) if x is None else x
    fit = estimate_error_density(x, values)
    return summarise(values, fit.regression(x), fit.scale(x), fit, **spec)


def test_individuals_limits_match_the_nist_handbook():
    # NIST/SEMATECH e-Handbook of Statistical Methods, 6.3.2.2, which rounds the mean moving range.
    flow_rates = [49.6, 47.6, 49.9, 51.3, 47.8, 51.2, 52.6, 52.4, 53.6, 52.1]
    assert individuals_limits(flow_rates) == pytest.approx((50.81, 45.8159, 55.8041), abs=1e-4)


def test_for_normal_readings_the_density_agrees_with_the_classical_figures(rng):
    summary = summary_of(rng.normal(50, 2, 50_000), lsl=44, usl=55)
    assert (summary.low, summary.high) == pytest.approx((44, 56), abs=0.15)
    assert (summary.density_low, summary.density_high) == pytest.approx((44, 56), abs=0.3)
    assert summary.ppk == pytest.approx(5 / 6, abs=0.02)
    assert summary.expected_out_of_spec == pytest.approx(NormalDist().cdf(-3) + NormalDist().cdf(-2.5), 0.15)


def test_for_skewed_readings_only_the_density_gets_the_limits_right(rng):
    summary = summary_of(rng.exponential(size=20_000), usl=5)
    assert (summary.density_low, summary.density_high) == pytest.approx((0, -np.log(0.00135)), abs=0.4)
    assert summary.expected_out_of_spec == pytest.approx(np.exp(-5), rel=0.2)
    assert summary.low == 0
    assert summary.high < 4


@pytest.mark.parametrize("law", LAWS)
def test_coverage_of_new_readings_under_load(rng, law):
    def respond(load):
        return 50 + 8 * load + (0.5 + load) * LAWS[law](rng, load.size)

    covered, beyond = [], []
    for _ in range(60):
        load = rng.random(600)
        summary = summary_of(respond(load), load)
        following, anywhere = respond(np.full(2000, load[-1])), respond(rng.random(5000))
        covered.append(np.mean((summary.prediction_low < following) & (following < summary.prediction_high)))
        beyond.append(np.mean((anywhere < summary.density_low) | (anywhere > summary.density_high)))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)
    assert 0.0027 / 2 < np.mean(beyond) < 0.0027 * 2


def test_ppk_and_the_observed_share_by_hand(rng):
    values, density = [8, 9, 10, 11, 12], estimate_density(rng.standard_normal(100))
    summary = summarise(values, [10] * 5, [1] * 5, density, lsl=8, usl=11.5)
    assert summary.ppk == pytest.approx(1.5 / (3 * np.sqrt(2.5)))
    assert summary.observed_out_of_spec == 0.2


def test_figures_that_have_no_meaning_are_none(rng):
    summary = summary_of(rng.standard_normal(100))
    assert summary.ppk is summary.expected_out_of_spec is summary.observed_out_of_spec is None
    assert summarise([0.1] * 3, [0.1] * 3, [1] * 3, estimate_density([0, 1]), usl=1).ppk is None


@pytest.mark.parametrize(
    ("centre", "scale", "spec", "message"),
    [
        ([0, 0, 0], [1, 1], {}, "equally long"),
        ([0, 0], [1, 0], {}, "positive"),
        ([0, 0], [1, 1], {"lsl": 2, "usl": 1}, "below usl"),
        ([0, 0], [1, 1], {"lsl": np.nan}, "below usl"),
    ],
)
def test_bad_input_is_named(centre, scale, spec, message):
    with pytest.raises(InputError, match=message):
        summarise([0, 1], centre, scale, estimate_density([0, 1]), **spec)
