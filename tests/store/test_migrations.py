import subprocess
import sys

import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from spcmon.store import migrate, tables
from tests.plant import normal


def test_migrations_give_the_declared_schema_and_leave_the_plant_alone(plant, store):
    with store.read() as connection:
        context = MigrationContext.configure(
            connection, opts=migrate.CONTEXT_OPTIONS | {"compare_type": True}
        )
        assert compare_metadata(context, tables.metadata) == []
        names = set(sa.inspect(connection).get_table_names())
    assert names == {*tables.metadata.tables, migrate.VERSION_TABLE, "readings"}
    assert all(name.startswith("spc_") for name in names - {"readings"})


def test_file_names_tell_the_versions():
    scripts = ScriptDirectory(str(migrate.folder())).walk_revisions()
    assert migrate.versions() == [script.revision for script in scripts][::-1]


def test_upgrade_creates_the_store_once(plant):
    latest = migrate.versions()[-1]
    assert plant.json("db", "upgrade") == {"before": None, "after": latest}
    assert plant.json("db", "upgrade") == {"before": latest, "after": latest}


def test_processes_that_start_together_make_one_store(plant):
    command = [sys.executable, "-m", "spcmon", "db", "upgrade", "--config", plant.path]
    started = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(3)]
    assert [process.wait() for process in started] == [0, 0, 0]
    assert len(plant.sql("SELECT * FROM spc_head")) == 1


def test_a_store_from_a_newer_version_is_refused_untouched(plant):
    plant.json("db", "upgrade")
    plant.add(normal(0, (600, 0, 1)))
    plant.sql("UPDATE spc_alembic_version SET version_num = '9999'")
    before = {
        name: plant.sql(f"SELECT * FROM {name}") for name in [*tables.metadata.tables, "spc_alembic_version"]
    }
    for command in ("run --once", "db upgrade", "status", "check", "audit verify"):
        result = plant.cli(*command.split())
        assert (result.code, "newer spcmon" in result.err) == (1, True), command
    assert {name: plant.sql(f"SELECT * FROM {name}") for name in before} == before
