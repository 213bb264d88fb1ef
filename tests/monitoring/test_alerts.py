"""The state machine alone: a short series of findings in, the open alerts after each check out."""

import pytest

from spcmon.config.rules import Rules
from spcmon.monitoring.alerts import Incident, Signal, Watch, after_check, after_event

RULES = Rules(window=60, step=10)  # a sunset is three checks long
QUIET, NEAR, JUST_OVER, FAR_OVER = (0.2, 0.6), (0.9, 1e-3), (1.1, 1e-5), (5, 1e-20)


def story(*checks, watch=Watch()):  # noqa: B008
    """Each check gives ratio, p-value and perhaps size of the aspects that are not quiet."""
    states = []
    for count, unquiet in enumerate(checks, 1):
        found = dict.fromkeys(("level", "spread", "shape"), QUIET) | unquiet
        signals = {aspect: Signal(aspect, *numbers) for aspect, numbers in found.items()}
        watch = after_check(watch, signals, 100 + 10 * count, RULES)
        states.append("+".join(incident.kind for incident in watch.incidents) or "-")
    return " ".join(states), watch


def after_jump(watch, number):
    return after_event(watch, Incident("jump", ("level",), number), number - 6)


def test_findings_short_of_the_threshold_open_nothing():
    assert story({}, {"level": NEAR}, {"shape": NEAR})[0] == "- - -"


def test_one_change_is_one_incident_whichever_kinds_it_trips():
    checks = [{"level": FAR_OVER}] + [{"level": FAR_OVER, "spread": FAR_OVER, "shape": JUST_OVER}] * 9
    assert story(*checks)[0] == " ".join(["level"] * 10)


def test_a_process_on_the_threshold_does_not_chatter():
    checks = [{"shape": JUST_OVER}, {"shape": NEAR}, {}, {"shape": NEAR}] * 5
    assert set(story(*checks)[0].split()) == {"shape"}


def test_a_strong_change_recovers_after_two_quiet_checks():
    assert story(*[{"level": FAR_OVER}] * 4, {}, {}, {})[0] == "level level level level level - -"


def test_a_weak_change_must_stay_quiet_for_a_whole_sunset():
    assert story(*[{"level": JUST_OVER}] * 4, {}, {}, {}, {})[0] == " ".join(["level"] * 7 + ["-"])


def test_the_reference_is_held_until_the_window_has_passed_the_way_back():
    _, watch = story(*[{"level": FAR_OVER}] * 4, {}, {})
    assert [watch.needs_reference(number) for number in (160, 219, 220)] == [True, True, False]


def test_a_relapse_is_a_new_incident():
    states, watch = story(*[{"level": FAR_OVER}] * 4, {}, {}, {"level": FAR_OVER})
    assert states.endswith("level - level")
    assert watch.incidents[0].opened == 170


def test_side_effects_of_the_way_back_open_nothing():
    way_back = [{"spread": FAR_OVER, "shape": FAR_OVER, "level": FAR_OVER}] * 3
    assert story(*[{"level": FAR_OVER}] * 5, *way_back, {}, {})[0] == " ".join(["level"] * 9 + ["-"])


def test_a_lasting_change_of_another_kind_is_a_second_alert_and_each_recovers_alone():
    both = [{"level": FAR_OVER, "spread": FAR_OVER}] * 4
    states, _ = story(*[{"level": FAR_OVER}] * 4, *both, *[{"spread": FAR_OVER}] * 2, {}, {})
    assert states.split()[6:] == ["level", "level+spread", "level+spread", "spread", "spread", "-"]


def test_back_in_one_respect_and_away_in_another_is_not_recovery():
    states, _ = story(*[{"level": FAR_OVER}] * 4, *[{"shape": FAR_OVER}] * 4)
    assert states.split()[4:] == ["level", "level", "level", "shape"]


def test_a_jump_does_not_recover_before_the_sunset_holds_it():
    assert (
        story({}, {}, {}, {}, {}, {}, {}, watch=after_jump(Watch(), 105))[0]
        == "jump jump jump jump jump jump -"
    )


def test_a_jump_joins_an_alert_that_opened_after_it_began_and_stands_apart_from_an_older_one():
    _, watch = story({"spread": FAR_OVER})
    assert [len(after_jump(watch, number).incidents) for number in (112, 117)] == [1, 2]


def test_the_largest_change_names_the_alert():
    assert story({"level": (*FAR_OVER, 0.3), "spread": (*JUST_OVER, -0.8)})[0] == "spread"


@pytest.mark.parametrize(("later", "alerts"), [(1.4, 1), (2.9, 1), (3.1, 2), (-1.0, 2)])
def test_a_lasting_change_that_is_clearly_larger_or_opposite_is_a_second_alert(later, alerts):
    _, watch = story(*[{"level": (*FAR_OVER, 1.0)}] * 4, *[{"level": (*FAR_OVER, later)}] * 9)
    assert [incident.kind for incident in watch.incidents] == ["level"] * alerts
