"""Whole stories of monitors that learn, on simulated readings."""

import numpy as np
import pytest
from scipy.signal import lfilter

from spcmon import times
from spcmon.errors import InputError
from spcmon.monitoring import baselines, teaching
from spcmon.monitoring.records import Change, Snapshot
from tests.monitoring.walking import Walk, changes, only, plot
from tests.plant import normal, two_clusters

SEEDS = range(3)


def white(seed, count):
    return normal(seed, (count, 0, 1))


def between(count, first, last=None):
    return (np.arange(count) >= first) & (np.arange(count) < (last or count))


def swinging(seed, count):
    return white(seed, count) + 4 * np.sin(2 * np.pi * (np.arange(count) / 1440 + seed / 4))


def restless(seed, count):
    """A setpoint that is moved every few hours, with an sd of about 5."""
    rng = np.random.default_rng(seed)
    return white(seed, count) + np.repeat(rng.uniform(-8, 8, count), rng.integers(300, 700, count))[:count]


@pytest.mark.parametrize("tag", [swinging, restless])
def test_what_the_history_is_full_of_is_quiet_and_only_learning_makes_it_so(tag):
    assert plot(tag(0, 10_000), start=7000) == []
    assert plot(tag(0, 10_000), start=7000, learn=False) != []


@pytest.mark.parametrize("seed", range(4))
def test_a_daily_swing_is_learned_within_days_from_no_history(seed):
    story = changes(swinging(seed, 8000))
    assert len(story) in (0, 2, 4, 6)
    assert all(at < 4 * 1440 for *_, at in story)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_step_that_one_window_takes_for_a_swing_is_caught(seed):
    sluggish = lfilter([np.sqrt(1 - 0.995**2)], [1, -0.995], white(seed, 20_700))
    ramp = 10 * np.clip((np.arange(20_700) - 20_000) / 200, 0, 1)
    [(action, kind, at)] = changes(sluggish + ramp, start=19_000)
    assert (action, kind, 20_000 < at < 20_400) == ("opened", "level", True)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("change", ["level", "spread", "shape"])
def test_a_steady_tag_is_as_keen_as_without_learning(seed, change):
    after = {
        "level": white(seed + 9, 400) + 0.8,
        "spread": 1.7 * white(seed + 9, 400),
        "shape": two_clusters(seed, 400),
    }
    values = np.r_[white(seed, 6700), after[change]]
    [alone], [learning] = (changes(values, start=6000, learn=learn) for learn in (False, True))
    assert learning[1] == change
    assert learning[2] <= alone[2] + 60


def test_a_creep_far_slower_than_the_history_is_long_is_not_learned_away():
    creep = np.maximum(np.arange(24_000) - 4000, 0) / 12_000
    [(_, kind, at)] = changes(white(0, 24_000) + creep, learn="3d", step=300)
    assert (kind, at > 8000) == ("level", True)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wandering_tag_settles_by_itself_and_says_so_and_a_steady_one_never(seed):
    step = 40 * between(10_000, 7800)
    walked = Walk(restless(seed, 10_000) + step, start=7000).to()
    (*opened, at), (*closed, end) = walked.changes
    assert (opened, closed, end - at > 600) == (["opened", "jump"], ["adapted", "jump"], True)
    assert any("history is full of lasting changes" in change.note for change in only(walked.records, Change))
    assert plot(white(seed, 10_000) + step, start=7000) == ["jump opened"]


def test_a_tag_that_has_settled_far_away_is_watched_there():
    values = restless(1, 11_000) + 400 * between(11_000, 7800) + 50 * between(11_000, 10_500)
    assert plot(values, start=7000) == ["jump opened", "jump adapted", "jump opened"]


def test_a_long_alert_on_a_steady_tag_outlasts_the_history_and_ends_when_it_returns():
    values = white(0, 14_000) + 1.5 * between(14_000, 2000, 12_000)
    (*_, opened), (action, _, closed) = changes(values, learn="1d", step=150)
    assert (opened < 2400, action, closed > 12_000) == (True, "recovered", True)


@pytest.mark.parametrize("learn", [True, False])
@pytest.mark.parametrize(("first", "further"), [(1.5, 30), (1.5, -12), (10, 12)])
def test_an_open_alert_does_not_hide_a_larger_or_opposite_jump(learn, first, further):
    values = white(1, 2000) + first * between(2000, 700) + further * between(2000, 1200, 1500)
    _, (*opened, at), (*closed, back) = changes(values, learn=learn)
    assert (opened, closed) == (["opened", "jump"], ["recovered", "jump"])
    assert (1200 <= at <= 1210, 1500 < back < 1560) == (True, True)


@pytest.mark.parametrize("learn", [True, False])
@pytest.mark.parametrize("length", [20, 150, 900])
def test_an_outage_ends_promptly_and_the_monitor_is_keen_again_at_once(learn, length):
    end = 1507 + length
    values = white(2, end + 700) - 70 * between(end + 700, 1507, end) + 1.5 * between(end + 700, end + 80)
    (_, _, opened), (action, _, closed), (_, kind, again) = changes(values, learn=learn)
    assert (opened < 1517, action, closed < end + 50) == (True, "recovered", True)
    assert (kind, again < end + 300) == ("level", True)


def test_an_outage_that_begins_and_ends_gradually_ends_promptly_too():
    outage = np.interp(np.arange(2400), [1490, 1500, 1512, 1522], [0, -70, -70, 0])
    (_, _, opened), (action, _, closed) = changes(white(2, 2400) + outage)
    assert (opened <= 1560, action, closed < 1590) == (True, "recovered", True)


def test_a_fault_that_keeps_coming_back_raises_about_six_alerts_before_it_is_a_habit():
    dips = 30 * (np.arange(14_000) % 900 < 30) * between(14_000, 6000)
    story = plot(white(3, 14_000) - dips, start=5500)
    # Of nine. The sixth counts from the next time that the normal is learned.
    assert story in (["jump opened", "jump recovered"] * count for count in (6, 7))


def test_readings_that_turn_wild_are_one_alert_and_no_stream_of_jumps():
    assert len(changes(normal(3, (1000, 0, 1), (1500, 0, 15)))) == 1


@pytest.mark.parametrize("flat", [0, 0.05, 100])
def test_a_flat_tag_is_well_until_it_leaves_its_value_and_again_when_it_is_back(flat):
    values = flat - np.abs(3 + white(4, 3000)) * between(3000, 1500, 1900)
    assert Walk(values).to(1500).state.status == "ok"
    assert plot(values) == ["jump opened", "jump recovered"]


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.1])
def test_rare_rejects_are_quiet_until_they_become_common(rate):
    rejects = np.random.default_rng(5).random(5400) < np.where(between(5400, 5000), 0.5, rate)
    [(_, kind, at)] = changes(rejects)
    assert (kind != "stuck", at > 5000) == (True, True)


def test_stuck_is_judged_by_the_tags_own_rests():
    coarse = np.round(lfilter([0.03], [1, -0.995], white(6, 12_000)) + 0.5)
    assert plot(coarse, start=9000) == []
    assert plot(np.r_[white(6, 1000), np.full(100, 0.3)]) == ["stuck opened"]


@pytest.mark.parametrize("start", [0, 2500])
def test_a_flat_tag_is_not_stuck_for_having_had_one_fault(start):
    defects = np.random.default_rng(0).poisson(4, 12_000) * between(12_000, 900, 1300)
    assert "stuck opened" not in plot(defects, start=start, step=300)


def test_a_tag_that_rests_at_zero_every_night_is_stuck_when_the_day_never_comes():
    daylight = np.maximum(np.sin(2 * np.pi * np.arange(5400) / 24), 0) * (5 + white(1, 5400))
    assert plot(daylight * ~between(5400, 5000), start=4000)[-1] == "stuck opened"


def test_stuck_after_is_obeyed_beyond_a_window():
    values = np.r_[white(7, 700), np.full(2200, 0.3)]
    [at] = [at for _, kind, at in changes(values, stuck_after=2000) if kind == "stuck"]
    assert 2699 <= at < 2760


def test_a_pinned_baseline_freezes_what_is_learned():
    walked = Walk(white(8, 6000)).to(2000)
    walked.take(baselines.pin(walked.state, walked.readings[:1500], walked.rules, "good"))
    walked.records.clear()
    [learned] = only(walked.to(4000).to().records, Change)
    assert (learned.action, learned.detail["readings"]) == ("learned", 1500)
    assert {snapshot.detail["normal"] for snapshot in only(walked.records, Snapshot)} == {
        learned.detail["normal"]
    }


def test_a_wandering_tag_that_is_accepted_keeps_its_room_to_wander():
    walked = Walk(swinging(0, 11_000) + 40 * between(11_000, 7800), start=7000).to(8000)
    walked.take(baselines.accept(walked.state, walked.rules, "new setpoint"))
    assert [action for action, *_ in walked.to().changes] == ["opened", "accepted"]
    assert walked.state.baseline


EPISODES = {
    "a dip": lambda seed: white(seed, 60) - 20,
    "a small, long shift": lambda seed: white(seed, 500) + 1.5,
    "a noisy spell": lambda seed: 3 * white(seed, 400),
    "two clusters": lambda seed: two_clusters(seed, 700),
    "a rest": lambda seed: np.full(150, 0.25),
}


@pytest.mark.parametrize("while_open", [True, False])
@pytest.mark.parametrize("episode", EPISODES.values(), ids=EPISODES)
def test_the_like_of_an_alert_that_was_called_normal_is_quiet_and_a_disaster_is_not(episode, while_open):
    values = np.r_[white(1, 7000), episode(2), white(3, 1500), episode(4), white(5, 900), 99 + white(6, 20)]
    assert sum(action == "opened" for action, *_ in changes(values, start=6000)) == 3
    walked = Walk(values, start=6000)
    for end in range(7020, 8900, 20):
        if len(walked.to(end).changes) == (1 if while_open else 2):
            break
    ending = [change for change in only(walked.records, Change) if change.kind][-1]
    _, kind, opened = walked.changes[0]
    lesson = teaching.Lesson(kind, opened * times.MINUTE, None if while_open else ending.detail["extents"])
    walked.take(teaching.teach(walked.state, walked.rules, lesson, "cleaning"))
    _, (ended, *_), (_, kind, at) = walked.to().changes
    assert (ended == "normal", kind, at > len(values) - 20) == (while_open, "jump", True)


def test_a_monitor_that_does_not_learn_cannot_be_taught():
    walked = Walk(normal(0, (700, 0, 1), (50, 9, 1)), learn=False).to()
    with pytest.raises(InputError, match="learn = false"):
        teaching.teach(walked.state, walked.rules, teaching.Lesson("jump", 0, None), "cleaning")


@pytest.mark.parametrize("seed", range(6))
def test_learning_does_not_depend_on_how_readings_are_divided_among_looks(seed):
    rng = np.random.default_rng(seed)
    values = restless(seed, 12_000)[::4] if seed % 2 else white(seed, 3000)
    values += 60 * between(3000, 1200, 1230) + 45 * between(3000, 1700) + 5 * between(3000, 2300, 2500)
    values[2700:2790] = values[2700]
    options = {"start": 900, "window": 120, "step": 25, "adapt": seed > 3, "learn": "20h"}
    whole, in_pieces = Walk(values, **options).to(), Walk(values, **options)
    for end in [*sorted(rng.integers(901, 3000, rng.choice([20, 600]))), None]:
        in_pieces.to(end)

    def outline(walked):
        notes = [(c.action, c.kind, c.at, c.note, c.detail) for c in only(walked.records, Change)]
        return notes, only(walked.records, Snapshot), walked.state

    assert outline(in_pieces) == outline(whole)
    assert len(whole.changes) >= 4
    assert "failing" not in [kind for _, kind, _ in whole.changes]


def test_the_first_defect_is_no_alert_and_hides_nothing():
    values = 1.0 * (between(9000, 6100, 6101) | between(9000, 8000))
    [(action, _, at)] = changes(values, start=5400)
    assert (action, 8000 < at < 8070) == ("opened", True)


@pytest.mark.parametrize("start", [0, 3500])
def test_a_frozen_sensor_is_stuck_every_time_and_never_becomes_normal(start):
    frozen = between(9000, 1500, 4500) | between(9000, 7500, 8000)
    assert plot(np.where(frozen, 0.3, white(9, 9000)), start=start) == ["stuck opened", "stuck cleared"] * 2


def test_an_old_fault_does_not_end_a_new_alert():
    values = white(4, 12_000) - 3 * between(12_000, 2000, 3000) - 2 * between(12_000, 9500)
    assert [action for action, *_ in changes(values, start=8400)] == ["opened"]


def test_outages_that_are_a_habit_do_not_hide_a_lasting_shift_towards_them():
    outages = 70 * (np.arange(10_000) % 1440 < 100)
    [(_, kind, at)] = changes(white(4, 10_000) - outages - 4 * between(10_000, 8900), start=7500)
    assert (kind, 8900 < at <= 9260) == ("level", True)


def taught_at(values, end):
    walked = Walk(values, start=5400).to(end)
    [(_, kind, at)] = walked.changes
    lesson = teaching.Lesson(kind, at * times.MINUTE, None)
    return walked.take(teaching.teach(walked.state, walked.rules, lesson, "planned"))


@pytest.mark.parametrize("episode", ["outage", "rest"])
def test_an_alert_can_be_called_normal_as_soon_as_it_opens(episode):
    during = between(9000, 6100, 6300) | between(9000, 7500, 7700)
    values = white(2, 9000) - 30 * during if episode == "outage" else np.where(during, 0.1, white(2, 9000))
    walked = taught_at(values, 6110 if episode == "outage" else 6190)
    assert [action for action, *_ in walked.to().changes] == ["opened", "normal"]


@pytest.mark.parametrize("fault", ["ramp", "noise"])
def test_a_new_fault_just_after_a_lesson_is_not_part_of_it(fault):
    values = white(0, 7000) + 1.5 * between(7000, 6200, 6600)
    ramp, noise = np.clip((np.arange(7000) - 6700) / 40, 0, 10), 1 + 4 * between(7000, 6700)
    *_, (action, kind, at) = (
        taught_at(values - ramp if fault == "ramp" else values * noise, 6550).to().changes
    )
    assert (action, kind, at > 6700) == ("opened", "level" if fault == "ramp" else "spread", True)


def test_a_jump_from_far_above_to_a_little_below_is_one_new_alert_at_once():
    values = white(3, 8000) + 30 * between(8000, 6100) - 35 * between(8000, 6700)
    assert [(kind, at // 10) for _, kind, at in changes(values, start=5400)] == [("jump", 610), ("jump", 670)]
