"""`spcmon init URL` and `spcmon check`, as a newcomer meets them."""

import tomllib
import uuid
from datetime import UTC, datetime, timedelta

import pytest

from spcmon.config.file import parse
from spcmon.database import parse_url
from spcmon.errors import SpcmonError
from spcmon.services.check import check_config
from spcmon.services.drafting import draft_config
from tests.sources.site import MINUTE, START, TALL, only, simulate, tall

READINGS = simulate(50)


def monitors_after_init(site):
    """How many readings `check` finds for each monitor of the config that `init` writes."""
    text, remarks = draft_config(site.url, [], "UTC")
    rows, errors = check_config(parse(tomllib.loads(text), site.folder))
    assert errors == []
    return {row["monitor"]: row["readings"] for row in rows}, "\n".join(remarks)


def test_init_on_a_varied_database(site):
    wide = [
        (at, at.date().isoformat(), n, "A", value, value / 2, None) for n, (at, value) in enumerate(READINGS)
    ]
    columns = "logged {time}, day date, part int, shift char(1), temp real, feed decimal(9, 4), spare real, id {key}"
    site.table(columns, wide, "kiln")
    history = tall({"TI/1": READINGS, 'FI "2"': READINGS})
    history = [
        (round(at.timestamp() * 1000), *rest, 0 if n < 2 else 192) for n, (at, *rest) in enumerate(history)
    ]
    site.table(
        "t_stamp bigint, val real, tagname varchar(20), quality int", history, site.quote("Tag history")
    )
    site.table("ts {time}, width real, machine int", tall({1: READINGS, 2: READINGS}), "gauge")
    site.table("ts {time}, value real, unit text", [(*row, "bar") for row in READINGS], "press")
    site.table("name text, size int", [("valve", 40)], "parts")
    site.table(name="unused")
    monitors, remarks = monitors_after_init(site)
    assert monitors == {
        "kiln.temp": 50,
        "kiln.feed": 50,
        "Tag history/TI/1": 49,
        'Tag history/FI "2"': 49,
        "gauge/1": 50,
        "gauge/2": 50,
        "press.value": 50,
    }
    for words in ("parts: it has no column of timestamps", "unused: it is empty", "taken as UTC"):
        assert words in remarks


@only("postgresql")
def test_init_finds_other_schemas_and_passes_over_json(site):
    sensors = [str(uuid.UUID(int=n)) for n in (1, 2)]
    site.make("SCHEMA", "line")
    rows = [(*row, '{"a": 1}', "{1,2}") for row in tall(dict.fromkeys(sensors, READINGS))]
    site.table("at timestamptz, temp real, device uuid, extra jsonb, bins int[]", rows, "line.log")
    assert monitors_after_init(site)[0] == {f"line.log/{sensor}": 50 for sensor in sensors}


@only("postgresql", "mariadb")
@pytest.mark.parametrize(
    "typo", [{"database": "spcmon_none"}, {"username": "spcmon_none"}, {"drivername": "postgre"}]
)
def test_bad_url_is_explained_without_its_password(site, typo):
    url = parse_url(site.url, "test").set(password="s3cret/pw", **typo).render_as_string(hide_password=False)
    with pytest.raises(SpcmonError, match=r"Check its url|no known kind of database") as caught:
        draft_config(url, [], "UTC")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("url", ["plnt.db", "host=localhost password=s3cret"])
def test_init_on_what_is_no_url(url):
    with pytest.raises(SpcmonError, match="neither a SQLite file nor a database URL") as caught:
        draft_config(url, [], "UTC")
    assert "s3cret" not in str(caught.value)


@only("mariadb")
def test_init_on_a_server_without_naming_a_database(site):
    with pytest.raises(SpcmonError, match="names no database"):
        draft_config(site.url.rpartition("/")[0], [], "UTC")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"table": "reading"},
            "table: the database has no table or view 'reading'. Did you mean 'readings'?",
        ),
        ({"table": "plnt.readings"}, "table: there is no schema 'plnt'."),
        ({"value": "valeu"}, "value: table 'readings' has no column 'valeu'. Did you mean 'value'?"),
        ({"where": {"tga": "a"}}, "where: table 'readings' has no column 'tga'. Did you mean 'tag'?"),
        ({"time": "tag"}, "time: its values, like 'TI-101', are not times"),
        ({"query": "SELEC * FROM readings"}, "query: the database refused it."),
        ({"query": "SELECT value FROM readings"}, "time: is missing."),
        ({"query": "SELECT * FROM {log_*} d"}, "query: no table's name starts with 'log_'."),
        ({"series": "kiln"}, "series: no series 'kiln' has been imported."),
    ],
)
def test_mistakes_name_the_key(site, keys, words):
    site.table(TALL, tall({"TI-101": READINGS}))
    (error,) = check_config(site.watch(**keys).config)[1]
    assert error.exit_code == 2
    assert str(error).startswith(f"monitors['m'].{words}")


@only("sqlite")
def test_check_says_what_a_sound_monitor_reads(site):
    readings = simulate(50, start=datetime.now(UTC) - 49 * MINUTE)
    site.table(TALL, tall({"TI-101": readings}), index="tag, ts")
    (row,), errors = check_config(site.watch(where={"tag": "TI-101"}).config)
    assert (errors, row["oddities"]) == ([], [])
    assert row["reads"] == "value by ts from readings in plant where tag = 'TI-101'"
    assert (row["interval_seconds"], row["window_seconds"], row["last_reading"]) == (
        60,
        2400,
        readings[-1][0],
    )


@only("sqlite")
@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        (READINGS, {}, "Ask for an index on (ts)."),
        (READINGS[:8], {}, "there are 8 of 40 readings"),
        (READINGS, {"where": {"tag": "TI101"}}, "No row has tag = 'TI101'. Did you mean 'TI-101'?"),
        (READINGS, {"predictor_where": {"tag": "FI"}}, "No row has tag = 'FI'."),
        (READINGS, {"predictor": "tag"}, "Does `predictor` name a column of numbers?"),
        (READINGS, {"max_gap": "30s"}, "it may never make a check"),
        (READINGS, {"start": "2099-01-01"}, "nothing is read until 2099-01-01"),
        (READINGS, {"valid_range": [0, 1]}, "Are valid_range and bounds in the right unit?"),
        (READINGS, {"query": "SELECT * FROM readings", "timezone": "Europe/Berlin"}, "name it with `order`"),
        (READINGS + simulate(50, 1), {}, "Many readings share a timestamp."),
        (READINGS + simulate(9, 1, START + timedelta(days=3)), {}, "set max_gap"),
        ([(at, 7.0) for at, _ in READINGS], {}, "are all 7. It has not been seen to vary"),
        ([(at, 7.0) for at, _ in READINGS], {"stuck_after": 9}, "The sensor looks stuck."),
        ([*READINGS, (START + 50 * MINUTE, -9999)], {}, "list it in `sentinels`"),
        ([*READINGS, (datetime(2099, 1, 1), 1)], {}, "1 row dated in the future"),
    ],
)
def test_check_notes_what_is_odd(site, rows, keys, words):
    site.table(TALL, tall({"TI-101": [(at.replace(tzinfo=UTC), value) for at, value in rows]}))
    (row,), _ = check_config(site.watch(**keys).config)
    assert words in " ".join(row["oddities"])


def test_hints_read_other_columns_and_tags_on_every_database(site):
    readings = [(at, value * (i % 50 < 30)) for i, (at, value) in enumerate(simulate(200))]
    rows = [(at, value, "RUN" if value else "STOP", at.date()) for at, value in readings]
    site.table("ts {time}, flow real, state varchar(9), day date", rows, "wide", index="ts")
    speeds = [(at, 900 * bool(value)) for at, value in readings]
    site.table(TALL, tall({"flow": readings, "speed": speeds}), index="tag, ts")
    lines = [
        hint["line"]
        for keys in ({"table": "wide", "value": "flow"}, {"where": {"tag": "flow"}})
        for hint in check_config(site.watch(timezone="Europe/Berlin", **keys).config)[0][0]["hints"]
    ]
    assert lines == [
        'running = { column = "state", is = "RUN" }',
        'running = { column = "speed", above = 100 }',
    ]
