"""The measures against plain references."""

import numpy as np
import pytest
from scipy import stats

from spcmon.learning.measures import STEP_RUN, Blocks, rolling_mean, steps
from spcmon.learning.rests import Rests, learn_rests


def test_rolling_mean_is_scipys_trimmed_mean_of_what_is_known():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(200) < 0.2, np.nan, rng.standard_cauchy(200))
    spans = [values[max(end - 10, 0) : end] for end in range(1, 201)]
    known = [span[~np.isnan(span)] for span in spans]
    expected = [stats.trim_mean(span, 0.25) if span.size >= 7 else np.nan for span in known]
    np.testing.assert_allclose(rolling_mean(values, 10), expected, equal_nan=True)


@pytest.mark.parametrize(
    ("law", "flatness"),
    [(stats.norm(), np.sqrt(2 / np.pi)), (stats.uniform(), np.sqrt(3) / 2), (stats.expon(), 2 / np.e)],
)
def test_features_of_a_long_block_are_those_of_its_law(law, flatness):
    values = law.rvs(200_000, random_state=np.random.default_rng(1))
    found = {name: series[0] for name, series in Blocks(values.size, 1, 1.0, 0.0).features(values).items()}
    expected = {"mean": law.mean(), "sd": law.std(), "noise": law.std(), "roughness": 1, "flatness": flatness}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.01)
    assert found["skewness"] == pytest.approx(law.stats("s"), abs=0.1)


def test_a_historians_straight_line_has_no_noise_and_no_shape():
    features = Blocks(30, 10, 1.0, 0.0).features(0.37 * np.arange(300))
    assert features["noise"].max() < 1e-12
    assert np.isnan(features["flatness"]).all()
    np.testing.assert_allclose(features["slope"], 0.37)


def test_a_step_counts_once_it_has_lasted_and_a_burst_or_a_ramp_hardly():
    step, burst = np.repeat([0.0, -7], 40), np.repeat([0.0, 50, 0], [40, 5, 35])
    assert (steps(step).min(), np.flatnonzero(steps(step))[0]) == (-7, 40 + STEP_RUN - 1)
    assert not steps(burst).any()
    assert steps(np.arange(80.0)).max() == 2


def test_one_frozen_stretch_does_not_lengthen_the_rest_that_is_allowed_but_a_habit_does():
    values = np.random.default_rng(2).normal(size=5000)
    values[1000:1400] = 0.5
    assert learn_rests(values) == Rests(30)
    values[3000:3350] = 0.25
    assert learn_rests(values).stuck_after > 700
