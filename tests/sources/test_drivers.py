"""What drivers and products do their own way. SQL Server, Oracle and TimescaleDB are only imitated here."""

import sqlite3
import threading
from datetime import datetime
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, oracle

from spcmon import times
from spcmon.config.schema import Source
from spcmon.daemon.feeds import Feeds
from spcmon.database import Database, Refused
from spcmon.monitoring.state import EARLIEST
from spcmon.sources.plant import Plant
from spcmon.sources.queries import Layout, from_table
from tests.sources.site import START, only, recorded_reads, simulate, windows


def read_all(watch, *, method_1=False):
    with Feeds(watch.config) as feeds:
        feed = feeds.open(watch.config.monitors[0])
        return (
            (feed.as_method_1() if method_1 else feed).between([None], EARLIEST, times.now())[None].readings
        )


@only("mariadb")
@pytest.mark.parametrize("kind", ["float", "float(12, 2)"])
def test_short_floats_arrive_with_all_their_digits(site, kind):
    rows = [(at, round(101325 + i / 100, 2), 50.12) for i, (at, _) in enumerate(simulate(40))]
    site.table(f"ts {{time}}, value {kind}, feed float", [*rows, (START.replace(day=7), None, None)])
    watch = site.watch(predictor="feed").once()
    assert watch.windows() == {"m": windows(rows)}
    assert watch.status("left_out") == {"null": 1}
    sent = [value for (value,) in site.sql("SELECT value FROM readings WHERE value IS NOT NULL ORDER BY ts")]
    assert read_all(watch, method_1=True).values.tolist() == sent
    assert len(set(sent)) == (1 if kind == "float" else 40)


@only("mariadb")
def test_a_month_of_floats_among_months_of_doubles(site):
    rows = [(at, 101325 + i / 8) for i, (at, _) in enumerate(simulate(40))]
    site.table("ts {time}, value float", rows[:20], "part_1", "ts")
    site.table("ts {time}, value double", rows[20:], "part_2", "ts")
    assert site.watch(query="SELECT * FROM {part_*} p").once().windows() == {"m": windows(rows)}


@only("postgresql")
def test_a_hypertable_is_never_asked_for_ctid(site):
    site.table(rows=[(START, value) for _, value in simulate(40)])
    watch = site.watch()

    def asks_for_ctid(**how):
        with recorded_reads() as reads:
            assert len(read_all(watch, **how)) == 40
        return any("ctid" in str(statement) for statement, _ in reads)

    site.make("SCHEMA", "timescaledb_information")
    site.table("hypertable_schema name, hypertable_name name", name="timescaledb_information.hypertables")
    site.write([("other", "readings")], "timescaledb_information.hypertables")
    assert asks_for_ctid()
    site.write([("public", "readings")], "timescaledb_information.hypertables")
    assert not asks_for_ctid()
    assert asks_for_ctid(method_1=True)


def test_sql_server_gets_tags_as_varchar_unless_that_could_garble_them():
    dialect = mssql.pyodbc.dialect()
    dialect.dbapi = SimpleNamespace(SQL_VARCHAR="varchar", SQL_WVARCHAR="nvarchar")
    origin = from_table("History", None, ["ts", "value", "tag", "line", "oven"], "mssql")
    layout = Layout(origin, "mssql", "ts", "value", each="tag", where={"line": "A", "oven": "Öfen"})
    binds = layout.rows([(["TI-1", "TI-2"], datetime(2025, 1, 1), None)], 5).compile(dialect=dialect).binds
    sent = {
        str(b.value): b.type.dialect_impl(dialect).get_dbapi_type(dialect.dbapi)
        for b in binds.values()
        if not isinstance(b.value, int)
    }
    assert sent == {"A": "varchar", "['TI-1', 'TI-2']": "varchar", "Öfen": None, "2025-01-01 00:00:00": None}


def test_a_deadline_cancels_the_cursor_where_the_connection_has_no_cancel(tmp_path, monkeypatch):
    cancelled = threading.Event()

    class Cursor(sqlite3.Cursor):
        def execute(self, sql, *values):
            if "slow" in sql and cancelled.wait(30):
                raise sqlite3.OperationalError("Operation canceled")
            return super().execute(sql, *values)

        def cancel(self):
            cancelled.set()

    class Connection(sqlite3.Connection):
        def cursor(self):
            return super().cursor(Cursor)

    database = Database(sa.make_url(f"sqlite:///{tmp_path}/x.db"), "plant", 0.05, factory=Connection)
    monkeypatch.setattr(database.engine.dialect, "driver", "pyodbc")
    with pytest.raises(Refused, match="timed out"), database.connect() as connection:
        connection.exec_driver_sql("SELECT 'slow'")
    database.close()


@only("sqlite")
def test_oracle_converts_zoned_times_itself(site, monkeypatch):
    site.table(rows=simulate(3))
    describe, zoned = Plant.describe, SimpleNamespace(name="DB_TYPE_TIMESTAMP_TZ")

    def as_oracle_does(plant, statement):
        described, rows = describe(plant, statement)
        return [(name, zoned if name == "ts" else kind) for name, kind in described], rows

    monkeypatch.setattr(Plant, "describe", as_oracle_does)
    config = site.watch(timezone="Asia/Tokyo").config
    with Feeds(config) as feeds:
        found = feeds.open(config.monitors[0]).found
    assert found.always_utc
    at, layout = datetime(2025, 1, 1), found.layout
    for statement in (
        layout.rows([([], at, at)], 5),
        layout.time_back([], at, 0),
        layout.some("ts", 5, [], [(at, None)]),
    ):
        sql = str(statement.compile(dialect=oracle.oracledb.dialect()))
        assert sql.startswith('SELECT sys_extract_utc(spc."ts")')
        assert (
            sql.count('spc."ts" >= from_tz(CAST(') + sql.count('spc."ts" < from_tz(CAST(')
            == sql.count(":v_")
            > 0
        )


@only("sqlite")
def test_a_path_that_starts_with_two_slashes_as_a_network_share_does(site):
    site.table(rows=simulate(3))
    # Elsewhere than on Windows such a path is local, and SQLite parses its URI all the same.
    plant = Plant(Source(url=f"sqlite:////{site.folder}/plant.db"), "plant")
    assert plant.fetch(sa.text("SELECT count(*) FROM readings")) == [(3,)]
    plant.close()
