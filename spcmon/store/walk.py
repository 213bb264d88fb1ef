"""Following the chain link by link, in the store or in a bundle."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field

from spcmon.errors import InputError, SpcmonError
from spcmon.store import chain, tables
from spcmon.store.history import Record

_UNLINKED = {
    "alert": tables.alerts,
    "finding": tables.findings,
    "monitor": tables.monitors,
    "head": tables.head,
}


class Broken(SpcmonError):
    def __init__(
        self, record: str, record_id: int | str | None, problem: str, kind: str | None = None
    ) -> None:
        """A finding goes by its snapshot's id and its `kind`, and a monitor by its name."""
        table = (tables.CHAINED | _UNLINKED).get(record, tables.chain)
        name = f"{record} {record_id!r}" if kind is None else f"{record} {kind!r} of snapshot {record_id}"
        name = f"some {record}" if record_id is None else name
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
        if kind not in tables.CHAINED or not isinstance(record_id, int):
            raise Broken("link", seq, "edited")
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
