"""Learning through the command line, on real databases."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from spcmon import times
from spcmon.database import Refused
from spcmon.sources.feed import Feed
from tests.plant import START, Plant, minute, normal
from tests.sources.site import recorded_reads
from tests.store.released.make import MONITOR

SMALL = 'window = 120\nstep = 40\nunit = "°C"'


def start_at(plant, row, keys=SMALL):
    plant.configure(keys)
    start = "latest" if row is None else minute(row)
    plant.path.write_text(plant.path.read_text("utf-8").replace("earliest", start), "utf-8")


def swinging(count):
    return 20 + 4 * np.sin(np.arange(count) / 60) + normal(0, (count, 0, 0.5))


def learned(plant, *options):
    return [event for event in plant.json("audit", "events", *options) if event["action"] == "learned"]


def test_a_monitor_learns_its_past_once_and_its_snapshots_outlive_that(plant):
    values = swinging(5000)
    start_at(plant, 3000)
    plant.run(values[:3500])
    assert learned(plant)[0]["detail"]["readings"] == 3060
    plant.sql(f"DELETE FROM readings WHERE ts < {START // times.SECOND + 60 * 3000}")
    plant.run(values[3500:])
    assert plant.stories() == []
    assert learned(plant)[-1]["detail"]["from"] == minute(0)

    for snapshot in plant.json("snapshots")[::12]:
        assert plant.json("audit", "reproduce", snapshot["id"])["agrees"]
    [status], full = plant.json("status"), plant.json("snapshot", snapshot["id"])
    assert status["learned"] == learned(plant)[-1]["note"]
    assert status["learned"].startswith("Usually 15.6 to 24.4 °C; learned from 3 days")
    assert full["normal_hash"] in [event["detail"]["normal"] for event in learned(plant)]
    assert {"level", "usual_level"} <= full["findings"].keys()
    assert plant.json("audit", "verify")["intact"]


def test_replay_from_a_time_agrees_with_a_daemon_started_then_and_gives_each_monitors_total(small_plant):
    plant, values = small_plant, swinging(4200) + 40 * (np.arange(4200) // 100 == 36)
    start_at(plant, 3000)
    for part in np.split(values, [3100, 3610, 3700, 3711]):
        plant.run(part)
    keys = ("kind", "state", "opened_at", "closed_at", "explanation")
    live, replayed = ([[a[k] for k in keys] for a in plant.json(*ask)] for ask in (["alerts"], ["replay"]))
    assert live == replayed != []
    assert plant.cli("replay").err.splitlines()[-1] == (
        "line/a: 1 alert in 1,200 readings, in alert 9.3% of the time. The budget allows 0.0023 false alerts."
    )


@pytest.mark.parametrize(("key", "readings"), [("", 2940), ('learn = "10h"', 601), ("learn = false", None)])
def test_learn_says_how_far_back(small_plant, key, readings):
    start_at(small_plant, None, f"{SMALL}\n{key}")
    small_plant.add(swinging(3000))
    [row] = small_plant.json("check")
    small_plant.run()
    assert [event["detail"]["readings"] for event in learned(small_plant)] == [readings] * bool(readings)
    assert row["learned"] == small_plant.json("status")[0]["learned"]


def test_the_history_in_the_store_is_bounded_and_goes_when_learning_is_switched_off(plant):
    plant.configure(f'{SMALL}\nlearn = "5h"')
    for part in np.split(normal(1, (3000, 0, 1)), 10):
        plant.run(part)
    assert 16 * 300 < plant.sql("SELECT SUM(LENGTH(readings)) FROM spc_history")[0][0] < 16 * 1000
    plant.configure(f"{SMALL}\nlearn = false")
    plant.run(normal(2, (50, 0, 1)))
    assert (plant.sql("SELECT COUNT(*) FROM spc_history"), plant.json("status")[0]["learned"]) == (
        [(0,)],
        None,
    )


def test_a_longer_reach_adds_to_the_history_and_loses_none_that_was_purged(small_plant):
    plant, values = small_plant, swinging(4000)
    start_at(plant, 3000, f'{SMALL}\nlearn = "10h"')
    plant.run(values[:3500])
    plant.sql(f"DELETE FROM readings WHERE ts / 60 - {START // times.MINUTE} BETWEEN 2900 AND 3300")
    start_at(plant, 3000, f'{SMALL}\nlearn = "30d"')
    plant.run(values[3500:3530])
    assert learned(plant)[-1]["detail"]["readings"] == 3460


def test_many_pasts_are_read_over_several_turns_and_each_once(small_plant, monkeypatch):
    monkeypatch.setattr("spcmon.daemon.gathering.PAST_PER_TURN", 2000)
    start_at(small_plant, None)
    for tag in range(6):
        small_plant.add(normal(tag, (1500, 0, 1)), tag=str(tag))
    with recorded_reads() as reads:
        assert small_plant.run()["checks"] == 6
    assert sum(rows for _, rows in reads) < 1.2 * 6 * 1500
    assert [event["detail"]["readings"] for event in learned(small_plant)] == [1440] * 6


def test_a_past_that_cannot_be_read_does_not_stop_the_monitor(small_plant, monkeypatch):
    def refuse(*_):
        raise Refused("sources.plant", "timed out, with no answer in 30 s.")

    start_at(small_plant, None)
    monkeypatch.setattr(Feed, "history", refuse)
    assert small_plant.run(swinging(3000))["checks"] == 1
    assert "too little history" in small_plant.json("status")[0]["learned"]


def test_ack_normal_closes_on_record_and_its_like_stays_quiet(plant):
    plant.configure(SMALL)
    plant.run(normal(0, (1500, 50, 1), (30, 30, 1)))
    done = plant.cli("ack", 1, "--normal", "--note", "Cleaning cycle", "--cause", "CIP", "--user", "ana")
    assert "takes its like as normal" in done.out
    plant.run(normal(1, (30, 30, 1), (600, 50, 1), (60, 30, 1), (600, 50, 1), (30, 120, 1)))
    assert plant.stories() == [("jump", "normal"), ("jump", "open")]
    [closing] = [event for event in plant.json("audit", "events") if event["action"] == "normal"]
    assert (closing["note"], closing["actor"].split()[0]) == ("Cleaning cycle", "ana")
    assert closing["detail"]["cause"] == "CIP"
    assert "what people have called normal" in plant.json("status")[0]["learned"]
    assert plant.json("audit", "reproduce", plant.json("snapshots")[-8]["id"])["agrees"]
    assert plant.json("audit", "verify")["intact"]


def test_an_alert_about_the_monitor_cannot_be_called_normal(small_plant):
    small_plant.configure(f'{SMALL}\nstale_after = "1h"')
    small_plant.run(normal(0, (200, 0, 1)))
    refused = small_plant.cli("ack", 1, "--normal", "--note", "Weekend")
    assert (refused.code, "without --normal" in refused.err) == (2, True)
    assert small_plant.stories() == [("stale", "open")]


def test_two_alerts_of_one_kind_each_end_by_themselves(plant):
    plant.configure(SMALL)
    plant.run(normal(0, (500, 0, 1), (200, 10, 1), (100, 60, 1), (100, 10, 1)))
    assert plant.stories() == [("jump", "open"), ("jump", "recovered")]


def test_a_monitor_from_the_first_release_starts_learning_and_keeps_its_open_alerts(tmp_path):
    released = Path(__file__).parents[1] / "store/released/0001.db"
    plant = Plant(f"sqlite:///{shutil.copy(released, tmp_path)}", tmp_path)
    plant.configure(MONITOR)
    before = plant.json("alerts", "--open")
    plant.counts = {"open": 700, "stuck": 200}
    plant.add(np.sign(normal(8, (1500, 0, 1))) + normal(9, (1500, 0, 0.15)), tag="open")
    plant.run(np.ones(500), tag="stuck")
    assert plant.json("alerts", "--open") == before
    assert learned(plant, "--monitor", "line/open")[0]["detail"]["from"] == minute(0)
