"""Tables that have no links, but by which history is asked. They must be what the verified records add up to."""

import json
from typing import Any

import sqlalchemy as sa

from spcmon.store import chain, tables
from spcmon.store.alerts import effect_of
from spcmon.store.history import Record
from spcmon.store.stored import Stored
from spcmon.store.walk import Broken


class Derived:
    """Is given each record once it has been verified, in the order of the chain."""

    def __init__(self) -> None:
        self.cited: set[int] = set()  # snapshots that events name
        self._alerts: dict[int, Record] = {}
        self._entries: dict[int, str] = {}  # by the id of their settings
        self._groups: set[str] = set()  # entries that have stood for several monitors
        self._checked: dict[str, int] = {}  # monitors, with the settings of their last snapshot
        self._mentioned: set[str] = set()  # monitors, entries and sources that events are about

    def take(self, kind: str, record: Record) -> None:
        if kind == "snapshot":
            self._checked[record["monitor"]] = record["settings_id"]
        elif kind == "settings":
            self._entries[record["id"]] = record["entry"]
            if any(map(json.loads(record["settings"]).get, ("each", "mode"))):
                self._groups.add(record["entry"])
        elif kind == "event":
            if "monitor" in record:
                self._mentioned.add(record["monitor"])
            if "snapshot_id" in record:
                self.cited.add(record["snapshot_id"])
            if "alert_id" in record:
                self._alerts.setdefault(record["alert_id"], {}).update(chain.plain(effect_of(record)))

    def check_alerts(self, stored: Stored) -> None:
        expected = dict(self._alerts)
        for row in stored.rows(tables.alerts):
            if (wanted := expected.pop(row.get("id", 0), None)) != row:
                raise Broken("alert", row.get("id", 0), "edited" if wanted else "inserted")
        if expected:
            raise Broken("alert", min(expected), "removed")

    def check_monitors(self, stored: Stored) -> None:
        """Questions find a monitor by its row, and an entry's monitors by `entry`. The rest of it is the present."""
        rows: dict[Any, Any] = dict(
            stored.connection.execute(sa.select(*tables.monitors.c["name", "entry"])).all()
        )
        entries = set(self._entries.values())
        watched = {name for name in self._mentioned - entries if not name.startswith("sources.")}
        if missing := (watched | self._checked.keys()) - rows.keys():
            raise Broken("monitor", min(missing), "removed")
        for name, entry in rows.items():
            if entry not in entries or not self._belongs(str(name), entry):
                raise Broken("monitor", str(name), "edited or inserted: its entry is not the one on record")

    def check_ids(self, head: Record, last_ids: dict[str, int]) -> None:
        """The next records take their ids from the head, so a wrong one would hide a gap or use an id again."""
        expected = last_ids | {"alert": max(self._alerts, default=0)}
        try:
            found = json.loads(head["last_ids"])
        except (KeyError, TypeError, ValueError):
            found = None
        if found != {kind: last for kind, last in expected.items() if last > 0}:
            raise Broken("head", 1, "edited: its last_ids are not those of the records")

    def _belongs(self, name: str, entry: str) -> bool:
        if name != entry and not name.startswith(f"{entry}/"):
            return False
        if name not in self._checked or self._entries.get(self._checked[name]) == entry:
            return True
        # A name may pass from one entry to another, as when a tag of `line` gets an entry "line/a" to itself.
        return name == entry or entry in self._groups
