"""Deleting old, quiet snapshots. Their links stay and an event lists them, so the chain still verifies."""

from collections.abc import Callable

import sqlalchemy as sa

from spcmon import times
from spcmon.store.actions import Signature
from spcmon.store.connection import Store
from spcmon.store.journal import writing
from spcmon.store.tables import alerts, events, findings, snapshots

_AT_ONCE = 2000


def prune(store: Store, before: int, by: Signature, *, keep_going: Callable[[], bool] = lambda: True) -> int:
    """In short transactions, so that checks go on meanwhile. Returns how many were deleted."""
    total, start = 0, times.to_datetime(-1000 * times.YEAR)
    while keep_going():
        # Looking may take long, so it is done without the lock.
        with store.read(bounded=False) as connection:
            query = sa.select(*snapshots.c["id", "window_end"]).where(
                *_prunable(before), snapshots.c.window_end >= start
            )
            found = connection.execute(query.order_by(snapshots.c.window_end).limit(_AT_ONCE)).all()
        if not found:
            break
        start = found[-1].window_end
        with writing(store) as journal:
            still_there = sa.select(snapshots.c.id).where(snapshots.c.id.in_([row.id for row in found]))
            if ids := sorted(journal.connection.scalars(still_there)):
                journal.connection.execute(snapshots.delete().where(snapshots.c.id.in_(ids)))
                journal.connection.execute(findings.delete().where(findings.c.snapshot_id.in_(ids)))
                detail = {"before": times.iso(before), "count": len(ids), "snapshots": _spans(ids)}
                journal.event("pruned", by.actor, by.note, detail=detail)
        total += len(ids)
    return total


def count_prunable(store: Store, before: int) -> int:
    with store.read(bounded=False) as connection:
        return (
            connection.scalar(sa.select(sa.func.count()).select_from(snapshots).where(*_prunable(before)))
            or 0
        )


def _prunable(before: int) -> list[sa.ColumnElement[bool]]:
    during_alert = sa.exists().where(
        alerts.c.monitor == snapshots.c.monitor,
        alerts.c.opened_at <= snapshots.c.window_end,
        sa.or_(alerts.c.closed_at.is_(None), alerts.c.closed_at >= snapshots.c.window_end),
    )
    cited = sa.exists().where(events.c.snapshot_id == snapshots.c.id)
    return [snapshots.c.window_end < times.to_datetime(before), ~snapshots.c.drift, ~during_alert, ~cited]


def _spans(ids: list[int]) -> list[list[int]]:
    spans: list[list[int]] = []
    for snapshot_id in ids:
        if spans and spans[-1][1] == snapshot_id - 1:
            spans[-1][1] = snapshot_id
        else:
            spans.append([snapshot_id, snapshot_id])
    return spans
