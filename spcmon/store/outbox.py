"""Notifications waiting to go out. They are queued in their alert's own transaction and sent at least once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any

import sqlalchemy as sa

from spcmon import times
from spcmon.config.schema import Destination
from spcmon.findings import DRIFT_KINDS
from spcmon.store.connection import Store
from spcmon.store.journal import Journal, storable, writing
from spcmon.store.tables import alerts, events, head, monitors, outbox

WAITING = ("pending", "sending")
_DIGEST_DELAY = timedelta(minutes=1)  # during a catch-up, so that its alerts go out as one digest
_CLAIM = timedelta(minutes=2)  # after which a sender is taken for dead
_LONGEST_BACKOFF = timedelta(minutes=10)
# Once this many messages went out in this long, the rest wait to go as a digest.
_FLOOD, _FLOOD_SPAN, _FLOOD_PAUSE = 4, timedelta(minutes=10), timedelta(minutes=5)
_MOST_AT_ONCE = 20_000


@dataclass(frozen=True)
class Notice:
    id: str  # the same on every attempt
    event_id: int
    alert_id: int
    monitor: str
    kind: str
    action: str
    happened_at: datetime
    text: str
    attempts: int


def enqueue(
    journal: Journal,
    event: Mapping[str, Any],
    kind: str,
    destinations: Sequence[Destination],
    catching_up: bool,
) -> None:
    opened, group = event["action"] == "opened", "drift" if kind in DRIFT_KINDS else "health"
    names = [
        destination.name
        for destination in destinations
        if destination.alerts in ("all", group)
        and (opened or destination.on_close)
        and any(matches(event["monitor"], pattern) for pattern in destination.monitors)
    ]
    if not names:
        return
    shelf = sa.select(monitors.c.shelved_until).where(monitors.c.name == event["monitor"])
    until = journal.connection.scalar(shelf)
    when = {"status": "pending", "due_at": journal.now + _DIGEST_DELAY * catching_up}
    if until and until > journal.now:
        when = {"status": "shelved", "due_at": until}
    rows = [{"event_id": event["id"], "destination": name, "attempts": 0, **when} for name in names]
    journal.connection.execute(outbox.insert(), rows)


def matches(monitor: str, pattern: str) -> bool:
    # Tag names often hold brackets, so only * and ? are special. An entry's name covers its tags.
    return fnmatchcase(monitor, pattern.replace("[", "[[]")) or monitor.startswith(f"{pattern}/")


def claim(store: Store, destination: str, *, at_once: bool = False) -> list[Notice]:
    """What to send now, as one message. With `at_once`, nothing waits for a digest or a back-off."""
    with store.read() as connection:
        if not _is_due(connection, destination, times.to_datetime(times.now()), at_once):
            return []
    with writing(store) as journal:
        connection, now, ours = journal.connection, journal.now, outbox.c.destination == destination
        if not _is_due(connection, destination, now, at_once):
            return []
        taken = sa.or_(outbox.c.status == "pending", _overdue(now))
        rows = connection.execute(
            sa.select(
                outbox,
                *events.c["alert_id", "action", "happened_at", "note"],
                *alerts.c["monitor", "kind", "state"],
            )
            .join_from(outbox, events, events.c.id == outbox.c.event_id)
            .join(alerts, alerts.c.id == events.c.alert_id)
            .where(ours, taken)
            .order_by(outbox.c.event_id)
            .limit(_MOST_AT_ONCE)
        ).all()
        # When a shelf ends, only what is still open and unacknowledged is news.
        stale = {row.event_id for row in rows if row.status == "shelved" and row.state != "open"}
        rows = [row for row in rows if row.event_id not in stale]
        _update(connection, destination, list(stale), status="dropped")
        _update(
            connection, destination, [row.event_id for row in rows], status="sending", due_at=now + _CLAIM
        )
        store_id = connection.scalar(sa.select(head.c.store_id))
    return [
        Notice(
            f"{store_id}-{r.event_id}",
            r.event_id,
            r.alert_id,
            r.monitor,
            r.kind,
            r.action,
            r.happened_at,
            r.note,
            r.attempts,
        )
        for r in rows
    ]


def settle(store: Store, destination: str, notices: Sequence[Notice], error: str | None) -> None:
    with writing(store) as journal:
        if error is None:
            result = {"status": "sent", "sent_at": journal.now, "due_at": journal.now}
        else:
            wait = timedelta(seconds=5 * 2 ** min(max(notice.attempts for notice in notices), 10))
            result = {
                "status": "pending",
                "due_at": journal.now + min(wait, _LONGEST_BACKOFF),
                "error": storable(error),
            }
        _update(
            journal.connection,
            destination,
            [n.event_id for n in notices],
            attempts=outbox.c.attempts + 1,
            **result,
        )


def reshelve(journal: Journal, monitor: str, until: datetime | None) -> None:
    """Hold what is waiting for a monitor until then, or let it go now."""
    own = outbox.c.event_id.in_(sa.select(events.c.id).where(events.c.monitor == monitor))
    held = outbox.c.status.in_(["shelved", "pending"] if until else ["shelved"])
    journal.connection.execute(
        outbox.update().where(own, held).values(status="shelved", due_at=until or journal.now)
    )


def _overdue(now: datetime) -> sa.ColumnElement[bool]:
    # A time further off than any back-off can only mean that the clock was set back.
    too_far = sa.and_(outbox.c.status.in_(WAITING), outbox.c.due_at > now + 2 * _LONGEST_BACKOFF)
    return sa.or_(sa.and_(outbox.c.status.in_([*WAITING, "shelved"]), outbox.c.due_at <= now), too_far)


def _is_due(connection: sa.Connection, destination: str, now: datetime, at_once: bool) -> bool:
    ours = outbox.c.destination == destination
    due = sa.or_(outbox.c.status == "pending", _overdue(now)) if at_once else _overdue(now)
    unsent = outbox.c.status.in_([*WAITING, "shelved"])
    if connection.scalar(sa.select(outbox.c.event_id).where(ours, unsent, due).limit(1)) is None:
        return False
    lately = sa.and_(outbox.c.status == "sent", ours, outbox.c.due_at.between(now - _FLOOD_SPAN, now))
    sent = connection.scalars(sa.select(outbox.c.due_at).where(lately).distinct()).all()
    return at_once or len(sent) < _FLOOD or now - max(sent) >= _FLOOD_PAUSE


def _update(connection: sa.Connection, destination: str, event_ids: list[int], **values: Any) -> None:
    for start in range(0, len(event_ids), 1000):
        which = outbox.c.event_id.in_(event_ids[start : start + 1000])
        connection.execute(outbox.update().where(outbox.c.destination == destination, which).values(**values))
