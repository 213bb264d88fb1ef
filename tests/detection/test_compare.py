"""The public `compare` and the monitors' `assess`: contract, invariances and bad input."""

import numpy as np
import pytest

from spcmon import compare
from spcmon.detection.compare import MAX_WINDOW, MIN_SIDE, NoVerdict, assess
from spcmon.detection.fit import Fit
from spcmon.detection.stretch import Stretch
from spcmon.errors import InputError

TIME = np.arange(600)


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def clusters(rng, n):
    return rng.choice([-0.92, 0.92], n) + rng.normal(0, 0.39, n)


def judged(values, split=None, **options):
    split = split or len(values) // 2
    options = {"adjacent": True, "trend": "alarm", "alpha": 1e-3, "min_effect": 0.0, "seed": 2**63} | options
    return assess(Stretch(values[:split]), Stretch(values[split:]), **options)


def drifting(comparison):
    return {kind for kind, finding in comparison.findings.items() if finding.drift}


def numbers(comparison):
    return [[f.statistic, f.threshold, f.p_value, f.effect] for f in comparison.findings.values()]


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1e-3, 1e3), (1.8, 32)])
@pytest.mark.parametrize("rounded", [False, True])
def test_findings_do_not_depend_on_units_or_offset(rng, scale, offset, rounded):
    values = np.append(rng.normal(size=300), 1.2 * clusters(rng, 300))
    values, load = np.rint(2 * values) if rounded else values, rng.random(600)
    for predictor in (None, load):
        plain = compare(values, predictor=predictor)
        moved = None if predictor is None else scale * predictor + offset
        converted = compare(scale * values + offset, predictor=moved)
        np.testing.assert_allclose(numbers(converted), numbers(plain), rtol=1e-3)


def test_distance_is_symmetric_and_zero_on_itself(rng):
    one, two = rng.normal(size=300), clusters(rng, 300)
    forth, back, same = (
        compare(np.append(a, b)).findings["shape"] for a, b in ((one, two), (two, one), (one, one))
    )
    assert forth.statistic == pytest.approx(back.statistic)
    assert forth.statistic > 0.05
    assert same.statistic == pytest.approx(0, abs=1e-9)


def test_the_seed_fixes_the_result(rng):
    values = np.rint(rng.normal(size=600))
    assert numbers(compare(values, seed=1)) == numbers(compare(values, seed=1))
    assert numbers(compare(values, seed=1)) != numbers(compare(values, seed=2))


def test_onset_and_sunset_count_from_the_ends(rng):
    values = rng.normal(size=600) + 9 * ((TIME >= 150) & (TIME < 400))
    assert not compare(values, onset=150, sunset=200).drift
    assert compare(values, onset=150, sunset=300).drift
    assert numbers(compare(values, sunset=200)) == numbers(compare(values, onset=400, sunset=200))


@pytest.mark.parametrize("at", [40, 150, 297, 300, 310, 450, 570])
@pytest.mark.parametrize("size", [-3, 1000])
def test_a_step_anywhere_is_level_alone(rng, at, size):
    comparison = judged(rng.normal(size=600) + size * (at <= TIME))
    assert drifting(comparison) == {"level"}
    assert comparison.findings["level"].effect == pytest.approx(size, rel=0.3)


@pytest.mark.parametrize("at", [200, 300, 450, 540])
def test_a_change_of_spread_anywhere_is_spread_alone(rng, at):
    comparisons = [judged(rng.normal(size=600) * np.where(at <= TIME, 3, 1)) for _ in range(20)]
    assert sum(drifting(comparison) == {"spread"} for comparison in comparisons) >= 17
    assert np.median([c.findings["spread"].effect for c in comparisons]) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("at", [300, 360])
def test_two_clusters_of_the_same_mean_and_sd_are_shape_alone(rng, at):
    assert drifting(judged(np.append(rng.normal(size=at), clusters(rng, 600 - at)))) == {"shape"}


def test_kind_is_the_largest_of_several_changes(rng):
    comparison = judged(np.append(rng.normal(size=3000), clusters(rng, 3000) + 0.2))
    assert drifting(comparison) == {"level", "shape"}
    assert comparison.kind == "shape"


def test_a_steep_runaway_does_not_hide_as_wander(rng):
    assert judged(rng.normal(size=600) + np.maximum(TIME - 400, 0) / 4, alpha=1e-6).kind == "level"


@pytest.mark.parametrize("adjacent", [True, False])
def test_allowed_trend_tolerates_wear_but_not_shape_or_a_step(rng, adjacent):
    def worn(errors):
        return 5 * np.exp(TIME / 300) + (1 + TIME / 600) * errors

    noise = rng.normal(size=600)
    assert judged(worn(noise), adjacent=adjacent).kind == "level"
    assert judged(worn(noise), adjacent=adjacent, trend="allow").kind is None
    assert judged(worn(noise + 5 * (TIME >= 450)), adjacent=adjacent, trend="allow").kind == "level"
    split = np.append(noise[:300], clusters(rng, 300))
    assert judged(worn(split), adjacent=adjacent, trend="allow").kind == "shape"


def test_a_pinned_onset_shows_drift_too_slow_for_neighbours(rng):
    values = rng.normal(size=30_000) + np.linspace(0, 1, 30_000)
    assert not judged(values[-600:]).drift
    assert judged(np.append(values[:300], values[-300:]), adjacent=False).kind == "level"


@pytest.mark.parametrize(
    ("kind", "trivial", "material"),
    [
        ("level", lambda z: z + 0.09, lambda z: z + 0.4),
        ("spread", lambda z: 1.07 * z, lambda z: 1.3 * z),
        ("shape", lambda z: z + 0.04 * (z * z - 1), lambda z: z + 0.2 * (z * z - 1)),
    ],
)
def test_the_floor_silences_only_trivial_changes(rng, kind, trivial, material):
    onset, sunset = rng.normal(size=(2, 25_000))
    assert judged(np.append(onset, trivial(sunset))).kind == kind
    floored = judged(np.append(onset, trivial(sunset)), min_effect=0.25)
    assert not floored.drift
    assert floored.findings[kind].p_value < 1e-3
    assert judged(np.append(onset, material(sunset)), min_effect=0.25).kind == kind


def test_readings_beyond_the_onsets_predictor_are_not_judged(rng):
    load = np.append(rng.uniform(0, 1, 300), rng.uniform(0.4, 1.4, 300))
    values = 3 * load + rng.normal(size=600) * np.where(load > 1, 6, 1) + 20 * (load > 1)
    comparison = compare(values, predictor=load)
    assert comparison.outside == pytest.approx(np.mean(load[300:] > load[:300].max()))
    assert not comparison.drift
    assert not comparison.extrapolating
    assert compare(values + 1.5 * (TIME >= 300), predictor=load).kind == "level"


@pytest.mark.parametrize("onset_loads", [(0, 1), (0, 5)], ids=["beyond", "in a gap"])
def test_without_overlap_there_is_no_drift(rng, onset_loads):
    load = np.append(rng.choice(onset_loads, 300), np.full(300, 2.5)) + rng.normal(0, 0.05, 600)
    comparison = compare(rng.normal(size=600) + 30 * (TIME >= 300), predictor=load)
    assert comparison.extrapolating
    assert not comparison.drift


def test_fit_is_in_the_readings_units_and_survives_packing(rng):
    load = rng.uniform(100, 200, 2000)
    fit = compare(20 + load / 2 + load / 50 * rng.normal(size=2000), predictor=load).fit
    stored = Fit.unpack(fit.pack())
    assert len(fit.pack()) <= 800
    assert stored.regression([120, 180]) == pytest.approx([80, 110], abs=0.6)
    assert stored.scale([120, 180]) == pytest.approx([2.4, 3.6], rel=0.12)
    grid = np.linspace(-3, 3, 13)
    assert stored.sunset_density(grid) == pytest.approx(np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), abs=0.05)
    for damaged in (b"", fit.pack()[:-1], b"\xff" + fit.pack()[1:]):
        with pytest.raises(InputError, match="Not a stored fit"):
            Fit.unpack(damaged)


@pytest.mark.parametrize(
    "values",
    [
        np.full(600, 3.0),
        np.append(np.ones(599), 2),
        np.repeat([3.1, 1.4, 4.1, 5.9, 2.6, 5.3, 5.8, 9.7, 9.3, 2.3], 60),
    ],
    ids=["constant", "one blip", "slow analyser"],
)
def test_readings_that_hardly_vary_get_no_verdict(values):
    with pytest.raises(NoVerdict):
        compare(values)


@pytest.mark.parametrize(
    "make",
    [
        lambda z: np.where(TIME % 97 == 0, 1e30, z),
        lambda z: np.tile([1.0, 1, 1, 1, 2], 120),
        lambda z: TIME * 1.0,
        lambda z: (z > 1.8) * 1.0,
        lambda z: z * np.where(TIME < 300, 1, 1e9),
        lambda z: z[: 2 * MIN_SIDE],
    ],
    ids=["sentinels", "pattern", "counter", "rare events", "exploding", "shortest"],
)
@pytest.mark.parametrize("trend", ["alarm", "allow"])
def test_odd_readings_give_finite_plain_numbers(rng, make, trend):
    values = make(rng.normal(size=600))
    for predictor in (None, np.ones(values.size), rng.integers(2, size=values.size), values):
        comparison = compare(values, predictor=predictor, trend=trend)
        assert all(type(x) is float and np.isfinite(x) for row in numbers(comparison) for x in row)
        assert np.isfinite(Fit.unpack(comparison.fit.pack()).scale(1.0))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"values": [1.0, 2.0]}, "values"),
        ({"values": np.append(TIME, np.nan)}, "values"),
        ({"values": np.arange(MAX_WINDOW + 1)}, "At most"),
        ({"predictor": TIME[1:]}, "predictor"),
        ({"onset": MIN_SIDE - 1}, "onset"),
        ({"sunset": 100.5}, "sunset"),
        ({"onset": 400, "sunset": 400}, "overlap"),
        ({"trend": "ignore"}, "trend"),
        ({"alpha": 0}, "alpha"),
        ({"alpha": float("nan")}, "alpha"),
        ({"seed": -1}, "seed"),
        ({"shape_test": "plain"}, "shape_test"),
    ],
)
def test_bad_arguments_are_named(options, named):
    with pytest.raises(ValueError, match=named):
        compare(**{"values": np.sin(TIME)} | options)


def test_sharp_clusters_show_in_a_short_window():
    rng = np.random.default_rng(8)
    windows = (
        np.r_[rng.normal(0, 1, 60), rng.choice([-0.98, 0.98], 60) + rng.normal(0, 0.2, 60)]
        for _ in range(150)
    )
    # The broad view alone sees about a third of these.
    assert np.mean([compare(window, alpha=1e-4).drift for window in windows]) > 0.52
