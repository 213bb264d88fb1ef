"""The recognisers, on simulated tags that need a known key or none."""

import numpy as np
import pytest
from scipy.signal import lfilter

from spcmon import times
from spcmon.learning.hints.history import Column, History
from spcmon.learning.hints.recognise import recognise

N = 6000
ROWS = np.arange(N)
ON = ROWS % 900 < 600


def hints(values, minutes=2, name="x", **others):
    columns = {}
    for key, cells in others.items():
        labels, places = np.unique(cells, return_inverse=True)
        is_text = labels.dtype.kind == "U"
        columns[key] = Column(places * 1.0, tuple(labels.tolist())) if is_text else Column(cells * 1.0)
    moments = np.arange(len(values)) * minutes * times.MINUTE
    return {
        hint.key: hint.value for hint in recognise(History(name, moments, moments, values * 1.0, columns))
    }


def sluggish(rng, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=N + 2000))[2000:]


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.normal(50, 1, N),
        lambda rng: sluggish(rng, 0.998),
        lambda rng: rng.normal(size=N).cumsum(),
        lambda rng: 10.0 * ROWS + rng.normal(size=N),
        lambda rng: np.round(1 + 0.7 * sluggish(rng, 0.99)),
        lambda rng: np.clip(50 + 45 * sluggish(rng, 0.98), 0, 100),
        lambda rng: rng.uniform(0, 360, N),
        lambda rng: rng.normal(355, 1, N) * (rng.random(N) > 0.02),
        lambda rng: np.cumsum(1 + (rng.random(N) < 0.1)),  # a row's number, with some rows deleted
    ],
)
def test_a_plain_tag_among_unrelated_columns_gets_no_hint(make):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        others = {"load": rng.normal(size=N).cumsum(), "ramp": ROWS + rng.normal(size=N), "id": ROWS}
        others |= {"product": ROWS // 1400 % 2, "tool": ROWS // 800, "speed": 50 * ON}
        assert hints(make(rng), **others) == {}


@pytest.fixture
def noise():
    return np.random.default_rng(7).normal(size=N)


@pytest.mark.parametrize(("scale", "above"), [(1, 10), (1e-6, 1e-5), (1000, 10_000)])
def test_stops_at_any_scale(noise, scale, above):
    assert hints(scale * ON * (80 + noise)) == {"running": {"above": above}}


@pytest.mark.parametrize(
    ("column", "running"),
    [
        ({"rpm": 1450 * ON}, {"column": "rpm", "above": 200}),
        ({"halted": ~ON}, {"column": "halted", "is": 0}),
        ({"phase": np.where(ON, "Fill", "Wait")}, {"column": "phase", "is": "Fill"}),
        ({"speed": 50 * np.roll(ON, 400)}, {"above": 10}),
    ],
)
def test_a_column_that_knows_of_the_stops_is_preferred(noise, column, running):
    assert hints(ON * (80 + noise), **column) == {"running": running}


def test_a_tag_that_cools_in_a_stop_needs_the_state(noise):
    state = np.where(ON, "Running", np.where(ROWS % 2, "Not running", "Cleaning"))
    found = hints(np.where(ON, 200, 60) + noise, state=state)
    assert found == {"running": {"column": "state", "is": "Running"}}


@pytest.mark.parametrize("constant", [3, 20])
def test_settle_covers_the_warm_up_and_little_more(noise, constant):
    found = hints(ON * (80 + noise - 20 * np.exp(-(ROWS % 900) / constant)), minutes=1)
    # It is within one sd after three time constants.
    assert 3 <= times.parse_duration(found["settle"]) / times.MINUTE / constant <= 8


def test_a_counter_is_looked_at_by_its_rate():
    totals = np.cumsum(ON * np.random.default_rng(0).poisson(50, N)) % 65_536
    assert hints(totals) == {"signal": "counter", "running": {"above": 200}}


@pytest.mark.parametrize("low", [0, -180])
def test_angles(noise, low):
    assert hints((10 * noise) % 360 + low) == {"signal": "angle"}


def test_a_label_that_judges_the_readings_is_no_mode(noise):
    assert hints(noise, band=np.where(noise > 0, "upper", "lower")) == {}
    faulty = ROWS % 1000 > 800
    assert hints(noise + 8 * faulty, alarm=faulty) == {}
    assert hints(noise + 8 * faulty, die=faulty) == {"mode": "die"}


def test_a_product_that_reads_about_zero_is_no_stop(noise):
    product = ROWS // 500 % 3
    assert hints(noise / 3 + 20 * product, product=product) == {"mode": "product"}


def test_standby_and_rare_counts(noise):
    assert hints(np.where(ON, 45 + noise, 3 + noise / 10)) == {"running": {"above": 7}}
    assert hints(np.cumsum(noise > 1.5)) == {"signal": "counter"}
    assert hints(ROWS // 15) == {}


def test_a_batch_that_never_comes_round_is_no_mode(noise):
    assert hints(noise + np.random.default_rng(1).normal(0, 5, 20)[ROWS // 300], batch=ROWS // 300) == {}


def test_day_or_week(noise):
    day, weekend = 3 * np.sin(2 * np.pi * ROWS / 144), ROWS // 144 % 7 > 4
    assert hints(noise + day, minutes=10) == {"cycle": "1d"}
    assert hints(noise + day - 6 * weekend, minutes=10) == {"cycle": "1w"}
    assert hints(noise[:200] + 30 * (ROWS[:200] % 7 < 5), minutes=1440) == {"cycle": "1w"}


def test_a_copy_is_no_predictor():
    rng = np.random.default_rng(0)
    celsius = 20 + sluggish(rng, 0.9)
    copies = {"ambient_f": np.round(1.8 * celsius + 32, 1), "spare": celsius + rng.normal(0, 0.2, N)}
    assert hints(celsius, **copies) == {}
