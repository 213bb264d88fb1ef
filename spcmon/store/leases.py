"""Sharing the monitors among daemons. Every time here is read from the database's clock, not a daemon's."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any
from zlib import crc32

import sqlalchemy as sa

from spcmon.errors import SpcmonError
from spcmon.store.connection import Store
from spcmon.store.tables import daemons, leases

SHARDS = 64


def shard_of(monitor: str) -> int:
    return crc32(monitor.encode()) % SHARDS


class Leases:
    def __init__(self, store: Store, owner: str, length: int) -> None:
        self._store, self._owner = store, owner
        # Renewed every fifth of a lease and valid for three, so a takeover comes within one lease.
        self.renew_every, self._valid_for = length // 5, 3 * length // 5
        self.held: frozenset[int] = frozenset()
        postgres = store.database.engine.dialect.name == "postgresql"
        self._now: sa.ColumnClause[int] = sa.literal_column(
            "CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000000 AS BIGINT)"
            if postgres
            else "TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6))",
            sa.BigInteger,
        )

    def renew(self) -> None:
        """Say that we are alive, then give up and take shards until we have our share."""
        mine, until = leases.c.owner == self._owner, self._now + self._valid_for
        with self._statements() as connection:
            if not connection.execute(
                daemons.update().where(daemons.c.id == self._owner).values(expires_us=until)
            ).rowcount:
                connection.execute(daemons.insert().values(id=self._owner, expires_us=until))
                self._create_shards(connection)
            self._remove_expired(connection)
            alive = sorted({self._owner, *connection.scalars(sa.select(daemons.c.id))})
            share = leases.c.shard % len(alive) == alive.index(self._owner)
            connection.execute(leases.update().where(mine, ~share).values(owner="", expires_us=0))
            free = sa.or_(mine, leases.c.expires_us < self._now)
            connection.execute(leases.update().where(share, free).values(owner=self._owner, expires_us=until))
            self.confirm(connection)

    def confirm(self, connection: sa.Connection) -> frozenset[int]:
        valid = sa.select(leases.c.shard).where(
            leases.c.owner == self._owner, leases.c.expires_us > self._now
        )
        self.held = held = frozenset(connection.scalars(valid))
        return held

    def release(self) -> None:
        self.held = frozenset()
        with self._statements() as connection:
            connection.execute(
                leases.update().where(leases.c.owner == self._owner).values(owner="", expires_us=0)
            )
            connection.execute(daemons.delete().where(daemons.c.id == self._owner))

    @contextmanager
    def _statements(self) -> Iterator[sa.Connection]:
        # No transaction, so a daemon that freezes between two statements holds no lock.
        with self._store.database.connect() as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT")

    def _create_shards(self, connection: sa.Connection) -> None:
        for shard in sorted(set(range(SHARDS)) - set(connection.scalars(sa.select(leases.c.shard)))):
            with suppress(sa.exc.IntegrityError):  # another daemon starting at the same moment
                connection.execute(leases.insert().values(shard=shard, owner="", expires_us=0))

    def _remove_expired(self, connection: sa.Connection) -> None:
        expired = sa.and_(daemons.c.expires_us < self._now, daemons.c.id != self._owner)
        for owner in connection.scalars(sa.select(daemons.c.id).where(expired)).all():
            if connection.dialect.name == "postgresql":
                # One frozen in the middle of a statement holds the chain's head, and no timeout would free it.
                sessions: Any = sa.table(
                    "pg_stat_activity", sa.column("pid"), sa.column("application_name"), sa.column("usename")
                )
                theirs = (sessions.c.application_name == owner, sessions.c.usename == sa.func.current_user())
                connection.execute(sa.select(sa.func.pg_terminate_backend(sessions.c.pid)).where(*theirs))
            connection.execute(daemons.delete().where(daemons.c.id == owner, expired))


@contextmanager
def sole_daemon(store: Store) -> Iterator[None]:
    """Hold a lock beside a SQLite store. SQLite's own locking works on every system and dies with us."""
    if (path := store.path) is None:
        yield
        return
    store.check_folder()
    try:
        lock = sqlite3.connect(f"{path.resolve()}.lock", timeout=2, isolation_level=None)
    except sqlite3.Error as error:
        raise SpcmonError(
            f"store: cannot create {path}.lock: {error}. The folder must exist and be writable."
        ) from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if "locked" not in str(error):
                raise SpcmonError(
                    f"store: cannot lock {path}.lock: {error}. The folder must be writable."
                ) from None
            raise SpcmonError(
                f"store: another spcmon daemon is already running on {path}. SQLite has one writer and no "
                "shared clock for leases, so it takes one daemon. Stop the other one, or move the store to "
                "PostgreSQL or MariaDB to run several."
            ) from None
        yield
