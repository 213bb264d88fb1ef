"""A period of the audit trail as one zip file, which can be verified without the store."""

import csv
import json
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from hashlib import file_digest, sha256
from pathlib import Path
from typing import IO, Any

import sqlalchemy as sa

from spcmon import __version__, text, times
from spcmon.errors import InputError, SpcmonError
from spcmon.store import chain, history, tables
from spcmon.store.history import Record
from spcmon.store.snapshots import finding_rows
from spcmon.store.verify import head_of, pages_of_links, verify
from spcmon.store.walk import Broken, Head, Walk, check_findings

FORMAT = 2  # 1 had no rows of findings
_LONGEST_LINE = 16 * 2**20
_SHEETS = {
    "snapshot": ("snapshots.csv", (*history.SNAPSHOT_COLUMNS, "settings_id")),
    "event": (
        "events.csv",
        ("id", "recorded_at", "happened_at", "monitor", "alert_id", "action", "actor", "note", "detail"),
    ),
    "settings": ("settings.csv", ("id", "recorded_at", "entry", "actor", "settings")),
    "finding": ("findings.csv", ("snapshot_id", "kind", *tables.MEASURES)),
}
_README = """\
An extract of a spcmon audit trail. Check it with: spcmon audit verify --bundle THIS_FILE

manifest.json   the period, the counts and the head of the chain at the time of export
records.jsonl   a line for each link of the chain; those in the period carry their record,
                and a snapshot its findings
*.csv           the same records, for reading in a spreadsheet

digest = SHA-256 of the record as JSON with sorted keys, no spaces and only ASCII.
link   = SHA-256 of "PREVIOUS_LINK SEQ RECORD RECORD_ID DIGEST".
A snapshot's finding_digests holds the first 32 characters of the digest of each of its findings.
"""


def export(
    connection: sa.Connection, out: IO[bytes], *, monitor: str | None, start: int | None, end: int | None
) -> Record:
    """Returns the manifest. `connection` must give one consistent view."""
    fault = _fault_in_store(connection)
    wanted = _wanted(connection, monitor, start, end)
    head = head_of(connection)
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive, ExitStack() as stack:
        sheets, walk, contents = _Sheets(stack, FORMAT), Walk(), sha256()
        with archive.open("records.jsonl", "w", force_zip64=True) as lines:
            for link in _linked(connection, wanted):
                _take(link, walk, sheets)
                line = json.dumps(link).encode() + b"\n"
                contents.update(line)
                lines.write(line)
        walk.end(head)
        for name, sheet in sheets.finished():
            with archive.open(name, "w", force_zip64=True) as member:
                shutil.copyfileobj(sheet, member)
        manifest = {
            "format": FORMAT,
            "spcmon": __version__,
            "exported_at": times.iso(times.now()),
            "monitor": monitor,
            "from": None if start is None else times.iso(start),
            "to": None if end is None else times.iso(end),
            "counts": walk.counts,
            "records_sha256": contents.hexdigest(),
            "head": str(head),
            "store_fault": fault,
        }
        archive.writestr("manifest.json", json.dumps(manifest, indent=2))
        archive.writestr("README.txt", _README)
    return manifest


def _fault_in_store(connection: sa.Connection) -> Record | None:
    """An edit anywhere may have taken a record out of the selection, where the bundle itself cannot show it.

    The export is made all the same, since one bad record must not put all the others out of reach.
    """
    try:
        verify(connection)
    except Broken as fault:
        return {"record": fault.record, "id": fault.record_id, "problem": fault.problem, "kind": fault.kind}
    return None


def check_store_was_intact(manifest: Record) -> None:
    if fault := manifest.get("store_fault"):
        problem = (
            f"{fault['problem']}. That is in the store from which the bundle was made, so it may lack records"
        )
        raise Broken(fault["record"], fault["id"], problem, fault["kind"])


def verify_bundle(path: Path, kept_head: Head | None = None) -> Walk:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("manifest.json") as member:
            manifest = json.loads(member.read(_LONGEST_LINE))
            if manifest["format"] > FORMAT:
                raise InputError(f"{path}: a newer spcmon wrote this bundle. Upgrade spcmon to verify it.")
            return _verify(archive, manifest, kept_head)
    except SpcmonError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a file from `spcmon audit export`.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError) as error:
        raise SpcmonError(f"{path}: not an intact bundle from `spcmon audit export` ({error}).") from None


def _verify(archive: zipfile.ZipFile, manifest: Record, kept_head: Head | None) -> Walk:
    with ExitStack() as stack, archive.open("records.jsonl") as lines:
        sheets, walk, contents = _Sheets(stack, manifest["format"]), Walk(kept_head=kept_head), sha256()
        while line := lines.readline(_LONGEST_LINE):
            _take(json.loads(line), walk, sheets)
            contents.update(line)
        walk.end(Head.parse(manifest["head"]))
        if walk.counts != manifest["counts"] or contents.hexdigest() != manifest["records_sha256"]:
            raise SpcmonError("records.jsonl does not hold the records that manifest.json lists.")
        for name, sheet in sheets.finished():
            with archive.open(name) as member:
                if _sha256(member) != _sha256(sheet):
                    raise SpcmonError(f"{name} was edited: it does not match the records.")
    check_store_was_intact(manifest)
    return walk


def _take(link: Record, walk: Walk, sheets: "_Sheets") -> None:
    """Check a line of records.jsonl, and add what it carries to the CSV files."""
    record, findings = link.get("data"), link.get("findings", [])
    walk.step(link, record)
    check_findings(link["record_id"], record, findings)
    sheets.add(link["record"], record)
    for finding in findings:
        sheets.add("finding", finding)


def _sha256(file: Any) -> bytes:
    return file_digest(file, "sha256").digest()


class _Sheets:
    """The CSV files, made from the records alone, so that verifying can make them again."""

    def __init__(self, stack: ExitStack, bundle_format: int) -> None:
        self._files = {
            kind: stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8-sig", newline=""))  # noqa: SIM115
            for kind in _SHEETS
            if kind != "finding" or bundle_format > 1
        }
        for kind, file in self._files.items():
            csv.writer(file).writerow(_SHEETS[kind][1])

    def add(self, kind: str, record: Record | None) -> None:
        if record and kind in _SHEETS:
            csv.writer(self._files[kind]).writerow(
                text.csv_cell(record.get(column)) for column in _SHEETS[kind][1]
            )

    def finished(self) -> Iterator[tuple[str, Any]]:
        for kind, file in self._files.items():
            file.seek(0)
            yield _SHEETS[kind][0], file.buffer


def _wanted(
    connection: sa.Connection, monitor: str | None, start: int | None, end: int | None
) -> dict[str, list[sa.ColumnElement[bool]]]:
    """Per kind of record, the conditions for being in the bundle."""
    snapshot, event, alert = tables.snapshots.c, tables.events.c, tables.alerts.c
    # An alert that was open at any time in the period comes with its whole story.
    overlapping = sa.select(alert.id).where(
        *history.within(alert.opened_at, None, end),
        sa.or_(alert.closed_at.is_(None), sa.and_(sa.true(), *history.within(alert.closed_at, start, None))),
    )
    # What set the scene for the period, such as a baseline or a shelf, may be from long before it.
    scene = sa.and_(event.alert_id.is_(None), *history.within(event.happened_at, None, end))
    own = sa.or_(
        event.monitor.is_(None), sa.and_(sa.true(), *history.of_monitor(connection, event.monitor, monitor))
    )
    events = [own, sa.or_(scene, event.alert_id.in_(overlapping))]
    cited = sa.select(event.snapshot_id).where(*events)
    in_period = sa.and_(sa.true(), *history.within(snapshot.window_end, start, end))
    snapshots = [
        *history.of_monitor(connection, snapshot.monitor, monitor),
        sa.or_(in_period, snapshot.id.in_(cited)),
    ]
    digests = set(connection.scalars(sa.select(snapshot.reference_hash).where(*snapshots).distinct()))
    for detail in map(json.loads, connection.scalars(sa.select(event.detail).where(*events))):
        digests |= {detail.get("evidence"), detail.get("reference"), detail.get("normal")}
    stored = connection.execute(sa.select(*tables.evidence.c["id", "digest"]))
    evidence: sa.BindParameter[Any] = sa.bindparam(
        "ids", [row.id for row in stored if row.digest in digests], expanding=True, literal_execute=True
    )
    entries = sa.select(tables.monitors.c.entry).where(
        *history.of_monitor(connection, tables.monitors.c.name, monitor)
    )
    settings: list[sa.ColumnElement[bool]] = [tables.settings.c.entry.in_(entries)] if monitor else []
    return {
        "snapshot": snapshots,
        "event": events,
        "settings": settings,
        "evidence": [tables.evidence.c.id.in_(evidence)],
    }


def _linked(connection: sa.Connection, wanted: dict[str, list[sa.ColumnElement[bool]]]) -> Iterator[Record]:
    """Every link. Those that are wanted have their record as `data`, and any `findings`."""
    for links in pages_of_links(connection):
        carried: dict[tuple[str, int], Record] = {}
        for kind in {link["record"] for link in links}:
            ids = [link["record_id"] for link in links if link["record"] == kind]
            if (table := tables.CHAINED.get(kind)) is None:
                raise Broken(kind, ids[0], "inserted")
            rows = connection.execute(
                sa.select(table).where(table.c.id.between(ids[0], ids[-1]), *wanted[kind])
            )
            carried |= {(kind, row["id"]): {"data": chain.plain(dict(row))} for row in rows.mappings()}
        if ids := [record_id for kind, record_id in carried if kind == "snapshot"]:
            for snapshot_id, own in finding_rows(connection, tables.findings.c.snapshot_id.in_(ids)).items():
                carried["snapshot", snapshot_id]["findings"] = own
        for link in links:
            yield link | carried.get((link["record"], link["record_id"]), {})
