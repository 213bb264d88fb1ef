"""What people do about alerts and monitors. Each action records who, when and why."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import sqlalchemy as sa

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.config.rules import Rules
from spcmon.config.schema import Config
from spcmon.errors import InputError
from spcmon.findings import DRIFT_KINDS
from spcmon.findings.classical import RULE, SPEC
from spcmon.monitoring import baselines, teaching
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import ENDINGS, Change, Outcome, Step
from spcmon.monitoring.state import State
from spcmon.store import alerts, history, monitors, outbox, remembered, tables
from spcmon.store.connection import Store
from spcmon.store.journal import Journal, writing
from spcmon.store.monitors import Saved

MAX_NOTE = 2000
LONGEST_SHELF = times.YEAR
_BY_THE_BOOK = (RULE.alert, SPEC.alert)
TEACHABLE = (*(kind for kind in DRIFT_KINDS if kind not in _BY_THE_BOOK), "stuck")


@dataclass(frozen=True)
class Signature:
    actor: str
    note: str

    def __post_init__(self) -> None:
        if not self.note.strip():
            raise InputError("The note is empty. Say in a few words why, for the audit trail.")
        if len(self.note) > MAX_NOTE:
            raise InputError(f"The note has {len(self.note):,} characters. Shorten it to {MAX_NOTE:,}.")
        if not self.actor.strip() or len(self.actor) > tables.MAX_NAME:
            raise InputError(f"The user's name must have 1 to {tables.MAX_NAME} characters.")


def acknowledge(store: Store, alert_id: int, by: Signature, cause: str | None = None) -> None:
    """On a closed alert this adds the note and leaves its state alone."""
    _check_cause(cause)
    with writing(store) as journal:
        alert = history.alert(journal.connection, alert_id)
        action, detail = "noted" if alert["closed_at"] else "acknowledged", {"cause": cause} if cause else {}
        event = journal.event(
            action, by.actor, by.note, detail=detail, monitor=alert["monitor"], alert_id=alert_id
        )
        if action == "acknowledged":
            alerts.apply(journal, event)


def shelve(store: Store, monitor: str, length: int | None, by: Signature) -> int | None:
    """Hold the monitor's notifications for so long, or with None no longer. Returns when the shelf ends."""
    if length is not None and length > LONGEST_SHELF:
        raise InputError("A monitor can be shelved for a year at most. Choose a shorter time.")
    with writing(store) as journal:
        saved_monitor(journal.connection, monitor)
        end = None if length is None else times.from_datetime(journal.now) + length
        until = None if end is None else times.to_datetime(end)
        own = tables.monitors.c.name == monitor
        journal.connection.execute(tables.monitors.update().where(own).values(shelved_until=until))
        outbox.reshelve(journal, monitor, until)
        detail = {"until": times.iso(until)} if until else {}
        journal.event("shelved" if until else "unshelved", by.actor, by.note, detail=detail, monitor=monitor)
    return end


def accept(store: Store, config: Config, monitor: str, by: Signature) -> list[Change]:
    return _change(store, config, monitor, by, lambda state, rules: baselines.accept(state, rules, by.note))


def pin(store: Store, config: Config, monitor: str, readings: Readings, by: Signature) -> list[Change]:
    return _change(
        store, config, monitor, by, lambda state, rules: baselines.pin(state, readings, rules, by.note)
    )


def unpin(store: Store, config: Config, monitor: str, by: Signature) -> list[Change]:
    return _change(store, config, monitor, by, lambda state, rules: baselines.unpin(state, rules, by.note))


def teach(store: Store, config: Config, alert_id: int, by: Signature, cause: str | None = None) -> None:
    """Tell the monitor that what an alert saw is normal behaviour. An open alert closes."""
    _check_cause(cause)
    with writing(store) as journal:
        alert = history.alert(journal.connection, alert_id)
        if alert["kind"] in _BY_THE_BOOK:
            raise InputError(
                f"Alert {alert_id} is a {alert['kind']} alert, which goes by limits and learns nothing. Acknowledge "
                "it without --normal, and change the limits if they are wrong."
            )
        if alert["kind"] not in TEACHABLE:
            raise InputError(
                f"Alert {alert_id} is a {alert['kind']} alert, which is about the monitor and not about the "
                "readings, so there is nothing to learn from it. Acknowledge it without --normal."
            )
        endings = list(history.events(journal.connection, alert_id=alert_id, actions=ENDINGS))
        extents = {
            name: (low, high) for e in endings for name, (low, high) in e["detail"].get("extents", {}).items()
        }
        opened_at, detail = times.from_datetime(alert["opened_at"]), {"cause": cause} if cause else {}
        lesson = teaching.Lesson(alert["kind"], opened_at, extents if endings else None, detail)
        if endings:
            journal.event(
                "taught", by.actor, by.note, detail=detail, monitor=alert["monitor"], alert_id=alert_id
            )
        _apply(journal, config, alert["monitor"], by, partial(teaching.teach, lesson=lesson, note=by.note))


def retire(store: Store, config: Config, monitor: str, by: Signature) -> None:
    """End every alert of a monitor, or of a source or entry, that is gone for good."""
    with writing(store) as journal:
        connection, now = journal.connection, times.from_datetime(journal.now)
        kinds = [alert.kind for alert in alerts.open_alerts(connection, monitor)]
        saved = monitors.load(connection, tables.monitors.c.name == monitor).get(monitor)
        if saved is None and not kinds:
            raise history.unknown_monitor(connection, monitor)
        for kind in [*kinds, None]:
            alerts.record_change(
                journal, monitor, Change("retired", kind, now, by.note), by.actor, config.notify
            )
        if saved:
            entry = config.entry_of(monitor) or _former_entry(connection, monitor)
            state, _ = baselines.retire(saved.state, entry.rules, by.note, now)
            monitors.write(connection, entry, {monitor: replace(saved, state=state)})


def _change(
    store: Store, config: Config, monitor: str, by: Signature, step: Callable[[State, Rules], Step]
) -> list[Change]:
    with writing(store) as journal:
        return _apply(journal, config, monitor, by, step)


def _apply(
    journal: Journal, config: Config, monitor: str, by: Signature, step: Callable[[State, Rules], Step]
) -> list[Change]:
    saved, entry = saved_monitor(journal.connection, monitor), configured(config, monitor)
    state, changes = step(saved.state, entry.rules)
    for change in changes:
        alerts.record_change(journal, monitor, change, by.actor, config.notify)
    remembered.save(journal.connection, [Outcome(monitor, state, tuple(changes))])
    monitors.write(journal.connection, entry, {monitor: replace(saved, state=state)})
    return changes


def _check_cause(cause: str | None) -> None:
    if cause and len(cause) > MAX_NOTE:
        raise InputError(f"The cause has {len(cause):,} characters. Shorten it to {MAX_NOTE:,}.")


def configured(config: Config, monitor: str) -> Monitor:
    if (entry := config.entry_of(monitor)) is None:
        raise InputError(f"{monitor!r} is no longer in the config. End its alerts with `spcmon retire`.")
    return entry


def saved_monitor(connection: sa.Connection, monitor: str) -> Saved:
    if saved := monitors.load(connection, tables.monitors.c.name == monitor).get(monitor):
        return saved
    if history.is_known(connection, monitor):
        raise InputError(
            f"{monitor!r} is a whole source or group of tags. Name one monitor from `spcmon status`."
        )
    raise history.unknown_monitor(connection, monitor)


def _former_entry(connection: sa.Connection, monitor: str) -> Monitor:
    """Stands in for one that has left the config, of which only the name matters now."""
    name = connection.scalar(sa.select(tables.monitors.c.entry).where(tables.monitors.c.name == monitor))
    return Monitor(name=str(name), table="")
