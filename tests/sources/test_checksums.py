"""A daemon that asks the database for checksums makes the same checks as one that reads every window again."""

import random
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.sources.site import (
    EPOCH,
    MINUTE,
    START,
    STEP,
    WINDOW,
    only,
    recorded_reads,
    simulate,
    tall,
    windows,
)

COLUMNS = "ts {time}, value double precision, tag varchar(40), quality integer, id {key}"
EDITS = {
    "late": "INSERT INTO readings (ts, value, tag, quality) SELECT ts, 51, tag, 192 FROM readings WHERE id = {a}",
    "deleted": "DELETE FROM readings WHERE id = {a}",
    "corrected": "UPDATE readings SET value = value + 0.000001 WHERE id = {a}",
    "swapped": "UPDATE readings SET value = {both} - value WHERE id IN ({a}, {b})",
    "emptied": "UPDATE readings SET value = NULL WHERE id = {a}",
    "marked bad": "UPDATE readings SET quality = 0 WHERE id = {a}",
    "given to another tag": "UPDATE readings SET tag = 'b' WHERE id = {a}",
    "dated later": "UPDATE readings SET ts = '{later}' WHERE id = {a}",
    "huge": "UPDATE readings SET value = 1e300 WHERE id = {a}",
}


def rows_fetched(watch):
    with recorded_reads() as reads:
        watch.look()
    return sum(rows for _, rows in reads)


@pytest.mark.parametrize("edit", EDITS)
def test_any_edit_is_in_the_next_check(site, edit):
    rows = [(*row, 192) for row in tall({tag: simulate(90, seed) for seed, tag in enumerate("ab")})]
    site.table(COLUMNS, rows[:100], index="tag, ts")
    pair = site.both(each="tag", step=10, quality="quality", good_quality=[192]).look()
    site.write(rows[100:120])
    assert rows_fetched(pair.daemon) < 2 * WINDOW  # so the edit will meet the checksums
    pair.cron.once()
    place = 2 * random.Random(edit).randrange(32, 40)
    (moment, value, *_), (_, following, *_) = rows[place], rows[place + 2]
    later = f"{moment + timedelta(seconds=1):%Y-%m-%d %H:%M:%S}"
    site.sql(EDITS[edit].format(a=place + 1, b=place + 3, both=value + following, later=later))
    site.write(rows[120:])
    found = pair.look().windows()["m/a"]
    assert found[3] != windows([row[:2] for row in rows[::2]], 10)[3]
    assert pair.details()


def local(moment):
    return moment.astimezone(ZoneInfo("Asia/Kolkata")).replace(tzinfo=None)


LAYOUTS = {
    "clock times": ("{time}", lambda moment: moment, {}),
    "local times": ("{time}", local, {"timezone": "Asia/Kolkata"}),
    "milliseconds": ("bigint", lambda moment: (moment - EPOCH) // timedelta(milliseconds=1), {}),
    "seconds": ("double precision", lambda moment: (moment - EPOCH).total_seconds(), {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("every", [MINUTE, timedelta(seconds=1), timedelta(milliseconds=1111)], ids=str)
def test_unchanged_rows_are_not_fetched_again(site, layout, every):
    kind, written, keys = LAYOUTS[layout]
    by_tag = {f"t{n}": simulate(WINDOW + 40, n, START + n * timedelta(seconds=0.25), every) for n in range(4)}
    rows = [(written(moment), *rest) for moment, *rest in tall(by_tag)]
    site.table(f"ts {kind}, value double precision, tag varchar(40)", rows[:-120], index="tag, ts")
    watch = site.watch(each="tag", step=10, **keys).look()
    for first in range(len(rows) - 120, len(rows), 20):
        site.write(rows[first : first + 20])
        assert rows_fetched(watch) < 2 * WINDOW
    assert watch.windows() == {f"m/{tag}": windows(readings, 10) for tag, readings in by_tag.items()}


@only("sqlite")
def test_of_many_tags_only_the_edited_one_is_fetched_again(site):
    by_tag = {f"t{n}": simulate(WINDOW + STEP, n) for n in range(90)}
    site.table(COLUMNS, tall(by_tag)[: 90 * WINDOW], index="tag, ts")
    watch = site.watch(each="tag").look()
    site.write(tall(by_tag)[90 * WINDOW :])
    site.sql("UPDATE readings SET value = 7 WHERE id = 90 * 30 + 1")
    assert rows_fetched(watch) < 90 * (STEP + 20)
    found = watch.windows()
    assert [tag for tag, readings in by_tag.items() if found[f"m/{tag}"] != windows(readings)] == ["t0"]


@only("postgresql", "mariadb")
@pytest.mark.parametrize("kind", ["varchar(20)", "float4"])
def test_values_that_the_database_would_take_otherwise_are_never_summed(site, kind):
    readings = [(moment, round(value, 2)) for moment, value in simulate(WINDOW + STEP)]
    site.table(f"ts {{time}}, value {kind}", readings[:WINDOW])
    watch = site.watch().look()
    site.write(readings[WINDOW:])
    with recorded_reads() as reads:
        assert watch.look().windows() == {"m": windows(readings)}
    assert not any("sum(" in str(statement) for statement, _ in reads)


@only("sqlite")
def test_a_tag_whose_checksums_differ_is_not_asked_for_them_until_its_window_has_passed(site):
    readings = simulate(WINDOW + 80)
    site.table(rows=[*readings[:WINDOW], (readings[15][0] + MINUTE / 2, None)])
    watch, asked = site.watch(step=10).look(), []
    for first in range(WINDOW, len(readings), 10):
        site.write(readings[first : first + 10])
        with recorded_reads() as reads:
            watch.look()
        asked.append(any("sum(" in str(statement) for statement, _ in reads))
    assert asked == [True, False, False, False, False, True, True, True]
    assert watch.windows() == {"m": windows(readings, 10)}
    assert watch.details()[1]["left_out"] == {"null": 1}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_monitor_that_warmed_up_look_by_look_has_the_edits_in_its_first_window(site, layout):
    kind, written, keys = LAYOUTS[layout]
    readings = simulate(WINDOW)
    site.table(f"ts {kind}, value double precision", [(written(t), value) for t, value in readings[:30]])
    watch = site.watch(**keys).look()
    swapped = [(readings[3][0], readings[4][1]), (readings[4][0], readings[3][1])]
    site.sql(f"DELETE FROM readings WHERE value IN ({readings[3][1]}, {readings[4][1]})")
    site.write([(written(moment), value) for moment, value in swapped + readings[30:]])
    assert watch.look().windows() == {"m": windows(readings[:3] + swapped + readings[5:])}
