"""Checking the audit trail against its chain, to name the first record that was edited, removed or inserted."""

import json
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from spcmon.store import chain, tables
from spcmon.store.derived import Derived
from spcmon.store.history import Record
from spcmon.store.stored import MALFORMED, Stored, any_text
from spcmon.store.walk import Broken, Head, Walk, check_findings

_PAGE = 500
_BEFORE_ALL = -(2**63)


class Abandoned(Exception):
    """Verifying was told to stop before it had come to an end."""


def head_of(connection: sa.Connection) -> Head:
    row = connection.execute(sa.select(tables.head)).first()
    return Head(row.seq, row.link) if row else Head(0, chain.GENESIS)


def verify(connection: sa.Connection, kept_head: Head | None = None) -> Walk:
    """Raises Broken at the first fault. `connection` must give one consistent view."""
    with any_text(connection):
        trail = _Trail(connection, Walk(kept_head=kept_head))
        for links in pages_of_links(connection):
            trail.follow(links, tables.CHAINED)
        trail.end(tables.CHAINED)
        trail.check_the_rest()
    return trail.walk


def verify_for_pruning(connection: sa.Connection, ids: Sequence[int], keep_going: Callable[[], bool]) -> None:
    """Every link, the snapshots with these sorted ids, and all that could spare them: events and alerts."""
    trail = _Trail(connection, Walk())
    for links in pages_of_links(connection):
        if not keep_going():
            raise Abandoned
        start = bisect_right(ids, trail.last_ids["snapshot"])
        trail.follow(links, ["event"])
        trail.check_snapshots(ids[start : bisect_left(ids, trail.last_ids["snapshot"] + 1)], links)
    trail.end(["event"])
    if ids and ids[-1] > trail.last_ids["snapshot"]:
        raise Broken("snapshot", ids[-1], "inserted, or its link was removed")


def pages_of_links(connection: sa.Connection, after: int = _BEFORE_ALL) -> Iterator[list[Record]]:
    query, names = sa.select(tables.chain).order_by(tables.chain.c.seq).limit(_PAGE), tables.chain.c.keys()
    while rows := connection.execute(query.where(tables.chain.c.seq > after)).all():
        yield [dict(zip(names, row, strict=True)) for row in rows]
        after = rows[-1].seq


class _Trail:
    def __init__(self, connection: sa.Connection, walk: Walk) -> None:
        self.walk, self.last_ids = walk, dict.fromkeys(tables.CHAINED, _BEFORE_ALL)
        self._stored, self._derived, self._pruned = Stored(connection), Derived(), _Pruned(connection)
        self._has_findings = self._stored.has(tables.findings)

    def follow(self, links: list[Record], kinds: Iterable[str]) -> None:
        """Check the next links, and the records behind those of `kinds`."""
        records = {kind: self._records(kind, links) for kind in kinds}
        findings, owner = {}, tables.findings.c.snapshot_id
        if "snapshot" in records and (ids := _ids("snapshot", links)):
            findings = self._findings(owner > self.last_ids["snapshot"], owner <= max(ids))
        for link in links:
            kind, record_id = link["record"], link["record_id"]
            if link["seq"] != self.walk.head.seq + 1:
                self._name_the_gap(link, links)
            waiting = records.get(kind, {})
            record = waiting.pop(record_id, None)
            self.walk.step(link, record)
            if waiting and (first := next(iter(waiting))) < record_id:
                raise Broken(kind, first, "inserted")
            self.last_ids[kind] = record_id
            if kind not in records:
                continue
            if (record is None) != (kind == "snapshot" and record_id in self._pruned):
                raise Broken(kind, record_id, "removed" if record is None else "inserted after it was pruned")
            if kind == "snapshot":
                check_findings(record_id, record, findings.pop(record_id, []))
            if record:
                self._derived.take(kind, record)
        _refuse_strays(findings)

    def check_snapshots(self, ids: Sequence[int], links: list[Record]) -> None:
        """Against links that have been followed."""
        if not ids:
            return
        digests = {link["record_id"]: link["digest"] for link in links if link["record"] == "snapshot"}
        findings = self._findings(tables.findings.c.snapshot_id.in_(list(ids)))
        for record in self._stored.rows(tables.snapshots, tables.snapshots.c.id.in_(list(ids))):
            if (digest := digests.get(record["id"])) != chain.digest(record):
                raise Broken("snapshot", record["id"], "edited" if digest else "inserted")
            check_findings(record["id"], record, findings.get(record["id"], []))

    def end(self, kinds: Iterable[str]) -> None:
        """After the last link: that the tables of `kinds` hold nothing more, and that the alerts are true."""
        for kind in kinds:
            table = tables.CHAINED[kind]
            if extra := self._stored.rows(table, table.c.id > self.last_ids[kind], limit=1):
                raise Broken(kind, extra[0]["id"], "inserted, or its link was removed")
            self._check_indexes(kind, table)
            # Rows that share an id or have none, which takes a table that was made anew without its key.
            if self._stored.count(table) != self.walk.counts.get(kind, 0):
                raise Broken(kind, None, "inserted without an id of its own")
        if len(heads := self._stored.rows(tables.head)) != 1:
            raise Broken("head", 1, "given a second row" if heads else "removed")
        if MALFORMED in heads[0].values():
            raise Broken("head", 1, "edited")
        self.walk.end(head_of(self._stored.connection))
        self._derived.check_alerts(self._stored)
        self._check_indexes("alert", tables.alerts)
        self._derived.check_ids(heads[0], self.last_ids)

    def check_the_rest(self) -> None:
        _refuse_strays(self._findings(tables.findings.c.snapshot_id > self.last_ids["snapshot"]))
        if spared := [cited for cited in self._derived.cited if cited in self._pruned]:
            raise Broken("snapshot", min(spared), "pruned, though an event cites it")
        self._derived.check_monitors(self._stored)
        self._check_indexes("monitor", tables.monitors)

    def _findings(self, *conditions: sa.ColumnElement[bool]) -> dict[int, list[Record]]:
        rows = defaultdict(list)
        for row in self._stored.rows(tables.findings, *conditions) if self._has_findings else ():
            rows[row["snapshot_id"]].append(row)
        return rows

    def _records(self, kind: str, links: list[Record]) -> dict[int, Record]:
        if not (ids := _ids(kind, links)):
            return {}
        table = tables.CHAINED[kind]
        rows = self._stored.rows(
            table, table.c.id > self.last_ids[kind], table.c.id <= max(ids), limit=2 * _PAGE
        )
        return {row["id"]: row for row in rows if isinstance(row["id"], int)}

    def _name_the_gap(self, link: Record, links: list[Record]) -> None:
        """Ids have no gaps either, so they usually tell which record went missing together with its link."""
        following = {
            other["record"]: other["record_id"] for other in reversed(links) if other["seq"] >= link["seq"]
        }
        for kind, record_id in following.items():
            if record_id != (expected := max(self.last_ids.get(kind, 0), 0) + 1):
                raise Broken(kind, expected, "removed from the chain")

    def _check_indexes(self, kind: str, table: sa.Table) -> None:
        if fault := self._stored.index_fault(table):
            raise Broken(kind, None, f"lost by an index, or damaged ({fault}). Run REINDEX, and verify again")


def _refuse_strays(findings: dict[int, list[Record]]) -> None:
    for snapshot_id, rows in findings.items():
        check_findings(snapshot_id, None, rows)


def _ids(kind: str, links: list[Record]) -> list[int]:
    return [
        link["record_id"] for link in links if link["record"] == kind and isinstance(link["record_id"], int)
    ]


class _Pruned:
    """The snapshots that pruning says it took. Those events are themselves verified in their turn."""

    def __init__(self, connection: sa.Connection) -> None:
        details = connection.scalars(
            sa.select(tables.events.c.detail).where(tables.events.c.action == "pruned")
        )
        self._ranges = sorted(span for detail in details for span in _spans(detail))

    def __contains__(self, snapshot_id: int) -> bool:
        before = bisect_right(self._ranges, (snapshot_id, 2**63))
        return before > 0 and snapshot_id <= self._ranges[before - 1][1]


def _spans(detail: Any) -> Iterable[tuple[int, int]]:
    try:
        return [(int(first), int(last)) for first, last in json.loads(detail)["snapshots"]]
    except (ValueError, TypeError, KeyError):
        return []
