"""Alerts in the store. A row of spc_alerts is only ever what the alert's events add up to."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from spcmon import times
from spcmon.config.schema import Destination
from spcmon.monitoring.records import ENDINGS, Change
from spcmon.store import outbox
from spcmon.store.evidence import keep
from spcmon.store.journal import Journal
from spcmon.store.tables import alerts


class OpenAlert(NamedTuple):
    id: int
    kind: str
    opened_at: int


def effect_of(event: Mapping[str, Any]) -> dict[str, Any]:
    """The columns of its alert that an event sets."""
    if event["action"] == "opened":
        return {
            "id": event["alert_id"],
            "monitor": event["monitor"],
            "kind": json.loads(event["detail"])["kind"],
            "state": "open",
            "opened_at": event["happened_at"],
            "recorded_at": event["recorded_at"],
            "snapshot_id": event.get("snapshot_id"),
            "explanation": event["note"],
        }
    if event["action"] in ENDINGS:
        return {"state": event["action"], "closed_at": event["happened_at"]}
    return {"state": "acknowledged"} if event["action"] == "acknowledged" else {}


def apply(journal: Journal, event: Mapping[str, Any]) -> None:
    if event["action"] == "opened":
        journal.connection.execute(alerts.insert(), effect_of(event))
    else:
        journal.connection.execute(alerts.update().where(alerts.c.id == event["alert_id"]), effect_of(event))


def open_alerts(connection: sa.Connection, monitor: str, kind: str | None = None) -> list[OpenAlert]:
    """Oldest first."""
    found = sa.select(*alerts.c["id", "kind", "opened_at"]).where(
        alerts.c.monitor == monitor, alerts.c.closed_at.is_(None), *([alerts.c.kind == kind] if kind else [])
    )
    rows = connection.execute(found.order_by(alerts.c.id))
    return [OpenAlert(row.id, row.kind, times.from_datetime(row.opened_at)) for row in rows]


def record_change(
    journal: Journal,
    monitor: str,
    change: Change,
    actor: str,
    destinations: Sequence[Destination],
    *,
    snapshot_id: int | None = None,
    catching_up: bool = False,
) -> None:
    """Opening an alert that is open, or ending one that is not, does nothing."""
    alert_id = None
    if change.kind:
        alert_id = next(
            (
                a.id
                for a in open_alerts(journal.connection, monitor, change.kind)
                if change.is_about(a.opened_at)
            ),
            None,
        )
        if (alert_id is None) != (change.action == "opened"):
            return
        alert_id = alert_id or journal.next_id("alert")
    for item in change.keep:
        keep(journal, item)
    event = journal.event(
        change.action,
        actor,
        change.note,
        detail=change.detail | ({"kind": change.kind} if change.kind else {}),
        monitor=monitor,
        happened_at=times.to_datetime(change.at),
        alert_id=alert_id,
        snapshot_id=snapshot_id,
    )
    if change.kind:
        apply(journal, event)
        outbox.enqueue(journal, event, change.kind, destinations, catching_up)
