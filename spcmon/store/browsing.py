"""Questions that the web pages ask: long histories thinned to fit a chart, and counts."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import takewhile
from math import ceil
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from spcmon import times, wall_clock
from spcmon.config.entry import Monitor
from spcmon.config.schema import Config, zone_named
from spcmon.monitoring.tags import InMode
from spcmon.store import history, status, tables
from spcmon.store.history import Record
from spcmon.store.monitors import parse_state
from spcmon.store.outbox import WAITING
from spcmon.store.snapshots import in_order
from spcmon.store.tables import FINDING_COLUMNS, MAX_NAME, alerts, findings, monitors, outbox, snapshots

_ID_ROOM = 2**36
_RATIO_STEPS, _HIGHEST_RATIO = 10_000, 10_000


@dataclass(frozen=True)
class Thinned:
    """For each finding, in time order, the snapshots that stand for a period."""

    checks: int  # in the whole period
    every: int  # about so many checks in a row have one to stand for them
    by_kind: dict[str, list[Record]]  # each has `id`, `window_end`, `fit`, `statistic` and `threshold`


def thinned(connection: sa.Connection, monitor: str, start: int, end: int, most: int) -> Thinned:
    """Of every few checks in a row, the one that came closest to its threshold or went furthest past it."""
    column = snapshots.c
    period = [column.monitor == monitor, *history.within(column.window_end, start, end)]
    extent = sa.select(
        sa.func.count(), sa.func.min(column.reading_number), sa.func.max(column.reading_number)
    )
    checks, first, last = connection.execute(extent.where(*period)).one()
    if not checks:
        return Thinned(0, 1, {})
    width = ceil((last - first + 1) / most) if checks > most else 1
    group = (column.reading_number - _inline(first)) // _inline(width)
    # Kinds that have columns are read from those, since older snapshots have no rows.
    peaks: dict[str, set[int]] = defaultdict(set)
    of_columns = sa.select(*(_peak(*column[names[:2]]) for names in FINDING_COLUMNS.values()))
    of_rows = (
        sa.select(findings.c.kind, _peak(findings.c.statistic, findings.c.threshold))
        .join_from(snapshots, findings, findings.c.snapshot_id == column.id)
        .where(findings.c.kind.not_in(FINDING_COLUMNS))
    )
    found: list[Any] = [*connection.execute(of_rows.where(*period).group_by(findings.c.kind, group))]
    groups = connection.execute(of_columns.where(*period).group_by(group)).all()
    for row in groups:
        found += zip(FINDING_COLUMNS, row, strict=True)
    for kind, peak in found:
        if peak is not None:
            peaks[kind].add(int(peak) % _ID_ROOM)
    by_kind = {kind: _points(connection, kind, ids) for kind, ids in in_order(peaks).items()}
    return Thinned(checks, ceil(checks / len(groups)), by_kind)


def _points(connection: sa.Connection, kind: str, ids: Collection[int]) -> list[Record]:
    column = snapshots.c
    query = sa.select(*column["id", "window_end", "fit"]).where(column.id.in_(ids))
    if kind in FINDING_COLUMNS:
        statistic, threshold = column[FINDING_COLUMNS[kind][:2]]
    else:
        statistic, threshold = findings.c["statistic", "threshold"]
        query = query.where(findings.c.snapshot_id == column.id, findings.c.kind == kind)
    query = query.add_columns(statistic.label("statistic"), threshold.label("threshold"))
    return list(map(dict, connection.execute(query.order_by(column.window_end, column.id)).mappings()))


def _peak(statistic: sa.ColumnElement[float], threshold: sa.ColumnElement[float]) -> sa.ColumnElement[int]:
    # The ratio goes in the high digits and the id in the low, so one MAX finds the row without a sort.
    steps = sa.case(
        (statistic <= 0, 0),
        (statistic >= threshold * _HIGHEST_RATIO, _HIGHEST_RATIO * _RATIO_STEPS),
        else_=statistic / threshold * _RATIO_STEPS,
    )
    return sa.func.max(sa.cast(steps, sa.BigInteger) * _inline(_ID_ROOM) + snapshots.c.id)


def _inline(number: int) -> sa.ColumnElement[int]:
    return sa.literal(number, sa.BigInteger, literal_execute=True)


def start_of_history(connection: sa.Connection, monitor: str, checks: int | None = None) -> int | None:
    """Where the window of the first check starts: of them all, or of the latest so many."""
    column = snapshots.c
    starts = sa.select(column.window_start).where(column.monitor == monitor).limit(1)
    recent = checks and connection.scalar(starts.order_by(column.window_end.desc()).offset(checks - 1))
    start = recent or connection.scalar(starts.order_by(column.window_end))
    return None if start is None else times.from_datetime(start)


def snapshot_at(connection: sa.Connection, monitor: str, moment: int | None) -> Record | None:
    """The monitor's last snapshot by then, or its last of all."""
    return _first(
        list(history.snapshots(connection, monitor=monitor, end=moment, newest_first=True, limit=1))
    )


def neighbours(connection: sa.Connection, snapshot: Record) -> tuple[Record | None, Record | None]:
    """The same monitor's snapshots just before and just after."""
    beside: dict[str, Any] = {"monitor": snapshot["monitor"], "after_id": snapshot["id"], "limit": 1}
    before, after = (
        list(history.snapshots(connection, newest_first=back, **beside)) for back in (True, False)
    )
    return _first(before), _first(after)


def _first(rows: list[Record]) -> Record | None:
    return rows[0] if rows else None


def status_of(connection: sa.Connection, config: Config, monitor: str) -> Record | None:
    """None for a whole source or group of tags, and for a monitor that has left the config."""
    listed = status.overview(connection, config, monitor=monitor, limit=1).monitors
    return _first([row for row in listed if row["monitor"] == monitor])


def modes_of(connection: sa.Connection, entry: Monitor, tag: InMode) -> list[Record]:
    """The monitors of the same tag, in the order of their modes."""
    column = monitors.c
    # A name is escaped if it is not printable, and cut short if it is too long.
    prefix = f"{entry.name}/" + ("" if tag.tag is None else f"{tag.tag}/")
    prefix = "".join(takewhile(str.isprintable, prefix[: MAX_NAME - 9]))
    query = sa.select(*column["name", "status", "state"]).where(column.entry == entry.name)
    rows = connection.execute(query.where(column.name.startswith(prefix, autoescape=True))).all()
    found = [(row, parse_state(row.state).tag) for row in rows]
    modes = [
        {"monitor": row.name, "mode": own.mode, "state": row.status}
        for row, own in found
        if isinstance(own, InMode) and own.tag == tag.tag
    ]
    return sorted(modes, key=lambda one: one["mode"])


def open_alerts_of(connection: sa.Connection, monitor: str, entry: Monitor | None) -> list[Record]:
    """The monitor's own, and those of its entry and source."""
    names = [monitor, entry.name, f"sources.{entry.source}"] if entry else [monitor]
    found = sa.select(alerts).where(alerts.c.monitor.in_(names), alerts.c.closed_at.is_(None))
    return [dict(row) for row in connection.execute(found.order_by(alerts.c.id)).mappings()]


def alerts_by_id(connection: sa.Connection, ids: Collection[int]) -> dict[int, Record]:
    rows = connection.execute(sa.select(alerts).where(alerts.c.id.in_(ids))).mappings()
    return {row["id"]: dict(row) for row in rows}


def alerts_near(connection: sa.Connection, alert: Record, reach: int, most: int) -> tuple[list[Record], int]:
    """The others that opened nearest in time, in order; and how many opened within `reach` of it."""
    column, opened = alerts.c, times.from_datetime(alert["opened_at"])
    near = [column.id != alert["id"], *history.within(column.opened_at, opened - reach, opened + reach)]
    query = sa.select(alerts).where(*near).limit(most)
    before = query.where(column.opened_at < alert["opened_at"]).order_by(column.opened_at.desc(), column.id)
    after = query.where(column.opened_at >= alert["opened_at"]).order_by(column.opened_at, column.id)
    found = [dict(row) for side in (before, after) for row in connection.execute(side).mappings()]
    nearest = sorted(found, key=lambda other: abs(other["opened_at"] - alert["opened_at"]))[:most]
    count = connection.scalar(sa.select(sa.func.count()).where(*near)) or 0
    return sorted(nearest, key=lambda other: (other["opened_at"], other["id"])), count


def latest_alerts(
    connection: sa.Connection, monitor: str | None, *, is_open: bool | None, after_id: int | None, most: int
) -> list[Record]:
    """By when they opened, newest first, going on from the alert `after_id`."""
    column = alerts.c
    query = sa.select(alerts).where(*history.of_monitor(connection, column.monitor, monitor))
    if is_open is not None:
        query = query.where(column.closed_at.is_(None) if is_open else column.closed_at.is_not(None))
    if after_id is not None:
        at = history.alert(connection, after_id)["opened_at"]
        query = query.where(column.opened_at <= at, sa.or_(column.opened_at < at, column.id < after_id))
    query = query.order_by(column.opened_at.desc(), column.id.desc()).limit(most)
    return list(map(dict, connection.execute(query).mappings()))


def latest_events(connection: sa.Connection, monitor: str | None, end: int | None, most: int) -> list[Record]:
    """By when they happened. A catch-up records one monitor's past after another's, so ids are in another order."""
    column = tables.events.c
    own = [
        *history.of_monitor(connection, column.monitor, monitor),
        *history.within(column.happened_at, None, end),
    ]
    order = column.happened_at.desc(), column.id.desc()
    ids = connection.scalars(sa.select(column.id).where(*own).order_by(*order).limit(most)).all()
    rows = connection.execute(sa.select(tables.events).where(column.id.in_(ids)).order_by(*order))
    return list(map(dict, rows.mappings()))


def open_alerts_by_kind(connection: sa.Connection) -> dict[str, int]:
    counts = sa.select(alerts.c.kind, sa.func.count()).where(alerts.c.closed_at.is_(None))
    return {kind: count for kind, count in connection.execute(counts.group_by(alerts.c.kind))}  # noqa: C416


def plant_zone(config: Config, connection: sa.Connection | None = None) -> ZoneInfo:
    """`web.display_timezone`, or else the one zone besides UTC that the sources and the imported series name."""
    if config.web and config.web.display_timezone:
        return ZoneInfo(config.web.display_timezone)
    names = {source.timezone for source in config.sources.values()}
    if connection is not None and any(entry.source is None for entry in config.monitors):
        names.update(filter(None, connection.scalars(sa.select(tables.series.c.zone).distinct())))
    names -= {"UTC", "Etc/UTC"}
    return (zone_named(names.pop()) if len(names) == 1 else None) or wall_clock.UTC


def outbox_depth(connection: sa.Connection, *, failed: bool = False) -> int:
    """Notifications waiting to go out, or only those that have been tried. A shelf's do not count."""
    waiting = sa.select(sa.func.count()).where(outbox.c.status.in_(WAITING))
    return connection.scalar(waiting.where(outbox.c.error.is_not(None)) if failed else waiting) or 0
