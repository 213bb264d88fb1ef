"""What is learned from simulated histories."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from spcmon import times
from spcmon.detection.stretch import Stretch
from spcmon.learning.learn import learn, present_state
from spcmon.learning.normal import Normal
from spcmon.learning.past import Settings
from spcmon.learning.standing import stand
from spcmon.learning.words import describe

SETTINGS = Settings(sunset=300, window=600, alpha=1e-4, min_effect=0.25)


def learned(values, predictor=None):
    return learn(np.arange(len(values)) * times.MINUTE, Stretch(values, predictor), SETTINGS)


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def limit(normal, measure):
    return [normal.scaling.to_units(measure, end) for end in normal.limits[measure]]


def test_a_normal_is_rebuilt_from_its_pickle_only_where_it_is_not_held():
    normal = learned(noise(3000))
    sent = pickle.dumps(normal)
    assert pickle.loads(sent) is normal
    del normal
    received = pickle.loads(sent)
    assert received is not pickle.loads(sent)
    assert received == learned(noise(3000))
    assert pickle.dumps(received) == sent


def test_a_daily_swing_is_put_in_words():
    minutes = np.arange(30 * 1440)
    normal = learned(83.5 + 1.5 * np.sin(2 * np.pi * minutes / 1440) + 0.3 * noise(minutes.size))
    assert describe(normal, "°C") == (
        "Usually 81.7 to 85.3 °C, with a daily swing of 2.9; learned from 30 days (43,200 readings). "
        "Its level wanders."
    )


def test_a_short_history_says_that_it_cannot_back_the_budget():
    assert describe(learned(noise(1000)), "").endswith("too little history to back the false-alarm budget.")
    assert describe(learned(noise(7000)), "").endswith("It holds its level.")
    assert learned(noise(100)) is None


def test_a_gauge_and_long_rests_are_put_in_words():
    sluggish = lfilter([0.02], [1, -0.99], noise(20_000))
    words = describe(learned(np.round(7 + sluggish, 1)), "pH")
    assert "it moves in steps of 0.1 pH, and it counts as stuck after" in words


@pytest.mark.parametrize("length", [20, 100, 1000])
def test_one_or_two_outages_leave_the_limits_as_they_were(length):
    values = 100 + noise(10_000)
    clean = limit(learned(values), "brief_level")
    for start in (1500, 6000):
        values[start : start + length] -= 70
        assert limit(learned(values), "brief_level") == pytest.approx(clean, abs=0.4)
        assert learned(values).step_limit * learned(values).scaling.unit < 6


def test_a_dip_that_recurs_is_normal_and_leaves_the_slow_measure_keen():
    values = 100 + noise(10_000)
    for start in range(700, 10_000, 1440):
        values[start : start + 30] -= 70
    normal = learned(values)
    assert limit(normal, "brief_level")[0] < 30
    assert limit(normal, "level") == pytest.approx([99, 100, 101], abs=0.3)


def test_a_creep_in_the_latest_history_does_not_widen_the_limits():
    normal = learned(noise(10_000) + np.maximum(np.arange(10_000) - 6000, 0) / 2000)
    assert normal.wander["level"] < 0.5
    assert limit(normal, "level")[2] < 1.5


def test_the_history_begins_after_a_setpoint_that_was_moved_but_not_after_an_outage_or_in_a_walk():
    moved, outage = noise(9000) + 3 * (np.arange(9000) >= 5000), noise(9000)
    outage[5000:6000] -= 30
    assert 5000 <= present_state(Stretch(moved), SETTINGS) <= 5060
    assert present_state(Stretch(outage), SETTINGS) == 0
    assert sum(present_state(Stretch(noise(9000, seed).cumsum()), SETTINGS) for seed in range(20)) == 0


def test_a_predictors_curve_is_learned_and_taken_out():
    load = np.random.default_rng(1).uniform(0, 10, 6300)
    values = load**2 + noise(6300)
    normal = learned(values[:6000], load[:6000])
    excess = [
        stand(normal, None, Stretch(values[6000:] + shift, load[6000:])).departure("level").excess
        for shift in (0, 2)
    ]
    assert excess[0] < 0.6 < 1 < excess[1]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(120, 3000),
    st.sampled_from([1e-140, 1e-6, 1, 1e140]),
    st.sampled_from([0, 0.9, 1]),
    st.sampled_from([0.001, 1, 30]),
    st.integers(0, 1000),
)
def test_any_history_gives_a_finite_normal_that_survives_the_store(count, unit, memory, gauge, seed):
    values = unit * np.round(lfilter([1], [1, -memory], noise(count, seed)) / gauge)
    if normal := learned(values):
        assert b"NaN" not in normal.pack()
        assert b"Infinity" not in normal.pack()
        assert Normal.unpack(normal.pack()) == normal
        assert Normal.unpack(normal.pack()).digest() == normal.digest()
        assert "nan" not in describe(normal, "")
