"""Each monitor's state at a glance, those that need attention first."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import sqlalchemy as sa

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.config.schema import Config
from spcmon.learning.words import describe
from spcmon.monitoring.chart_limits import points_needed
from spcmon.monitoring.health import longest_silence, stale_at
from spcmon.monitoring.state import EARLIEST, State
from spcmon.store import history
from spcmon.store.history import Record
from spcmon.store.monitors import parse_state
from spcmon.store.tables import alerts, monitors

STATES = (
    "drift",
    "unreachable",
    "failing",
    "stuck",
    "stale",
    "no verdict",
    "not started",
    "warming up",
    "ok",
    "stopped",
    "idle",
    "retired",
)
TROUBLES = STATES[:5]  # those that need attention

_PAUSES = {
    "stopped": "The machine is stopped.",
    "settling": "Readings count again once it has settled.",
    "idle": "Another mode is running.",
}


@dataclass(frozen=True)
class Overview:
    monitors: list[Record]
    matching: int  # before paging
    counts: dict[str, int]  # of all monitors, by state
    # Only if they were `grouped`, for the overview's own page:
    states: dict[str, State]  # of those on the page
    groups: dict[str, str]  # of each of them
    sizes: Counter[str]  # of each group


def overview(
    connection: sa.Connection,
    config: Config,
    *,
    monitor: str | None = None,
    search: str = "",
    state: str | None = None,
    offset: int = 0,
    limit: int | None = None,
    grouped: bool = False,
) -> Overview:
    """Of the monitors in the config. Only the page that is asked for is read in full."""
    entries = {entry.name: entry for entry in config.monitors}
    troubles = _troubles(connection, entries)
    overdue = sa.and_(
        monitors.c.status.in_(["ok", "warming up", "no verdict"]), monitors.c.stale_us < times.now()
    )
    shown = sa.case((overdue, "stale"), else_=monitors.c.status)
    stored = [tuple(row) for row in connection.execute(sa.select(monitors.c.name, monitors.c.entry, shown))]
    unseen = entries.keys() - {entry for _, entry, _ in stored}
    listed = [
        (
            troubles[entry][0] if entry in troubles and status not in ("drift", "retired") else status,
            name,
            entry,
        )
        for name, entry, status in [*stored, *((name, name, "not started") for name in unseen)]
        if entry in entries
    ]
    counts = dict.fromkeys(STATES, 0)
    for status, _, _ in listed:
        counts[status] += 1
    wanted = sorted(
        (STATES.index(status), name, entry)
        for status, name, entry in listed
        if state in (None, status) and monitor in (None, name, entry) and search.casefold() in name.casefold()
    )
    groups = _groups(entries) if grouped else {}
    page = (_by_group(wanted, groups) if grouped else wanted)[offset:][:limit]
    records, states = [], dict[str, State]()
    for start in range(0, len(page), 1000):
        for record, own in _describe(connection, page[start : start + 1000], entries, troubles):
            records.append(record)
            if grouped:
                states[record["monitor"]] = own
    sizes = Counter(groups[entry] for _, _, entry in listed) if grouped else Counter()
    on_page = {name: groups[entry] for _, name, entry in page} if grouped else {}
    return Overview(records, len(wanted), counts, states, on_page, sizes)


def _groups(entries: Mapping[str, Monitor]) -> dict[str, str]:
    """Of each entry: the unit that also watches its tag, or else its own name up to any slash."""
    units: dict[tuple[Any, ...], list[Monitor]] = {}
    for entry in entries.values():
        if entry.values:
            units.setdefault(_rows_of(entry), []).append(entry)

    def home(entry: Monitor) -> str:
        tag = "" if entry.values or entry.each else entry.series or entry.value or ""
        beside = units.get(_rows_of(entry), ()) if tag and units else ()
        own = (u.name for u in beside if any(tag == one or fnmatchcase(tag, one) for one in u.values or ()))
        return next(own, entry.name).partition("/")[0]

    return {name: home(entry) for name, entry in entries.items()}


def _rows_of(entry: Monitor) -> tuple[Any, ...]:
    return entry.source, entry.table, entry.query, str(entry.where)


def _by_group(wanted: list[tuple[int, str, str]], groups: Mapping[str, str]) -> list[tuple[int, str, str]]:
    """Those that need attention go by their state first, or a large group would push others' off the page."""
    troubled = [row for row in wanted if row[0] < len(TROUBLES)]
    # By name, so that the modes of a tag stay together and no row moves as a machine stops.
    calm = sorted(wanted[len(troubled) :], key=lambda row: (groups[row[2]], row[1]))
    return sorted(troubled, key=lambda row: (row[0], groups[row[2]])) + calm


def _troubles(connection: sa.Connection, entries: Mapping[str, Monitor]) -> dict[str, tuple[str, str]]:
    """The state and the explanation that an alert on a whole source or entry gives to its monitors."""
    found = {a["monitor"]: a for a in history.alerts(connection, kinds=("source", "failing"), is_open=True)}
    troubles = {}
    for name, entry in entries.items():
        if alert := found.get(f"sources.{entry.source}") or found.get(name):
            troubles[name] = ("unreachable" if alert["kind"] == "source" else "failing", alert["explanation"])
    return troubles


def _describe(
    connection: sa.Connection,
    page: list[tuple[int, str, str]],
    entries: Mapping[str, Monitor],
    troubles: Mapping[str, tuple[str, str]],
) -> Iterator[tuple[Record, State]]:
    names, now = [name for _, name, _ in page], times.now()
    rows = {
        row.name: row for row in connection.execute(sa.select(monitors).where(monitors.c.name.in_(names)))
    }
    open_alerts: dict[str, list[Any]] = {name: [] for name in names}
    still_open = sa.select(alerts).where(alerts.c.closed_at.is_(None), alerts.c.monitor.in_(names))
    for alert in connection.execute(still_open.order_by(alerts.c.id)):
        open_alerts[alert.monitor].append(alert)
    for rank, name, entry_name in page:
        row, entry = rows.get(name), entries[entry_name]
        state = parse_state(row.state) if row else State()
        shelved = (
            row.shelved_until
            if row and row.shelved_until and row.shelved_until > times.to_datetime(now)
            else None
        )
        explanations = [alert.explanation for alert in open_alerts[name]] + list(
            troubles.get(entry_name, ())[1:]
        )
        record = {
            "monitor": name,
            "state": STATES[rank],
            "note": " ".join([*dict.fromkeys(explanations), *_remarks(state, entry, STATES[rank], now)]),
            "last_reading": None if state.last_reading is None else times.to_datetime(state.last_reading),
            "last_check": times.to_datetime(state.checked.time) if state.checked else None,
            "distance": state.distance,
            "threshold": state.threshold,
            "learned": _learned(state, entry),
            "readings": state.number + state.waiting,
            "window": entry.window,
            "left_out": state.tally.left_out | state.tally.misdated,
            "late": state.late,
            "open_alerts": [alert.id for alert in open_alerts[name]],
            "shelved_until": shelved,
            "baseline_from": times.to_datetime(state.baseline.start) if state.baseline else None,
            "baseline_to": times.to_datetime(state.baseline.end) if state.baseline else None,
        }
        yield record, state


def _learned(state: State, entry: Monitor) -> str | None:
    normal, unit = state.learning.normal, state.learning.unit
    return unit.words if unit else describe(normal, entry.reading_unit) if normal else None


def _remarks(state: State, entry: Monitor, status: str, now: int) -> list[str]:
    if status == "not started":
        return [
            f"No {'tag' if entry.each else 'mode'} has been found yet."
            if entry.is_group
            else "Not looked at yet.",
            "Is `spcmon run` running?",
        ]
    remarks = [state.warning, state.note if status != "stuck" else ""]
    remarks.append(_PAUSES.get(state.tally.pause, "") if status != "retired" else "")
    if state.checked is None and state.arrived is not None and not state.learning.unit:
        remarks.append(f"Warming up, {state.waiting} of {entry.window}.")
    elif state.checked and not state.retired and (held := state.held + state.checked.ties) < entry.window:
        # The window was lengthened, or history was purged from under it.
        remarks.append(f"Warming up again, {held} of {entry.window}.")
    if entry.chart and state.charting.is_gathering and not state.charting.limits:
        needed = points_needed(entry, has_trial=False)
        remarks.append(
            f"Its chart has {len(state.charting.points)} of the {needed} points that set its limits."
        )
    remarks.append(state.charting.trouble)
    if state.rest and state.rest.count >= entry.window and status == "ok" and not state.note:
        remarks.append(f"{state.rest.in_words(entry.reading_unit)} That is usual for this tag.")
    if state.learn_after is not None:
        remarks.append("Gathering readings for the new baseline.")
    if "stale" not in state.health and (deadline := stale_at(state, entry)) is not None:
        age = now - max(state.last_reading or now, state.tally.paused_at or EARLIEST)
        if age > (longest_silence(state, entry) or 0) and not times.as_number(state.last_reading or now):
            remarks.append(f"The last reading is {times.describe_duration(age)} old.")
            remarks.append(
                f"Without more, it counts as stale from {times.in_words(deadline)}." * (now <= deadline)
            )
        if now > deadline + entry.every:
            remarks.append("Is `spcmon run` running?")
    return [remark for remark in remarks if remark]
