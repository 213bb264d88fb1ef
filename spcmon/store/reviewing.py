"""What the review asks of the store: the alerts of a period, and what people did about each."""

import json
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from spcmon import times
from spcmon.findings import DRIFT_KINDS
from spcmon.store import history, monitors, tables
from spcmon.store.journal import DAEMON
from spcmon.store.tables import alerts, events, snapshots

_NUMBERS = (times.NUMBER_ZERO - 1, times.NUMBER_ZERO + times.MAX_NUMBER * times.SECOND + 1)
# Readings that have part numbers for times belong to no week, so their alerts go by when they were raised.
_AT = sa.case(
    (sa.and_(*history.within(alerts.c.opened_at, *_NUMBERS)), alerts.c.recorded_at), else_=alerts.c.opened_at
)


@dataclass(slots=True)
class Reviewed:
    """An alert. `raised` and `answered` are by spcmon's clock, and `at` is in the readings' time."""

    id: int
    monitor: str
    kind: str
    state: str
    at: int
    raised: int
    answered: int | None = None  # when a person first acted on it while it was open
    cause: str | None = None  # the last that was recorded
    is_taught: bool = False  # called normal after it had ended


def alerts_of(connection: sa.Connection, start: int, end: int) -> list[Reviewed]:
    column, period = alerts.c, history.within(_AT, start, end)
    query = sa.select(column.id, column.monitor, column.kind, column.state, _AT, column.recorded_at)
    found = {
        id: Reviewed(id, monitor, kind, state, times.from_datetime(at), times.from_datetime(raised))
        for id, monitor, kind, state, at, raised in connection.execute(
            query.where(*period).order_by(column.id)
        )
    }
    # spcmon itself accepts alerts when the config's baseline changes.
    by_people = sa.or_(
        events.c.action.in_(("acknowledged", "noted", "normal", "taught")),
        sa.and_(events.c.action == "accepted", events.c.actor != DAEMON),
    )
    actions = sa.select(*events.c["alert_id", "action", "recorded_at", "detail"]).where(by_people, *period)
    actions = actions.join_from(alerts, events, events.c.alert_id == alerts.c.id).order_by(events.c.id)
    for alert_id, action, recorded_at, detail in connection.execute(actions):
        if (alert := found.get(alert_id)) is None:
            continue  # raised since the first query
        if alert.answered is None and action not in ("noted", "taught"):
            alert.answered = times.from_datetime(recorded_at)
        alert.is_taught |= action == "taught"
        if '"cause"' in detail and (cause := " ".join(json.loads(detail).get("cause", "").split())):
            alert.cause = cause
    return list(found.values())


def counts(connection: sa.Connection, start: int, end: int) -> tuple[int, int]:
    """Of drift alerts, and of health alerts."""
    query = sa.select(alerts.c.kind, sa.func.count()).where(*history.within(_AT, start, end))
    by_kind = connection.execute(query.group_by(alerts.c.kind)).all()
    drift = sum(count for kind, count in by_kind if kind in DRIFT_KINDS)
    return drift, sum(count for _, count in by_kind) - drift


def open_from_before(connection: sa.Connection, start: int) -> int:
    earlier = history.within(_AT, None, start - 1)
    return connection.scalar(sa.select(sa.func.count()).where(alerts.c.closed_at.is_(None), *earlier)) or 0


def caught_up(connection: sa.Connection, start: int, end: int) -> tuple[int, datetime | None]:
    """How many alerts were raised in the period about readings from before it, and the time of the first."""
    which = [*history.within(alerts.c.recorded_at, start, end), *history.within(_AT, None, start - 1)]
    count, first = connection.execute(sa.select(sa.func.count(), sa.func.min(_AT)).where(*which)).one()
    return count, first


def latest_reading(connection: sa.Connection, now: int) -> int | None:
    """About the last that any monitor has judged. Asking every monitor's state would take seconds."""
    column = snapshots.c
    checks = sa.select(*column["monitor", "window_end", "recorded_at"]).limit(1)
    newest = checks.where(*history.within(column.window_end, None, now)).order_by(column.window_end.desc())
    alerted = connection.scalar(sa.select(sa.func.max(_AT)).where(alerts.c.kind.in_(DRIFT_KINDS)))
    found = [times.from_datetime(alerted)] if alerted else []
    for query in (newest, checks.order_by(column.id.desc())):
        for name, end, recorded_at in connection.execute(query).all():
            saved = monitors.load(connection, tables.monitors.c.name == name).get(name)
            last = (saved and saved.state.last_reading) or times.from_datetime(end)
            found.append(times.from_datetime(recorded_at) if times.as_number(last) else last)
    return max(found, default=None)


def monitors_by_entry(connection: sa.Connection) -> list[tuple[str, str]]:
    """Each monitor's name and entry. Sorted here, since databases differ in how they collate."""
    return sorted(
        (name, entry) for name, entry in connection.execute(sa.select(*tables.monitors.c["name", "entry"]))
    )
