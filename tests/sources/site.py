"""A plant to write rows to and monitor, and an account of its windows that owes nothing to spcmon's reading."""

import json
import random
import struct
import threading
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import sqlalchemy as sa

from spcmon.config import schema
from spcmon.config.file import parse
from spcmon.daemon.engines import LocalEngine
from spcmon.daemon.feeds import Feeds
from spcmon.daemon.once import run_once
from spcmon.daemon.poller import Poller
from spcmon.database import parse_url
from spcmon.sources.plant import Plant
from spcmon.store import status
from spcmon.store.connection import open_store
from spcmon.store.ledger import StoreLedger

START = datetime(2025, 1, 6, tzinfo=UTC)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
WINDOW, STEP = 40, 30
# No alert opens under these, so every snapshot is of a plain window.
QUIET = {"window": WINDOW, "step": STEP, "start": "earliest", "jumps": False, "false_alarm_every": 10**15}
TYPES = {
    "sqlite": {"time": "datetime", "key": "integer PRIMARY KEY"},
    "postgresql": {"time": "timestamp", "key": "serial PRIMARY KEY"},
    "mariadb": {"time": "datetime(6)", "key": "int AUTO_INCREMENT PRIMARY KEY"},
}
WIDE = "ts {time}, value double precision"
TALL = "ts {time}, value double precision, tag varchar(40)"


def only(*backends):
    return pytest.mark.parametrize("backend", backends)


def simulate(count, seed=0, start=START, every=MINUTE):
    """Readings as (time, value)."""
    noise = random.Random(seed)
    return [(start + i * every, round(noise.gauss(50, 2), 6)) for i in range(count)]


def tall(by_tag):
    """Rows as (time, value, tag), in the order in which a historian would write them."""
    return sorted(((*row, tag) for tag, rows in by_tag.items() for row in rows), key=lambda row: row[0])


def fingerprint(window):
    """A snapshot's input_hash: a header, then times, values and any predictor, column after column."""
    moments, *columns = zip(*window, strict=True)
    data = struct.pack("<B?I", 1, len(columns) > 1, len(window))
    data += struct.pack(
        f"<{len(window)}q", *((moment - EPOCH) // timedelta(microseconds=1) for moment in moments)
    )
    return sha256(data + b"".join(struct.pack(f"<{len(window)}d", *column) for column in columns)).hexdigest()


def window_of(readings):
    return readings[0][0], readings[-1][0], fingerprint(readings)


def windows(readings, step=STEP):
    """What the snapshots of these readings, as (time, value) or (time, value, predictor), must be of."""
    assert len(readings) >= WINDOW
    return [window_of(readings[end - WINDOW : end]) for end in range(WINDOW, len(readings) + 1, step)]


@cache
def _empty_store():
    with TemporaryDirectory() as folder:
        with open_store(schema.Store(url=f"sqlite:///{folder}/store.db")):
            pass
        return Path(folder, "store.db").read_bytes()


class Site:
    def __init__(self, backend, url, folder):
        self.backend, self.url, self.folder = backend, url, folder
        self.engine = sa.create_engine(parse_url(url, "test"))
        self.quote = self.engine.dialect.identifier_preparer.quote_identifier
        self.cleanup, self._stores = ExitStack(), 0

    def __enter__(self):
        self.cleanup.callback(self.engine.dispose)
        return self

    def __exit__(self, *_):
        self.cleanup.close()

    def sql(self, statement, rows=None):
        with self.engine.begin() as connection:
            if self.backend == "sqlite":
                connection.exec_driver_sql("PRAGMA synchronous = OFF")
            result = connection.exec_driver_sql(statement, rows)
            return result.all() if result.returns_rows else None

    def make(self, kind, name, definition=""):
        self.sql(f"CREATE {kind} {name} {definition}")
        self.cleanup.callback(self.sql, f"DROP {kind} IF EXISTS {name}")

    def table(self, columns=WIDE, rows=(), name="readings", index=None):
        """With `key` among the columns' types, the key comes last."""
        self.make("TABLE", name, f"({columns.format(**TYPES[self.backend])})")
        if index:
            self.sql(f"CREATE INDEX ix_{name} ON {name} ({index})")
        self.write(rows, name)

    def write(self, rows, name="readings"):
        """Times in UTC are written without their zone."""
        if not (rows := [[self._cell(cell) for cell in row] for row in rows]):
            return
        with self.engine.connect() as connection:
            result = connection.exec_driver_sql(f"SELECT * FROM {name} WHERE 0 = 1")
            columns = [self.quote(about[0]) for about in result.cursor.description][: len(rows[0])]
            result.close()
        marks = f"({', '.join(['?' if self.backend == 'sqlite' else '%s'] * len(columns))})"
        for first in range(0, len(rows), 2000):
            some = rows[first : first + 2000]
            statement = f"INSERT INTO {name} ({', '.join(columns)}) VALUES {', '.join([marks] * len(some))}"
            self.sql(statement, tuple(cell for row in some for cell in row))

    def _cell(self, cell):
        if not isinstance(cell, datetime):
            return cell
        cell = cell.replace(tzinfo=None) if cell.tzinfo is UTC else cell
        return cell.isoformat(" ") if self.backend == "sqlite" else cell

    def watch(self, *, timezone="UTC", timeout="3m", store=None, **keys):
        """A monitor named "m", with a store of its own."""
        if store is None:
            self._stores += 1
            (self.folder / f"store{self._stores}.db").write_bytes(_empty_store())
        place = {} if keys.keys() & {"query", "series"} else {"table": "readings"}
        written = {
            "store": {"url": store or f"sqlite:///store{self._stores}.db"},
            "daemon": {"workers": 1},
            "sources": {"plant": {"url": self.url, "timezone": timezone, "timeout": timeout}},
            "monitors": [{"name": "m"} | QUIET | place | keys],
        }
        return Watch(parse(written, self.folder), self.cleanup)

    def both(self, **keys):
        """The same monitor twice: in a process that lives on, and in a new one for each look."""
        return Pair(self.watch(**keys), self.watch(**keys))


class Watch:
    def __init__(self, config, cleanup):
        self.config, self._cleanup, self._poller = config, cleanup, None

    def once(self):
        assert [str(error) for error in run_once(self.config).errors] == []
        return self

    def error(self):
        (error,) = run_once(self.config).errors
        return str(error)

    @property
    def poller(self):
        if self._poller is None:
            config, entry = self.config, self.config.monitors[0]
            self.feeds = self._cleanup.enter_context(Feeds(config))
            ledger = StoreLedger(self._cleanup.enter_context(open_store(config.store)), config)
            feed = partial(self.feeds.open, entry)
            self._poller = Poller(entry, feed, ledger, LocalEngine(1), threading.Event())
        return self._poller

    def restart(self):
        self._poller = None

    def look(self):
        self.poller.look()
        while self.poller.behind:
            self.poller.catch_up()
        return self

    def stored(self, statement):
        engine = sa.create_engine(parse_url(self.config.store.url, "store"), poolclass=sa.NullPool)
        with engine.connect() as connection:
            return [tuple(row) for row in connection.exec_driver_sql(statement)]

    def windows(self):
        found = defaultdict(list)
        columns = "monitor, window_start, window_end, input_hash"
        for monitor, *ends, digest in self.stored(f"SELECT {columns} FROM spc_snapshots ORDER BY id"):
            start, end = (datetime.fromisoformat(str(moment)) for moment in ends)
            found[monitor].append((*(m if m.tzinfo else m.replace(tzinfo=UTC) for m in (start, end)), digest))
        return dict(found)

    def details(self):
        return [
            json.loads(detail) for (detail,) in self.stored("SELECT detail FROM spc_snapshots ORDER BY id")
        ]

    def alerts(self):
        columns = "monitor, opened_at, kind, state, closed_at"
        return self.stored(f"SELECT {columns} FROM spc_alerts ORDER BY {columns}")

    def statuses(self):
        with open_store(self.config.store) as store, store.read() as connection:
            return {row["monitor"]: row for row in status.overview(connection, self.config).monitors}

    def status(self, *keys):
        row = self.statuses()["m"]
        return row[keys[0]] if len(keys) == 1 else tuple(row[key] for key in keys)


class Pair:
    """Answers as a Watch does, having made sure that both agree."""

    def __init__(self, daemon, cron):
        self.daemon, self.cron = daemon, cron

    def look(self):
        self.daemon.look()
        self.cron.once()
        return self

    def __getattr__(self, name):
        def agreed(*arguments):
            answer = getattr(self.daemon, name)(*arguments)
            assert answer == getattr(self.cron, name)(*arguments)
            return answer

        return agreed


@contextmanager
def recorded_reads():
    """The statements sent to any plant for rows or tags, and how many rows each gave."""
    reads, fetch = [], Plant.fetch

    def recording(plant, statement):
        rows = fetch(plant, statement)
        reads.append((statement, len(rows)))
        return rows

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plant, "fetch", recording)
        yield reads
