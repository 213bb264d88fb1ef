"""Rows exactly as the database holds them, for verifying.

Hashing goes by a value's meaning, but queries go by its stored form. In SQLite `20260301 14:00` means the same
as `2026-03-01 14:00:00.000000` and sorts after it; `drift = 2` reads as true and is not found by `drift = 1`.
So a value in any form but the one that spcmon writes is read as something that matches no digest.
"""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from spcmon import times
from spcmon.store import tables
from spcmon.store.history import Record

MALFORMED = ("malformed",)  # no column holds a list


class Stored:
    """Reads the tables and columns that the store has, so that a backup in an older format verifies as it is."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection, self._inspector = connection, sa.inspect(connection)
        self._readers: dict[sa.Table, dict[str, Callable[[Any], Any]]] = {}

    def has(self, table: sa.Table) -> bool:
        return self._inspector.has_table(table.name)

    def rows(
        self, table: sa.Table, *conditions: sa.ColumnElement[bool], limit: int | None = None
    ) -> list[Record]:
        """In the order of the table's key, and as `chain.plain` would make them."""
        if table not in self._readers:
            present = {column["name"] for column in self._inspector.get_columns(table.name)}
            self._readers[table] = {c.name: self._reader(c) for c in table.c if c.name in present}
        readers = self._readers[table]
        query = sa.select(*(sa.type_coerce(table.c[name], sa.types.NullType()) for name in readers))
        rows = self.connection.execute(query.where(*conditions).order_by(*table.primary_key).limit(limit))
        return [
            {
                name: read(value)
                for (name, read), value in zip(readers.items(), row, strict=True)
                if value is not None
            }
            for row in rows
        ]

    def count(self, table: sa.Table) -> int:
        return self.connection.scalar(sa.select(sa.func.count()).select_from(table)) or 0

    def index_fault(self, table: sa.Table) -> str | None:
        """Queries go by indexes, which in a SQLite file can be damaged or edited like anything else."""
        if self.connection.dialect.name != "sqlite" or not self.has(table):
            return None
        found = self.connection.exec_driver_sql(f"PRAGMA integrity_check({table.name})").scalars().all()
        return None if found == ["ok"] else str(found[0])

    def _reader(self, column: sa.Column[Any]) -> Callable[[Any], Any]:
        if isinstance(column.type, tables.Utc):
            return _time_as_text if self.connection.dialect.name == "sqlite" else _time
        return _READERS[column.type.python_type]


@contextmanager
def any_text(connection: sa.Connection) -> Iterator[None]:
    """SQLite keeps text that is not UTF-8. The driver's error would not say which record holds it."""
    if not isinstance(raw := connection.connection.dbapi_connection, sqlite3.Connection):
        yield
        return
    raw.text_factory = _decoded
    try:
        yield
    finally:
        raw.text_factory = str


def _decoded(data: bytes) -> Any:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return MALFORMED


def _time(value: Any) -> Any:
    if not isinstance(value, datetime):
        return MALFORMED
    return times.iso(value if value.tzinfo else value.replace(tzinfo=UTC))


def _time_as_text(value: Any) -> Any:
    try:
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return MALFORMED
    return (
        _time(moment) if not moment.tzinfo and moment.isoformat(" ", "microseconds") == value else MALFORMED
    )


_READERS: dict[type, Callable[[Any], Any]] = {
    bool: lambda value: bool(value) if isinstance(value, int) and value in (0, 1) else MALFORMED,
    int: lambda value: value if isinstance(value, int) else MALFORMED,
    float: lambda value: value + 0.0 if isinstance(value, float) else MALFORMED,
    str: lambda value: value if isinstance(value, str) else MALFORMED,
    bytes: lambda value: value.hex() if isinstance(value, bytes | memoryview) else MALFORMED,
}
