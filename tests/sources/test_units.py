"""A unit's tags as a source gives them: from a wide table, or lined up from a tall one."""

from datetime import timedelta

import numpy as np
import pytest

from spcmon import times
from spcmon.daemon.feeds import Feeds
from spcmon.monitoring.unit_readings import table_of, tags_of
from tests.sources.site import MINUTE, START, TALL, only
from tests.units.simulating import NAMES, unit

FIRST = times.from_datetime(START)


def tall(table, jitter=0, line=()):
    rng = np.random.default_rng(0)
    rows = [
        (START + i * MINUTE + timedelta(seconds=int(rng.integers(-jitter, jitter + 1))), value, name, *line)
        for i, row in enumerate(table.tolist())
        for name, value in zip(NAMES, row, strict=True)
        if value == value
    ]
    return sorted(rows, key=lambda row: row[0])


def read(watch, tag=None, first=0, last=10**6):
    with Feeds(watch.config) as feeds:
        feed = feeds.open(watch.config.monitors[0])
        readings = feed.between([tag], FIRST + first * times.MINUTE, FIRST + last * times.MINUTE)[
            tag
        ].readings
    return ((readings.times - FIRST) / times.MINUTE).tolist(), table_of(readings, tags_of(readings))


@pytest.mark.parametrize("jitter", [0, 9])
def test_a_tall_table_reads_as_the_wide_one_in_any_period(site, small_pages, jitter):
    table = unit(0, 200).round(3)
    written = table.copy()
    written[np.arange(200) % 10 > 0, 1], table[:, 1] = np.nan, np.repeat(table[::10, 1], 10)
    written[50:, 2], table[50:150, 2], table[150:, 2] = np.nan, table[49, 2], np.nan
    site.table(TALL, tall(written, jitter), index="tag, ts")
    watch = site.watch(values=NAMES)
    for first, last in ((0, 199), (57, 58), (141, 175)):
        moments, found = read(watch, first=first, last=last)
        assert moments == list(range(first, last + 1))
        np.testing.assert_equal(found, table[first : last + 1])


@only("sqlite")
def test_patterns_and_each_pick_a_unit_for_every_line(site):
    table = unit(1, 30)
    site.table(TALL + ", line int", tall(table, line=[1]) + tall(-table, line=[2]))
    watch = site.watch(values=["p*", "FLOW"], each="line")
    np.testing.assert_equal(read(watch, 2, last=29)[1], -table[:, [0, 2, 3]])


@only("sqlite")
@pytest.mark.parametrize("is_tall", [False, True])
def test_means_are_of_the_values_that_are_there(site, is_tall):
    table = unit(2, 12)
    table[[0, 5], [0, 3]] = -999
    rows = [(START + i * MINUTE, *row) for i, row in enumerate(table.tolist())]
    site.table(
        *((TALL, tall(table)) if is_tall else ("ts {time}, " + ", ".join(f"{n} real" for n in NAMES), rows))
    )
    moments, found = read(site.watch(values=NAMES, resample="4m", sentinels=[-999]), last=11)
    assert moments == [0, 4, 8]
    np.testing.assert_allclose(
        found, np.nanmean(np.where(table == -999, np.nan, table).reshape(3, 4, 6), axis=1)
    )


@only("sqlite")
def test_looks_at_any_moments_make_the_checks_of_one_look(site):
    rows = tall(unit(3, 400), jitter=9)
    site.table(TALL, rows[:40], index="ts")
    keys = {"values": ["*"], "window": 100}
    live = site.both(**keys)
    for start in range(40, len(rows), 331):
        site.write(rows[start : start + 331])
        live.look()
    assert live.windows() == site.watch(**keys).once().windows() != {}


@only("sqlite")
def test_a_slow_unit_costs_a_fast_one_no_readings(site):
    table = unit(1, 60)
    slow = np.where(np.arange(60)[:, None] % 10, np.nan, table)
    site.table(TALL + ", line int", tall(slow, line=[1]) + tall(table, line=[2]))
    np.testing.assert_equal(read(site.watch(values=NAMES, each="line"), 2, last=59)[1], table)


@only("mariadb")
def test_a_bit_is_an_on_off_tag(site):
    site.table("ts {time}, flow double, pump bit(1)", [(START + i * MINUTE, i, i % 2) for i in range(4)])
    assert read(site.watch(values=["*"]))[1].tolist() == [[0, 0], [1, 1], [2, 0], [3, 1]]
