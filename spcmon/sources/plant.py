"""A connection to the plant's database that can only read."""

import re
import sqlite3
from collections.abc import Sequence
from datetime import datetime
from math import ceil
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

import numpy as np
import sqlalchemy as sa

from spcmon.config.file import insist_on_variables
from spcmon.config.schema import Source
from spcmon.database import Database, Refused, is_in_memory, is_mysql, parse_url
from spcmon.sources.column_types import MYSQL_DATETIME, MYSQL_TIMESTAMP
from spcmon.times import SECOND

_UNDECODABLE = re.compile(
    r"Could not decode to UTF-8|(timestamp|date) too (large|small)|can't parse (timestamp|date)"
)


class Plant:
    def __init__(self, source: Source, place: str) -> None:
        insist_on_variables(source.url, f"{place}.url")
        url = parse_url(source.url, place)
        self.zone = ZoneInfo(source.timezone)
        options: dict[str, Any] = {}
        self._file: Path | None = None
        if url.get_backend_name() == "sqlite" and not is_in_memory(url):
            # Opened as a URI, since otherwise a mistyped path would create an empty database.
            self._file = Path(str(url.database))
            path = quote(self._file.as_posix(), safe="/:")
            # After an empty authority, or SQLite would take the server of //server/share for one and refuse it.
            uri = f"file://{path}" if path.startswith("/") else f"file:{path}"
            url = url.set(database=uri, query={"mode": "ro", "uri": "true"})
        elif url.drivername == "postgresql+psycopg":
            # A prepared plan would not see how narrow each query's time range is.
            options = {
                "prepare_threshold": None,
                "client_encoding": "utf8",
                "fallback_application_name": "spcmon",
            }
        self.database = Database(url, place, source.timeout / SECOND, **options)
        self.database.on_connect(self._prepare)
        self.engine = self.database.engine
        self._lenient = False
        if self.engine.dialect.driver == "psycopg":
            sa.event.listen(self.engine, "before_cursor_execute", _ask_for_binary)

    def exists(self) -> bool:
        """False only for a SQLite file that is not there."""
        return self._file is None or self._file.exists()

    def fetch(self, statement: sa.Executable) -> list[Any]:
        return self.describe(statement)[1]

    def describe(self, statement: sa.Executable) -> tuple[Sequence[Any], list[Any]]:
        """The driver's description of the columns, and its own rows, which are quicker than SQLAlchemy's."""
        try:
            return self._execute(statement)
        except Refused as error:
            if not _UNDECODABLE.search(str(error)):
                raise
        # One such cell must not cost a monitor its readings. Lenient decoding is slower, so it starts here.
        self._lenient = True
        return self._execute(statement)

    def _execute(self, statement: sa.Executable) -> tuple[Sequence[Any], list[Any]]:
        with self.database.connect() as connection:
            if self._lenient:
                _decode_leniently(connection.connection.dbapi_connection)
            if self.engine.dialect.name == "postgresql":
                # For this transaction only, since a pooler may hand the session to someone else.
                timeout = ceil(self.database.timeout * 1000)
                connection.exec_driver_sql(
                    f"SET TRANSACTION READ ONLY; SET LOCAL statement_timeout = {timeout}"
                )
            with connection.execute(statement) as result:
                kinds = (about[1] for about in result.cursor.description)
                described, rows = list(zip(result.keys(), kinds, strict=True)), list(result.cursor.fetchall())
        return described, _as_written(rows, statement.get_execution_options().get("short_floats", ()))

    def close(self) -> None:
        self.database.close()

    def _prepare(self, raw: Any) -> None:
        if isinstance(raw, sqlite3.Connection):
            raw.execute("PRAGMA query_only = ON")
            # Each tag's window lies on the same pages as its neighbours', and 2 MB would not hold them.
            raw.execute("PRAGMA cache_size = -32000")
        elif is_mysql(self.engine):
            seconds = self.database.timeout
            if self.engine.dialect.driver == "pymysql":
                raw.decoders = raw.decoders | dict.fromkeys((MYSQL_TIMESTAMP, MYSQL_DATETIME), _time_or_text)
            with raw.cursor() as cursor:
                cursor.execute("SET SESSION TRANSACTION READ ONLY")
                if "MariaDB" in raw.get_server_info():
                    cursor.execute(f"SET max_statement_time = {seconds}, time_zone = '+00:00'")
                else:
                    cursor.execute(f"SET max_execution_time = {ceil(seconds * 1000)}, time_zone = '+00:00'")
        elif self.engine.dialect.driver == "pyodbc":
            raw.timeout = ceil(self.database.timeout)


def _as_written(rows: list[Any], places: Sequence[int]) -> list[Any]:
    """With the 4-byte floats at these places in their shortest digits: 50.12, and not 50.119998931884766."""
    if not (rows and places):
        return rows
    columns: list[Any] = list(zip(*rows, strict=True))
    for place in places:
        numbers = np.array(columns[place], np.float32).astype(str).astype(float)
        columns[place] = np.where(np.isnan(numbers), np.array(None), numbers).tolist()
    return list(zip(*columns, strict=True))


def _ask_for_binary(
    _connection: Any, cursor: Any, _sql: str, _values: Any, context: Any, _many: bool
) -> None:
    if context and context.execution_options.get("binary"):
        from psycopg.pq import Format

        cursor.format = Format.BINARY


def _time_or_text(text: str) -> datetime | str:
    """Several times quicker than PyMySQL's own parser."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return text


def _decode_leniently(raw: Any) -> None:
    """Text that is not UTF-8, and times like PostgreSQL's 'infinity', come as text instead of an error."""
    if isinstance(raw, sqlite3.Connection):
        raw.text_factory = lambda data: data.decode(errors="replace")
        return
    from psycopg.adapt import Loader

    class TimeLoader(Loader):
        def load(self, data: Any) -> datetime | str:
            return _time_or_text(bytes(data).decode())

    for kind in ("timestamp", "timestamptz", "date"):
        raw.adapters.register_loader(kind, TimeLoader)
