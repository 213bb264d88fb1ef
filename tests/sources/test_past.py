"""The history of many tags, read side by side."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from spcmon import times
from spcmon.daemon.feeds import Feeds
from spcmon.sources.past import read_past
from tests.sources.site import MINUTE, TALL, only, recorded_reads, simulate, tall

END = datetime(2025, 10, 26, 6, tzinfo=UTC)  # five hours after Berlin's clocks went back


@pytest.fixture(autouse=True)
def short_slices(monkeypatch):
    monkeypatch.setattr("spcmon.sources.past._OWN_ROWS", 500)
    monkeypatch.setattr("spcmon.sources.past._ROWS_SIDE_BY_SIDE", 37)


def ending(count, seed, every=MINUTE, end=END):
    return simulate(count, seed, end - count * every, every)


def pasts(site, starts, **keys):
    config = site.watch(each="tag", **keys).config
    with Feeds(config) as feeds:
        found = read_past(
            feeds.open(config.monitors[0]), {t: times.from_datetime(at) for t, at in starts.items()}
        )
    return {
        tag: list(zip(map(times.to_datetime, own.times.tolist()), own.values.tolist(), strict=True))
        for tag, own in found.items()
    }


@pytest.mark.parametrize("reach", [timedelta(hours=9), timedelta(days=30)], ids=str)
def test_each_tag_gets_its_own_rows_whatever_its_pace(site, reach):
    by_tag = {
        "usual": ending(900, 0),
        "offset": ending(900, 1, end=END - timedelta(seconds=20)),
        "fast": ending(1200, 2, timedelta(seconds=5)),
        "slow": ending(100, 3, 47 * MINUTE),
        "young": ending(20, 4),
        "silent since the night": ending(300, 5, end=END - timedelta(hours=7)),
        "dead": ending(300, 6, end=END - timedelta(days=200)),
    }
    site.table(TALL, tall(by_tag), index="tag, ts")
    starts = {tag: rows[-10][0] for tag, rows in by_tag.items()}
    assert pasts(site, starts, learn=f"{reach // MINUTE}m") == {
        tag: [row for row in rows if starts[tag] - reach <= row[0] < starts[tag]]
        for tag, rows in by_tag.items()
    }


@only("sqlite")
@pytest.mark.parametrize("keys", [{}, {"signal": "counter"}], ids=str)
def test_slices_change_nothing_for_a_counter_or_across_a_clock_change(site, keys):
    by_tag = {tag: [(at, n + value / 100) for n, (at, value) in enumerate(ending(600, tag))] for tag in "abc"}
    rows = [
        (at.astimezone(ZoneInfo("Europe/Berlin")).replace(tzinfo=None), *rest) for at, *rest in tall(by_tag)
    ]
    site.table(TALL, rows, index="tag, ts")
    together = pasts(site, dict.fromkeys(by_tag, END), timezone="Europe/Berlin", **keys)
    for tag, own in by_tag.items():
        assert [at for at, _ in together[tag]] == [at for at, _ in own[len(keys) :]]
        assert together[tag] == pasts(site, {tag: END}, timezone="Europe/Berlin", **keys)[tag]


def test_tags_share_short_reads_and_no_row_is_read_twice(site):
    by_tag = {f"tag{n}": ending(400, n) for n in range(8)}
    site.table(TALL, tall(by_tag), index="tag, ts")
    with recorded_reads() as reads:
        assert pasts(site, dict.fromkeys(by_tag, END)) == by_tag
    sizes = [rows for statement, rows in reads if "spc_value" in str(statement)]
    assert sum(sizes) == 8 * 400
    assert len(sizes) <= 12
    assert max(sizes) <= 8 * 40
