"""The one way to add to the audit trail: a transaction that holds the chain's head."""

import getpass
import json
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from spcmon import times
from spcmon.errors import SpcmonError
from spcmon.store import chain, tables
from spcmon.store.connection import Store

DAEMON = "spcmon"
_JSON = json.JSONEncoder(sort_keys=True, separators=(",", ":"), allow_nan=False)


class Journal:
    """Appends records within a write transaction. `close` must come before the commit."""

    def __init__(self, connection: sa.Connection) -> None:
        head = connection.execute(sa.select(tables.head).with_for_update()).first()
        if head is None:
            raise SpcmonError(
                "store: spc_head is empty, so nothing can be recorded. Restore it from a backup."
            )
        self.connection = connection
        self.now = times.to_datetime(times.now())
        self.seq, self.link, self._first = head.seq, head.link, head.seq
        self._last_ids: dict[str, int] = json.loads(head.last_ids)
        self._rows: dict[sa.Table, list[dict[str, Any]]] = defaultdict(list)

    def upcoming_id(self, record: str) -> int:
        return self._last_ids.get(record, 0) + 1

    def next_id(self, record: str) -> int:
        self._last_ids[record] = self.upcoming_id(record)
        return self._last_ids[record]

    def append(self, record: str, **columns: Any) -> dict[str, Any]:
        row = {"id": self.next_id(record), "recorded_at": self.now, **columns}
        digest = chain.digest(chain.plain(row))
        self.seq += 1
        self.link = chain.link(self.link, self.seq, record, row["id"], digest)
        self._rows[tables.CHAINED[record]].append(row)
        self._rows[tables.chain].append(
            {"seq": self.seq, "record": record, "record_id": row["id"], "digest": digest, "link": self.link}
        )
        return row

    def attach(self, table: sa.Table, rows: list[dict[str, Any]]) -> None:
        """Rows that get no link, since a record that has one holds their digests."""
        if rows:
            self._rows[table] += rows

    def event(
        self,
        action: str,
        actor: str,
        note: str,
        *,
        detail: dict[str, Any] | None = None,
        monitor: str | None = None,
        happened_at: datetime | None = None,
        alert_id: int | None = None,
        snapshot_id: int | None = None,
    ) -> dict[str, Any]:
        return self.append(
            "event",
            happened_at=happened_at or self.now,
            monitor=monitor,
            alert_id=alert_id,
            snapshot_id=snapshot_id,
            action=action,
            actor=storable(actor),
            note=storable(note),
            detail=to_json(detail or {}),
        )

    def unwritten(self, table: sa.Table) -> list[dict[str, Any]]:
        """Rows wait for `close`, so that a batch of checks costs one insert."""
        return self._rows.get(table, [])

    def close(self) -> None:
        if self.seq == self._first:
            return
        for table, rows in self._rows.items():
            self.connection.execute(table.insert(), rows)
        moved = {"seq": self.seq, "link": self.link, "last_ids": to_json(self._last_ids)}
        self.connection.execute(tables.head.update(), moved)


@contextmanager
def writing(store: Store) -> Iterator[Journal]:
    with store.write() as connection:
        journal = Journal(connection)
        yield journal
        journal.close()


def to_json(value: Any) -> str:
    return _JSON.encode(value)


def storable(text: str) -> str:
    """Text that every database gives back as it was given: no NUL, no half of a surrogate pair."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


def login_name() -> str:
    """Who runs this process, according to the operating system."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (OSError, KeyError):
        return "unknown"
