"""Connections to any database, the plant's or the store: bounded in time, with secrets kept out of errors."""

import re
import socket
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from math import ceil
from typing import Any
from urllib.parse import quote

from sqlalchemy import URL, Connection, Engine, QueuePool, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError, SQLAlchemyError

from spcmon.errors import InputError, SpcmonError

_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mariadb+pymysql",
}
_EXTRAS = {"postgresql": "postgres", "mysql": "mysql", "mariadb": "mysql", "mssql": "mssql"}


class DatabaseError(SpcmonError):
    def __init__(self, place: str, cause: str) -> None:
        super().__init__(f"{place}: {cause}")
        self.place = place


class Unreachable(DatabaseError):
    """The database did not let us in, or stopped answering."""


class Refused(DatabaseError):
    """The database answered a statement with an error, or took too long over it."""


def parse_url(text: str, place: str) -> URL:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(
            f"{place}: the url is not a database URL. "
            "Write it like sqlite:///plant.db or postgresql://user:${PASSWORD}@host/database."
        ) from None
    if "@" in (url.host or "") or (url.host and "@" in (url.database or "")):
        raise InputError(
            f"{place}: the url's password holds @ or /. Pass it as ${{VAR}}, or write %40 and %2F."
        )
    return url.set(drivername=_DRIVERS.get(url.drivername, url.drivername))


def is_in_memory(url: URL) -> bool:
    return url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:")


def is_mysql(engine: Engine | Connection) -> bool:
    return engine.dialect.name in ("mysql", "mariadb")


class Database:
    """A pool of connections, known to the user by `place`, its section in the config."""

    def __init__(self, url: URL, place: str, timeout: float, **connect_args: Any) -> None:
        self.url, self.place, self.timeout = url, place, timeout
        self._cutters: set[Callable[[], None]] = set()
        try:
            self.engine = create_engine(
                url,
                connect_args=_timeouts(url, timeout) | connect_args,
                hide_parameters=True,
                poolclass=QueuePool,
                max_overflow=-1,
                pool_recycle=3600,
            )
        except NoSuchModuleError:
            raise InputError(
                f"{place}: the url names no known kind of database. "
                "Start it with sqlite://, postgresql://, mariadb://, mysql:// or mssql+pyodbc://."
            ) from None
        except ImportError as error:
            extra = _EXTRAS.get(url.get_backend_name())
            remedy = f'`pip install ".[{extra}]"` in the spcmon folder' if extra else "pip"
            raise InputError(
                f"{place}: the driver {error.name} is missing. Install it with {remedy}."
            ) from None
        except (ArgumentError, ValueError, TypeError) as error:
            raise InputError(f"{place}: the url cannot be used: {self.cause(error)}") from None

    def on_connect(self, prepare: Callable[[Any], None]) -> None:
        event.listen(self.engine, "connect", lambda raw, _: prepare(raw))

    @contextmanager
    def connect(self, *, bounded: bool = True) -> Iterator[Connection]:
        """A working connection. If `bounded`, it is cut when it has been held for the timeout."""
        with self._checkout() as connection:
            expired = threading.Event()
            try:
                with self._deadline(connection, expired, bounded):
                    yield connection
            except (SQLAlchemyError, self.engine.dialect.loaded_dbapi.Error) as error:
                if expired.is_set():
                    connection.invalidate()
                    raise Refused(self.place, f"timed out, with no answer in {self.timeout:g} s.") from None
                lost = isinstance(error, DBAPIError) and error.connection_invalidated
                raise (Unreachable if lost else Refused)(self.place, self.cause(error)) from None

    def cause(self, error: BaseException) -> str:
        """The driver's own words, without the statement and without secrets."""
        error = getattr(error, "orig", None) or error
        numbered = len(error.args) == 2 and isinstance(error.args[0], int)
        text = str(error.args[1] if numbered else error)
        for secret in self._secrets():
            text = text.replace(secret, "***")
        return (text.strip().splitlines() or [type(error).__name__])[0][:400].rstrip(".") + "."

    def interrupt(self) -> None:
        """Cut every statement under way, from another thread."""
        for cut in list(self._cutters):
            cut()

    def close(self) -> None:
        self.engine.dispose()

    def _checkout(self) -> Connection:
        try:
            connection = self.engine.connect()
            if self.engine.dialect.name == "sqlite" or self._answers(connection):
                return connection
            # The server was restarted, so the rest of the pool is as dead as this one.
            connection.invalidate()
            connection.close()
            self.engine.dispose()
            return self.engine.connect()
        except Exception as error:  # Drivers raise anything for a bad option in the URL.
            remedy = "Check its url, and that the database is there."
            raise Unreachable(self.place, f"cannot connect: {self.cause(error)} {remedy}") from None

    def _answers(self, connection: Connection) -> bool:
        # SQLAlchemy's own ping would wait for ever on a frozen server.
        try:
            with self._deadline(connection, threading.Event(), True):
                raw: Any = connection.connection.dbapi_connection
                return self.engine.dialect.do_ping(raw)
        except self.engine.dialect.loaded_dbapi.Error:
            return False

    @contextmanager
    def _deadline(self, connection: Connection, expired: threading.Event, bounded: bool) -> Iterator[None]:
        raw = connection.connection.dbapi_connection

        def cut() -> None:
            expired.set()
            _cut(raw)

        # A little late, so that a server which is alive gets to cancel the statement itself.
        timer = threading.Timer(self.timeout * 1.1 + 0.2, cut)
        timer.daemon = True
        self._cutters.add(cut)
        if bounded:
            timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._cutters.discard(cut)

    def _secrets(self) -> list[str]:
        found = [self.url.password or ""]
        for key, values in self.url.normalized_query.items():
            for value in values:
                if re.search("pass|pwd|secret|token|key|odbc", key, re.IGNORECASE):
                    found += [value, *re.findall(r"(?i)(?:pwd|password)=\{?([^;}]+)", value)]
        return [form for secret in found if len(secret) > 2 for form in (secret, quote(secret, safe=""))]


def _timeouts(url: URL, seconds: float) -> dict[str, Any]:
    driver = url.drivername.partition("+")[2] or url.drivername
    if driver in ("sqlite", "pysqlite"):
        return {"timeout": seconds, "check_same_thread": False}
    if driver in ("psycopg", "psycopg2"):
        return {"connect_timeout": ceil(seconds)}
    if driver == "pymysql":
        return {"connect_timeout": ceil(seconds), "read_timeout": seconds + 1, "write_timeout": seconds + 1}
    return {"timeout": ceil(seconds)} if driver in ("pyodbc", "mssql") else {}


def _cut(raw: Any) -> None:
    """Make the thread that waits on this connection get an error. Closing it would not wake that thread."""
    with suppress(Exception):
        if isinstance(raw, sqlite3.Connection):
            raw.interrupt()
        elif hasattr(raw, "_sock"):
            raw._sock.shutdown(socket.SHUT_RDWR)
        elif hasattr(raw, "fileno"):
            with socket.socket(fileno=socket.dup(raw.fileno())) as line:
                line.shutdown(socket.SHUT_RDWR)
        else:
            raw.cancel()
