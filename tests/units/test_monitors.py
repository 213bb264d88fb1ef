"""A unit's monitor through the command line. All readings are simulated."""

import json

import numpy as np
import pytest

from tests.context.line import Line
from tests.plant import minute
from tests.units.simulating import NAMES, columns_of, unit

VALUES = f"values = {json.dumps(NAMES)}\nwindow = 300\n"
PINNED = f'{VALUES}baseline = {{ from = "{minute(0)}", to = "{minute(499)}" }}\n'


def story(alerts):
    return [(alert["kind"], alert["state"]) for alert in alerts]


@pytest.mark.parametrize("keys", [PINNED, VALUES], ids=["pinned", "learned"])
def test_one_upset_is_one_alert_that_names_its_tag_and_ends_promptly(tmp_path, keys):
    table = unit(0, 1500)
    table[1000:1100, 0] += 4
    line = Line(tmp_path, keys + 'unit = { flow = "m³/h" }', **columns_of(table))
    for end in (280, 620, 1003, 1050, 1104, None):
        line.run(end)
    (alert,) = line.alerts()
    assert (alert["kind"], alert["state"]) == ("joint", "recovered")
    assert (1000 < alert["opened"] < 1008, 1100 < alert["closed"] < 1120) == (True, True)
    assert f"{minute(1000)[11:16]} UTC flow is " in alert["explanation"]
    assert " m³/h higher than the other tags predict. It alone disagrees" in alert["explanation"]
    keys = ("opened", "closed", "explanation")
    assert [[a[key] for key in keys] for a in line.alerts("replay")] == [[alert[key] for key in keys]]
    snapshots = line.json("snapshots")
    assert [line.cli("audit", "reproduce", row["id"]).code for row in snapshots[::4]] == [0] * len(
        snapshots[::4]
    )
    shown = line.json("snapshot", next(row["id"] for row in snapshots if row["drift"]))
    assert max(shown["contributions"], key=shown["contributions"].get) == "flow"
    assert line.cli("audit", "verify").code == 0


def test_a_pattern_takes_a_melt_index_but_no_row_index_and_never_the_times(tmp_path):
    table = unit(1, 400)
    line = Line(
        tmp_path, 'values = ["*"]\nwindow = 100', a=table[:, 0], melt_index=table[:, 1], row_index=range(400)
    )
    line.run()
    assert line.json("status")[0]["learned"].startswith("Learned how 2 tags")
    line.configure('values = ["a", "ts"]')
    refused = line.cli("check")
    assert "'ts' is the column of times" in " ".join((refused.out + refused.err).split())


def test_it_judges_from_the_first_reading_after_a_baseline_shorter_than_its_window(tmp_path):
    table = unit(1, 230)
    table[200:, 3] -= 6
    keys = f'values = ["*"]\nbaseline = {{ from = "{minute(0)}", to = "{minute(199)}" }}'
    line = Line(tmp_path, keys, **columns_of(table), id=np.arange(230), note=["x"] * 230)
    line.run()
    assert [alert["opened"] for alert in line.alerts()] == [204]
    assert line.json("status")[0]["learned"].startswith("Learned how 6 tags follow each other")


@pytest.mark.parametrize(("silence", "kind"), [(lambda own: own[0], "stuck"), (lambda own: np.nan, "stale")])
def test_a_silent_tag_is_reported_and_the_others_are_still_watched(tmp_path, silence, kind):
    table = unit(2, 1400)
    table[700:1250, 1] = silence(table[700:, 1])
    table[1100:1150, 4] += 4
    line = Line(tmp_path, PINNED, **columns_of(table))
    for end in (760, 1000, None):
        line.run(end)
    silent, upset = alerts = line.alerts()
    assert story(alerts) == [(kind, "cleared"), ("joint", "recovered")] == story(line.alerts("replay"))
    assert (silent["opened"], silent["closed"], "load" in silent["explanation"]) == (729, 1250, True)
    assert "speed is" in upset["explanation"]


def test_a_constant_tag_that_moves_is_an_upset(tmp_path):
    line = Line(
        tmp_path,
        PINNED.replace('"flow"', '"flow", "valve"'),
        **columns_of(unit(3, 700)),
        valve=np.arange(700) // 600,
    )
    (alert,) = line.to().alerts("replay")
    assert alert["explanation"].endswith("valve has left the value of 0 that it always had.")


def test_a_lasting_upset_does_not_hide_a_far_worse_one(tmp_path):
    table = unit(4, 1400)
    table[600:, 0] += 1.2
    table[1200:, 3] += 40
    first, second = Line(tmp_path, PINNED, **columns_of(table)).to().alerts("replay")
    assert (first["closed"], 1200 < second["opened"] < 1220, "pressure is" in second["explanation"]) == (
        None,
        True,
        True,
    )


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_a_lasting_shift_that_hovers_at_its_limit_comes_back_once_at_most(tmp_path, seed):
    table = unit(seed, 3500)
    table[2100:, 0] += 0.6
    keys = f'values = {json.dumps(NAMES)}\nbaseline = {{ from = "{minute(0)}", to = "{minute(1999)}" }}'
    alerts = Line(tmp_path, keys, **columns_of(table)).to().alerts("replay")
    assert len(alerts) <= 2
    assert story(alerts)[-1] == ("joint", "open")


def test_a_gross_upset_that_comes_straight_back_still_ends_promptly(tmp_path):
    table = unit(0, 900)
    table[np.r_[600:640, 700:740], 0] += 4
    alerts = Line(tmp_path, PINNED, **columns_of(table)).to().alerts("replay")
    assert [alert["closed"] // 20 * 20 for alert in alerts] == [640, 740]


def test_an_upset_that_was_called_normal_stays_quiet_and_another_does_not(tmp_path):
    table = unit(5, 1500)
    for start, tag in ((600, 0), (1000, 0), (1300, 3)):
        table[start : start + 60, tag] += 3
    line = Line(tmp_path, PINNED, **columns_of(table))
    line.run(800)
    line.json("ack", 1, "--normal", "--note", "Back-flushing")
    line.run()
    assert [alert["opened"] // 100 for alert in line.alerts()] == [6, 13]


@pytest.mark.parametrize("by_itself", [False, True])
def test_a_new_state_can_be_taken_as_normal(tmp_path, by_itself):
    table = unit(6, 2000)
    table[800:, 0] += 5
    table[1900:, 2] += 5
    line = Line(tmp_path, VALUES + "adapt = true" * by_itself, **columns_of(table))
    line.run(900)
    if not by_itself:
        line.json("baseline", "m", "--note", "A new impeller")
    line.run()
    alerts = line.alerts()
    assert story(alerts) == [("joint", "adapted" if by_itself else "accepted"), ("joint", "open")]
    assert 1900 < alerts[1]["opened"] < 1910


def test_stops_and_modes_apply(tmp_path):
    table, clock = unit(7, 2600), np.arange(2600)
    on, grade = clock % 400 < 350, clock // 400 % 2
    table[:, 0] += 20 * grade + 4 * (clock >= 2100) * grade
    keys = VALUES + 'running = { column = "speed", above = 5 }\nsettle = "5m"\nmode = "grade"'
    (alert,) = Line(tmp_path, keys, **columns_of(table * on[:, None]), grade=grade).to().alerts("replay")
    assert (alert["monitor"], 2100 < alert["opened"] < 2110) == ("m/1", True)
    assert alert["explanation"].startswith("In mode '1': Since about")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('values = ["flow"]', "a unit has 2 to 300 tags, and this has 1"),
        ('values = ["flow", "lode"]', "no column is called 'lode'. Did you mean 'load'?"),
        ('values = ["flow", "x*"]', "no column matches 'x*'"),
        ('values = ["*"]\npredictor = "load"', "predictor is about one tag"),
        ('values = ["*"]\nrunning = { above = 1 }', "running needs a column"),
        ('values = ["*"]\nlearn = false', "name a baseline"),
        (f"values = {json.dumps([f't{i}' for i in range(301)])}", "at most 300"),
    ],
)
def test_a_mistake_in_the_keys_is_named(tmp_path, keys, words):
    result = Line(tmp_path, keys, **columns_of(unit(0, 5))).to().cli("run", "--once")
    assert (result.code != 0, words in result.err) == (True, True), result.err
