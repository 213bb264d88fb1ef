"""The findings of the latest checks, for the few monitors that one page of the overview lists."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from spcmon.store.tables import FINDING_COLUMNS, findings, monitors, snapshots

_LATEST_FIRST = (snapshots.c.window_end.desc(), snapshots.c.reading_number.desc())


class Worst(NamedTuple):
    """The finding of a check that came closest to its threshold, or went furthest past it."""

    kind: str
    share: float  # of the threshold


def worst_findings(connection: sa.Connection, names: Collection[str]) -> dict[str, Worst]:
    """Of each monitor's latest snapshot, if it has one."""
    last = sa.select(snapshots.c.id).where(snapshots.c.monitor == monitors.c.name).order_by(*_LATEST_FIRST)
    query = sa.select(monitors.c.name, last.limit(1).scalar_subquery()).where(monitors.c.name.in_(names))
    ids = {snapshot_id: name for name, snapshot_id in connection.execute(query) if snapshot_id}
    return {ids[snapshot_id]: worst for snapshot_id, worst in _worst_of(connection, ids).items()}


def scores(connection: sa.Connection, monitor: str, count: int) -> list[float]:
    """Of a unit's latest checks, oldest first."""
    query = sa.select(snapshots.c.id).where(snapshots.c.monitor == monitor).order_by(*_LATEST_FIRST)
    ids = connection.scalars(query.limit(count)).all()
    worst = _worst_of(connection, ids)
    return [worst[snapshot_id].share for snapshot_id in reversed(ids) if snapshot_id in worst]


def _worst_of(connection: sa.Connection, ids: Collection[int]) -> dict[int, Worst]:
    query = sa.select(*findings.c["snapshot_id", "kind", "statistic", "threshold"])
    found: list[Any] = [*connection.execute(query.where(findings.c.snapshot_id.in_(ids)))]
    if older := set(ids) - {row[0] for row in found}:  # of store format 0001
        for row in connection.execute(sa.select(snapshots).where(snapshots.c.id.in_(older))).mappings():
            found += _from_columns(dict(row))
    shares = [
        (i, Worst(kind, statistic / limit)) for i, kind, statistic, limit in found if limit and limit > 0
    ]
    return dict(sorted(shares, key=lambda pair: pair[1].share))


def _from_columns(row: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    return [(row["id"], kind, row[names[0]], row[names[1]]) for kind, names in FINDING_COLUMNS.items()]
