"""Running a config over history through the daemon's own pollers, with memory in place of the store."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from spcmon import times
from spcmon.config.schema import Config
from spcmon.daemon.cluster import open_engine
from spcmon.daemon.feeds import Feeds
from spcmon.daemon.poller import Poller
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change, Outcome, Snapshot
from spcmon.monitoring.state import LATEST
from spcmon.store.monitors import Saved


class MemoryLedger:
    def __init__(self) -> None:
        self.alerts: list[dict[str, Any]] = []
        self.first_window = LATEST
        self._open: dict[tuple[str, str], dict[str, Any]] = {}
        self._kept: dict[str, Readings] = {}

    def owns(self, monitor: str) -> bool:
        return True

    def load(self, entry: str, names: Collection[str] | None = None) -> dict[str, Saved]:
        return {}

    def kept(self, digests: Collection[str]) -> dict[str, Readings]:
        return {digest: self._kept[digest] for digest in digests}

    def save(
        self, entry: str, outcomes: Sequence[Outcome], revisions: Mapping[str, int], catching_up: bool
    ) -> set[str]:
        for outcome in outcomes:
            for record in outcome.records:
                if isinstance(record, Snapshot):
                    self.first_window = min(self.first_window, record.window_start)
                else:
                    self._note(outcome, record)
        return {outcome.monitor for outcome in outcomes}

    def _note(self, outcome: Outcome, change: Change) -> None:
        self._kept |= {
            d: readings for readings in change.keep if (d := readings.digest()) in outcome.state.kept
        }
        key, at = (outcome.monitor, str(change.kind)), times.to_datetime(change.at)
        if change.action == "opened":
            self._open[key] = {
                "monitor": outcome.monitor,
                "kind": change.kind,
                "state": "open",
                "opened_at": at,
            }
            self._open[key] |= {
                "closed_at": None,
                "recorded_at": None,
                "snapshot_id": None,
                "explanation": change.note,
            }
            self.alerts.append(self._open[key])
        elif key in self._open:
            self._open.pop(key).update(state=change.action, closed_at=at)


def replay(
    config: Config, start: int | None, end: int | None, on_progress: Callable[[float], None] = lambda _: None
) -> tuple[list[dict[str, Any]], int]:
    """The alerts that the readings from `start` to `end` would have raised, and how many checks that took."""
    ledger, checks = MemoryLedger(), 0
    with Feeds(config) as feeds, closing(open_engine(config)) as engine:
        for done, entry in enumerate(config.monitors):
            first = start if start is not None else "earliest" if entry.start == "latest" else entry.start
            entry = entry.model_copy(update={"start": first})
            until = LATEST if end is None else end
            poller = Poller(
                entry, partial(feeds.open, entry), ledger, engine, threading.Event(), replay_until=until
            )
            ledger.first_window = LATEST
            poller.look()
            last = min(until, feeds.open(entry).newest(next(iter(poller.behind)))) if poller.behind else 0
            while poller.behind:
                reached = min(poller.monitors[tag].state.tally.newest for tag in poller.behind)
                share = (reached - ledger.first_window) / max(last - ledger.first_window, 1)
                on_progress((done + min(max(share, 0), 1)) / len(config.monitors))
                poller.catch_up()
            checks += poller.checks
    ordered = sorted(ledger.alerts, key=lambda alert: (alert["opened_at"], alert["monitor"]))
    return [{"id": number} | alert for number, alert in enumerate(ordered, 1)], checks
