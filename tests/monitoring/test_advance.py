"""Whole stories on simulated readings, through the real checks, with no database."""

from dataclasses import replace

import numpy as np
import pytest

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.detection.budget import split_budget
from spcmon.detection.stretch import Stretch
from spcmon.findings.jump import JUMP
from spcmon.findings.kind import Stream
from spcmon.learning.learn import learn
from spcmon.learning.past import Settings
from spcmon.monitoring import checking
from spcmon.monitoring.records import Change, Snapshot
from tests.monitoring.walking import changes, only, plot, walk
from tests.plant import normal, two_clusters

SEEDS = range(4)


def test_the_first_check_comes_at_window_readings_and_then_one_each_step():
    records, state = walk(normal(0, (790, 0, 1)))
    assert [
        (r.window_start // times.MINUTE, r.window_end // times.MINUTE) for r in only(records, Snapshot)
    ] == [
        (0, 599),
        (60, 659),
        (120, 719),
        (180, 779),
    ]
    assert (state.number, state.waiting, state.status) == (780, 10, "ok")


@pytest.mark.parametrize("seed", SEEDS)
def test_two_clusters_of_equal_mean_and_sd_are_one_shape_alert(seed):
    assert plot(np.r_[normal(seed, (1800, 0, 1)), two_clusters(seed, 1800)]) == ["shape opened"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lasting_step_stays_open_long_after_both_halves_agree_again(seed):
    assert plot(normal(seed, (1000, 0, 1), (3000, 1.2, 1))) == ["level opened"]


@pytest.mark.parametrize("seed", SEEDS)
def test_drift_recovery_drift_is_two_alerts_and_the_way_back_none(seed):
    values = normal(seed, (1000, 0, 1), (1000, 3, 1), (1500, 0, 1), (600, 3, 1))
    assert plot(values, jumps=False) == ["level opened", "level recovered", "level opened"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_large_step_is_one_jump_within_ten_readings_and_the_jump_back_none(seed):
    (*opened, at), (*closed, back) = changes(normal(seed, (1010, 0, 1), (1000, 5, 1), (1500, 0, 1)))
    assert (opened, closed) == (["opened", "jump"], ["recovered", "jump"])
    assert 1010 <= at < 1020
    assert back > 2010


@pytest.mark.parametrize("seed", SEEDS)
def test_the_way_back_from_a_narrower_spread_opens_nothing(seed):
    values = normal(seed, (1000, 0, 1), (1200, 0, 0.2), (1500, 0, 1))
    assert plot(values) == ["spread opened", "spread recovered"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_further_change_of_another_kind_is_a_new_alert(seed):
    values = normal(seed, (1000, 0, 1), (1200, 1.5, 1), (900, 1.5, 2.5))
    assert plot(values) == ["level opened", "spread opened"]


def test_a_monitor_that_adapts_says_so_and_then_watches_the_new_state():
    values = normal(1, (1000, 0, 1), (1500, 1.5, 1), (400, 0, 1))
    assert plot(values, adapt=True) == ["level opened", "level adapted", "level opened"]


def test_a_trivial_shift_in_a_long_window_stays_under_the_effect_floor():
    values = normal(2, (25_000, 0, 1), (25_000, 0.06, 1))
    assert plot(values, window=50_000, false_alarm_every=500_000, min_effect=0) == ["level opened"]
    assert plot(values, window=50_000, false_alarm_every=500_000) == []


def test_allowed_wear_is_quiet_and_still_shows_shape():
    errors = np.r_[normal(3, (1500, 0, 1)), two_clusters(3, 900)]
    worn = errors + np.arange(2400) / 200
    assert changes(worn)[0][:2] == ("opened", "level")
    [(_, kind, at)] = changes(worn, trend="allow")
    assert (kind, at > 1500) == ("shape", True)


def test_a_predictor_beyond_the_onsets_range_is_said_and_is_no_drift():
    load = np.r_[np.random.default_rng(4).uniform(0, 1, 300), np.random.default_rng(5).uniform(2, 3, 300)]
    records, state = walk(load**3 + normal(4, (600, 0, 0.1)), predictor=load)
    [snapshot] = only(records, Snapshot)
    assert (snapshot.verdict["drift"], snapshot.detail["extrapolating"]) == (False, True)
    assert state.status == "no verdict"
    assert "range" in state.note


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_change_no_alert(factor):
    values = normal(5, (900, 0, 1), (500, 1, 1))
    assert changes(values * factor) == changes(values) != []


def test_a_stuck_sensor_is_a_health_alert_and_ends_no_drift_alert():
    values = np.r_[normal(6, (700, 0, 1), (500, 1.5, 1)), np.full(900, 1.4), normal(7, (900, 1.5, 1))]
    assert plot(values) == ["level opened", "stuck opened", "stuck cleared"]


@pytest.mark.parametrize("learn", [True, False])
@pytest.mark.parametrize("values", [np.ones(700), np.r_[np.ones(599), 2], np.tile([1, 1, 1, 1, 2], 140)])
def test_next_to_constant_readings_give_a_reason_or_a_finite_verdict(values, learn):
    records, state = walk(values, learn=learn)
    snapshots = [record for record in records if isinstance(record, Snapshot)]
    assert state.status == ("ok" if learn or snapshots else "no verdict")
    assert all(np.isfinite(s.findings["shape"].statistic) and not s.verdict["drift"] for s in snapshots)
    assert "failing" not in state.health


def test_no_window_spans_a_gap_longer_than_max_gap():
    moments = (np.arange(1700) + 5000 * (np.arange(1700) >= 1000)) * times.MINUTE
    records, state = walk(normal(8, (1000, 0, 1), (700, 6, 1)), moments=moments, max_gap="1h")
    assert not any(change.kind for change in only(records, Change))
    records = only(records, Snapshot)
    assert {r.window_end - r.window_start for r in records} == {599 * times.MINUTE}
    assert (len(records), state.number + state.waiting) == (7 + 2, 1700)


def test_a_check_that_raises_is_reported_and_the_next_one_goes_ahead(monkeypatch):
    real = checking.judge

    def judge(sides, *rest, **options):
        if sides.sunset.times[-1] == 659 * times.MINUTE:
            raise FloatingPointError
        return real(sides, *rest, **options)

    monkeypatch.setattr(checking, "judge", judge)
    assert changes(normal(9, (800, 0, 1))) == [("opened", "failing", 659), ("cleared", "failing", 719)]


@pytest.mark.parametrize("seed", SEEDS)
def test_results_do_not_depend_on_how_readings_are_divided_among_looks(seed):
    rng = np.random.default_rng(seed)
    values = normal(seed, (330, 0, 1), (300, 6, 1), (500, 0, 1), (300, 0, 3), (300, 0, 1))
    moments = np.cumsum(rng.choice([0, 1, 1, 1, 2, 500], len(values), p=[0.1, 0.3, 0.3, 0.2, 0.099, 0.001]))
    options = {"moments": moments * times.MINUTE, "window": 120, "step": 25, "max_gap": "2h"}

    def outline(records):
        changes = [(r.action, r.kind, r.at, r.note, r.detail) for r in only(records, Change)]
        return only(records, Snapshot), changes

    at_once, state = walk(values, **options)
    in_pieces, same_state = walk(values, cuts=sorted(rng.integers(1, len(values), 400)), **options)
    assert outline(in_pieces) == outline(at_once)
    assert same_state == state
    assert any(isinstance(record, Change) for record in at_once)


def test_a_change_found_when_it_is_already_in_the_onset_can_still_recover():
    values = normal(10, (200, 0, 1), (700, 2, 1), (1200, 0, 1))
    assert plot(values, jumps=False) == ["level opened", "level recovered"]


def test_a_process_that_returns_to_within_the_floor_has_recovered():
    values = normal(11, (900, 0, 1), (600, 3, 1), (900, 0.3, 1))
    assert plot(values, jumps=False, min_effect=1.5) == ["level opened", "level recovered"]


def test_with_an_allowed_trend_a_lasting_step_is_not_called_recovered():
    assert plot(normal(12, (900, 0, 1), (900, 6, 1)), trend="allow") == ["jump opened", "jump adapted"]


def test_a_jump_that_began_before_a_long_hold_is_measured_there():
    values = np.repeat(np.random.default_rng(0).normal(size=470) + 9 * (np.arange(470) >= 450), 9)
    normal = learn(np.arange(4000), Stretch(values[:4000]), Settings(300, 600, 1e-4, 0.25))
    budget = split_budget(5e5, onset=300, sunset=300, step=60)
    # It began 36 rows before the new readings, and its fifth measurement is the first of them.
    earlier, new = Stretch(values[3486:4086]), Stretch(values[4086:4146])
    lenient = replace(normal, step_gate=1e-3, step_limit=1e3)
    assert JUMP.scan(Stream(earlier, new, Rules(), budget, lenient, str)).since == -36
