"""Rows as they really arrive: late, twice, tied, from the future, with gaps, and purged behind us."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from spcmon import times
from tests.sources.site import MINUTE, START, TALL, WIDE, only, simulate, tall, window_of, windows

READINGS = simulate(130)


@pytest.mark.parametrize("late", [20, 47], ids=["back-dated", "commits last"])
def test_late_row_is_in_every_later_window(site, late):
    site.table(rows=READINGS[:late] + READINGS[late + 1 : 50], index="ts")
    watch = site.both(step=10).look()
    site.write([READINGS[late]])
    watch.look()
    for part in (READINGS[50:53], READINGS[53:65]):
        site.write(part)
        watch.look()
    first, *later = watch.windows()["m"]
    assert first == window_of((READINGS[:late] + READINGS[late + 1 :])[:40])
    ends = range(51 if late < 40 else 50, 66, 10)
    assert later == [window_of(READINGS[end - 40 : end]) for end in ends]
    assert watch.status("late") == watch.details()[-1]["late"] == 1


def test_rows_written_in_any_order(site, small_pages):
    readings = simulate(400)
    for name, rows in {
        "shuffled": random.Random(0).sample(readings, 400),
        "reversed": readings[::-1],
    }.items():
        site.table(rows=rows, name=name)
        assert site.watch(table=name, step=120).once().windows() == {"m": windows(readings, 120)}


def test_tied_rows_split_across_looks_keep_their_order(site):
    readings = [(START + i // 12 * MINUTE, value) for i, (_, value) in enumerate(READINGS[:100])]
    site.table(WIDE + ", id {key}", index="ts")
    watch = site.both()
    for first in range(0, 100, 20):
        site.write(readings[first : first + 20])
        watch.look()
    assert watch.windows() == {"m": windows(readings)}
    assert watch.status("readings", "late") == (100, 0)


def test_tied_rows_with_no_order_are_each_used_once_and_alike_everywhere(site):
    readings = [(START + i // 5 * MINUTE, value) for i, (_, value) in enumerate(READINGS[:70])]
    site.table()
    site.table(rows=readings[::-1], name="reversed")
    watch = site.both(query="SELECT * FROM readings")
    for part in (readings[:33], readings[33:52], readings[52:]):
        site.write(part)
        watch.look()
    assert watch.status("readings") == 70
    assert watch.windows() == site.watch(query="SELECT * FROM reversed").once().windows()


def test_duplicates(site):
    site.table(WIDE + ", id {key}", READINGS[:45] + READINGS[10:12])
    watch = site.both().look()
    site.write(READINGS[44:70] + READINGS[44:45])
    assert watch.look().windows() == {"m": windows(READINGS[:70])}
    assert watch.status("left_out") == {"duplicate": 4}
    assert site.watch(duplicates="keep").once().status("readings", "left_out") == (74, {})


def test_last_row_is_new_only_once(site):
    site.table(rows=simulate(45, every=timedelta(microseconds=1_000_003)))
    watch = site.both().look()
    before = watch.stored("SELECT revision FROM spc_monitors")
    assert watch.look().look().stored("SELECT revision FROM spc_monitors") == before


@pytest.mark.parametrize(("start", "ahead"), [("latest", 1), ("earliest", 200)])
def test_rows_from_the_future_are_reported_and_passed_over(site, start, ahead, small_pages):
    future = [
        (datetime(9999, 12, 31, tzinfo=UTC), 1.0),
        *simulate(ahead, 1, datetime(2099, 1, 1, tzinfo=UTC)),
    ]
    site.table(rows=future + READINGS[:40], index="ts")
    watch = site.both(start=start).look()
    site.write(READINGS[40:70])
    assert watch.look().windows() == {"m": windows(READINGS[:70])}
    for each in (watch.daemon, watch.cron):  # no more than a page of them is counted
        assert min(ahead + 1, 10) <= each.status("left_out")["future"] <= ahead + 1


@only("sqlite")
def test_future_rows_are_used_when_their_time_comes(site, monkeypatch):
    site.table(rows=READINGS[:70])
    watch = site.both()
    for minutes, used in ((45, 50), (20, 50), (80, 70)):  # the clock is set back in between
        monkeypatch.setattr(
            times, "now", lambda minutes=minutes: times.from_datetime(START + minutes * MINUTE)
        )
        assert watch.look().status("readings") == used
    assert watch.windows() == {"m": windows(READINGS[:70])}
    assert watch.status("left_out") == {}


def test_windows_span_a_shutdown_unless_there_is_a_max_gap(site):
    after = simulate(75, 1, START + timedelta(days=14))
    site.table(rows=READINGS[:55], index="ts")
    across, afresh = site.watch().look(), site.both(max_gap="1h").look()
    for part in (after[:2], after[2:5], after[5:]):
        site.write(part)
        afresh.look()
    assert across.look().windows() == {"m": windows(READINGS[:55] + after)}
    assert afresh.windows() == {"m": windows(READINGS[:55]) + windows(after)}
    assert afresh.status("readings", "late") == (130, 0)


def test_purged_history(site):
    site.table(rows=[*READINGS[:47], (READINGS[47][0], None), *READINGS[48:50]], index="ts")
    watch = site.both().look()
    site.sql("DELETE FROM readings")
    watch.look()
    for part in (READINGS[50:57], READINGS[57:]):  # at first, as many as a look reads again
        site.write(part)
        watch.look()
    assert watch.windows() == {"m": windows(READINGS[:40]) + windows(READINGS[50:])}
    assert watch.status("left_out", "late") == ({"null": 1}, 0)


def drifting(count):
    return [(at, value + 30 * (i >= 150)) for i, (at, value) in enumerate(simulate(count))]


@only("sqlite")
def test_drift_alert_outlasts_a_restart_and_a_silent_sensor(site, monkeypatch):
    readings = drifting(260)
    site.table(rows=readings[:220])
    monkeypatch.setattr(times, "now", lambda: times.from_datetime(readings[-1][0]))
    watch = site.watch(window=100, step=10, false_alarm_every="1y").once()
    (drift,) = watch.alerts()
    site.write(readings[220:])
    assert watch.once().alerts() == [drift]
    monkeypatch.setattr(times, "now", lambda: times.from_datetime(readings[-1][0]) + times.DAY)
    first, second = watch.once().alerts()
    assert (first, second[2:4]) == (drift, ("stale", "open"))


@only("sqlite")
def test_locked_database_loses_nothing(site):
    site.table(rows=READINGS[:50])
    watch = site.watch().once()
    impatient = site.watch(timeout="100ms", store=watch.config.store.url)
    site.write(READINGS[50:])
    with site.engine.connect() as writer:
        writer.exec_driver_sql("BEGIN EXCLUSIVE")
        assert impatient.error()
    assert watch.once().windows() == {"m": windows(READINGS)}
    assert {alert[3] for alert in watch.alerts()} == {"cleared"}


@only("postgresql", "mariadb")
def test_dropped_connection_loses_nothing(site):
    site.table(rows=READINGS[:50])
    watch = site.watch().look()
    own_id, end = {
        "postgresql": ("SELECT pg_backend_pid()", "SELECT pg_terminate_backend({}, 5000)"),
        "mariadb": ("SELECT connection_id()", "KILL {}"),
    }[site.backend]
    with watch.feeds.plants["sources.plant"].engine.connect() as connection:
        session = connection.exec_driver_sql(own_id).scalar()
    site.sql(end.format(session))
    site.write(READINGS[50:])
    assert watch.look().windows() == {"m": windows(READINGS)}


@only("sqlite")
def test_dormant_tag_wakes_even_while_looks_at_it_are_rationed(site, monkeypatch):
    sleeper = simulate(130, 1)
    site.table(TALL, tall({"a": READINGS[:100], "sleeper": sleeper[:45]}), index="ts")
    watch = site.watch(each="tag")
    for _ in range(12):
        watch.look()
    monkeypatch.setattr("spcmon.daemon.poller._Throttle.allows", lambda _: False)
    site.write(tall({"a": READINGS[100:], "sleeper": sleeper[45:]}))
    assert watch.look().windows() == {"m/a": windows(READINGS), "m/sleeper": windows(sleeper)}
