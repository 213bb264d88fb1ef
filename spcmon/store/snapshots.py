"""Writing a snapshot with a row for each of its findings, and getting the findings back."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeVar

import sqlalchemy as sa

from spcmon import __version__, times
from spcmon.detection.finding import Finding
from spcmon.findings import KINDS
from spcmon.monitoring.records import Snapshot
from spcmon.store import chain, tables
from spcmon.store.journal import Journal, to_json
from spcmon.store.tables import FINDING_COLUMNS, MEASURES

T = TypeVar("T")


def record_snapshot(journal: Journal, monitor: str, settings_id: int, snapshot: Snapshot) -> int:
    """Returns its id."""
    snapshot_id = journal.upcoming_id("snapshot")
    rows = [
        {"snapshot_id": snapshot_id, "kind": kind, **measures_of(finding)}
        for kind, finding in snapshot.findings.items()
    ]
    journal.append(
        "snapshot",
        **snapshot.verdict,
        **documented_columns(snapshot.findings),
        monitor=monitor,
        settings_id=settings_id,
        window_start=times.to_datetime(snapshot.window_start),
        window_end=times.to_datetime(snapshot.window_end),
        reading_number=snapshot.reading_number,
        reference_hash=snapshot.reference_hash,
        detail=to_json(snapshot.detail),
        fit=snapshot.fit,
        finding_digests=to_json({row["kind"]: chain.finding_digest(chain.plain(row)) for row in rows}),
        spcmon_version=__version__,
    )
    journal.attach(tables.findings, rows)
    return snapshot_id


def measures_of(finding: Finding) -> dict[str, float]:
    # As floats, because that is how they come back: a count hashed as 3 would not verify as 3.0.
    return {measure: float(getattr(finding, measure)) for measure in MEASURES}


def documented_columns(findings: Mapping[str, Finding]) -> dict[str, float | None]:
    """The columns of spc_snapshots that repeat a finding. They are NULL for one that the check did not make."""
    columns: dict[str, float | None] = {}
    for kind, names in FINDING_COLUMNS.items():
        values = measures_of(findings[kind]).values() if kind in findings else [None] * len(names)
        columns.update(zip(names, values, strict=True))
    return columns


def findings_of(connection: sa.Connection, snapshot: Mapping[str, Any]) -> dict[str, Finding]:
    """Of a row of spc_snapshots."""
    if snapshot["finding_digests"] is None:
        found = {kind: Finding(*(snapshot[n] for n in names)) for kind, names in FINDING_COLUMNS.items()}
    else:
        rows = finding_rows(connection, tables.findings.c.snapshot_id == snapshot["id"])[snapshot["id"]]
        found = {row["kind"]: Finding(*(row[measure] for measure in MEASURES)) for row in rows}
    return in_order(found)


def in_order(by_kind: Mapping[str, T]) -> dict[str, T]:
    """In the order of KINDS. Kinds that this version does not know come last."""
    return {kind: by_kind[kind] for kind in (*KINDS, *sorted(by_kind)) if kind in by_kind}


def finding_rows(
    connection: sa.Connection, *conditions: sa.ColumnElement[bool]
) -> defaultdict[int, list[dict[str, Any]]]:
    """Rows of spc_findings, made plain, by their snapshot's id."""
    query = sa.select(tables.findings).where(*conditions).order_by(*tables.findings.primary_key)
    rows = defaultdict(list)
    for row in connection.execute(query).mappings():
        rows[row["snapshot_id"]].append(chain.plain(dict(row)))
    return rows
