"""The state machine alone: a short series of findings in, the open alerts after each check out."""

from spcmon.config.schema import Rules
from spcmon.monitoring.alerts import Signal, Watch, after_check, after_jump

RULES = Rules(window=60, step=10)  # a sunset is three checks long
QUIET, NEAR, JUST_OVER, FAR_OVER = Signal(0.2, 0.6), Signal(0.9, 1e-3), Signal(1.1, 1e-5), Signal(5, 1e-20)


def story(*checks, watch=Watch()):  # noqa: B008
    """Each check names the findings that are not quiet, the leading one first."""
    states = []
    for count, unquiet in enumerate(checks, 1):
        signals = dict.fromkeys(("shape", "level", "spread"), QUIET) | unquiet
        kind = next((kind for kind, signal in unquiet.items() if signal.drifts), None)
        watch = after_check(watch, signals, kind, 100 + 10 * count, RULES)
        states.append("+".join(incident.kind for incident in watch.incidents) or "-")
    return " ".join(states), watch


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


def test_a_jump_joins_a_change_of_level_but_stands_apart_from_an_old_change_of_shape():
    _, level = story(*[{"level": FAR_OVER}] * 4)
    _, young = story({"shape": FAR_OVER})
    _, old = story(*[{"shape": FAR_OVER}] * 4)
    assert [len(after_jump(watch, 145).incidents) for watch in (level, young, old)] == [1, 1, 2]
