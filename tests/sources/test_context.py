"""Stops, modes, tools and counters as a source gives them, against an account kept row by row."""

import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from spcmon import times
from spcmon.daemon.feeds import Feeds
from spcmon.errors import InputError
from spcmon.monitoring.tags import InMode
from tests.sources.site import MINUTE, START, WINDOW, only, recorded_reads, simulate, windows

WIDE = "ts {time}, value double precision, speed double precision, product varchar(20), tool int"
TALL = "ts {time}, value varchar(30), tag varchar(20)"
KEYS = {"running": {"column": "speed", "above": 10}, "settle": "3m", "mode": "product", "wear": "tool"}


def shifts(seed, count=400):
    """Rows of time, total, speed, product and tool, at uneven intervals."""
    dice, rows = random.Random(seed), []
    moment, total, speed, product, tool = START, 0, 50, "can", 1
    for _ in range(count):
        moment += dice.choice([1, 1, 1, 2, 5]) * MINUTE
        total = (total + dice.randrange(40)) % 1000
        speed = 50 - speed if dice.random() < (0.03 if speed else 0.15) else speed
        product = dice.choice(["can", "pint", "keg"]) if dice.random() < 0.04 else product
        tool += dice.random() < 0.03
        rows.append((moment, None if dice.random() < 0.05 else total, speed, product, tool))
    return rows


def on_change(rows):
    """As a historian holds them: each state is a tag, written when it changes."""
    tall = [(row[0], None if row[1] is None else str(row[1]), "made") for row in rows]
    for place, tag in ((2, "speed"), (3, "product"), (4, "tool")):
        changed = [
            row
            for before, row in zip([None, *rows], rows, strict=False)
            if not before or before[place] != row[place]
        ]
        tall += [(row[0], str(row[place]), tag) for row in changed]
    return sorted(tall, key=lambda row: row[0])


def expected(rows, mode):
    """Time, rate and age of each reading that counts."""
    found, held, last, before, began, age = [], 0, None, None, None, None
    for row in rows:
        moment, total, speed, product, tool = row
        began = moment if before is None or before[2:4] != row[2:4] else began
        age = 0 if before and before[4] != tool else age
        if total is not None:
            counts = speed and product == mode and moment - began >= 3 * MINUTE and age is not None
            ran = last and all(other[2] for other in rows if last[0] <= other[0] <= moment)
            if counts and ran and total >= last[1] and not (last[1] == 0 < held <= total):
                found.append(
                    (
                        times.from_datetime(moment),
                        (total - last[1]) / ((moment - last[0]) / timedelta(hours=1)),
                        age,
                    )
                )
            last, held = row, total or held
        age = age if age is None or not speed else age + 1
        before = row
    return found


def read(watch, tag, first=0, last=None):
    with Feeds(watch.config) as feeds:
        return feeds.open(watch.config.monitors[0]).between([tag], first, last or times.now())[tag]


@pytest.mark.parametrize("is_tall", [False, True])
def test_any_period_reads_as_it_does_within_the_whole(site, small_pages, is_tall):
    rows = shifts(1)
    site.table(TALL if is_tall else WIDE, on_change(rows) if is_tall else rows)
    config = site.watch(signal="counter", **KEYS, **({"where": {"tag": "made"}} if is_tall else {})).config
    dice = random.Random(2)
    with Feeds(config) as feeds:
        feed = feeds.open(config.monitors[0])
        assert feed.tags(0) == [InMode(None, mode) for mode in ("can", "keg", "pint")]
        for first, last in [
            (0, len(rows) - 1),
            *(sorted(dice.sample(range(len(rows)), 2)) for _ in range(6)),
        ]:
            start, end = (times.from_datetime(rows[at][0]) for at in (first, last))
            for tag, found in feed.between(feed.tags(), start, end).items():
                readings = found.readings
                table = np.column_stack([readings.times, readings.values, readings.columns["wear:tool"]])
                wanted = [row for row in expected(rows, tag.mode) if start <= row[0] <= end]
                np.testing.assert_allclose(table, np.reshape(wanted, (-1, 3)), rtol=1e-12)
    assert min(len(expected(rows, mode)) for mode in ("can", "keg", "pint")) > 20


@only("sqlite")
@pytest.mark.parametrize("keys", [{}, {"resample": "4m"}, {"resample": "1m", "resample_by": "last"}])
def test_looks_at_any_moments_make_the_checks_of_one_look(site, keys):
    rows = on_change(shifts(3, 1200))
    keys = {"where": {"tag": "made"}, "signal": "counter", "learn": False, **KEYS, "wear": ""} | keys
    site.table(TALL, index="tag, ts")
    live = site.watch(**keys)
    cuts = sorted({0, *(i for i in range(97, len(rows), 97) if rows[i][0] != rows[i - 1][0]), len(rows)})
    for start, stop in pairwise(cuts):
        site.write(rows[start:stop])
        live.look()
    whole = site.watch(**keys).once().windows()
    assert live.windows() == whole
    assert len(whole) == 3


@only("sqlite", "mariadb")
def test_each_mode_has_the_windows_of_its_own_readings(site):
    readings = simulate(330)
    # A database that ignores letter case lists only one of the first two.
    products = [("can", "CAN", "pint")[i // 25 % 3] for i in range(330)]
    site.table(
        "ts {time}, value double precision, product varchar(9)",
        [(*r, p) for r, p in zip(readings, products, strict=True)],
    )
    found = site.watch(mode="product").once().windows()
    assert found == {
        f"m/{mode}": windows([r for r, own in zip(readings, products, strict=True) if own == mode])
        for mode in set(products)
    }


@only("sqlite")
def test_a_state_is_matched_whatever_its_case_and_an_unknown_one_is_no_stop(site):
    states = ["RUN", "run ", "Idle", None, "SETUP", "RUN"]
    site.table(
        "ts {time}, value real, state text",
        [(*row, state) for row, state in zip(simulate(6), states, strict=True)],
    )
    rows = read(site.watch(running={"column": "state", "is": ["Run", "setup"]}), None)
    assert (len(rows.readings), rows.left_out(0, times.now())) == (4, {"no_context": 1, "stopped": 1})


@only("sqlite")
def test_a_machine_that_writes_nothing_while_it_stands_is_stopped_and_not_stale(site):
    start = datetime.now(UTC) - 300 * MINUTE
    site.table(TALL, [(start, "RUN", "state"), *((t, str(v), "a") for t, v in simulate(60, start=start))])
    site.write([(start + 60 * MINUTE, "STOP", "state")])
    keys = {"each": "tag", "running": {"column": "state", "is": "RUN"}, "stale_after": "30m"}
    watch = site.watch(**keys).once()
    assert ({name: row["state"] for name, row in watch.statuses().items()}, watch.alerts()) == (
        {"m/a": "stopped"},
        [],
    )
    site.write([(start + 290 * MINUTE, "RUN", "state")])
    assert watch.once().alerts() == []
    site.sql("DELETE FROM readings WHERE rowid = (SELECT max(rowid) FROM readings)")
    site.write([(start + 200 * MINUTE, "RUN", "state")])
    assert [alert[2] for alert in site.watch(**keys).once().alerts()] == ["stale"]


@only("sqlite")
def test_only_the_product_that_is_being_made_can_go_stale(site):
    rows = [(*row, "can" if i < 50 else "pint") for i, row in enumerate(simulate(100))]
    site.table("ts {time}, value real, product text", rows)
    watch = site.watch(mode="product", stale_after="1h").once()
    assert {name: row["state"] for name, row in watch.statuses().items()} == {
        "m/can": "idle",
        "m/pint": "stale",
    }


@only("sqlite")
def test_a_long_run_of_another_product_is_not_read_again_at_each_check(site):
    readings = simulate(6100)
    products = ["pint" if 50 <= i < 6050 else "can" for i in range(6100)]
    rows = [(*row, product) for row, product in zip(readings, products, strict=True)]
    site.table("ts {time}, value real, product text", rows[:6055], index="ts")
    watch = site.watch(mode="product", learn=False, window=WINDOW, step=30).look()
    site.write(rows[6055:])
    with recorded_reads() as reads:
        watch.look()
    assert sum(count for _, count in reads) < 1000
    assert watch.windows()["m/can"] == windows(readings[:50] + readings[6050:])


@only("sqlite")
@pytest.mark.parametrize(
    ("count", "words"), [(30, "another value in nearly every row"), (900, "over 200 different")]
)
def test_a_serial_number_is_no_mode(site, count, words):
    site.table("ts {time}, value real, serial int", [(*row, i) for i, row in enumerate(simulate(count))])
    watch = site.watch(mode="serial")
    assert words in watch.error()
    assert watch.stored("SELECT name FROM spc_monitors") == []


@only("sqlite")
def test_modes_beyond_the_limit_are_refused_while_the_others_stay_watched(site, monkeypatch):
    monkeypatch.setattr("spcmon.daemon.poller.MAX_MODES", 2)
    readings = simulate(200)
    site.table(
        "ts {time}, value real, lot text", [(*row, "ab"[i // 50]) for i, row in enumerate(readings[:100])]
    )
    watch = site.watch(mode="lot").once()
    site.write([(*row, "ca"[i // 50]) for i, row in enumerate(readings[100:])])
    assert "spcmon retire" in watch.error()
    assert watch.windows() == {
        "m/a": windows(readings[:50] + readings[150:]),
        "m/b": windows(readings[50:100]),
    }


def test_a_name_that_is_neither_column_nor_tag_is_refused(site):
    site.table("ts {time}, value double precision, tag int", [(*row, 0) for row in simulate(5)])
    with pytest.raises(InputError, match=r"running.column: .* has no column 'sped' and no such tag"):
        read(site.watch(where={"tag": 0}, running={"column": "sped", "above": 1}), None)


@only("sqlite")
def test_a_cycle_follows_the_plants_clock_through_its_changes(site):
    noons = [datetime(2025, 3, 29, 11, tzinfo=UTC), datetime(2025, 3, 31, 10, tzinfo=UTC)]
    site.table("ts bigint, value real", [(int(noon.timestamp()), 1.0) for noon in noons])
    by_day, by_week = (
        read(site.watch(cycle=cycle, timezone="Europe/Berlin"), None).readings for cycle in ("1d", "1w")
    )
    assert [column.tolist() for column in by_day.columns.values()] == [[0.5, 0.5]]
    assert [(7 * column).round(9).tolist() for column in by_week.columns.values()] == [[5.5, 0.5]]


@only("sqlite")
def test_the_mean_of_angles_about_north_is_north(site):
    site.table(rows=[(START + i * MINUTE, angle) for i, angle in enumerate([358.0, 4.0, 170.0, 190.0, 0.0])])
    assert read(site.watch(signal="angle", resample="2m"), None).readings.values[:2].tolist() == [1, 180]


@only("sqlite")
def test_several_predictors_may_be_columns_and_tags(site):
    rows = [
        (START, 1.0, "a", 10.0),
        (START, 7.0, "air", None),
        (START + MINUTE, 2.0, "a", None),
        (START + 9 * MINUTE, 3.0, "a", 30.0),
    ]
    site.table("ts {time}, value real, tag text, load real", rows)
    found = read(site.watch(each="tag", predictor=["load", "air"]), "a")
    assert {name: column.tolist() for name, column in found.readings.columns.items()} == {
        "predictor:load": [10],
        "predictor:air": [7],
    }
    assert found.left_out(0, times.now()) == {"no_predictor": 2}
