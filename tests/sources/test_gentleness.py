"""What reading asks of the database: few queries, each bounded, and in a form that others take too."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from sqlalchemy.dialects import mssql, oracle

from spcmon.sources.queries import Layout, everything, from_query, from_table
from tests.sources.site import MINUTE, START, TALL, only, recorded_reads, simulate, tall, windows


def queries_for(site, tags, start):
    """For a first run, and for a look at new rows when half of the tags have died, each at its own time."""
    name = f"readings{tags}"
    by_tag = {f"t{n}": simulate(12, n, START + n * 60 * MINUTE * (n % 2 - 1)) for n in range(tags)}
    site.table(TALL, tall(by_tag), name, "tag, ts")
    watch = site.watch(table=name, each="tag", start=start)
    with recorded_reads() as reads:
        watch.once()
        site.write([(START + 20 * MINUTE, 1.0, f"t{n}") for n in range(1, tags, 2)], name)
        watch.once()
    assert sum(row["readings"] for row in watch.statuses().values()) == 12.5 * tags
    return len(reads)


@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_queries_do_not_multiply_with_tags(site, start):
    # The first twenty tags go alone, to show how long their past is.
    assert queries_for(site, 100, start) == queries_for(site, 30, start) <= queries_for(site, 4, start) + 4


@only("sqlite")
def test_tags_of_different_paces_share_their_queries(site, monkeypatch):
    monkeypatch.setattr("spcmon.sources.feed.PAGE", 2000)
    by_tag = {f"slow{n}": simulate(50, n, START - 50 * 60 * MINUTE, 60 * MINUTE) for n in range(12)}
    by_tag |= {f"swift{n}": simulate(250, n, START - 250 * MINUTE) for n in range(12)}
    site.table(TALL, tall(by_tag), index="tag, ts")
    with recorded_reads() as reads:
        watch = site.watch(each="tag", start="latest").once()
    assert watch.windows() == {f"m/{tag}": windows(rows[-40:]) for tag, rows in by_tag.items()}
    assert len(reads) < 24


@pytest.mark.parametrize(
    ("backend", "index"),
    [("sqlite", "tag, ts"), ("sqlite", "ts"), ("postgresql", "tag, ts"), ("mariadb", "ts")],
)
def test_catch_up_goes_in_pages_and_reads_little_twice(site, index, monkeypatch):
    monkeypatch.setattr("spcmon.sources.feed.PAGE", 600)
    by_tag = {tag: simulate(1500, seed) for seed, tag in enumerate("abc")}
    site.table(TALL, tall(by_tag), index=index)
    watch = site.watch(each="tag", step=700)
    with recorded_reads() as reads:
        watch.look()
    assert watch.windows() == {f"m/{tag}": windows(rows, 700) for tag, rows in by_tag.items()}
    assert max(rows for _, rows in reads) == 600
    assert sum(rows for _, rows in reads) < 2.5 * 4500


@only("sqlite")
def test_new_tags_history_does_not_hold_up_the_others(site, small_pages, monkeypatch):
    monkeypatch.setattr("spcmon.daemon.gathering._MOST_READINGS", 50)
    live = simulate(70, start=START + timedelta(days=9))
    site.table(TALL, tall({"live": live[:69]}), index="tag, ts")
    watch = site.watch(each="tag").look()
    site.write(tall({"live": live[69:], "old": simulate(2000)}))
    watch.poller.look()
    assert list(watch.poller.behind) == ["old"]
    assert watch.windows()["m/live"] == windows(live)


@only("sqlite")
@pytest.mark.parametrize("index", ["tag, ts", "ts"])
def test_work_of_a_look_does_not_grow_with_the_table(site, index, monkeypatch):
    monkeypatch.setattr("spcmon.sources.feed.SMALL_TABLE", 100)
    instructions = []
    for length in (200, 4000):
        name = f"readings{length}"
        rows = tall({tag: simulate(length, start=START - length * MINUTE) for tag in "ab"})
        site.table(TALL, rows[:-60], name, index)
        watch = site.watch(table=name, each="tag", start="latest").once()
        site.write(rows[-60:], name)
        with recorded_reads() as reads:
            watch.once()
        assert len(watch.windows()["m/a"]) == 2
        with site.engine.connect() as connection:
            steps = []
            connection.connection.dbapi_connection.set_progress_handler(
                lambda steps=steps: steps.append(1), 10
            )
            for statement, _ in reads:
                connection.execute(statement).all()
        instructions.append(len(steps))
    assert instructions[1] < 1.1 * instructions[0]


def statements(origin, dialect):
    layout = Layout(
        origin,
        dialect,
        "ts",
        "value",
        {"predictor": "feed"},
        "q",
        "tag",
        {"line": ["A", "B"], "ok": True},
        "id",
    )
    low, high = datetime(2025, 1, 1), datetime(2025, 1, 2)
    scattered = [([f"t{n}"], low + n * MINUTE, high) for n in range(100)]
    return [
        everything(origin, 0),
        everything(origin, 2000),
        layout.rows([(["a", "b"], None, None)], 10),
        layout.rows(scattered, 10, with_order=True, by_time=True),
        replace(layout, where={"line": list(range(1500))}).rows(scattered, 10),
        layout.some("ts", 50),
        layout.some("ts", 50, ["a"], newest=True),
        layout.count_up_to(100),
        layout.time_back(["a"], high, 0),
        layout.time_back([], high, 600),
        layout.tags(low),
        replace(layout, tag_leads_index=True).tags(),
    ]


@pytest.mark.parametrize("kind", ["table", "query"])
@pytest.mark.parametrize("dialect", [mssql.pyodbc.dialect(), oracle.oracledb.dialect()], ids=lambda d: d.name)
def test_statements_compile_for_sql_server_and_oracle(dialect, kind):
    dialect._supports_offset_fetch = True  # as SQLAlchemy finds on connecting to either, from 2012 or 12c on
    columns = ["ts", "value", "feed", "q", "tag", "line", "ok", "id"]
    origin = from_table("History", "plant", columns, dialect.name)
    if kind == "query":
        origin = from_query("SELECT * FROM History;", columns, dialect.name)
    for statement in statements(origin, dialect.name):
        compiled = statement.compile(dialect=dialect, compile_kwargs={"render_postcompile": True})
        sql = " ".join(str(compiled).split())
        assert re.search(r"\bTOP\b|\bFETCH FIRST\b", sql)
        assert not re.search(r"\b(LIMIT|RECURSIVE|COLLATE|true|false)\b|;", sql, re.IGNORECASE)
        assert "OFFSET" not in sql or "ORDER BY" in sql
        assert not ("DISTINCT" in sql and "ORDER BY" in sql)
        assert dialect.name != "oracle" or " AS spc " not in sql
        # Neither takes a parameter whose type it cannot tell from a column beside it.
        assert not re.search(r"SELECT (TOP \d+ )?[:?]", sql)
        assert len(compiled.params) < 2100
        assert all(names.count(",") < 1000 for names in re.findall(r" IN \((.*?)\)", sql))
