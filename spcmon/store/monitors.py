"""Each monitor's saved state, and the settings it runs under."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter

from spcmon.config.entry import Monitor
from spcmon.config.schema import Config
from spcmon.monitoring.health import stale_at
from spcmon.monitoring.state import State
from spcmon.store.connection import Store
from spcmon.store.journal import login_name, to_json, writing
from spcmon.store.tables import monitors, settings

_STATE = TypeAdapter(State)


@dataclass(frozen=True)
class Saved:
    state: State
    revision: int  # 0 for a monitor that is not in the store yet


def parse_state(text: str) -> State:
    return _STATE.validate_json(text)


def load(connection: sa.Connection, which: sa.ColumnElement[bool]) -> dict[str, Saved]:
    rows = connection.execute(sa.select(*monitors.c["name", "state", "revision"]).where(which))
    return {name: Saved(parse_state(state), revision) for name, state, revision in rows}


def revisions(connection: sa.Connection, names: Collection[str]) -> dict[str, int]:
    rows = connection.execute(sa.select(*monitors.c["name", "revision"]).where(monitors.c.name.in_(names)))
    return {row.name: row.revision for row in rows}


def write(connection: sa.Connection, entry: Monitor, states: Mapping[str, Saved]) -> None:
    """Each state comes with the revision it was derived from, which the caller has checked under the lock."""
    new, changed = [], []
    for name, saved in states.items():
        state = _STATE.dump_json(saved.state).decode()
        row = {
            "entry": entry.name,
            "status": saved.state.status,
            "revision": saved.revision + 1,
            "stale_us": stale_at(saved.state, entry),
            "state": state,
        }
        if saved.revision:
            changed.append(row | {"monitor": name})
        else:
            new.append(row | {"name": name})
    if new:
        connection.execute(monitors.insert(), new)
    if changed:
        connection.execute(monitors.update().where(monitors.c.name == sa.bindparam("monitor")), changed)


def record_settings(store: Store, config: Config) -> dict[str, int]:
    """Add each entry's settings to the audit trail if they changed. Returns the ids now in force."""
    with writing(store) as journal:
        latest = sa.select(sa.func.max(settings.c.id)).group_by(settings.c.entry)
        rows = journal.connection.execute(sa.select(settings).where(settings.c.id.in_(latest))).mappings()
        in_force: dict[str, Any] = {row["entry"]: row for row in rows}
        for entry in config.monitors:
            wanted = to_json(config.recorded(entry))
            if entry.name not in in_force or in_force[entry.name]["settings"] != wanted:
                # The deadlines followed from the old settings.
                journal.connection.execute(
                    monitors.update().where(monitors.c.entry == entry.name).values(stale_us=None)
                )
                in_force[entry.name] = journal.append(
                    "settings", entry=entry.name, actor=login_name(), settings=wanted
                )
    return {name: row["id"] for name, row in in_force.items()}


def settings_by_id(connection: sa.Connection, settings_id: int) -> dict[str, Any]:
    found: dict[str, Any] = json.loads(
        connection.scalar(sa.select(settings.c.settings).where(settings.c.id == settings_id)) or "{}"
    )
    return found
