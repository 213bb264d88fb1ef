"""Every way of writing a time gives the same readings, live and in a catch-up."""

import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from tests.sources.site import EPOCH, MINUTE, START, TALL, only, simulate, tall, window_of, windows

BERLIN = ZoneInfo("Europe/Berlin")
SPRING, AUTUMN = datetime(2025, 3, 30, 1, tzinfo=UTC), datetime(2025, 10, 26, 1, tzinfo=UTC)
HOUR, MICROSECOND = timedelta(hours=1), timedelta(microseconds=1)


def micros(moment):
    return (moment - EPOCH) // MICROSECOND


def wall(moment, zone=BERLIN):
    return moment.astimezone(zone).replace(tzinfo=None)


def jittered(readings, most=40):
    noise = random.Random(0)
    return [(moment + timedelta(seconds=noise.randrange(most)), value) for moment, value in readings]


def assert_read(site, columns, rows, expected, chunk, index="ts", **keys):
    """Live, in a daemon and with a new process for each look, and afterwards in one catch-up."""
    site.table(columns, index=index)
    live = site.both(**keys)
    chunk *= 1 if site.backend == "sqlite" else 2  # a new connection to a server is slow
    for first in range(0, len(rows), chunk):
        site.write(rows[first : first + chunk])
        live.look()
    assert live.windows() == expected
    assert {row["late"] for row in live.daemon.statuses().values()} == {0}
    assert site.watch(**keys).once().windows() == expected


FINE, MILLI = timedelta(seconds=1, microseconds=234_567), timedelta(milliseconds=1234)
ANYWHERE = {
    "native": ("{time}", FINE, lambda t: t),
    "seconds": ("int", MINUTE, lambda t: micros(t) // 10**6),
    "milliseconds": ("bigint", MILLI, lambda t: micros(t) // 1000),
    "real seconds": ("double precision", FINE, lambda t: micros(t) / 1e6),
    "text": ("varchar(40)", FINE, lambda t: t.isoformat()),
}
IN_TEXT = {
    "microseconds": ("bigint", FINE, micros),
    "nanoseconds": ("bigint", MINUTE, lambda t: micros(t) * 1000 - 300),
    "digits": ("text", MILLI, lambda t: str(micros(t) // 1000)),
    "Z": ("text", MILLI, lambda t: f"{t:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"),
    "seven decimals": ("text", FINE, lambda t: f"{t:%Y-%m-%d %H:%M:%S.%f}0"),
    "minutes": ("text", MINUTE, lambda t: f"{t:%Y-%m-%dT%H:%MZ}"),
    "days": ("text", 24 * HOUR, lambda t: f"{t:%Y-%m-%d}"),
    "slashes": ("text", MINUTE, lambda t: f"{t:%Y/%m/%d %H:%M:%S}"),
    "UTC": ("text", MINUTE, lambda t: f"{t:%Y-%m-%d %H:%M:%S} UTC"),
    "west": ("text", MINUTE, lambda t: t.astimezone(timezone(-8 * HOUR)).isoformat()),
    "two zones": (
        "text",
        MINUTE,
        lambda t: t.astimezone(timezone((t.minute % 2 * 11.5 - 6) * HOUR)).isoformat(),
    ),
    "space, then T": ("text", MINUTE, lambda t: t.isoformat(" " if t < START + 55 * MINUTE else "T")),
    "T, then space": ("text", MINUTE, lambda t: t.isoformat("T" if t < START + 25 * MINUTE else " ")),
}
STYLES = [(b, style) for b in ("sqlite", "postgresql", "mariadb") for style in ANYWHERE]


@pytest.mark.parametrize(("backend", "style"), STYLES + [("sqlite", style) for style in IN_TEXT])
def test_styles(site, style):
    kind, every, spell = (ANYWHERE | IN_TEXT)[style]
    readings = simulate(100, every=every)
    rows = [(spell(moment), value) for moment, value in readings]
    assert_read(site, f"ts {kind}, value double precision", rows, {"m": windows(readings)}, 47)
    assert site.watch(start="latest").once().windows() == {"m": [window_of(readings[-40:])]}


@only("postgresql", "mariadb")
def test_dates(site):
    readings = simulate(70, every=24 * HOUR)
    rows = [(moment.date(), value) for moment, value in readings]
    assert_read(site, "ts date, value double precision", rows, {"m": windows(readings)}, 47)


@pytest.mark.parametrize("change", [SPRING, AUTUMN], ids=["spring", "autumn"])
def test_times_with_a_zone_ignore_the_sources_timezone(site, change, monkeypatch):
    monkeypatch.setenv("PGTZ", "Europe/Berlin")
    readings = simulate(100, start=change - 2 * HOUR, every=3 * MINUTE)
    kind = {"sqlite": "text", "postgresql": "timestamptz", "mariadb": "timestamp"}[site.backend]
    if site.backend == "mariadb":
        site.sql("SET time_zone = '+00:00'")
    rows = [(t if kind == "timestamp" else t.astimezone(BERLIN).isoformat(), value) for t, value in readings]
    columns = f"ts {kind}, value double precision"
    assert_read(site, columns, rows, {"m": windows(readings)}, 23, timezone="America/Chicago")


@only("sqlite")
@pytest.mark.parametrize("change", [SPRING, AUTUMN], ids=["spring", "autumn"])
def test_text_that_changes_from_offset_zero(site, change, small_pages):
    readings = simulate(250, start=change - 2 * HOUR)
    rows = [(moment.astimezone(ZoneInfo("Europe/London")).isoformat(), value) for moment, value in readings]
    assert_read(site, "ts text, value real", rows, {"m": windows(readings)}, 63)


@pytest.mark.parametrize(
    ("change", "key"), [(SPRING, ""), (AUTUMN, ""), (AUTUMN, ", id {key}")], ids=["spring", "autumn", "key"]
)
def test_local_times_across_a_clock_change(site, change, key, small_pages):
    by_tag = {tag: simulate(100, seed, change - 3 * HOUR, 3 * MINUTE) for seed, tag in enumerate("ab")}
    if key or site.backend != "mariadb":  # the other two know in which order rows were written
        by_tag = {tag: jittered(readings) for tag, readings in by_tag.items()}
    rows = [(wall(moment), *rest) for moment, *rest in tall(by_tag)]
    expected = {f"m/{tag}": windows(readings) for tag, readings in by_tag.items()}
    assert_read(site, TALL + key, rows, expected, 43, "tag, ts", each="tag", timezone="Europe/Berlin")


@only("sqlite")
@pytest.mark.parametrize(
    ("zone", "change", "every", "sharing"),
    [
        ("America/New_York", datetime(2025, 11, 2, 6, tzinfo=UTC), 60, 1),
        ("America/New_York", datetime(2025, 11, 2, 6, tzinfo=UTC), 50, 1),
        ("Australia/Lord_Howe", datetime(2025, 4, 5, 15, tzinfo=UTC), 4, 1),
        ("America/Santiago", datetime(2025, 4, 6, 3, tzinfo=UTC), 7, 1),
        ("Europe/Berlin", AUTUMN, 10, 3),
    ],
)
def test_repeated_hour_at_other_paces_and_places(site, zone, change, every, sharing):
    first = change - 45 // sharing * every * MINUTE
    readings = [(first + i // sharing * every * MINUTE, value) for i, (_, value) in enumerate(simulate(70))]
    rows = [(wall(moment, ZoneInfo(zone)), value) for moment, value in readings]
    assert_read(site, "ts {time}, value real", rows, {"m": windows(readings)}, 11, timezone=zone)


def test_repeated_hour_waits_where_nothing_tells_the_order(site):
    readings = jittered(simulate(200, start=AUTUMN - 2 * HOUR))
    rows = [(wall(moment), value) for moment, value in readings]
    site.table(rows=rows[:130], index="ts")
    keys = {"query": "SELECT * FROM readings", "timezone": "Europe/Berlin"}
    watch = site.both(**keys).look()
    assert watch.status("readings", "left_out") == (60, {"repeated_hour": 70})
    site.write(rows[130:])
    assert watch.look().status("readings", "left_out", "late") == (200, {}, 0)


@only("sqlite")
def test_waiting_for_the_repeated_hour_is_not_a_silent_sensor(site, monkeypatch):
    readings = simulate(200, start=AUTUMN - 2 * HOUR)
    site.table()
    watch = site.watch(query="SELECT * FROM readings", timezone="Europe/Berlin")
    for first in range(0, 200, 20):
        part = readings[first : first + 20]
        site.write([(wall(moment), value) for moment, value in part])
        monkeypatch.setattr("spcmon.times.now", lambda part=part: micros(part[-1][0]))
        watch.look()
    assert (watch.windows(), watch.alerts()) == ({"m": windows(readings)}, [])


def test_order_column_serves_a_query(site):
    readings = jittered(simulate(100, start=AUTUMN - 2 * HOUR, every=2 * MINUTE))
    rows = [(wall(moment), value) for moment, value in readings]
    keys = {"query": "SELECT * FROM readings", "order": "id", "timezone": "Europe/Berlin"}
    assert_read(
        site, "ts {time}, value double precision, id {key}", rows, {"m": windows(readings)}, 35, **keys
    )


@only("sqlite")
def test_repeated_hour_too_large_for_one_query(site, small_pages, monkeypatch):
    monkeypatch.setattr("spcmon.sources.paging.LARGEST_PAGE", 90)
    by_tag = {tag: simulate(70, seed, AUTUMN - 2 * HOUR, 3 * MINUTE) for seed, tag in enumerate("abcd")}
    site.table(TALL, [(wall(moment), *rest) for moment, *rest in tall(by_tag)], index="tag, ts")
    watch = site.watch(each="tag", timezone="Europe/Berlin").once()
    assert watch.windows() == {f"m/{tag}": windows(readings) for tag, readings in by_tag.items()}


def test_unreadable_times_are_counted(site):
    odd = {
        "sqlite": [None, "", "n/a", "2025-01-06 00:61:00", "06.01.2025 00:10"],
        "postgresql": [None, "infinity", "-infinity", "0044-03-15 BC"],
        "mariadb": [None, "0000-00-00", "1000-01-01"],
    }[site.backend]
    readings = simulate(70)
    site.table(rows=[(moment, 1.0) for moment in odd] + readings[:50], index="ts")
    watch = site.both().look()
    site.write(readings[50:])
    assert watch.look().windows() == {"m": windows(readings)}
    assert watch.status("left_out") == {"bad_time": len(odd)}


@only("sqlite")
@pytest.mark.parametrize("spell", ["{:%d.%m.%Y %H:%M}", "{:%Y%m%d%H%M%S}", "{:%Y%m%d}"])
def test_times_that_would_be_misread_are_refused(site, spell):
    site.table(rows=[(spell.format(moment), value) for moment, value in simulate(5)])
    assert "convert the column in a `query`" in site.watch().error()
