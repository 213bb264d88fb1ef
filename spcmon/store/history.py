"""Questions to the store. Answers are plain dicts under the names that users see; long ones stream."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.detection.fit import Fit
from spcmon.errors import InputError, suggest
from spcmon.estimation.density import l2_distance
from spcmon.learning.normal import Normal
from spcmon.learning.words import describe
from spcmon.store import evidence, tables
from spcmon.store.monitors import settings_by_id
from spcmon.store.snapshots import findings_of, measures_of
from spcmon.units import words as unit_words
from spcmon.units.normal import UnitNormal

Record = dict[str, Any]
SNAPSHOT_COLUMNS = (
    "id",
    "monitor",
    "window_start",
    "window_end",
    "distance",
    "threshold",
    "drift",
    "kind",
    "recorded_at",
)
_LARGEST_ID = 2**63 - 1


class NotFound(InputError):
    """No monitor, alert or snapshot goes by that name or id."""


def unknown_monitor(connection: sa.Connection, name: str) -> NotFound:
    known = connection.scalars(
        sa.select(tables.monitors.c.name).order_by(tables.monitors.c.name).limit(5000)
    ).all()
    hint = suggest(name, known) if known else "None has run yet: start them with `spcmon run`."
    return NotFound(f"There is no monitor {name!r} in the store. {hint}")


def is_known(connection: sa.Connection, name: str) -> bool:
    """Whether the store has heard of a monitor, entry or source of that name."""
    columns = (tables.monitors.c.name, tables.monitors.c.entry, tables.alerts.c.monitor)
    return _is_name(name) and any(connection.scalar(sa.select(c).where(c == name).limit(1)) for c in columns)


def alerts(
    connection: sa.Connection,
    *,
    monitor: str | None = None,
    kinds: tuple[str, ...] | None = None,
    is_open: bool | None = None,
    start: int | None = None,
    end: int | None = None,
    at: int | None = None,
    after_id: int | None = None,
    newest_first: bool = False,
    limit: int | None = None,
) -> Iterator[Record]:
    """`start` and `end` bound the time of opening; `at` keeps those that were open at that time."""
    column = tables.alerts.c
    query = sa.select(tables.alerts).where(
        *of_monitor(connection, column.monitor, monitor), *within(column.opened_at, start, end)
    )
    if kinds:
        query = query.where(column.kind.in_(kinds))
    if is_open is not None:
        query = query.where(column.closed_at.is_(None) if is_open else column.closed_at.is_not(None))
    if at is not None:
        moment = times.to_datetime(at)
        query = query.where(
            column.opened_at <= moment, sa.or_(column.closed_at.is_(None), column.closed_at > moment)
        )
    return _stream(connection, _by_id(query, column.id, after_id, newest_first).limit(limit))


def alert(connection: sa.Connection, alert_id: int) -> Record:
    return _one(connection, tables.alerts, alert_id, "List them with `spcmon alerts`.", "alert")


def events(
    connection: sa.Connection,
    *,
    monitor: str | None = None,
    alert_id: int | None = None,
    actions: tuple[str, ...] | None = None,
    start: int | None = None,
    end: int | None = None,
    newest_first: bool = False,
    limit: int | None = None,
) -> Iterator[Record]:
    column = tables.events.c
    query = sa.select(tables.events).where(
        *of_monitor(connection, column.monitor, monitor), *within(column.happened_at, start, end)
    )
    if alert_id is not None:
        query = query.where(column.alert_id == alert_id)
    if actions:
        query = query.where(column.action.in_(actions))
    for event in _stream(connection, _by_id(query, column.id, None, newest_first).limit(limit)):
        yield event | {"detail": json.loads(event["detail"])}


def snapshots(
    connection: sa.Connection,
    *,
    monitor: str | None = None,
    start: int | None = None,
    end: int | None = None,
    at: int | None = None,
    recorded_by: int | None = None,
    drift: bool | None = None,
    after_id: int | None = None,
    newest_first: bool = False,
    limit: int | None = None,
) -> Iterator[Record]:
    """In order of their windows' ends, which `start` and `end` bound. `at` keeps each monitor's last by then.

    `recorded_by` leaves out what had not been written yet at that time on the wall clock.
    """
    column = tables.snapshots.c
    conditions = [*within(column.window_end, start, end), *within(column.recorded_at, None, recorded_by)]
    order = [column.window_end, column.reading_number, column.id]
    query = sa.select(*column[SNAPSHOT_COLUMNS])
    if at is None:
        query = query.where(*of_monitor(connection, column.monitor, monitor), *conditions)
    else:
        name = tables.monitors.c.name
        last = sa.select(column.id).where(
            column.monitor == name, *within(column.window_end, None, at), *conditions
        )
        last = last.order_by(*(key.desc() for key in order[:2])).limit(1).correlate(tables.monitors)
        ids = (
            sa.select(last.scalar_subquery().label("id"))
            .select_from(tables.monitors)
            .where(*of_monitor(connection, name, monitor))
        )
        # Asked apart, since planners that see both at once walk the whole of spc_snapshots.
        found = [found_id for found_id in connection.scalars(ids) if found_id is not None]
        query = query.where(column.id.in_(sa.bindparam("ids", found, expanding=True, literal_execute=True)))
    if drift is not None:
        query = query.where(column.drift == drift)
    if after_id is not None:
        before = _snapshot_row(connection, after_id)
        keys, values = (
            sa.tuple_(*order),
            sa.tuple_(*(sa.literal(before[key.name], key.type) for key in order)),
        )
        near = (
            column.window_end <= before["window_end"]
            if newest_first
            else column.window_end >= before["window_end"]
        )
        query = query.where(near, keys < values if newest_first else keys > values)
    return _stream(
        connection, query.order_by(*(key.desc() if newest_first else key for key in order)).limit(limit)
    )


def snapshot(connection: sa.Connection, snapshot_id: int, *, points: int = 241) -> Record:
    """One snapshot in full, with both densities on a grid, and the settings and baseline then in force."""
    row = snapshot_row(connection, snapshot_id)
    fit, detail = row["fit"], row["detail"]
    settings = settings_by_id(connection, row["settings_id"])
    normal = evidence.normal(connection, detail["normal"]) if "normal" in detail else None
    reach = max(6, *(abs(d.quantile([0.002, 0.998])).max() for d in (fit.onset_density, fit.sunset_density)))
    grid = np.linspace(-1, 1, points) * min(np.ceil(reach), 12)
    return {
        **{key: row[key] for key in SNAPSHOT_COLUMNS},
        "findings": {kind: {"drift": f.drift} | measures_of(f) for kind, f in row["findings"].items()},
        **{key: row[key] for key in ("alpha", "onset_count", "sunset_count", "seed")},
        **{key: row[key] for key in ("method_version", "spcmon_version", "input_hash", "reference_hash")},
        "learned": _in_words(normal, settings),
        "normal_hash": detail.get("normal"),
        "onset": detail["onset"],
        "baseline": _baseline(connection, row) if detail["onset"] == "baseline" else None,
        "left_out": detail.get("left_out", {}),
        "late": detail.get("late", 0),
        "outside_predictor_range": detail.get("outside", 0.0),
        "extrapolating": detail.get("extrapolating", False),
        "brief": detail.get("brief", False),
        "settings": settings,
        **({"mode": detail["mode"]} if "mode" in detail else {}),
        **_of_unit(normal, row),
        "density_series": fit.series,
        "grid": grid.round(10).tolist(),
        "onset_density": fit.onset_density(grid).tolist(),
        "sunset_density": fit.sunset_density(grid).tolist(),
    }


def _in_words(normal: Normal | UnitNormal | None, settings: Record) -> str | None:
    if isinstance(normal, UnitNormal):
        return unit_words.describe(normal)
    rules = Rules.model_construct(unit=settings.get("unit", ""), signal=settings.get("signal"))
    return describe(normal, rules.reading_unit) if normal else None


def _of_unit(normal: Normal | UnitNormal | None, row: Record) -> Record:
    """The highest share of a limit since the last check, of all and of each tag; and whose densities are given."""
    if not isinstance(normal, UnitNormal):
        return {}
    shares = (percent / 100 for percent in row["detail"]["contributions"])
    return {
        "score": max(finding.statistic / finding.threshold for finding in row["findings"].values()),
        "contributions": dict(zip(normal.tags, shares, strict=True)),
        "density_tag": row["detail"]["shape_tag"],
    }


def snapshot_row(connection: sa.Connection, snapshot_id: int) -> Record:
    """As stored, but with `detail` and `fit` unpacked, and with its `findings`."""
    row = _snapshot_row(connection, snapshot_id)
    unpacked = {"detail": json.loads(row["detail"]), "fit": Fit.unpack(row["fit"])}
    return row | unpacked | {"findings": findings_of(connection, row)}


def distance(connection: sa.Connection, first_id: int, second_id: int) -> float:
    """The L2 distance between the densities of two snapshots' sunset errors."""
    first, second = (snapshot_row(connection, i)["fit"].error_density for i in (first_id, second_id))
    return l2_distance(first, second)


def settings(connection: sa.Connection, *, monitor: str | None = None) -> Iterator[Record]:
    query, entry = sa.select(tables.settings), tables.settings.c.entry
    if monitor is not None:
        own = sa.select(tables.monitors.c.entry).where(tables.monitors.c.name == monitor)
        query = query.where(sa.or_(entry == monitor, entry.in_(own)))
    for row in _stream(connection, query.order_by(tables.settings.c.id)):
        yield row | {"settings": json.loads(row["settings"])}


def notifications(
    connection: sa.Connection, *, alert_id: int | None = None, unsent: bool = False
) -> Iterator[Record]:
    outbox, event = tables.outbox.c, tables.events.c
    query = sa.select(*event["alert_id", "monitor", "action"], *(c for c in outbox if c.name != "reached"))
    query = query.join_from(tables.outbox, tables.events, event.id == outbox.event_id)
    if alert_id is not None:
        query = query.where(event.alert_id == alert_id)
    if unsent:
        query = query.where(outbox.status.in_(["pending", "sending", "shelved"]))
    store_id = connection.scalar(sa.select(tables.head.c.store_id))
    for row in _stream(connection, query.order_by(outbox.event_id, outbox.destination)):
        due_at = None if row["status"] in ("sent", "dropped") else row["due_at"]
        yield {"id": f"{store_id}-{row.pop('event_id')}"} | row | {"due_at": due_at}


def _snapshot_row(connection: sa.Connection, snapshot_id: int) -> Record:
    try:
        return _one(
            connection, tables.snapshots, snapshot_id, "List them with `spcmon snapshots`.", "snapshot"
        )
    except NotFound:
        for event in list(events(connection, actions=("pruned",))):
            if any(first <= snapshot_id <= last for first, last in event["detail"]["snapshots"]):
                raise NotFound(
                    f"Snapshot {snapshot_id} was pruned on {event['recorded_at']:%Y-%m-%d} by {event['actor']}. "
                    f"See event {event['id']} in `spcmon audit events`."
                ) from None
        raise


def _one(connection: sa.Connection, table: sa.Table, record_id: int, remedy: str, noun: str) -> Record:
    query = sa.select(table).where(table.c.id == record_id)
    if not 0 < record_id <= _LARGEST_ID or (row := connection.execute(query).mappings().first()) is None:
        raise NotFound(f"There is no {noun} {record_id}. {remedy}")
    return dict(row)


def _baseline(connection: sa.Connection, row: Mapping[str, Any]) -> Record | None:
    pins = list(events(connection, monitor=row["monitor"], actions=("pinned",)))
    matching = [pin for pin in pins if pin["detail"]["evidence"] == row["reference_hash"]]
    # The same readings may have been pinned more than once.
    pin = next((pin for pin in reversed(matching) if pin["recorded_at"] <= row["recorded_at"]), None)
    if pin is None:
        return None
    period = {key: pin["detail"][key] for key in ("from", "to", "readings")}
    return period | {"pinned_by": pin["actor"], "pinned_at": pin["recorded_at"], "note": pin["note"]}


def _is_name(name: str) -> bool:
    return name.isprintable() and len(name) <= tables.MAX_NAME


def of_monitor(
    connection: sa.Connection, column: sa.ColumnElement[str], name: str | None
) -> list[sa.ColumnElement[bool]]:
    """An entry's name covers the monitors that its `each` made."""
    if name is None:
        return []
    if not _is_name(name):
        return [sa.false()]
    members = sa.select(tables.monitors.c.name).where(tables.monitors.c.entry == name).correlate(None)
    if connection.scalar(members.limit(1)) in (None, name):
        return [column == name]
    return [sa.or_(column == name, column.in_(members))]


def within(
    column: sa.ColumnElement[datetime], start: int | None, end: int | None
) -> list[sa.ColumnElement[bool]]:
    lower = [] if start is None else [column >= times.to_datetime(start)]
    return lower + ([] if end is None else [column <= times.to_datetime(end)])


def _by_id(
    query: sa.Select[Any], key: sa.ColumnElement[int], after: int | None, newest_first: bool
) -> sa.Select[Any]:
    if after is not None:
        query = query.where(key < after if newest_first else key > after)
    return query.order_by(key.desc() if newest_first else key)


def _stream(connection: sa.Connection, query: sa.Select[Any]) -> Iterator[Record]:
    """MariaDB takes no other statement on the connection until this has been read to the end or closed."""
    with connection.execute(query.execution_options(yield_per=1000)) as result:
        yield from map(dict, result.mappings())
