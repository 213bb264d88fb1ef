"""Opening the store, and its two kinds of transaction."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from spcmon.config import schema
from spcmon.database import Database, Refused, is_in_memory, is_mysql, parse_url
from spcmon.errors import InputError, SpcmonError
from spcmon.store import migrate
from spcmon.times import SECOND

_WEEK = 7 * 24 * 3600
_READ_ONLY = "readonly database"  # in SQLite's words


class Store:
    def __init__(
        self, settings: schema.Store, *, owner: str = "spcmon", idle_limit: float | None = None
    ) -> None:
        """With `idle_limit`, the server ends a transaction that sits idle for so many seconds.

        Daemons ask for that: one that freezes while it holds the chain's head must not block the others.
        """
        url = parse_url(settings.url, "store")
        backend = url.get_backend_name()
        if backend not in ("sqlite", "postgresql", "mysql", "mariadb"):
            raise InputError(f"store: it cannot live in {backend}. Use SQLite, PostgreSQL or MariaDB.")
        if is_in_memory(url):
            raise InputError("store: the url names no file. Write it like sqlite:///spcmon.db.")
        self.path = Path(str(url.database)) if backend == "sqlite" else None
        named = {"application_name": owner, "client_encoding": "utf8"} if backend == "postgresql" else {}
        self.database = Database(url, "store", settings.timeout / SECOND, **named)
        self._idle_limit = idle_limit
        self._turn = threading.Lock()
        self.database.on_connect(self._prepare)

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    @contextmanager
    def read(self, *, bounded: bool = True) -> Iterator[Connection]:
        """One consistent view. Work that takes as long as the store is large is not `bounded`."""
        with self._connect(bounded) as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            if bounded or not self._idle_limit or self.path:
                yield connection
                return
            # It holds no lock, and may idle for as long as its reader takes, say over a slow download.
            try:
                connection.exec_driver_sql(self._limit_idling(connection.connection, _WEEK))
                yield connection
            finally:
                connection.invalidate()

    @contextmanager
    def write(self, *, bounded: bool = True) -> Iterator[Connection]:
        """Commits if the block ends well, and otherwise leaves nothing behind."""
        with self._queue(), self._connect(bounded) as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execution_options(isolation_level="READ COMMITTED")
            yield connection
            connection.commit()

    def upgrade(self) -> tuple[str | None, str]:
        """Create or migrate the store if need be. Returns its format before and after."""
        self.check_folder()
        with self.read() as connection:
            before = migrate.version_of(connection)
        if self.path:
            self._use_wal()
        if before != migrate.versions()[-1]:
            with self.write(bounded=False) as connection:
                migrate.upgrade(connection)
        return before, migrate.versions()[-1]

    def check_folder(self) -> None:
        if self.path and not self.path.parent.is_dir():
            raise InputError(
                f"store: the folder {self.path.parent} does not exist. Create it, or change store.url."
            )

    @contextmanager
    def _connect(self, bounded: bool) -> Iterator[Connection]:
        try:
            with self.database.connect(bounded=bounded) as connection:
                yield connection
        except Refused as error:
            if not self.path or error.place != "store" or _READ_ONLY not in str(error):
                raise
            raise Refused(
                "store",
                f"you may not write to {self.path} or its folder, where SQLite keeps working files even for "
                "a reader. Run this as the store's owner, or read a copy in a folder of your own.",
            ) from None

    @contextmanager
    def _queue(self) -> Iterator[None]:
        # SQLite makes waiting writers poll, which starves some; threads of one process can queue instead.
        if self.path and not self._turn.acquire(timeout=self.database.timeout):
            raise Refused("store", "database is locked.")
        try:
            yield
        finally:
            if self.path:
                self._turn.release()

    def _use_wal(self) -> None:
        # Changing the journal mode does not wait for a lock, as other statements do.
        give_up = time.monotonic() + self.database.timeout
        while True:
            try:
                with self.database.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except Refused as error:
                if _READ_ONLY in str(error):
                    return  # a write-protected backup can be read as it is
                if "locked" not in str(error) or time.monotonic() > give_up:
                    raise
                time.sleep(0.05)

    def _prepare(self, raw: Any) -> None:
        if isinstance(raw, sqlite3.Connection):
            raw.isolation_level = None  # transactions begin where `read` and `write` say
            raw.execute("PRAGMA journal_size_limit = 67108864")
            return
        with raw.cursor() as cursor:
            if not is_mysql(self.database.engine):
                cursor.execute("SET TIME ZONE 'UTC'")
                cursor.execute("SET extra_float_digits = 3")
            if self._idle_limit:
                cursor.execute(self._limit_idling(raw, self._idle_limit))
        raw.commit()

    def _limit_idling(self, raw: Any, seconds: float) -> str:
        if not is_mysql(self.database.engine):
            return f"SET idle_in_transaction_session_timeout = {ceil(seconds * 1000)}"
        idle = "idle_transaction_timeout" if "MariaDB" in raw.get_server_info() else "wait_timeout"
        # The other two are for a client that froze halfway through sending or receiving.
        limits = (idle, "net_read_timeout", "net_write_timeout")
        return "SET " + ", ".join(f"{limit} = {ceil(seconds)}" for limit in limits)


@contextmanager
def existing_store(settings: schema.Store) -> Iterator[Store]:
    """For verifying, where a new and empty store would pass for an intact one. It is not migrated."""
    with Store(settings) as store:
        if store.path is None or store.path.exists():
            with store.read() as connection:
                found = migrate.version_of(connection)
            if found:
                yield store
                return
    raise SpcmonError("store: there is none at store.url, so there is nothing to verify. Check the config.")


def open_store(settings: schema.Store) -> Store:
    """The store, created on first use and in this version's format."""
    store = Store(settings)
    try:
        store.upgrade()
    except BaseException:
        store.close()
        raise
    return store
