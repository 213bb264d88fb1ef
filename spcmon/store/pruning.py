"""Deleting old, quiet snapshots. Their links stay and an event lists them, so the chain still verifies."""

from array import array
from collections.abc import Callable, Sequence

import numpy as np
import sqlalchemy as sa

from spcmon import times
from spcmon.errors import SpcmonError
from spcmon.store.actions import Signature
from spcmon.store.connection import Store
from spcmon.store.journal import writing
from spcmon.store.tables import alerts, events, findings, snapshots
from spcmon.store.verify import Abandoned, verify_for_pruning
from spcmon.store.walk import Broken

_AT_ONCE = 2000


def prune(store: Store, before: int, by: Signature, *, keep_going: Callable[[], bool] = lambda: True) -> int:
    """In short transactions, so that checks go on meanwhile. Returns how many were deleted."""
    total, verified = 0, _verified(store, before, keep_going)
    for start in range(0, len(verified), _AT_ONCE):
        if not keep_going():
            break
        with writing(store) as journal:
            # Asked again, since another daemon may have taken some, or a new alert may spare them.
            batch = snapshots.c.id.in_(list(verified[start : start + _AT_ONCE]))
            if ids := sorted(
                journal.connection.scalars(sa.select(snapshots.c.id).where(batch, *_prunable(before)))
            ):
                journal.connection.execute(snapshots.delete().where(snapshots.c.id.in_(ids)))
                journal.connection.execute(findings.delete().where(findings.c.snapshot_id.in_(ids)))
                detail = {"before": times.iso(before), "count": len(ids), "snapshots": _spans(ids)}
                journal.event("pruned", by.actor, by.note, detail=detail)
        total += len(ids)
    return total


def count_prunable(store: Store, before: int) -> int:
    return len(_verified(store, before, lambda: True))


def _verified(store: Store, before: int, keep_going: Callable[[], bool]) -> Sequence[int]:
    """The ids to prune. Deleting a snapshot that was edited to look prunable would put the edit beyond proof."""
    # This may take long, so it is done without the lock.
    with store.read(bounded=False) as connection:
        query = sa.select(snapshots.c.id).where(*_prunable(before)).execution_options(yield_per=10_000)
        ids = array("q", np.sort(np.fromiter(connection.scalars(query), np.int64)).tobytes())
        try:
            if ids:
                verify_for_pruning(connection, ids, keep_going)
        except Abandoned:
            return []
        except Broken as fault:
            raise SpcmonError(
                f"store: nothing was pruned, because the audit trail is broken: {fault} "
                "Run `spcmon audit verify`, and restore what it names from a backup."
            ) from None
    return ids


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
