"""A unit's residuals against least squares, and what its scores make of simulated faults."""

import numpy as np
import pytest

from spcmon.units import upsets
from spcmon.units.blame import blame
from spcmon.units.learn import Settings, learn_unit
from spcmon.units.measures import moving_mean
from spcmon.units.normal import UnitNormal
from spcmon.units.scores import Scores
from tests.units.simulating import NAMES, unit

SETTINGS = Settings(600, 300, 100_000, 0.25)


def learned(table):
    names = NAMES if table.shape[1] == 6 else [f"t{i}" for i in range(table.shape[1])]
    return learn_unit(names, np.arange(len(table)), table, SETTINGS)


def scored(normal, table):
    return Scores(normal, table, np.ones(len(table), bool))


@pytest.fixture(scope="module")
def normal():
    return learned(unit(0, 3000))


@pytest.mark.parametrize("missing", [[], [2], [1, 4]])
def test_residuals_are_those_of_a_regression_on_the_tags_that_are_there_and_the_past(normal, missing):
    table = unit(0, 3000)
    there = np.delete(table, missing, axis=1)
    given = np.column_stack([np.ones(2998), there[2:, 1:], there[1:-1], there[:-2]])
    expected = there[2:, 0] - given @ np.linalg.lstsq(given, there[2:, 0])[0]
    table[:, missing] = np.nan
    errors = scored(normal, table).errors[2:]
    assert np.corrcoef(errors[:, 0], expected)[0, 1] > 0.99
    assert errors[:, 0].std() == pytest.approx(1, abs=0.06)
    assert np.isnan(errors[:, missing]).all()


def test_a_moving_mean_is_a_convolution():
    series = np.random.default_rng(0).normal(size=(20, 1))
    for width in (1, 8, 32):
        expected = np.convolve(series[:, 0], np.ones(width) / width)[:20]
        np.testing.assert_allclose(moving_mean(series, width)[:, 0], expected, atol=1e-12)


def test_a_stored_normal_judges_exactly_as_it_did(normal):
    again, table = UnitNormal.unpack(normal.pack()), unit(1, 300)
    assert again.digest() == normal.digest()
    np.testing.assert_array_equal(scored(again, table).score, scored(normal, table).score)


def test_no_score_depends_on_a_later_reading(normal):
    table = unit(2, 400)
    table[350:, 0] += 9
    np.testing.assert_allclose(
        scored(normal, table[:340]).score, scored(normal, table).score[:340], atol=1e-9
    )


FAULTS = {
    "a bias of a fifth of its sd": (lambda x, rng: x + 1, "offset", 1.0, 40),
    "a faint bias": (lambda x, rng: x - 0.5, "offset", -0.5, 150),
    "a creep": (lambda x, rng: x + np.linspace(0, 2, x.size), "offset", 1.0, 250),
    "noise alone": (lambda x, rng: x + rng.normal(0, 0.9, x.size), "noise", 1.9, 120),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_within_its_tags_usual_range_is_caught_and_laid_at_its_door(normal, name):
    fault, how, size, within = FAULTS[name]
    for seed in range(3):
        table = unit(10 + seed, 600)
        table[200:, seed] = fault(table[200:, seed], np.random.default_rng(seed))
        row = upsets.first_upset(scored(normal, table), 0)
        assert 200 < row < 200 + within
        scores = scored(normal, table[: row + 1])
        culprit = blame(scores, upsets.began(scores, row)).culprits[0]
        assert (culprit.tag, culprit.how) == (NAMES[seed], how)
        assert culprit.size == pytest.approx(size, rel=0.7)


def test_errors_that_split_in_two_are_seen_by_their_shape_alone(normal):
    table, rng = unit(3, 400), np.random.default_rng(3)
    exact = table[:, 0] - scored(normal, table).residuals.offsets[:, 0] * normal.sd[0]
    table[:, 0] = exact + 0.66 * rng.choice([-1, 1], 400) + rng.normal(0, 0.1, 400)
    scores = scored(normal, table)
    assert scores.score.max() < 1
    assert (scores.shape_ratios(300) > 1).tolist() == [True, False, False, False, False, False]


def test_a_shift_is_no_new_shape(normal):
    errors = np.random.default_rng(0).normal(size=(300, 6))
    assert normal.shapes.distances(errors + 3.5, 300) == pytest.approx(normal.shapes.distances(errors, 300))


@pytest.mark.parametrize("wild", [120, 65535, -1e150])
def test_one_wild_value_is_no_upset_in_the_history_or_after_it(wild):
    table = unit(4, 2000)
    table[[500, 1700], 1] = wild
    normal = learned(table[:1500])
    assert scored(normal, table[1500:]).score.max() < 1
    assert normal.sd[1] == pytest.approx(5, rel=0.1)


def test_one_upset_in_the_history_is_not_learned():
    table = unit(5, 3400)
    table[1000:1150, 0] += 8
    table[3200:, 0] += 1
    assert 200 < upsets.first_upset(scored(learned(table[:3000]), table[3000:]), 0) < 240


def test_odd_tags_are_quiet_and_the_rest_stay_keen():
    table, rng = unit(6, 4000, 12), np.random.default_rng(6)
    table[:, 0], table[:, 1], table[:, 2] = 7, table[:, 1] > 52, table[:, 3]
    table[:, 4], table[:, 5], table[:, 6] = (
        np.repeat(table[::20, 4], 20),
        table[:, 5].round(-1),
        np.arange(4000) / 9,
    )
    table[rng.random(table.shape) < 0.003] = np.nan
    table[2500:3000, 2] = np.nan
    table[3800:, 9] += 2
    assert 1800 < upsets.first_upset(scored(learned(table[:2000]), table[2000:]), 0) < 1820


def test_more_tags_than_readings():
    table = unit(7, 900, 120)
    table[800:, 17] += 6
    assert 720 < upsets.first_upset(scored(learned(table[:80]), table[80:]), 0) < 735


def test_of_two_copies_either_may_be_the_one_that_is_off():
    table = np.random.default_rng(8).normal(size=(1100, 6)) * [5, 0.1, 1, 1, 1, 1]
    table[:, 1] += table[:, 0]
    table[1090:, 0] += 1
    found = blame(scored(learned(table[:1000]), table[1000:]), 90)
    assert {found.culprits[0].tag, found.rival} == {"flow", "load"}


def test_tennessee_eastman_faults_of_the_reactors_cooling_water_name_its_valve(public_data):
    normal = learned(np.loadtxt(public_data / "tep/d00_te.dat"))
    for fault in (4, 11, 14):
        table = np.loadtxt(public_data / f"tep/d{fault:02}_te.dat")
        row = upsets.first_upset(scored(normal, table), 0)
        scores = scored(normal, table[: row + 1])
        assert 160 < row < 175
        assert "t50" in [culprit.tag for culprit in blame(scores, upsets.began(scores, row)).culprits]
