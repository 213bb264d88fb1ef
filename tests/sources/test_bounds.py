"""Views, queries and monthly tables: every statement has a lower bound in time, and old rows cost nothing."""

import random
import re
from datetime import UTC, datetime, timedelta

import pytest

from spcmon import times
from spcmon.daemon.feeds import Feeds
from spcmon.monitoring.state import EARLIEST
from spcmon.services.check import check_config
from spcmon.sources.partitions import passed_through
from spcmon.sources.past import read_past
from tests.sources.site import MINUTE, START, TALL, only, recorded_reads, simulate, tall, windows
from tests.sources.test_recipes import recipe

MONTH = (
    "tagid int, floatvalue double precision, dataintegrity int, t_stamp bigint, PRIMARY KEY (tagid, t_stamp)"
)
NAMES = ["kiln/a", "kiln/b", "kiln/c", "kiln/product", "mill/d"]


def fill_month(site, month):
    """Two days of a row a minute for each tag, and a product that is set once."""
    name, first = (
        f"sqlt_data_1_2025_{month:02}",
        round(datetime(2025, month, 1, tzinfo=UTC).timestamp() * 1000),
    )
    site.table(MONTH, name=name, index="t_stamp")
    site.sql(
        f"INSERT INTO {name} SELECT seq MOD 5, IF(seq MOD 5 = 3, 7, RAND({month})), 192, {first} + seq DIV 5 * 60000 "
        "FROM seq_0_to_14999 WHERE seq MOD 5 <> 3 OR seq = 3"
    )
    site.sql(f"ANALYZE TABLE {name}")


def work_of(site, reads):
    """The rows that MariaDB reads and copies for these statements, by its own count."""
    show = "SHOW SESSION STATUS WHERE Variable_name RLIKE '^Handler_(read_|tmp_write)'"
    with site.engine.connect() as connection:
        before = sum(int(count) for _, count in connection.exec_driver_sql(show))
        for statement, _ in reads:
            connection.execute(statement).all()
        return sum(int(count) for _, count in connection.exec_driver_sql(show)) - before


@only("mariadb")
def test_older_months_add_nothing_to_the_work_of_the_ignition_recipe(site, monkeypatch):
    monkeypatch.setattr("spcmon.sources.feed.SMALL_TABLE", 300)
    monkeypatch.setattr("spcmon.sources.probing._LATELY_IN_VIEW", 2500)
    monkeypatch.setattr("spcmon.config.rules._HISTORY_READINGS", 400)
    site.table("id int PRIMARY KEY, tagpath varchar(255)", enumerate(NAMES), "sqlth_te")
    plain = recipe("Ignition") | {"start": "latest", "learn": "6h"}
    unit = {key: value for key, value in plain.items() if key != "each"} | {"values": ["kiln/a", "kiln/b"]}
    by_count = plain | {"learn": True}
    entries = [by_count, plain | {"mode": "kiln/product", "settle": "5m"}, unit]
    work = []
    for months in ([8, 9], [2, 3, 4, 5, 6, 7]):
        for month in months:
            fill_month(site, month)
        work.append([])
        for keys in entries:
            with recorded_reads() as reads:
                assert site.watch(**keys).once().windows()
            work[-1].append(work_of(site, reads))
    assert all(more < 1.05 * less + 500 for less, more in zip(*work, strict=True)), work


@pytest.mark.parametrize("keys", [{"each": "tag", "mode": "product"}, {"values": ["a", "b"]}], ids=str)
@only("postgresql", "mariadb")
def test_no_statement_on_a_view_is_open_towards_the_past(site, keys):
    by_tag = {"a": simulate(100), "b": simulate(100, 1), "product": [(START - 9999 * MINUTE, 7)]}
    site.table(TALL, tall(by_tag), "archive", "ts")
    site.make("VIEW", "readings", "AS SELECT * FROM archive")
    with recorded_reads() as reads:
        watch = site.watch(**keys, start="latest")
        assert watch.once().windows()
        assert check_config(watch.config)[1] == []
    assert [str(sql) for sql, _ in reads if not re.search(r'"ts" >=', str(sql))] == []


@only("sqlite")
@pytest.mark.parametrize(
    "spell", [lambda at: round(at.timestamp()), lambda at: f"{at:%Y-%m-%dT%H:%M:%S}+00:00"]
)
def test_a_search_backwards_finds_what_sorting_would(site, spell, monkeypatch):
    monkeypatch.setattr("spcmon.sources.probing._FEW", 20)
    chance, moments = random.Random(5), [START]
    for _ in range(599):
        moments.append(moments[-1] + timedelta(seconds=chance.choice([0, 1, 60, 60, 60, 4000, 200_000])))
    for n in range(6):
        site.table("ts, value", [(spell(at), 1.0) for at in moments[100 * n :][:100]], f"part_{5 - n}", "ts")
    config = site.watch(query="SELECT * FROM {part_*} p", duplicates="keep").config
    with Feeds(config) as feeds:
        feed, stamps = feeds.open(config.monitors[0]), list(map(times.from_datetime, moments))
        for rows in (0, 1, 17, 40):
            for place in chance.sample(range(41, 600), 4):
                earlier = [at for at in stamps if at <= stamps[place]]
                assert feed.time_back([], rows, stamps[place] + times.SECOND // 2) in (
                    earlier[-1 - rows],
                    # A bound is a whole second, and may let in the rows of the next.
                    [at for at in stamps if at <= stamps[place] + times.SECOND][-1 - rows],
                )
        since = feed.time_back([], 250)
        assert 250 < sum(at >= since for at in stamps) <= 400
        assert feed.time_back([], 600) == EARLIEST
        assert len(read_past(feed, {None: stamps[-1] + 1})[None]) == 600


@only("sqlite")
@pytest.mark.parametrize("query", ["SELECT * FROM {day_*} d", "SELECT DISTINCT * FROM {day_*} d"])
def test_over_500_tables(site, query):
    readings = simulate(520, every=timedelta(days=1), start=START - timedelta(days=520))
    script = "".join(
        f"CREATE TABLE day_{n} (ts, value); CREATE INDEX ix_{n} ON day_{n} (ts);"
        f"INSERT INTO day_{n} VALUES ({at.timestamp()}, {value});"
        for n, (at, value) in enumerate(readings)
    )
    with site.engine.connect() as connection:
        connection.connection.dbapi_connection.executescript(f"BEGIN; {script} COMMIT;")
    assert site.watch(query=query, step=240).once().windows() == {"m": windows(readings, 240)}


def test_rows_that_come_to_an_old_or_an_empty_table(site):
    readings = simulate(100)
    site.table(rows=readings[:25], name="part_1", index="ts")
    site.table(rows=readings[30:45], name="part_2", index="ts")
    site.table(name="part_3", index="ts")
    watch = site.watch(query="SELECT p.ts, p.value FROM {part_*} p", step=50).look()
    site.write(readings[25:30], "part_1")
    site.write(readings[45:70], "part_3")
    site.write(readings[70:], "part_1")
    first, second = watch.look().windows()["m"]
    assert [first] == windows(readings[:25] + readings[30:45])
    assert second in windows(readings[50:], 1)
    with Feeds(watch.config) as feeds:
        rows = feeds.open(watch.config.monitors[0]).between([None], EARLIEST, times.now())[None]
    assert rows.readings.values.tolist() == [value for _, value in readings]


@pytest.mark.parametrize(
    ("query", "column"),
    [
        ("SELECT coalesce(a, t), d.\"T\" ts -- group\nFROM {p*} AS d WHERE x = 'over'", "t"),
        ("SELECT d.*, n.tag FROM names n JOIN {p*} d ON n.id = d.id", "ts"),
        ("SELECT n.ts, d.v FROM {p*} d JOIN batches n ON n.id = d.id", None),
        ("SELECT ts + 3600 AS ts, v FROM {p*} d", None),
        ("SELECT coalesce(t, ts, t) AS ts, v FROM {p*} d", None),
        ("SELECT ts, v - lag(v) OVER (ORDER BY ts) AS v FROM {p*} d", None),
        ("SELECT d.ts, e.v FROM {p*} d JOIN {p*} e ON e.ts = d.ts - 60", None),
        ("SELECT ts, v FROM {p*} d UNION ALL SELECT ts, v FROM other", None),
    ],
)
def test_tables_are_read_apart_only_where_that_changes_no_row(query, column):
    assert passed_through(query, "ts", ["t", "ts", "v"]) == column
