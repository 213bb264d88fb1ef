"""Which rows become readings: flaws, a predictor from another tag, resampling, and imported series."""

from collections import defaultdict
from datetime import timedelta

import numpy as np
import pytest

from spcmon import times
from spcmon.store import series
from spcmon.store.connection import open_store
from tests.sources.site import (
    MINUTE,
    START,
    TALL,
    WINDOW,
    only,
    recorded_reads,
    simulate,
    tall,
    window_of,
    windows,
)

SECOND = timedelta(seconds=1)


def in_chunks(site, watch, rows, size):
    for first in range(0, len(rows), size):
        site.write(rows[first : first + size])
        watch.look()
    return watch


def test_flawed_rows_are_left_out_and_counted_once(site):
    flawed = {3: (None, "192"), 9: ("n/a", "192"), 10: ("NaN", "192"), 11: ("inf", "192"), 20: ("50", "0")}
    flawed |= {21: (None, None), 30: ("-9999", "192"), 60: ("100.5", "192"), 79: (None, " 216")}
    all_rows = simulate(80)
    rows = [(moment, *flawed.get(i, (repr(value), "192"))) for i, (moment, value) in enumerate(all_rows)]
    site.table("ts {time}, value varchar(30), q varchar(5)")
    watch = site.both(quality="q", good_quality=[192, 216], sentinels=[-9999], valid_range=[0, 100])
    in_chunks(site, watch, rows, 23).look()
    assert watch.windows() == {"m": windows([row for i, row in enumerate(all_rows) if i not in flawed])}
    early = {"null": 1, "not_a_number": 3, "bad_quality": 2, "sentinel": 1}
    assert [detail["left_out"] for detail in watch.details()] == [early, {"out_of_range": 1}]
    assert watch.status("left_out") == early | {"null": 2, "out_of_range": 1}


def test_sentinels_in_a_column_of_short_floats(site):
    values = [888.8, -3.4028234e38, 888.7, 50.5]
    site.table("ts {time}, value float4", [(START + i * MINUTE, value) for i, value in enumerate(values)])
    watch = site.watch(sentinels=[888.8, -3.4028235e38]).once()
    assert watch.status("readings", "left_out") == (2, {"sentinel": 2})


@only("sqlite", "postgresql")
def test_cells_that_only_some_databases_can_hold(site):
    readings = simulate(42)
    site.table(rows=readings)
    odd = ["CAST(x'ff' AS text)", "9e999"] if site.backend == "sqlite" else ["'NaN'", "'-Infinity'"]
    for (moment, value), cell in zip(readings[5:7], odd, strict=True):
        site.sql(f"UPDATE readings SET value = {cell} WHERE value = {value} AND ts >= '{moment:%Y-%m-%d}'")
    watch = site.watch().once()
    assert watch.windows() == {"m": windows(readings[:5] + readings[7:])}
    assert watch.status("left_out") == {"not_a_number": 2}


def test_decimal_values_and_a_boolean_quality(site):
    readings = simulate(41)
    site.table(
        "ts {time}, value decimal(12, 6), ok boolean", [(*row, i != 7) for i, row in enumerate(readings)]
    )
    watch = site.watch(quality="ok", good_quality=[True]).once()
    assert watch.windows() == {"m": windows(readings[:7] + readings[8:])}


@only("sqlite")
@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_a_day_of_nulls(site, start, small_pages):
    readings = simulate(50) + simulate(20, 1, START + 1490 * MINUTE)
    nulls = [(START + i * MINUTE, None) for i in range(50, 1490, 1 if start == "earliest" else 24)]
    site.table(rows=readings[:50] + nulls, index="ts")
    watch = site.watch(start=start).look()
    site.write(readings[50:])
    assert watch.look().windows() == {"m": windows(readings if start == "earliest" else readings[10:])}
    assert watch.status("left_out") == {"null": len(nulls)}


def as_of(readings, predictor, tolerance):
    for moment, value in readings:
        if usable := [x for at, x in predictor if moment - tolerance <= at <= moment and x is not None]:
            yield moment, value, usable[-1]


def test_predictor_from_another_tag(site, small_pages):
    feed = simulate(200, 9, START + 70 * SECOND, 30 * SECOND)
    feed = [(at, None if i % 7 == 0 else x) for i, (at, x) in enumerate(feed) if not 60 < i < 75]
    by_tag = {"a": simulate(90), "b": simulate(90, 1, START + 10 * SECOND)}
    site.table(TALL, index="tag, ts")
    keys = {"each": "tag", "predictor_where": {"tag": "feed"}, "predictor_tolerance": "80s"}
    joined = {f"m/{tag}": list(as_of(rows, feed, 80 * SECOND)) for tag, rows in by_tag.items()}
    watch = in_chunks(site, site.both(**keys), tall({"feed": feed} | by_tag), 101)
    for found in (watch.daemon, watch.cron, site.watch(**keys).once()):
        assert found.windows() == {name: windows(rows) for name, rows in joined.items()}
        assert found.statuses()["m/a"]["left_out"] == {"no_predictor": 90 - len(joined["m/a"])}


def test_each_line_has_its_own_predictor(site):
    data = {(line, tag): simulate(40, line * 10 + len(tag)) for line in (1, 2) for tag in ("temp", "speed")}
    site.table(TALL + ", line int", [(*row, tag, line) for (line, tag), rows in data.items() for row in rows])
    watch = site.watch(each="line", where={"tag": "temp"}, predictor_where={"tag": "speed"}).once()
    joined = {f"m/{n}": list(as_of(data[n, "temp"], data[n, "speed"], MINUTE)) for n in (1, 2)}
    assert watch.windows() == {name: windows(rows) for name, rows in joined.items()}


@only("sqlite")
def test_predictor_that_comes_late(site):
    readings, feed = simulate(70), simulate(70, 1)
    site.table(TALL, tall({"a": readings, "feed": feed[:45]}))
    watch = site.both(where={"tag": "a"}, predictor_where={"tag": "feed"}, predictor_tolerance="1s").look()
    assert watch.status("left_out") == {"no_predictor": 25}
    site.write(tall({"feed": feed[45:]}))
    assert watch.look().windows() == {"m": windows(list(as_of(readings, feed, SECOND)))}
    assert watch.status("left_out") == {}


@only("sqlite")
def test_rare_samples_read_only_the_predictor_near_them(site):
    samples, feed = simulate(130, every=60 * MINUTE), simulate(130 * 60, 1)
    site.table(TALL, tall({"lab": samples, "feed": feed}), index="tag, ts")
    with recorded_reads() as reads:
        watch = site.watch(where={"tag": "lab"}, predictor_where={"tag": "feed"}).once()
    assert watch.windows() == {
        "m": windows([(*row, x) for row, (_, x) in zip(samples, feed[::60], strict=True)])
    }
    assert sum(rows for _, rows in reads) < len(feed) / 4


def test_resampling_by_mean(site, small_pages):
    # Quarters, four at a time, have means that no order of adding rounds.
    fast = [
        (at, round(4 * value) / 4) for at, value in simulate(420, start=START + 3 * SECOND, every=15 * SECOND)
    ]
    fast = fast[:100] + fast[112:]
    by_minute = defaultdict(list)
    for moment, value in fast:
        by_minute[moment.replace(second=0)].append(value)
    means = [(minute, sum(values) / 4) for minute, values in by_minute.items()][:-1]  # the last is not over
    site.table(index="ts")
    rows = sorted([*fast, (START + 5 * MINUTE, None)], key=lambda row: row[0])
    watch = in_chunks(site, site.both(resample="1m"), rows, 111)
    assert watch.windows() == site.watch(resample="1m").once().windows() == {"m": windows(means)}
    assert watch.status("left_out", "late") == ({"null": 1}, 0)
    assert site.watch(resample="1m", start="latest").once().windows() == {"m": [window_of(means[-WINDOW:])]}


def test_resampling_a_tag_stored_on_change(site, small_pages):
    changes = [
        row for i, row in enumerate(simulate(330, every=20 * SECOND)) if i % 7 < 3 and not 140 < i < 155
    ]
    changes[30] = (changes[30][0], None)
    ticks = (START + i * MINUTE for i in range(200) if START + i * MINUTE < changes[-1][0])
    held = [(tick, [value for at, value in changes if at <= tick][-1]) for tick in ticks]
    held = [row for row in held if row[1] is not None]
    site.table(index="ts")
    keys = {"resample": "1m", "resample_by": "last"}
    watch = in_chunks(site, site.both(**keys), changes, 37)
    assert watch.windows() == site.watch(**keys).once().windows() == {"m": windows(held)}
    assert site.watch(**keys, start="latest").once().windows() == {"m": [window_of(held[-WINDOW:])]}


def imported(watch, **by_name):
    chunks = [
        (name, np.array([times.from_datetime(at) for at, _ in rows]), np.array([value for _, value in rows]))
        for name, rows in by_name.items()
    ]
    with open_store(watch.config.store) as store, series.spooled(chunks) as spool:
        series.load(store, spool, series.Origin("export.csv", "0" * 64, "test", {}))


def test_imported_series(site, database_url):
    # Three to a timestamp, which must stay in the file's order.
    readings = [(START + i // 3 * MINUTE, value) for i, (_, value) in enumerate(simulate(72))]
    feed = simulate(30, 1)
    watch = site.watch(series="Temp", predictor="temp", store=database_url)
    imported(watch, Temp=readings[:51], temp=feed)
    watch.once()
    imported(watch, Temp=readings)
    assert watch.once().windows() == {"m": windows(list(as_of(readings, feed, MINUTE)))}
