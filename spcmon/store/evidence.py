"""What the store keeps for itself, found by its SHA-256: baselines, the evidence of alerts, and what was learned."""

from collections.abc import Collection

import sqlalchemy as sa

from spcmon.learning.normal import Normal
from spcmon.monitoring.readings import Readings
from spcmon.store.journal import Journal
from spcmon.store.tables import evidence
from spcmon.units.normal import UnitNormal

# Built once, since that takes longer than running it.
_BY_DIGEST = sa.select(evidence.c.id).where(evidence.c.digest == sa.bindparam("digest"))


def keep(journal: Journal, item: Readings | Normal | UnitNormal) -> None:
    digest = item.digest()
    stored = journal.connection.scalar(_BY_DIGEST, {"digest": digest})
    if stored is None and all(row["digest"] != digest for row in journal.unwritten(evidence)):
        journal.append("evidence", digest=digest, readings=item.pack())


def kept(connection: sa.Connection, digests: Collection[str]) -> dict[str, Readings]:
    found = sa.select(evidence.c.digest, evidence.c.readings).where(evidence.c.digest.in_(digests))
    return {row.digest: Readings.unpack(row.readings) for row in connection.execute(found)}


def normal(connection: sa.Connection, digest: str) -> Normal | UnitNormal | None:
    packed = connection.scalar(sa.select(evidence.c.readings).where(evidence.c.digest == digest))
    if packed is None:
        return None
    return UnitNormal.unpack(packed) if UnitNormal.is_packed(packed) else Normal.unpack(packed)
