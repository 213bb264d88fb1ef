import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

from spcmon.detection.jumps import find_jump
from spcmon.detection.stretch import Stretch


def look(values, known=600, *, predictor=None, rate=2e-7, trend="alarm", min_effect=0.0):
    history, new = (
        Stretch(values[part], None if predictor is None else predictor[part])
        for part in (slice(known), slice(known, None))
    )
    return find_jump(history, new, rate=rate, trend=trend, min_effect=min_effect)


def ar1(phi):
    return lambda rng, n: lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.standard_normal(n + 500))[500:]


LAWS = {
    "normal": ar1(0),
    "AR 0.5": ar1(0.5),
    "AR 0.8": ar1(0.8),
    "AR 0.98": ar1(0.98),
    "heavy": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "skewed": lambda rng, n: rng.exponential(size=n),
    "spiky": lambda rng, n: rng.standard_normal(n) + 15 * (rng.random(n) < 0.01),
    "rounded": lambda rng, n: np.round(rng.standard_normal(n)),
    "spells": lambda rng, n: rng.standard_normal(n) * np.exp(ar1(0.9)(rng, n) / 2 - 0.25),
    "held": lambda rng, n: np.repeat(rng.standard_normal(n // 5), 5),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def stepped(values, start, size):
    return values + size * (np.arange(values.size) >= start)


def in_time(jump, start):
    return jump is not None and start <= jump.at < start + 10


@pytest.mark.parametrize(
    "law", ["normal", "AR 0.5", "AR 0.8", "AR 0.98", "heavy", "skewed", "spiky", "rounded"]
)
def test_a_step_of_4_sd_is_flagged_within_10_readings(rng, law):
    starts = rng.integers(-4, 40, 30)
    found = [in_time(look(stepped(LAWS[law](rng, 660), 600 + s, rng.choice([-4, 4]))), s) for s in starts]
    assert np.mean(found) >= (0.75 if law.startswith("AR") else 0.93)


@pytest.mark.parametrize("law", LAWS)
def test_false_alarms_stay_within_the_rate(rng, law):
    # 2 are allowed, and more than 5 would happen one time in 60 even at the full rate.
    assert sum(look(LAWS[law](rng, 1600), rate=1e-4) is not None for _ in range(20)) <= 5


@pytest.mark.parametrize("start", [-3, 0, 25])
def test_a_jump_says_when_and_how_far_in_the_readings_units(rng, start):
    jump = look(stepped(rng.normal(80, 0.5, 660), 600 + start, -5))
    # Noise just before a jump may lean the same way, and is then counted in.
    assert start - 4 <= jump.since <= start
    assert jump.size == pytest.approx(-5, abs=0.7)
    assert jump.effect == pytest.approx(-10, abs=2.5)
    assert jump.statistic > jump.threshold


@pytest.mark.parametrize("known", [40, 100_000])
def test_the_shortest_and_longest_histories(rng, known):
    assert in_time(look(stepped(rng.standard_normal(known + 30), known + 5, 10), known), 5)


@pytest.mark.parametrize("law", ["normal", "AR 0.8", "spiky", "rounded", "held"])
@pytest.mark.parametrize("trend", ["alarm", "allow"])
@pytest.mark.parametrize("with_predictor", [False, True])
def test_live_and_replay_agree_exactly(rng, law, trend, with_predictor):
    values = stepped(LAWS[law](rng, 700), 625, 8)
    load = rng.random(700) if with_predictor else None
    replayed = look(values, predictor=load, trend=trend)
    assert replayed is not None
    for end in (601, 626, 600 + replayed.at, 601 + replayed.at, 602 + replayed.at, 699):
        live = look(values[:end], predictor=None if load is None else load[:end], trend=trend)
        assert live == (replayed if end > 600 + replayed.at else None)


@pytest.mark.parametrize("law", ["normal", "AR 0.8"])
@pytest.mark.parametrize("step", [1, 7])
def test_a_step_is_flagged_once_as_the_window_moves_over_it(rng, law, step):
    values = stepped(LAWS[law](rng, 900), 610, 7)
    jumps = [look(values[start : start + 600 + step]) for start in range(0, 300, step)]
    assert sum(jump is not None for jump in jumps) == 1


@pytest.mark.parametrize("earlier", [100, 300, 570])
@pytest.mark.parametrize("second", [-5, 5])
def test_an_earlier_step_does_not_hide_the_next(rng, earlier, second):
    samples = (stepped(stepped(rng.standard_normal(660), earlier, 20), 620, second) for _ in range(4))
    assert all(in_time(look(values), 20) for values in samples)


def test_a_step_through_a_sluggish_sensor_is_a_jump(rng):
    response = lfilter([0.3], [1, -0.7], stepped(np.zeros(660), 620, 10))
    assert sum(in_time(look(response + ar1(0.8)(rng, 660)), 20) for _ in range(20)) >= 17


@pytest.mark.parametrize("law", ["normal", "AR 0.8", "AR 0.98"])
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("size", [6, -1e30])
def test_one_or_two_wild_readings_are_no_jump(rng, law, count, size):
    for start in range(597, 617):
        values = LAWS[law](rng, 660)
        values[start : start + count] += size
        assert look(values) is None


def test_wild_readings_do_not_hide_a_jump(rng):
    values = stepped(rng.standard_normal(660), 620, 5)
    values[[50, 599, 618, 622]] = 1e30, -1e30, 1e30, -1e30
    jump = look(values)
    assert in_time(jump, 20)
    assert jump.size == pytest.approx(5, abs=1.5)


@pytest.mark.parametrize(
    ("change", "most"),
    [
        (lambda new: 0.95 * np.sign(new) + 0.3 * new[::-1], 0),
        (lambda new: new + 1, 1),
        (lambda new: 2 * new, 2),
        (lambda new: 3 * new, 5),
    ],
    ids=["two clusters", "small step", "double spread", "triple spread"],
)
def test_other_changes_are_left_to_the_window(rng, change, most):
    samples = (np.r_[rng.standard_normal(600), change(rng.standard_normal(60))] for _ in range(50))
    assert sum(look(values) is not None for values in samples) <= most


def test_a_slow_drift_is_no_jump_and_does_not_hide_one(rng):
    values = rng.standard_normal(3000) + np.maximum(np.arange(3000) - 600, 0) / 400
    assert look(values) is None
    assert in_time(look(stepped(values, 2900, -7)), 2300)


def test_the_effect_floor_holds_back_a_smaller_jump(rng):
    values = stepped(rng.standard_normal(660), 620, 5)
    assert look(values, min_effect=3) is not None
    assert look(values, min_effect=8) is None


def test_an_allowed_trend_is_followed(rng):
    for _ in range(10):
        values = rng.standard_normal(660) + np.arange(660) / 5
        assert look(values, trend="allow") is None
        assert in_time(look(stepped(values, 620, -5), trend="allow"), 20)


def test_with_a_predictor_the_residuals_are_judged(rng):
    load = np.r_[rng.uniform(0, 10, 600), np.full(20, 1.0), np.full(40, 9.0)]
    values = 5 * load + (1 + load / 9) * rng.standard_normal(660)
    assert look(values, predictor=load) is None
    jump = look(stepped(values, 635, 16), predictor=load)
    assert 31 <= jump.since <= 35
    assert jump.size == pytest.approx(16, abs=3)


def test_readings_outside_the_known_predictor_range_are_ignored(rng):
    load = np.r_[rng.uniform(0, 10, 620), rng.uniform(15, 20, 20), rng.uniform(0, 10, 20)]
    values = 5 * load + rng.standard_normal(660)
    assert look(values, predictor=load) is None
    assert look(stepped(values, 645, 8), predictor=load).since == 45


def test_a_held_wild_reading_counts_once(rng):
    fresh = rng.standard_normal(80)
    assert look(np.repeat(fresh + 50 * (np.arange(80) == 65), 10)) is None
    assert look(np.repeat(stepped(fresh, 65, 8), 10)).since in (10, 20, 30, 40, 50)


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e-3, 1e6), (-1e9, 5e9)])
def test_units_and_offset_do_not_matter(rng, unit, offset):
    values = stepped(ar1(0.5)(rng, 660), 620, 6)
    plain, converted = look(values), look(offset + unit * values)
    assert (converted.at, converted.since) == (plain.at, plain.since)
    assert converted.size / unit == pytest.approx(plain.size, rel=1e-4)
    assert converted.statistic == pytest.approx(plain.statistic, rel=1e-4)


@pytest.mark.parametrize("trend", ["alarm", "allow"])
@pytest.mark.parametrize(
    "history",
    [np.ones(600), np.r_[np.ones(599), 2], np.arange(600.0), np.tile([0.0, 1.0], 300), np.arange(5.0)],
)
def test_a_history_without_noise_gives_finite_figures_or_none(history, trend):
    jump = look(np.r_[history, np.full(30, 5000.0)], history.size, trend=trend)
    assert jump is None or (
        np.ptp(history) > 0 and np.isfinite([jump.size, jump.effect, jump.statistic]).all()
    )


def test_bad_arguments_are_named(rng):
    values = rng.standard_normal(660)
    with pytest.raises(ValueError, match="rate must"):
        look(values, rate=0)
    with pytest.raises(ValueError, match="predictor"):
        find_jump(Stretch(values, values), Stretch(values), rate=1e-6, trend="alarm", min_effect=0)


def test_river_is_not_imported_before_it_is_needed():
    code = "import sys, spcmon.detection.jumps; sys.exit('river' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
