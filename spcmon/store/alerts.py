"""Alerts in the store. A row of spc_alerts is only ever what the alert's events add up to."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from spcmon import times
from spcmon.config.schema import Destination
from spcmon.monitoring.records import ENDINGS, Change
from spcmon.store import outbox
from spcmon.store.evidence import keep
from spcmon.store.journal import Journal
from spcmon.store.tables import alerts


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


def open_alerts(connection: sa.Connection, monitor: str) -> dict[str, int]:
    """Ids by kind. A monitor has at most one open alert of each."""
    found = sa.select(alerts.c.kind, alerts.c.id).where(
        alerts.c.monitor == monitor, alerts.c.closed_at.is_(None)
    )
    return {row.kind: row.id for row in connection.execute(found)}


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
        alert_id = open_alerts(journal.connection, monitor).get(change.kind)
        if (alert_id is None) != (change.action == "opened"):
            return
        alert_id = alert_id or journal.next_id("alert")
    for readings in change.keep:
        keep(journal, readings)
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
