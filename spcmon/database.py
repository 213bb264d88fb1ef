"""Connections to any database, the plant's or the store: bounded in time, with secrets kept out of errors."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from math import ceil, inf
from typing import Any
from urllib.parse import quote

from sqlalchemy import URL, Connection, Engine, QueuePool, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, InvalidatePoolError, NoSuchModuleError, SQLAlchemyError

from spcmon.deadlines import Deadlines
from spcmon.errors import InputError, SpcmonError

_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mariadb+pymysql",
}
_EXTRAS = {"postgresql": "postgres", "mysql": "mysql", "mariadb": "mysql", "mssql": "mssql"}
_PING_SECONDS = 5
_BACKOFF_SECONDS = 2


class DatabaseError(SpcmonError):
    def __init__(self, place: str, cause: str) -> None:
        super().__init__(f"{place}: {cause}")
        self.place = place


class Unreachable(DatabaseError):
    """The database did not let us in, or stopped answering."""


class Dropped(Unreachable):
    """The connection broke during a statement, which may be the fault of that statement alone."""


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
        # A little late, so that a server which is alive gets to cancel the statement itself.
        self._allowed, self._deadlines = timeout * 1.1 + 0.2, Deadlines()
        self._backoff = (0.0, "")  # until when, and why
        try:
            self.engine = create_engine(
                url,
                connect_args=_timeouts(url, timeout) | connect_args,
                hide_parameters=True,
                poolclass=QueuePool,
                pool_size=8,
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
        # From the first statement to the last rollback, a connection that is out of the pool has a deadline.
        event.listen(self.engine, "connect", self._on_connect, insert=True)
        event.listen(self.engine, "checkout", self._ping)
        event.listen(self.engine, "checkin", lambda _, record: self._deadlines.lift(_key(record)))

    def on_connect(self, prepare: Callable[[Any], None]) -> None:
        event.listen(self.engine, "connect", lambda raw, _: prepare(raw))

    @contextmanager
    def connect(self, *, bounded: bool = True) -> Iterator[Connection]:
        """A working connection. If `bounded`, it is cut when it has been held for the timeout."""
        connection = self._checkout()
        pooled = connection.connection
        deadline = self._deadlines.set(
            _key(pooled), pooled.dbapi_connection, self._allowed if bounded else inf
        )
        if self.engine.dialect.driver == "pyodbc":
            event.listen(
                connection,
                "before_cursor_execute",
                lambda _, cursor, *__: setattr(deadline, "cursor", cursor),
            )
        try:
            with connection:
                yield connection
        except (SQLAlchemyError, self.engine.dialect.loaded_dbapi.Error) as error:
            if deadline.passed:
                raise Refused(self.place, f"timed out, with no answer in {self.timeout:g} s.") from None
            lost = isinstance(error, DBAPIError) and error.connection_invalidated
            raise (Dropped if lost else Refused)(self.place, self.cause(error)) from None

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
        self._deadlines.cut_all()

    def close(self) -> None:
        self.engine.dispose()

    def _checkout(self) -> Connection:
        started, (until, cause) = time.monotonic(), self._backoff
        if started >= until:
            try:
                return self.engine.connect()
            except Exception as error:  # Drivers raise anything for a bad option in the URL.
                cause = self.cause(error)
            if time.monotonic() - started >= self.timeout:
                # Or a thousand monitors queued for a frozen server would each wait out the timeout in turn.
                self._backoff = (time.monotonic() + _BACKOFF_SECONDS, cause)
        raise Unreachable(
            self.place, f"cannot connect: {cause} Check its url, and that the database is there."
        )

    def _on_connect(self, raw: Any, record: Any) -> None:
        self._deadlines.set(_key(record), raw, self._allowed)
        if hasattr(raw, "_read_timeout"):
            raw._read_timeout = None  # PyMySQL needed it for the handshake; it would cut unbounded work short
        if self.engine.dialect.driver == "psycopg":
            _ask_for_iso_dates(raw)

    def _ping(self, raw: Any, record: Any, _proxy: object) -> None:
        # SQLAlchemy's own ping would wait for ever on a frozen server, or behind a firewall that forgot us.
        if self.engine.dialect.name != "sqlite":
            deadline = self._deadlines.set(_key(record), raw, min(self._allowed, _PING_SECONDS))
            try:
                if self.engine.dialect.driver == "pyodbc":
                    with closing(raw.cursor()) as deadline.cursor:
                        deadline.cursor.execute("SELECT 1")
                else:
                    self.engine.dialect.do_ping(raw)
            except self.engine.dialect.loaded_dbapi.Error:
                raise InvalidatePoolError from None  # the rest of the pool is as dead as this one
        self._deadlines.set(_key(record), raw, self._allowed)

    def _secrets(self) -> list[str]:
        found = [self.url.password or ""]
        for key, values in self.url.normalized_query.items():
            for value in values:
                if re.search("pass|pwd|secret|token|key|odbc", key, re.IGNORECASE):
                    found += [value, *re.findall(r"(?i)(?:pwd|password)=\{?([^;}]+)", value)]
        return [form for secret in found if len(secret) > 2 for form in (secret, quote(secret, safe=""))]


def _ask_for_iso_dates(raw: Any) -> None:
    """psycopg cannot read a timestamptz in another DateStyle. The order in which dates are read is left as it is."""
    if not (raw.info.parameter_status("DateStyle") or "ISO").startswith("ISO"):
        raw.execute("SET DateStyle = ISO")
        raw.commit()


def _key(pooled: Any) -> object:
    """Names a place in the pool, whichever connection fills it."""
    return pooled.record_info.setdefault("key", object())


def _timeouts(url: URL, seconds: float) -> dict[str, Any]:
    driver = url.drivername.partition("+")[2] or url.drivername
    if driver in ("sqlite", "pysqlite"):
        return {"timeout": seconds, "check_same_thread": False}
    if driver in ("psycopg", "psycopg2"):
        return {"connect_timeout": ceil(seconds)}
    if driver == "pymysql":
        return {"connect_timeout": ceil(seconds), "read_timeout": seconds}
    return {"timeout": ceil(seconds)} if driver in ("pyodbc", "mssql") else {}
