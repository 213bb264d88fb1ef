"""Checking the audit trail against its chain, to name the first record that was edited, removed or inserted."""

import json
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from spcmon.errors import InputError, SpcmonError
from spcmon.store import chain, tables
from spcmon.store.alerts import effect_of
from spcmon.store.history import Record
from spcmon.store.snapshots import finding_rows

_PAGE = 500
_UNLINKED = {"alert": tables.alerts, "finding": tables.findings}


class Broken(SpcmonError):
    def __init__(self, record: str, record_id: int, problem: str, kind: str | None = None) -> None:
        """A finding goes by its snapshot's id and its `kind`."""
        table = (tables.CHAINED | _UNLINKED).get(record, tables.chain)
        name = f"{record} {record_id}" if kind is None else f"{record} {kind!r} of snapshot {record_id}"
        super().__init__(f"{name} ({table.name}) was {problem}.")
        self.record, self.record_id, self.problem, self.kind = record, record_id, problem, kind


@dataclass(frozen=True)
class Head:
    """The end of the chain at some time. Kept outside the store, it vouches for everything before it."""

    seq: int
    link: str

    def __str__(self) -> str:
        return f"{self.seq}:{self.link}"

    @staticmethod
    def parse(text: str) -> "Head":
        seq, _, link = text.strip().partition(":")
        if not seq.isdecimal() or len(link) != 64:
            raise InputError(
                f"{text[:90]!r} is not a head. Give what `spcmon audit head` printed, like 1234:9f86…"
            )
        return Head(int(seq), link.lower())


@dataclass
class Walk:
    """Follows links from `head` on, checking each."""

    head: Head = Head(0, chain.GENESIS)
    kept_head: Head | None = None
    counts: dict[str, int] = field(default_factory=dict)

    def step(self, link: Record, record: Record | None) -> None:
        kind, record_id, seq = link["record"], link["record_id"], self.head.seq + 1
        if link["seq"] != seq:
            raise Broken("link", seq, f"removed, with its record, from before {kind} {record_id}")
        if record is not None and chain.digest(record) != link["digest"]:
            raise Broken(kind, record_id, "edited")
        if chain.link(self.head.link, seq, kind, record_id, link["digest"]) != link["link"]:
            raise Broken(kind, record_id, "edited or inserted, along with its link or the one before")
        self.head = Head(seq, link["link"])
        if self.kept_head and self.kept_head.seq == seq and self.kept_head != self.head:
            raise Broken("link", seq, "rewritten, or one before it: it differs from the head that you kept")
        if record is not None:
            self.counts[kind] = self.counts.get(kind, 0) + 1

    def end(self, expected: Head) -> None:
        if self.head.seq < max(expected.seq, self.kept_head.seq if self.kept_head else 0):
            raise Broken("link", self.head.seq + 1, "removed, with all that followed it")
        if self.head != expected:
            raise Broken(
                "link",
                min(expected.seq + 1, self.head.seq),
                "inserted or rewritten: the chain does not end at its head",
            )


def check_findings(snapshot_id: int, snapshot: Record | None, rows: Sequence[Record]) -> None:
    """That the rows are just those whose digests the snapshot holds. One that was pruned holds none."""
    expected = json.loads((snapshot or {}).get("finding_digests", "{}"))
    for row in rows:
        if (digest := expected.pop(row["kind"], None)) != chain.finding_digest(row):
            raise Broken("finding", snapshot_id, "edited" if digest else "inserted", row["kind"])
    if expected:
        raise Broken("finding", snapshot_id, "removed", min(expected))


def head_of(connection: sa.Connection) -> Head:
    row = connection.execute(sa.select(tables.head)).first()
    return Head(row.seq, row.link) if row else Head(0, chain.GENESIS)


def verify(connection: sa.Connection, kept_head: Head | None = None) -> Walk:
    """Raises Broken at the first fault. `connection` must give one consistent view."""
    walk, pruned = Walk(kept_head=kept_head), _Pruned(connection)
    last_ids = dict.fromkeys(tables.CHAINED, -(2**63))
    alerts: dict[int, Record] = {}
    trail = _Trail(connection)
    for links in pages_of_links(connection):
        records = {kind: trail.records(kind, last_ids[kind], links) for kind in tables.CHAINED}
        findings = trail.findings(
            last_ids["snapshot"], max(_ids("snapshot", links), default=last_ids["snapshot"])
        )
        for link in links:
            kind, record_id = link["record"], link["record_id"]
            waiting = records.get(kind, {})
            if link["seq"] == walk.head.seq + 1 and waiting and (first := next(iter(waiting))) < record_id:
                raise Broken(kind, first, "inserted")
            record = waiting.pop(record_id, None)
            _step_naming_gaps(walk, link, record, last_ids, links)
            if record is None and not (kind == "snapshot" and record_id in pruned):
                raise Broken(kind, record_id, "removed")
            if kind == "snapshot":
                check_findings(record_id, record, findings.pop(record_id, []))
            last_ids[kind] = record_id
            if record and kind == "event" and "alert_id" in record:
                alerts.setdefault(record["alert_id"], {}).update(chain.plain(effect_of(record)))
        _refuse_strays(findings)
    for kind, table in tables.CHAINED.items():
        if (
            extra := connection.scalar(sa.select(sa.func.min(table.c.id)).where(table.c.id > last_ids[kind]))
        ) is not None:
            raise Broken(kind, extra, "inserted, or its link was removed")
    walk.end(head_of(connection))
    _refuse_strays(trail.findings(last_ids["snapshot"], None))
    _check_alerts(connection, alerts)
    return walk


def pages_of_links(connection: sa.Connection, after: int = -(2**63)) -> Iterator[list[Record]]:
    query = sa.select(tables.chain).order_by(tables.chain.c.seq).limit(_PAGE)
    while links := [
        dict(row) for row in connection.execute(query.where(tables.chain.c.seq > after)).mappings()
    ]:
        yield links
        after = links[-1]["seq"]


def _step_naming_gaps(
    walk: Walk, link: Record, record: Record | None, last_ids: dict[str, int], links: list[Record]
) -> None:
    """Ids have no gaps either, so they usually tell which record went missing together with its link."""
    if link["seq"] != walk.head.seq + 1:
        following = {
            other["record"]: other["record_id"] for other in reversed(links) if other["seq"] >= link["seq"]
        }
        for kind, record_id in following.items():
            if record_id != (expected := max(last_ids.get(kind, 0), 0) + 1):
                raise Broken(kind, expected, "removed from the chain")
    walk.step(link, record)


def _ids(kind: str, links: list[Record]) -> list[int]:
    return [
        link["record_id"] for link in links if link["record"] == kind and isinstance(link["record_id"], int)
    ]


def _refuse_strays(findings: dict[int, list[Record]]) -> None:
    for snapshot_id, rows in findings.items():
        check_findings(snapshot_id, None, rows)


class _Trail:
    """Reads the tables and columns that the store has, so that a backup in an older format verifies as it is."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection, inspector = connection, sa.inspect(connection)
        self._has_findings = inspector.has_table(tables.findings.name)
        self._columns = {
            kind: {column["name"] for column in inspector.get_columns(table.name)}
            for kind, table in tables.CHAINED.items()
        }

    def records(self, kind: str, after: int, links: list[Record]) -> dict[int, Record]:
        table = tables.CHAINED[kind]
        if not (ids := _ids(kind, links)):
            return {}
        query = (
            sa.select(*(column for column in table.c if column.name in self._columns[kind]))
            .where(table.c.id > after, table.c.id <= max(ids))
            .order_by(table.c.id)
            .limit(2 * _PAGE)
        )
        return {row["id"]: chain.plain(dict(row)) for row in self._connection.execute(query).mappings()}

    def findings(self, after: int, last: int | None) -> dict[int, list[Record]]:
        if not self._has_findings:
            return {}
        owner = tables.findings.c.snapshot_id
        return finding_rows(self._connection, owner > after, sa.true() if last is None else owner <= last)


def _check_alerts(connection: sa.Connection, expected: dict[int, Record]) -> None:
    rows = connection.execute(sa.select(tables.alerts)).mappings()
    stored = {row["id"]: chain.plain(dict(row)) for row in rows}
    for alert_id in sorted(stored.keys() | expected.keys()):
        if stored.get(alert_id) != expected.get(alert_id):
            problem = (
                "removed" if alert_id not in stored else "edited" if alert_id in expected else "inserted"
            )
            raise Broken("alert", alert_id, problem)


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
