"""Notifications waiting to go out. They are queued in their alert's own transaction and sent at least once."""

import json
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
from spcmon.store.journal import DAEMON, Journal, storable, writing
from spcmon.store.tables import alerts, events, head, monitors, outbox

HEAD = "head"  # the action of the event, and so of the notice, that sends the head of the chain
WAITING = ("pending", "sending")
_DIGEST_DELAY = timedelta(minutes=1)  # during a catch-up, so that its alerts go out as one digest
CLAIM = timedelta(minutes=2)  # after which a sender is taken for dead
_LONGEST_BACKOFF = timedelta(minutes=10)
# Once this many messages went out in this long, the rest wait to go as a digest.
_FLOOD, _FLOOD_SPAN, _FLOOD_PAUSE = 4, timedelta(minutes=10), timedelta(minutes=5)
_MOST_AT_ONCE = 20_000


@dataclass(frozen=True)
class Notice:
    id: str  # the same on every attempt
    event_id: int
    alert_id: int | None
    monitor: str
    kind: str
    action: str
    happened_at: datetime
    text: str
    attempts: int
    reached: frozenset[str] = frozenset()  # recipients that already have it, when others do not


@dataclass(frozen=True)
class Attempt:
    """How notices fared that had reached the same recipients."""

    notices: Sequence[Notice]
    error: str | None
    reached: frozenset[str]

    @property
    def went_out(self) -> bool:
        """To anyone."""
        return self.error is None or self.reached != self.notices[0].reached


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


def enqueue_head(store: Store, destinations: Sequence[Destination]) -> None:
    """For each destination that asks for the head, and has not been queued one on this day."""
    if not (names := {destination.name for destination in destinations if destination.daily_head}):
        return
    with store.read() as connection:
        if names <= _given_the_head(connection, times.to_datetime(times.now())):
            return
    with writing(store) as journal:
        # An empty chain has nothing to vouch for.
        if journal.seq and (due := sorted(names - _given_the_head(journal.connection, journal.now))):
            detail = {"head": f"{journal.seq}:{journal.link}", "destinations": due}
            note = f"The head of the chain was queued for {', '.join(due)}."
            event = journal.event(HEAD, DAEMON, note, detail=detail)
            waiting = {"event_id": event["id"], "status": "pending", "attempts": 0, "due_at": journal.now}
            journal.connection.execute(outbox.insert(), [waiting | {"destination": name} for name in due])


def _given_the_head(connection: sa.Connection, now: datetime) -> set[str]:
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
    today = events.c.recorded_at >= midnight, events.c.recorded_at < midnight + timedelta(days=1)
    found = sa.select(events.c.detail).where(events.c.monitor.is_(None), events.c.action == HEAD, *today)
    return {name for detail in connection.scalars(found) for name in json.loads(detail)["destinations"]}


def matches(monitor: str, pattern: str) -> bool:
    # Tag names often hold brackets, so only * and ? are special. An entry's name covers its tags.
    return fnmatchcase(monitor, pattern.replace("[", "[[]")) or monitor.startswith(f"{pattern}/")


def claim(store: Store, destination: str, *, at_once: bool = False) -> list[Notice]:
    """What to send now. With `at_once`, nothing waits for a digest or a back-off."""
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
                *events.c["alert_id", "action", "happened_at", "note", "detail"],
                *alerts.c["monitor", "kind", "state"],
            )
            .join_from(outbox, events, events.c.id == outbox.c.event_id)
            .outerjoin(alerts, alerts.c.id == events.c.alert_id)
            .where(ours, taken)
            .order_by(outbox.c.event_id)
            .limit(_MOST_AT_ONCE)
        ).all()
        # When a shelf ends, only what is still open and unacknowledged is news.
        stale = {row.event_id for row in rows if row.status == "shelved" and row.state != "open"}
        rows = [row for row in rows if row.event_id not in stale]
        _update(connection, destination, list(stale), status="dropped")
        _update(connection, destination, [row.event_id for row in rows], status="sending", due_at=now + CLAIM)
        store_id = connection.scalar(sa.select(head.c.store_id))
    return [
        Notice(
            f"{store_id}-{r.event_id}",
            r.event_id,
            r.alert_id,
            r.monitor or "",
            r.kind or "",
            r.action,
            r.happened_at,
            json.loads(r.detail)["head"] if r.action == HEAD else r.note,
            r.attempts,
            frozenset((r.reached or "").split()),
        )
        for r in rows
    ]


def settle(store: Store, destination: str, attempts: Sequence[Attempt]) -> None:
    tries = max((n.attempts for attempt in attempts if attempt.error for n in attempt.notices), default=0)
    wait = min(timedelta(seconds=5 * 2 ** min(tries, 10)), _LONGEST_BACKOFF)
    with writing(store) as journal:
        for attempt in attempts:
            result: dict[str, Any] = {"status": "sent", "due_at": journal.now, "reached": None}
            if attempt.error is not None:
                result = {"status": "pending", "due_at": journal.now + wait, "error": storable(attempt.error)}
                result["reached"] = " ".join(sorted(attempt.reached)) or None
            if attempt.went_out:
                result["sent_at"] = journal.now
            event_ids = [notice.event_id for notice in attempt.notices]
            _update(journal.connection, destination, event_ids, attempts=outbox.c.attempts + 1, **result)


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
    partly = sa.and_(outbox.c.status.in_(WAITING), ours, outbox.c.sent_at.between(now - _FLOOD_SPAN, now))
    sent = {
        moment
        for which in (lately, partly)
        for moment in connection.scalars(sa.select(outbox.c.sent_at).where(which).distinct())
    }
    return at_once or len(sent) < _FLOOD or now - max(sent) >= _FLOOD_PAUSE


def _update(connection: sa.Connection, destination: str, event_ids: list[int], **values: Any) -> None:
    for start in range(0, len(event_ids), 1000):
        which = outbox.c.event_id.in_(event_ids[start : start + 1000])
        connection.execute(outbox.update().where(outbox.c.destination == destination, which).values(**values))
