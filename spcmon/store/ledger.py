"""What the daemon reads from and writes to the store as it takes monitors through their readings."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from spcmon import times
from spcmon.config.schema import Config
from spcmon.errors import SpcmonError
from spcmon.monitoring.health import health_change
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change, Outcome, Snapshot
from spcmon.store import alerts, evidence, monitors, remembered, tables
from spcmon.store.connection import Store
from spcmon.store.journal import DAEMON, Journal, writing
from spcmon.store.leases import Leases, shard_of
from spcmon.store.monitors import Saved
from spcmon.store.snapshots import record_snapshot
from spcmon.units.normal import UnitNormal


class StoreLedger:
    def __init__(self, store: Store, config: Config, leases: Leases | None = None) -> None:
        self._store, self._destinations, self._leases = store, config.notify, leases
        self._entries = {entry.name: entry for entry in config.monitors}
        self._settings_ids = monitors.record_settings(store, config)
        self._unit_normal = lru_cache(maxsize=64)(self._read_unit_normal)

    def owns(self, monitor: str) -> bool:
        return self._leases is None or shard_of(monitor) in self._leases.held

    def load(self, entry: str, names: Collection[str] | None = None) -> dict[str, Saved]:
        column = tables.monitors.c
        with self._store.read() as connection:
            return monitors.load(
                connection, column.entry == entry if names is None else column.name.in_(names)
            )

    def kept(self, digests: Collection[str]) -> dict[str, Readings]:
        if not digests:
            return {}
        with self._store.read() as connection:
            found = evidence.kept(connection, digests)
        if len(found) < len(digests):
            raise SpcmonError("store: readings kept as a baseline are gone. Run `spcmon audit verify`.")
        return found

    def _read_unit_normal(self, digest: str) -> UnitNormal:
        with self._store.read() as connection:
            found = evidence.normal(connection, digest)
        if not isinstance(found, UnitNormal):
            raise SpcmonError("store: what a unit had learned is gone. Run `spcmon audit verify`.")
        return found

    def unit_normal(self, digest: str) -> UnitNormal:
        return self._unit_normal(digest)

    def histories(self, monitors: Collection[str]) -> dict[str, Readings]:
        if not monitors:
            return {}
        with self._store.read() as connection:
            return remembered.load(connection, monitors)

    def save(
        self, entry: str, outcomes: Sequence[Outcome], revisions: Mapping[str, int], catching_up: bool
    ) -> set[str]:
        """Snapshots, alerts, notifications and positions, in one transaction. Returns the monitors it took.

        An outcome is dropped if its monitor was changed since it was loaded, by a person or another
        daemon, or if the lease on it has run out. So no repeat or late write can do harm.
        """
        with writing(self._store) as journal:
            stored = monitors.revisions(journal.connection, [outcome.monitor for outcome in outcomes])
            shards = self._leases.confirm(journal.connection) if self._leases else None
            current = [
                outcome
                for outcome in outcomes
                if stored.get(outcome.monitor, 0) == revisions[outcome.monitor]
                and (shards is None or shard_of(outcome.monitor) in shards)
            ]
            for outcome in current:
                self._record(journal, entry, outcome, catching_up)
            remembered.save(journal.connection, current)
            monitors.write(
                journal.connection,
                self._entries[entry],
                {o.monitor: Saved(o.state, revisions[o.monitor]) for o in current},
            )
        return {outcome.monitor for outcome in current}

    def set_health(self, name: str, kind: str, trouble: str | None) -> None:
        """For trouble with a whole source or entry, which no one monitor's state holds."""
        with self._store.read() as connection:
            if bool(alerts.open_alerts(connection, name, kind)) == bool(trouble):
                return
        with writing(self._store) as journal:
            alerts.record_change(
                journal, name, health_change(kind, trouble, times.now()), DAEMON, self._destinations
            )

    def _record(self, journal: Journal, entry: str, outcome: Outcome, catching_up: bool) -> None:
        snapshot_id = None
        for record in outcome.records:
            if isinstance(record, Snapshot):
                snapshot_id = record_snapshot(journal, outcome.monitor, self._settings_ids[entry], record)
            elif isinstance(record, Change):
                alerts.record_change(
                    journal,
                    outcome.monitor,
                    record,
                    DAEMON,
                    self._destinations,
                    snapshot_id=snapshot_id if record.by_check else None,
                    catching_up=catching_up,
                )
