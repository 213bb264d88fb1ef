"""Plain changes are seen however many steps they take, and wander is not taken for steps."""

import numpy as np
import pytest

from benchmarks import processes
from spcmon import compare
from spcmon.detection.compare import NoVerdict, assess
from spcmon.detection.explain import explain
from spcmon.detection.stretch import Stretch

LEVELS = {
    "two steps": np.repeat([50.0, 60, 70], 200),
    "short staircase": np.repeat([0.0, 6, 12, 18], 30),
    "long staircase": np.repeat(5.0 * np.arange(20), 30),
    "away and back": np.repeat([0.0, 5, 0], [250, 100, 250]),
    "away and back in the onset": np.repeat([0.0, -5, 0], [50, 100, 450]),
    "short outage": np.repeat([70.0, 0, 70], [400, 12, 188]),
    "three times away": np.repeat([0.0, 5, 0, 5, 0, 5, 0], 80),
    "small beside huge": np.repeat([0.0, 1e6, 1e6 + 5, 0], 150),
}
SPREADS = {
    "two steps": np.repeat([1.0, 4, 16], 200),
    "staircase down": np.repeat([8.0, 4, 2, 1], 150),
    "away and back": np.repeat([1.0, 5, 1], [250, 100, 250]),
    "quiet and back": np.repeat([1.0, 0.2, 1], [250, 100, 250]),
}


@pytest.fixture
def rng():
    return np.random.default_rng(21)


def judged(values, **options):
    sides = [Stretch(side) for side in np.split(values, [values.size // 2])]
    options = {"adjacent": True, "trend": "alarm", "alpha": 0.01, "min_effect": 0.25, "seed": 0} | options
    comparison = assess(*sides, **options)
    return comparison, explain(comparison, *sides, adjacent=options["adjacent"], unit="g", label=str)


@pytest.mark.parametrize("noise", ["normal", "Student t3", "rounded to 1 sd", "AR(1) 0.5"])
@pytest.mark.parametrize("name", LEVELS)
def test_steps_of_level_are_seen(rng, name, noise):
    draw, levels = processes.IN_CONTROL[noise], LEVELS[name]
    assert sum(compare(levels + draw(rng, levels.size)).kind == "level" for _ in range(10)) >= 9


@pytest.mark.parametrize("name", SPREADS)
def test_steps_of_spread_are_seen(rng, name):
    assert sum(compare(SPREADS[name] * rng.normal(size=600)).kind == "spread" for _ in range(20)) >= 17


def test_steps_of_any_number_size_and_place_are_level_alone(rng):
    kinds = []
    for _ in range(100):
        n, pieces = rng.choice([300, 600, 2000]), rng.integers(3, 8)
        lengths = 20 + rng.multinomial(n - 20 * pieces, rng.dirichlet(np.ones(pieces)))
        levels = np.cumsum(rng.choice([-1, 1], pieces) * rng.uniform(4, 20, pieces))
        findings = compare(np.repeat(levels, lengths) + rng.normal(size=n)).findings
        kinds.append([kind for kind, finding in findings.items() if finding.drift])
    assert sum("level" in found for found in kinds) >= 99
    assert kinds.count(["level"]) >= 93


@pytest.mark.parametrize("name", ["two steps", "away and back"])
def test_steps_are_seen_beside_a_predictor_or_a_trend(rng, name):
    load, values = rng.random(600), LEVELS[name] + rng.normal(size=600)
    for comparison in (
        compare(values + 20 * load**2, predictor=load),
        compare(values + np.linspace(0, 5, 600), trend="allow"),
    ):
        assert comparison.kind == "level"
        assert comparison.findings["level"].effect == pytest.approx(np.ptp(LEVELS[name]), rel=0.3)


@pytest.mark.parametrize(
    "levels", [np.repeat([120.0, 180], [60, 40]), np.repeat([1.0, 0], [595, 5]), *LEVELS.values()]
)
def test_steps_without_noise_are_level_alone(levels):
    comparison, explanation = judged(levels)
    assert [kind for kind, finding in comparison.findings.items() if finding.drift] == ["level"]
    assert explanation.since == np.flatnonzero(np.diff(levels))[0] + 1
    assert " sd)" not in explanation.text


def test_method_1_has_no_verdict_on_them():
    with pytest.raises(NoVerdict):
        judged(np.repeat([120.0, 180], [60, 40]), method=1)


def test_leaving_or_reaching_a_flat_line_is_a_drift(rng):
    noise, flat = rng.normal(50, 1, 400), np.full(200, 50.0)
    assert "which were constant, vary" in judged(np.append(flat, noise))[1].text
    assert judged(np.append(noise, flat))[0].kind == "spread"
    assert judged(np.append(np.zeros(580), noise[:20]))[0].kind == "level"
    assert judged(np.concatenate((noise[:300], np.zeros(40), noise[300:])))[0].kind == "level"


def test_steps_in_words(rng):
    noise = rng.normal(size=600)
    found = judged(LEVELS["two steps"] + noise)[1]
    assert found.text.startswith("Since about 200 the readings have moved in 2 steps, and are now 20 g")
    assert "came back at about 412" in judged(LEVELS["short outage"] + noise)[1].text
    assert (
        "times as large at the furthest, and came back" in judged(np.repeat([1, 9, 1], 200) * noise)[1].text
    )


def test_what_a_baseline_did_by_itself_is_no_step(rng):
    values = np.repeat([0.0, 30, 0], [100, 20, 480]) + rng.normal(size=600)
    assert "steps" not in judged(values, adjacent=False)[1].text
    assert judged(values + np.repeat([0.0, -9, 0], [400, 50, 150]), adjacent=False)[1].since == 400


def test_wander_raises_hardly_more_alarms_than_under_method_1(rng):
    wanders = [
        processes.autoregressive(0.9),
        processes.autoregressive(0.98, processes.student(4)),
        processes.wandering,
        lambda rng, n: rng.normal(size=n).cumsum(),
    ]
    windows = [process(rng, n) for process in wanders for n in (200, 600) for _ in range(40)]
    added = sum(judged(values)[0].drift and not judged(values, method=1)[0].drift for values in windows)
    assert added <= 3


@pytest.mark.parametrize("changed", [150, 210, 400])
def test_a_split_does_not_raise_its_own_threshold(rng, changed):
    def threshold(count):
        clusters = 0.94 * rng.choice([-1, 1], count) + 0.34 * rng.normal(size=count)
        return (
            compare(np.append(rng.normal(size=600 - count), clusters), alpha=1e-5).findings["shape"].threshold
        )

    steady = np.median([threshold(0) for _ in range(10)])
    assert np.quantile([threshold(changed) for _ in range(40)], 0.85) < 1.15 * steady
