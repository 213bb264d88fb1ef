"""What people do about alerts, and health alerts beside drift."""

import numpy as np

from spcmon import times
from spcmon.store.journal import login_name
from tests.plant import START, minute, normal


def test_acknowledging_records_who_when_and_why_and_leaves_the_alert_open(plant):
    plant.run(normal(0, (700, 0, 1), (300, 1.5, 1)))
    assert plant.cli("ack", 1, "--note", " ").code == 2
    before = times.now()
    alert = plant.json("ack", 1, "--note", "Düse verstopft 🔧", "--cause", "nozzle", "--user", "day shift")
    assert (alert["state"], alert["closed_at"]) == ("acknowledged", None)
    event = plant.json("alert", 1)["events"][-1]
    assert (event["note"], event["detail"]) == ("Düse verstopft 🔧", {"cause": "nozzle"})
    assert event["actor"] == f"day shift (logged in as {login_name()})"
    assert times.parse_moment(event["recorded_at"]) >= before
    plant.run(normal(1, (900, 0, 1)))
    assert plant.json("ack", 1, "--note", "afterthought")["state"] == "recovered"
    assert plant.json("audit", "verify")["intact"]


def test_accepting_at_once_pins_the_new_state_when_there_is_enough_of_it(plant):
    plant.run(normal(2, (700, 0, 1), (20, 5, 1)))
    assert plant.json("baseline", 1, "--note", "new recipe")["closed"] == ["jump"]
    plant.run(normal(3, (1500, 5, 1)))
    [status] = plant.json("status")
    assert (plant.stories(), status["state"]) == ([("jump", "accepted")], "ok")
    assert status["baseline_from"] >= minute(700)
    plant.run(normal(4, (400, 4, 1)))
    assert plant.stories()[1:] == [("level", "open")]
    assert plant.json("audit", "verify")["intact"]


def creeping(seed):
    return normal(seed, (6000, 0, 1)) + np.clip(np.arange(6000) - 600, 0, None) / 6000


def test_only_a_pinned_baseline_sees_slow_drift_and_its_history_is_kept(small_plant):
    plant, values = small_plant, creeping(5)
    plant.run(values[:700])
    plant.add(values[:700], tag="rolling")
    plant.json("baseline", "line/a", "--from", minute(0), "--to", minute(499), "--note", "qualification run")
    plant.add(values[700:], tag="rolling")
    plant.run(values[700:])
    assert [(a["monitor"], a["kind"], a["state"]) for a in plant.json("alerts")] == [
        ("line/a", "level", "open")
    ]
    last = plant.json("snapshots", "--monitor", "line/a")[-1]["id"]
    plant.json("baseline", "line/a", "--clear", "--note", "tool changed")
    baseline = plant.json("snapshot", last)["baseline"]
    assert (baseline["from"], baseline["readings"], baseline["note"]) == (minute(0), 500, "qualification run")
    assert [e["action"] for e in plant.json("audit", "events") if e["action"] != "learned"] == [
        "pinned",
        "opened",
        "accepted",
        "unpinned",
    ]
    assert plant.json("audit", "reproduce", last)["agrees"]


def test_a_baseline_in_the_config_outlives_its_rows_and_goes_with_its_key(small_plant):
    plant, values = small_plant, creeping(6)
    plant.configure(f'baseline = {{ from = "{minute(0)}", to = "{minute(499)}" }}')
    plant.add(values)
    [replayed] = plant.json("replay")
    plant.sql(f"DELETE FROM readings WHERE ts >= {START // times.SECOND + 60 * 1200}")
    plant.run()
    plant.sql(f"DELETE FROM readings WHERE ts < {START // times.SECOND + 60 * 500}")
    plant.counts["a"] = 1200
    plant.run(values[1200:])
    assert [alert["opened_at"] for alert in plant.json("alerts")] == [replayed["opened_at"]]
    plant.configure()
    plant.run()
    assert plant.json("status")[0]["baseline_from"] is None


def test_a_baseline_with_no_readings_is_not_passed_over_in_silence(small_plant):
    small_plant.configure('baseline = { from = "2020-01-01", to = "2020-02-01" }')
    small_plant.run(normal(0, (600, 0, 1)))
    assert "baseline is not in use" in small_plant.json("status")[0]["note"]


def test_when_readings_stop_the_drift_alert_stays_and_a_stale_one_joins_it(small_plant, monkeypatch):
    plant, clock = small_plant, [START + 1000 * times.MINUTE]
    monkeypatch.setattr(times, "now", lambda: clock[0])
    plant.run(normal(0, (700, 0, 1), (300, 1.5, 1)))
    clock[0] += 9 * times.MINUTE
    plant.run()
    assert plant.stories() == [("level", "open")]
    clock[0] += 51 * times.MINUTE
    plant.run()
    assert plant.stories() == [("level", "open"), ("stale", "open")]
    plant.run(normal(1, (60, 1.5, 1)))
    assert plant.stories() == [("level", "open"), ("stale", "cleared")]


def test_a_retired_monitor_is_quiet_until_readings_come_again(small_plant):
    plant = small_plant
    plant.configure('stale_after = "1h"')
    plant.run(normal(0, (700, 0, 1), (300, 1.5, 1)))
    plant.json("retire", "line/a", "--note", "line dismantled")
    plant.run()
    assert plant.stories() == [("level", "retired"), ("stale", "retired")]
    assert plant.json("status")[0]["state"] == "retired"
    plant.configure()
    plant.run(normal(1, (60, 1.5, 1)))
    assert plant.json("status")[0]["state"] == "ok"


def test_a_monitor_that_no_daemon_looks_at_does_not_stay_ok(plant, monkeypatch):
    plant.run(normal(0, (600, 0, 1)))
    assert plant.json("status")[0]["state"] == "ok"
    later = times.now() + times.HOUR
    monkeypatch.setattr(times, "now", lambda: later)
    [status] = plant.json("status")
    assert (status["state"], "Is `spcmon run` running?" in status["note"]) == ("stale", True)


def test_the_alerts_of_a_monitor_that_left_the_config_can_be_retired(small_plant):
    small_plant.run(normal(0, (700, 0, 1), (300, 1.5, 1)))
    small_plant.path.write_text(small_plant.path.read_text().replace('"line"', '"other"'))
    assert "spcmon retire" in small_plant.cli("baseline", 1, "--note", "fine").err
    small_plant.json("retire", 1, "--note", "renamed")
    assert small_plant.stories() == [("level", "retired")]


def test_pointing_a_monitor_at_another_column_drops_what_it_kept_of_the_old_one(small_plant):
    plant, other = small_plant, normal(1, (1600, 100, 1))
    plant.run(normal(0, (700, 0, 1), (300, 1.5, 1)), load=other[:1000])
    plant.json("baseline", "line/a", "--from", minute(0), "--to", minute(499), "--note", "good")
    plant.configure('value = "VALUE"')
    plant.run(normal(2, (60, 1.5, 1)), load=other[1000:1060])
    assert plant.stories() == [("level", "accepted"), ("level", "open")]
    plant.configure('value = "load"')
    plant.run(np.zeros(540), load=other[1060:])
    assert plant.stories() == [("level", "accepted"), ("level", "retired")]
    assert [e["action"] for e in plant.json("audit", "events") if e["action"] != "learned"][-1] == "unpinned"
