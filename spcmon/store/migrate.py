"""The store's format: which version it has, and bringing it up to this one."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from spcmon.database import is_mysql
from spcmon.errors import SpcmonError
from spcmon.store.tables import PREFIX, metadata

VERSION_TABLE = "spc_alembic_version"


def _is_ours(name: str | None, kind: str, _parents: object) -> bool:
    return kind != "table" or str(name).startswith(PREFIX)


# Without the filter, autogenerate would propose dropping the plant's tables.
CONTEXT_OPTIONS: dict[str, Any] = {
    "version_table": VERSION_TABLE,
    "target_metadata": metadata,
    "include_name": _is_ours,
}


def folder() -> Path:
    """A wheel carries the migrations inside the package; a checkout has them at its top."""
    packaged = Path(__file__).parent / "migrations"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "migrations"


@cache
def versions() -> list[str]:
    """Oldest first. Read from the file names, since importing Alembic would slow every command."""
    return sorted(path.name[:4] for path in (folder() / "versions").glob("[0-9][0-9][0-9][0-9]_*.py"))


def version_of(connection: sa.Connection) -> str | None:
    """None for a database with no store in it. Raises for a store that this spcmon does not know."""
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    version: str | None = connection.scalar(
        sa.select(sa.column("version_num")).select_from(sa.table(VERSION_TABLE))
    )
    if version is not None and version not in versions():
        raise SpcmonError(
            f"store: it has format {version!r}, written by a newer spcmon; this one knows formats up to "
            f"{versions()[-1]!r}. Nothing was changed. Upgrade spcmon, or use another store."
        )
    return version


def upgrade(connection: sa.Connection) -> None:
    """Within the caller's write transaction, and one process at a time."""
    from alembic import command
    from alembic.config import Config

    with _alone(connection):
        version_of(connection)
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(folder()).replace("%", "%%"))
        command.upgrade(config, "head")
        connection.commit()


@contextmanager
def _alone(connection: sa.Connection) -> Iterator[None]:
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(int.from_bytes(b"spcmon"))))
    if not is_mysql(connection):
        yield
        return
    lock = sa.func.concat("spcmon", sa.func.md5(sa.func.database()))
    while not connection.scalar(sa.select(sa.func.get_lock(lock, 1))):
        continue
    try:
        yield
    finally:
        # The lock ends with the session. Asking for its release could fail, and hide why the migration did.
        connection.invalidate()
