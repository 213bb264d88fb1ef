"""The recipes in docs/sources.md, as printed there, on simulated tables of each product's layout."""

import re
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from tests.sources.site import START, simulate, windows

DOC = (Path(__file__).parents[2] / "docs" / "sources.md").read_text("utf-8")


def recipe(product):
    (keys,) = tomllib.loads(re.search(rf"### {product}.*?```toml\n(.*?)```", DOC, re.DOTALL)[1])["monitors"]
    return keys


def test_ignition(site):
    changes = simulate(72, start=datetime(2025, 1, 31, 23, 10, tzinfo=UTC))
    held = [(at, changes[i - (i == 20)][1]) for i, (at, _) in enumerate(changes[:-1]) if i != 5]
    del changes[20]
    # A tag gets a new id whenever its settings are changed.
    tags = [(1, "kiln/temperature"), (2, "mill/power"), (3, "kiln/temperature")]
    site.table("id int PRIMARY KEY, tagpath varchar(255)", tags, "sqlth_te")
    rows = [
        (1 if i < 10 else 3, value, 192, round(at.timestamp() * 1000))
        for i, (at, value) in enumerate(changes)
    ]
    rows[5] = (1, 0.0, 0, rows[5][3])
    columns = "tagid int, floatvalue double precision, dataintegrity int, t_stamp bigint, intvalue bigint"
    site.table(columns, [*rows[:49], (2, 1.0, 192, rows[0][3])], "sqlt_data_1_2025_01", "t_stamp")
    watch = site.watch(**recipe("Ignition"), step=10).look()
    site.table(columns, rows[49:], "sqlt_data_1_2025_02", "t_stamp")
    assert watch.look().windows() == {"ignition/kiln/temperature": windows(held, 10)}


def test_aveva(site):
    readings, zone = simulate(43), "America/Chicago"
    codes = {3: 0, 4: 64, 5: 193, 9: 28}
    rows = [
        (at.astimezone(ZoneInfo(zone)).replace(tzinfo=None), tag, value, 0, codes.get(i, 192))
        for i, (at, value) in enumerate(readings)
        for tag in ("Kiln.Temperature", "Kiln.Speed")
    ]
    columns = "DateTime {time}, TagName varchar(256), Value double precision, Quality int, OPCQuality int"
    site.table(columns, rows, "archive")
    site.make("VIEW", "History", "AS SELECT * FROM archive")
    good = [row for i, row in enumerate(readings) if i not in (3, 4, 9)]
    assert site.watch(**recipe("AVEVA"), timezone=zone).once().windows() == {"aveva": windows(good)}


def test_factorytalk(site):
    readings = [(START + timedelta(seconds=i // 4), value) for i, (_, value) in enumerate(simulate(41))]
    rows = [(at, i % 4 * 250, 7, value, "E" if i == 6 else " ") for i, (at, value) in enumerate(readings)]
    site.table("TagName char(40), TagIndex smallint", [("Kiln\\Temp   ", 7)], "TagTable")
    columns = "DateAndTime {time}, Millitm smallint, TagIndex smallint, Val double precision, Status char(1)"
    site.table(columns, rows[::-1], "FloatTable")
    found = site.watch(**recipe("FactoryTalk")).once().windows()
    assert found == {"factorytalk/Kiln\\Temp": windows(readings[:6] + readings[7:])}


def test_telegraf(site):
    data = {
        (host, name): simulate(40, len(host + name))
        for host in ("edge-1", "edge-22")
        for name in ("k", "mill")
    }
    rows = [(at, *key, value) for key, readings in data.items() for at, value in readings]
    site.table(
        "time {time}, host text, name text, temperature double precision, pressure real", rows, "modbus"
    )
    found = site.watch(**recipe("Telegraf")).once().windows()
    assert found == {f"telegraf/{name}": windows(data["edge-1", name]) for name in ("k", "mill")}
