"""Where readings can be: tables, views, schemas and queries, under any names."""

import uuid

import pytest

from tests.conftest import new_database
from tests.sources.site import TALL, WINDOW, Site, only, simulate, tall, window_of, windows

READINGS, OTHERS = simulate(70), simulate(70, seed=1)


def test_wide_table_with_a_predictor_column(site):
    rows = [(*reading, load) for reading, (_, load) in zip(READINGS, OTHERS, strict=True)]
    site.table("ts {time}, temperature double precision, feed double precision", rows)
    assert site.watch(value="TEMPERATURE", predictor="feed").once().windows() == {"m": windows(rows)}


def test_latest_starts_with_the_last_window(site):
    by_tag = {"a": simulate(200), "slow": simulate(200, seed=1)[::4], "young": simulate(200, seed=2)[-8:]}
    site.table(TALL, tall(by_tag), index="tag, ts")
    watch = site.watch(each="tag", start="latest").once()
    assert watch.windows() == {f"m/{tag}": [window_of(by_tag[tag][-WINDOW:])] for tag in ("a", "slow")}
    assert "Warming up, 8 of 40" in watch.statuses()["m/young"]["note"]


def test_start_at_a_time(site):
    site.table(rows=READINGS)
    assert site.watch(start=READINGS[17][0]).once().windows() == {"m": windows(READINGS[17:])}


def test_view(site):
    site.table(TALL, tall({"a": READINGS, "b": OTHERS}))
    site.make("VIEW", "kiln", "AS SELECT ts, value FROM readings WHERE tag = 'b'")
    assert site.watch(table="kiln").once().windows() == {"m": windows(OTHERS)}


@only("postgresql", "mariadb")
def test_table_in_another_schema(site):
    schema = f"Line 2 {uuid.uuid4().hex[:8]}"
    site.make("SCHEMA", site.quote(schema))
    site.table(rows=OTHERS)
    site.table(rows=READINGS, name=f"{site.quote(schema)}.readings")
    assert site.watch(table=f"{schema}.readings").once().windows() == {"m": windows(READINGS)}


@pytest.mark.parametrize(
    "names",
    [
        ("Kiln data.2025", "Time stamp", 'Temp "hot" `end`', "it's [tag]", "Ofen-Größe °C"),
        ("100% :table", "%(ts)s", "O2 %s %", ":tag ?", "a::b"),
        ("order", "select", "offset", "group", "rows"),
    ],
)
def test_awkward_names(site, names):
    table, time, value, tag, line = names
    quoted = [site.quote(name) for name in names]
    columns = "{} {{time}}, {} double precision, {} varchar(9), {} int".format(*quoted[1:])
    site.table(columns, name=quoted[0])
    rows = [(*row, "a", 1) for row in READINGS] + [(*row, "a", 2) for row in OTHERS]
    site.write(rows, quoted[0])
    site.sql(f"CREATE INDEX ix ON {quoted[0]} ({quoted[3]}, {quoted[1]})")
    watch = site.watch(table=table, time=time, value=value, each=tag, where={line: 2})
    assert watch.once().windows() == {"m/a": windows(OTHERS)}


@pytest.mark.parametrize(
    "query",
    [
        "SELECT ts, value FROM readings WHERE tag LIKE 'a:%' AND tag <> '%s :b %(c)s ?' ORDER BY value;",
        "-- the kiln's; all of it\nSELECT * FROM readings /* a: 100% */ WHERE tag = 'a:1;' ; -- it's done;\n",
        "WITH a AS (SELECT * FROM readings WHERE tag <> '--') SELECT ts, value FROM a -- not b",
    ],
)
def test_query_as_people_write_it(site, query):
    site.table(TALL, tall({"a:1;": READINGS, "--": OTHERS}))
    assert site.watch(query=query).once().windows() == {"m": windows(READINGS)}


@only("postgresql")
def test_query_with_casts(site):
    site.table(rows=READINGS)
    query = (
        "SELECT ts::timestamp AS ts, value::text::float8 AS value FROM readings WHERE ts::time >= '00:00:00'"
    )
    assert site.watch(query=query).once().windows() == {"m": windows(READINGS)}


def test_where_takes_lists_and_is_exact(site):
    decoys = {
        tag: simulate(70, seed) for seed, tag in enumerate(["flow", "Flow ", "Flöw", "x' OR 1=1 --"], 5)
    }
    site.table(TALL, tall({"Flow": READINGS[::2], "Fluss": READINGS[1::2], **decoys}))
    assert site.watch(where={"tag": ["Flow", "Fluss"]}).once().windows() == {"m": windows(READINGS)}
    hostile = site.watch(where={"tag": "x' OR 1=1 --"})
    assert hostile.once().windows() == {"m": windows(decoys["x' OR 1=1 --"])}


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM readings RETURNING ts, value",
        "WITH gone AS (DELETE FROM readings RETURNING *) SELECT * FROM gone",
        "SELECT * FROM readings) a; COMMIT; DELETE FROM readings; COMMIT; SELECT * FROM (SELECT * FROM readings",
    ],
)
def test_query_that_writes_is_refused(site, query):
    site.table(rows=READINGS)
    assert "the database refused it" in site.watch(query=query).error()
    assert site.sql("SELECT count(*) FROM readings") == [(70,)]


@only("postgresql", "mariadb")
def test_function_that_writes_is_refused(site):
    site.table(rows=READINGS)
    site.table(name="log")
    insert = "INSERT INTO log (value) VALUES (1)"
    body = {
        "postgresql": f"LANGUAGE sql AS '{insert}; SELECT 1'",
        "mariadb": f"BEGIN {insert}; RETURN 1; END",
    }
    site.make("FUNCTION", "noted", f"() RETURNS int {body[site.backend]}")
    error = site.watch(query="SELECT ts, value * noted() AS value FROM readings").error()
    assert "read only" in error.lower().replace("-", " ")
    assert site.sql("SELECT count(*) FROM log") == [(0,)]


@only("sqlite")
def test_sqlite_file_is_neither_made_nor_changed(site):
    path = site.folder / "plant.db"
    assert "cannot connect" in site.watch().error()
    assert not path.exists()
    site.table(rows=READINGS)
    before = path.read_bytes()
    site.watch().once()
    assert path.read_bytes() == before


def test_endless_query_is_timed_out(site):
    query = {
        "sqlite": "WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s) SELECT max(n) ts, 1 value FROM s",
        "postgresql": "SELECT now() AS ts, 1 AS value FROM pg_sleep(600)",
        "mariadb": "SELECT max(seq MOD 7) AS ts, 1 AS value FROM seq_1_to_99999999999",
    }[site.backend]
    site.table()
    error = site.watch(query=query, timeout="2s").error()
    assert any(words in error for words in ("timed out", "timeout", "time exceeded"))


def test_renamed_column_is_an_error_and_loses_nothing(site):
    site.table(rows=READINGS[:50])
    watch = site.watch().look()
    site.write(READINGS[50:])
    site.sql("ALTER TABLE readings RENAME COLUMN value TO gone")
    with pytest.raises(Exception, match="value"):
        watch.look()
    site.sql("ALTER TABLE readings RENAME COLUMN gone TO value")
    assert watch.look().windows() == {"m": windows(READINGS)}


@pytest.mark.parametrize("index", ["tag, ts", "ts"])
def test_tags_that_differ_in_case_accents_or_padding(site, index):
    by_tag = {tag: simulate(40, seed) for seed, tag in enumerate(["Flow", "flow", "Flöw", "flow ", "a/b\n"])}
    site.table(
        TALL.replace("(40)", "(40) COLLATE NOCASE" if site.backend == "sqlite" else "(40)"), index=index
    )
    site.write(tall(by_tag))
    for start in ("earliest", "latest"):
        found = site.watch(each="tag", start=start).once().windows()
        assert sorted(found.values()) == sorted(map(windows, by_tag.values()))
        assert all(found[f"m/{tag}"] == windows(by_tag[tag]) for tag in by_tag if tag.isprintable())


def test_store_keeps_lookalike_names_apart(site, backend):
    counts = {"Flow": 41, "flow": 42, "Flöw": 43, "flow ": 44}
    site.table(TALL, tall({tag: simulate(count, count) for tag, count in counts.items()}))
    with new_database(backend, site.folder) as store:
        statuses = site.watch(each="tag", store=store).once().once().statuses()
    assert {name: row["readings"] for name, row in statuses.items()} == {
        f"m/{t}": n for t, n in counts.items()
    }


@pytest.mark.parametrize("kind", ["integer", "enum", "uuid", "boolean", "decimal"])
@only("postgresql", "mariadb")
def test_tags_of_other_types(site, kind):
    tags = {
        "integer": [0, 2**40],
        "enum": ["north", "east"],
        "uuid": [str(uuid.UUID(int=7)), "f47ac10b-58cc-4372-a567-0e02b2c3d479"],
        "boolean": ["true", "false"] if site.backend == "postgresql" else [1, 0],
        "decimal": [3, "2.5"],
    }[kind]
    column = {"integer": "bigint", "enum": "ENUM ('north', 'east')", "decimal": "decimal(4, 1)"}.get(
        kind, kind
    )
    if kind == "enum" and site.backend == "postgresql":
        site.make("TYPE", "side", f"AS {column}")
        column = "side"
    rows = tall({tags[0]: READINGS, tags[1]: OTHERS})
    site.table(TALL.replace("varchar(40)", column), rows[:90], index="tag, ts")
    watch = site.watch(each="tag").once()
    site.write(rows[90:])
    assert watch.once().windows() == {f"m/{tags[0]}": windows(READINGS), f"m/{tags[1]}": windows(OTHERS)}


@only("sqlite")
def test_integer_tags_and_rows_without_a_tag(site):
    site.table(TALL.replace("varchar(40)", "int"), tall({0: READINGS, None: OTHERS}), index="tag, ts")
    assert site.watch(each="tag").once().windows() == {"m/0": windows(READINGS)}


@only("postgresql")
def test_tags_carry_on_when_their_column_becomes_text(site):
    site.table(TALL.replace("varchar(40)", "int"), tall({7: READINGS[:50]}))
    watch = site.watch(each="tag").once()
    site.sql("ALTER TABLE readings ALTER tag TYPE text")
    site.write(tall({"7": READINGS[50:]}))
    assert watch.once().windows() == {"m/7": windows(READINGS)}


@pytest.mark.parametrize("index", ["tag, ts", "ts", None])
def test_new_tags_are_picked_up(site, index):
    site.table(TALL, index=index)
    watch = site.both(each="tag").look()
    site.write(tall({"a": READINGS}))
    watch.look()
    site.write(tall({"A": OTHERS, "older": OTHERS[:40]}))
    assert watch.look().windows() == {
        "m/a": windows(READINGS),
        "m/A": windows(OTHERS),
        "m/older": windows(OTHERS[:40]),
    }


@only("sqlite")
def test_new_tags_in_a_large_table_with_an_index_on_time_alone(site, monkeypatch):
    monkeypatch.setattr("spcmon.sources.feed.SMALL_TABLE", 10)
    site.table(TALL, tall({"a": READINGS[:60]}), index="ts")
    watch = site.both(each="tag").look().look()
    site.write(tall({"a": READINGS[60:], "b": OTHERS}))
    assert watch.look().windows() == {"m/a": windows(READINGS), "m/b": windows(OTHERS)}


@only("sqlite")
@pytest.mark.parametrize("name", ["a b#c", "50% ü"])
def test_sqlite_file_in_an_awkward_folder(backend, tmp_path, name):
    (folder := tmp_path / name).mkdir()
    with Site(backend, f"sqlite:///{tmp_path}/plant.db", folder) as site:
        site.table(rows=READINGS)
        site.engine.dispose()
        (tmp_path / "plant.db").rename(folder / "plant.db")
        site.url = "sqlite:///plant.db"
        assert site.watch().once().windows() == {"m": windows(READINGS)}
