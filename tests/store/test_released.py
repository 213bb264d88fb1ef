"""A store written by any release opens, whole, in this version, and its monitors carry on."""

import json
import shutil
from itertools import count
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext

from spcmon.store import migrate, tables
from spcmon.store.connection import Store
from tests.plant import Plant, normal, spcmon
from tests.store.released.make import MONITOR

STORES = sorted((Path(__file__).parent / "released").glob("*.db"))


def still_holds(then, now):
    """Later versions may add keys."""
    if isinstance(then, dict):
        return all(key in now and still_holds(value, now[key]) for key, value in then.items())
    if isinstance(then, list):
        return len(then) == len(now) and all(map(still_holds, then, now))
    return now == (pytest.approx(then, abs=1e-9) if isinstance(then, float) else then)


def test_every_format_has_its_store():
    """The newest gets one when it is released."""
    earlier = migrate.versions()[:-1]
    assert [path.stem for path in STORES][: len(earlier)] == earlier


def restore(path, url, folder):
    """A plant with the released store: the very file, or its rows in that format's tables on a server."""
    copy = Plant(f"sqlite:///{shutil.copy(path, folder)}", folder)
    plant = copy if url.startswith("sqlite") else Plant(url, folder)
    others = path.with_suffix(".toml")
    plant.configure(MONITOR + "\nusl = 4", others.read_text() if others.exists() else "")
    if plant is copy:
        return plant
    with Store(plant.config.store) as store, store.write() as target, copy.engine.connect() as source:
        config = Config(attributes={"connection": target})
        config.set_main_option("script_location", str(migrate.folder()))
        command.upgrade(config, path.stem)
        inspector = sa.inspect(source)
        for table in (plant.table, *tables.metadata.tables.values()):
            if inspector.has_table(table.name):
                columns = [table.c[column["name"]] for column in inspector.get_columns(table.name)]
                target.execute(table.delete())
                if rows := list(map(dict, source.execute(sa.select(*columns)).mappings())):
                    target.execute(table.insert(), rows)
    return plant


@pytest.fixture(params=STORES, ids=lambda path: path.stem)
def path(request):
    return request.param


@pytest.fixture
def plant(path, database_url, tmp_path):
    return restore(path, database_url, tmp_path)


@pytest.fixture
def answers(path):
    return json.loads(path.with_suffix(".json").read_text())


def test_a_released_store_opens_verifies_and_carries_on(plant, answers):
    for question, then in answers.items():
        assert still_holds(then, plant.json(*question.split())), question
    assert plant.run()["checks"] == 0

    plant.counts = {"open": 700, "Pinned ü": 530}
    plant.add(normal(5, (600, 0, 1)), tag="open")
    plant.run(normal(6, (70, 0, 1)), tag="Pinned ü")
    assert [alert["state"] for alert in plant.json("alerts", "--monitor", "line/open")] == ["recovered"]
    pinned = plant.json("snapshots", "--monitor", "line/Pinned ü")[-1]["id"]
    assert plant.json("snapshot", pinned)["baseline"]["readings"] == 150
    assert plant.json("audit", "verify", "--head", answers["audit head"]["head"])["intact"]


def test_a_released_store_verifies_without_being_migrated(plant, path, answers):
    assert plant.json("audit", "verify")["head"] == answers["audit head"]["head"]
    assert plant.json("db", "upgrade")["before"] == path.stem


def test_every_snapshot_of_a_released_store_reproduces(path, answers, tmp_path):
    plant = restore(path, "sqlite", tmp_path)
    plant.json("db", "upgrade")
    found = {row["id"]: plant.cli("audit", "reproduce", row["id"]) for row in answers["snapshots"]}
    assert len(found) > 10
    assert {number: result.out for number, result in found.items() if result.code} == {}


def test_a_bundle_exported_by_the_release_verifies(path, answers):
    head = answers["audit head"]["head"]
    assert spcmon("audit", "verify", "--bundle", path.with_suffix(".zip"), "--head", head).code == 0


class Killed(Exception):
    pass


def test_a_migration_killed_after_any_statement_runs_again(plant, path, answers):
    def kill_after(wanted):
        def listen(_connection, _cursor, statement, *_):
            if statement.split()[0] in ("CREATE", "ALTER", "DROP", "INSERT", "UPDATE"):
                # Where statements are committed one by one, a new attempt has fewer left to do.
                done.add(statement)
                if len(done) == wanted:
                    raise Killed

        return listen

    done = set()
    for kills in count():
        with Store(plant.config.store) as store:
            sa.event.listen(store.database.engine, "after_cursor_execute", kill_after(kills + 1))
            try:
                store.upgrade()
                break
            except Killed:
                continue
    assert kills == len(done) >= (path.stem != migrate.versions()[-1])
    with plant.engine.connect() as connection:
        options = migrate.CONTEXT_OPTIONS | {"compare_type": True}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), tables.metadata) == []
    assert plant.json("audit", "verify")["head"] == answers["audit head"]["head"]


def test_migrating_keeps_the_views_indexes_and_triggers_that_people_added(path, tmp_path):
    plant = restore(path, "sqlite", tmp_path)
    plant.sql("CREATE VIEW own_view AS SELECT id, distance FROM spc_snapshots")
    plant.sql("CREATE INDEX own_index ON spc_snapshots (distance)")
    plant.sql("CREATE TRIGGER own_trigger BEFORE DELETE ON spc_snapshots BEGIN SELECT RAISE(FAIL, 'no'); END")
    questions = "SELECT * FROM own_view", "SELECT sql FROM sqlite_master WHERE name LIKE 'own%' ORDER BY name"
    before = [plant.sql(question) for question in questions]
    plant.json("db", "upgrade")
    assert [plant.sql(question) for question in questions] == before
