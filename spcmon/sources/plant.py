"""A connection to the plant's database that can only read."""

import sqlite3
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from spcmon.config.schema import Source
from spcmon.database import Database, is_in_memory, is_mysql, parse_url
from spcmon.times import SECOND


class Plant:
    def __init__(self, source: Source, place: str) -> None:
        url = parse_url(source.url, place)
        self.zone = ZoneInfo(source.timezone)
        options: dict[str, Any] = {}
        if url.get_backend_name() == "sqlite" and not is_in_memory(url):
            # Opened as a URI, since otherwise a mistyped path would create an empty database.
            uri = f"file:{quote(Path(str(url.database)).as_posix(), safe='/:')}"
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

    def fetch(self, statement: sa.Executable) -> list[Any]:
        return self.describe(statement)[1]

    def describe(self, statement: sa.Executable) -> tuple[Sequence[Any], list[Any]]:
        """The driver's description of the columns, and its own rows, which are quicker than SQLAlchemy's."""
        with self.database.connect() as connection:
            if self.engine.dialect.name == "postgresql":
                # For this transaction only, since a pooler may hand the session to someone else.
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
                connection.exec_driver_sql(
                    f"SET LOCAL statement_timeout = {ceil(self.database.timeout * 1000)}"
                )
            with connection.execute(statement) as result:
                columns = [
                    (name, about[1])
                    for name, about in zip(result.keys(), result.cursor.description, strict=True)
                ]
                return columns, list(result.cursor.fetchall())

    def close(self) -> None:
        self.database.close()

    def _prepare(self, raw: Any) -> None:
        if isinstance(raw, sqlite3.Connection):
            raw.execute("PRAGMA query_only = ON")
        elif is_mysql(self.engine):
            seconds = self.database.timeout
            with raw.cursor() as cursor:
                cursor.execute("SET SESSION TRANSACTION READ ONLY")
                if "MariaDB" in raw.get_server_info():
                    cursor.execute(f"SET max_statement_time = {seconds}, time_zone = '+00:00'")
                else:
                    cursor.execute(f"SET max_execution_time = {ceil(seconds * 1000)}, time_zone = '+00:00'")
        elif self.engine.dialect.driver == "pyodbc":
            raw.timeout = ceil(self.database.timeout)
