"""From a SQL table to alerts and snapshots, on every database."""

import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from spcmon import times
from tests.plant import minute, normal, spcmon, two_clusters


def test_two_clusters_give_exactly_one_shape_alert_and_a_rerun_adds_nothing(plant):
    assert plant.run(np.r_[normal(0, (1800, 0, 1)), two_clusters(0, 900)])["checks"] == 36
    [alert], snapshots, head = plant.json("alerts"), plant.json("snapshots"), plant.json("audit", "head")
    assert (alert["monitor"], alert["kind"], alert["state"], alert["closed_at"]) == (
        "line/a",
        "shape",
        "open",
        None,
    )
    assert minute(1800) < alert["opened_at"] <= minute(2200) < alert["recorded_at"]
    assert "two clusters" in alert["explanation"]
    assert [(s["window_start"], s["window_end"]) for s in snapshots] == [
        (minute(n), minute(n + 599)) for n in range(0, 2101, 60)
    ]
    assert snapshots[-1]["distance"] > snapshots[-1]["threshold"]
    assert plant.run()["checks"] == 0
    assert plant.json("audit", "head") == head


def test_a_few_readings_are_warming_up(plant):
    assert plant.json("status")[0]["state"] == "not started"
    plant.run(normal(0, (8, 0, 1)))
    [status] = plant.json("status")
    assert (status["state"], status["distance"]) == ("warming up", None)
    assert "Warming up, 8 of 600" in status["note"]


def test_a_restart_in_the_middle_of_an_alert_opens_no_second_and_replay_agrees(plant):
    values = normal(1, (710, 0, 1), (700, 5, 1), (1300, 0, 1), (400, 1, 1))
    for piece in np.split(values, [650, 712, 716, 730, 1000, 1500, 2000, 2900]):
        plant.run(piece)
    assert plant.stories() == [("jump", "recovered"), ("level", "open")]
    head, shared = (
        plant.json("audit", "head"),
        ("id", "monitor", "kind", "state", "opened_at", "closed_at", "explanation"),
    )
    live, replayed = (
        [[a[key] for key in shared] for a in plant.json(command)] for command in ("alerts", "replay")
    )
    assert replayed == live
    assert [a["kind"] for a in plant.json("replay", "--from", minute(1500))] == ["level"]
    assert [a["state"] for a in plant.json("replay", "--to", minute(1400))] == ["open"]
    assert plant.json("audit", "head") == head


def test_replay_and_check_make_no_store(plant):
    plant.add(normal(1, (700, 0, 1)))
    assert plant.json("replay") == []
    assert plant.json("check")[0]["interval_seconds"] == 60
    assert plant.json("db", "upgrade")["before"] is None


def test_the_real_gas_turbine(plant, public_data):
    rows = [
        row
        for year in (2013, 2014)
        for row in csv.DictReader((public_data / f"gas_turbine/gt_{year}.csv").read_text().splitlines())
    ]
    rows = rows[5000:9000] if "postgresql" not in plant.url else rows
    plant.configure('predictor = "load"\nunit = "mg/m³"')
    plant.run(
        [float(row["NOX"]) for row in rows], load=[float(row["AT"]) for row in rows], interval=times.HOUR
    )
    snapshots, alerts = plant.json("snapshots"), plant.json("alerts")
    assert len(snapshots) == (len(rows) - 600) // 60 + 1
    assert 0 < len(alerts) < len(snapshots) / 10
    assert {alert["kind"] for alert in alerts} <= {"shape", "level", "spread", "jump"}
    assert plant.json("audit", "reproduce", snapshots[-1]["id"])["agrees"]


def test_the_example_config_works_as_init_writes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SPCMON_CONFIG", raising=False)
    assert "spcmon init" in spcmon("status").err
    assert [spcmon(*command).code for command in (["init"], ["check"], ["run", "--once"], ["init"])] == [
        0,
        0,
        0,
        2,
    ]
    monkeypatch.chdir(tmp_path.parent)
    monkeypatch.setenv("SPCMON_CONFIG", str(tmp_path / "config.toml"))
    [alert] = json.loads(spcmon("alerts", "--format", "json").out)
    assert alert["kind"] == "level"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("snapshot 99", "There is no snapshot 99"),
        ("snapshot 99999999999999999999999", "There is no snapshot"),
        ("ack 7 --note x", "There is no alert 7"),
        ("snapshots --from yesterday", "'yesterday' is not a time"),
        ("snapshots --from 2026-02-01 --to 2026-01-01", "Swap them"),
        ("shelve line/a --note x", "--for 8h"),
        ("shelve line/a --note x --for 2y", "a year at most"),
        ("shelve lime/a --note x --for 1h", "Did you mean 'line/a'?"),
        ("baseline line/a --note x --from 2026-01-01", "both --from and --to"),
        ("baseline line/a --note x --from 2020-01-01 --to 2020-01-02", "holds 0 usable readings"),
        ("audit verify --head 12", "is not a head"),
        ("audit prune --before 2999-01-01 --note x", "in the future"),
        ("notify test", "no [[notify]] section"),
    ],
)
def test_bad_usage_exits_2_with_a_remedy(small_plant, command, message):
    small_plant.run(normal(0, (8, 0, 1)))
    result = small_plant.cli(*command.split())
    assert (result.code, result.out, message in result.err) == (2, "", True), result


def test_a_broken_monitor_harms_no_other_and_is_its_own_alert(plant):
    plant.configure('[[monitors]]\nname = "typo"\ntable = "readings"\nvalue = "valeu"')
    plant.add(normal(0, (600, 0, 1)))
    result = plant.cli("run", "--once")
    assert (result.code, "Did you mean 'value'?" in result.err) == (2, True)
    assert [(row["monitor"], row["state"]) for row in plant.json("status")] == [
        ("typo", "failing"),
        ("line/a", "ok"),
    ]
    plant.configure('[[monitors]]\nname = "typo"\ntable = "readings"')
    plant.run()
    assert plant.stories() == [("failing", "cleared")]


def test_a_reader_that_leaves_early_gets_no_traceback(plant):
    plant.configure("step = 5")
    plant.run(normal(0, (900, 0, 1)))
    command = [sys.executable, "-m", "spcmon", "snapshots", "--format", "json", "--config", plant.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_a_run_needs_neither_stdout_nor_stderr(small_plant):
    small_plant.add(normal(0, (600, 0, 1)))
    script = '"$0" -m spcmon run --once --config "$1" >&- 2>&-'
    subprocess.run(["sh", "-c", script, sys.executable, small_plant.path], check=True)
    assert len(small_plant.json("snapshots")) == 1


def test_a_lengthened_window_says_why_checks_pause(small_plant):
    small_plant.run(normal(0, (600, 0, 1)))
    assert "Warming up" not in small_plant.json("status")[0]["note"]
    small_plant.configure("window = 1000")
    assert small_plant.run(normal(1, (399, 0, 1)))["checks"] == 0
    assert "Warming up again, 999 of 1000." in small_plant.json("status")[0]["note"]
    assert small_plant.run([0.5])["checks"] == 1
    assert "Warming up" not in small_plant.json("status")[0]["note"]


def test_reading_the_store_needs_no_password_of_the_plant_or_of_a_destination(small_plant):
    small_plant.run(normal(0, (600, 0, 1)))
    secret = '[sources.other]\nurl = "postgresql://reader:${UNSET_ONE}@127.0.0.1/plant"'
    small_plant.configure('source = "plant"', secret)
    assert small_plant.json("audit", "verify")["intact"]
    assert "sources.other.url: the environment variable UNSET_ONE" in small_plant.cli("run", "--once").err
    small_plant.configure(sections='[[notify]]\nname = "chat"\nurl = "${UNSET_TWO}"')
    assert small_plant.json("alerts") == []
    assert "notify['chat'].url: the environment variable UNSET_TWO" in small_plant.cli("check").err


def test_the_largest_float_is_no_reading(small_plant):
    small_plant.run([*normal(0, (600, 0, 1)), 1.7e308, -1e300])
    [status] = small_plant.json("status")
    assert (status["readings"], status["left_out"]) == (600, {"out_of_range": 2})
