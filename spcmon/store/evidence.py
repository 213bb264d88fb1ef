"""Readings that the store keeps for itself, found by their SHA-256: baselines and the evidence of alerts."""

from collections.abc import Collection

import sqlalchemy as sa

from spcmon.monitoring.readings import Readings
from spcmon.store.journal import Journal
from spcmon.store.tables import evidence


def keep(journal: Journal, readings: Readings) -> None:
    digest = readings.digest()
    stored = journal.connection.scalar(sa.select(evidence.c.id).where(evidence.c.digest == digest))
    if stored is None and all(row["digest"] != digest for row in journal.unwritten(evidence)):
        journal.append("evidence", digest=digest, readings=readings.pack())


def kept(connection: sa.Connection, digests: Collection[str]) -> dict[str, Readings]:
    found = sa.select(evidence.c.digest, evidence.c.readings).where(evidence.c.digest.in_(digests))
    return {row.digest: Readings.unpack(row.readings) for row in connection.execute(found)}
