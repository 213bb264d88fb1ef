"""Running a config over history through the daemon's own pollers, with memory in place of the store."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.config.rules import Rules
from spcmon.config.schema import Config
from spcmon.daemon.cluster import open_engine
from spcmon.daemon.engines import Engine, cores
from spcmon.daemon.feeds import Feeds
from spcmon.daemon.poller import Poller
from spcmon.daemon.schedule import LANE_THREADS
from spcmon.monitoring.check import readings_per_false_alarm
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change, Outcome, remembered_by
from spcmon.monitoring.state import LATEST, State
from spcmon.store.monitors import Saved
from spcmon.units.normal import UnitNormal

Alert = dict[str, Any]


@dataclass(frozen=True)
class Total:
    """How one monitor fared over the readings that it judged."""

    monitor: str
    readings: int
    alerts: int
    share_in_alert: float  # of the time
    budget: float  # the false alerts that were allowed
    enough_history: bool  # by the end, to back that budget


@dataclass(frozen=True)
class Replay:
    alerts: list[Alert]
    checks: int
    totals: list[Total]


@dataclass
class _Monitor:
    """What a replay holds for one monitor."""

    state: State
    start: int = LATEST  # the time of its first reading
    alerts: list[Alert] = field(default_factory=list)
    history: Readings | None = None

    def note(self, name: str, change: Change) -> None:
        at = times.to_datetime(change.at)
        if change.action == "opened":
            times_and_ids = {"opened_at": at, "closed_at": None, "recorded_at": None, "snapshot_id": None}
            alert = {"monitor": name, "kind": change.kind, "state": "open"} | times_and_ids
            self.alerts.append(alert | {"explanation": change.note})
            return
        still_open = (a for a in self.alerts if a["kind"] == change.kind and a["closed_at"] is None)
        if ended := next(
            (a for a in still_open if change.is_about(times.from_datetime(a["opened_at"]))), None
        ):
            ended.update(state=change.action, closed_at=at)

    def total(self, name: str, rules: Rules) -> Total:
        state, in_alert, reached = self.state, 0, self.start
        end = state.last_reading or 0
        for alert in self.alerts:
            closed = end if alert["closed_at"] is None else times.from_datetime(alert["closed_at"])
            in_alert += max(closed - max(times.from_datetime(alert["opened_at"]), reached), 0)
            reached = max(reached, closed)
        readings, normal = (
            state.number + state.waiting if state.number or state.learning.unit else 0,
            state.learning.normal,
        )
        budget = readings / readings_per_false_alarm(state.interval, rules)
        enough = not rules.learn or bool(normal and normal.summary.enough)
        enough |= bool(state.learning.unit and state.learning.unit.restless < 0.5)
        return Total(name, readings, len(self.alerts), in_alert / max(end - self.start, 1), budget, enough)


class MemoryLedger:
    """For the monitors of one entry."""

    def __init__(self) -> None:
        self.monitors: dict[str, _Monitor] = {}
        self._kept: dict[str, Readings] = {}
        self._units: dict[str, UnitNormal] = {}  # by monitor

    def owns(self, monitor: str) -> bool:
        return True

    def load(self, entry: str, names: Collection[str] | None = None) -> dict[str, Saved]:
        return {}

    def kept(self, digests: Collection[str]) -> dict[str, Readings]:
        return {digest: self._kept[digest] for digest in digests}

    def unit_normal(self, digest: str) -> UnitNormal:
        return next(normal for normal in self._units.values() if normal.digest() == digest)

    def histories(self, monitors: Collection[str]) -> dict[str, Readings]:
        return {name: history for name in monitors if (history := self.monitors[name].history)}

    def save(
        self, entry: str, outcomes: Sequence[Outcome], revisions: Mapping[str, int], catching_up: bool
    ) -> set[str]:
        for outcome in outcomes:
            monitor = self.monitors.setdefault(outcome.monitor, _Monitor(outcome.state))
            monitor.state = outcome.state
            for record in outcome.records:
                if isinstance(record, Change):
                    self._keep(record, outcome.state)
                    for normal in (item for item in record.keep if isinstance(item, UnitNormal)):
                        self._units[outcome.monitor] = normal
                    monitor.note(outcome.monitor, record)
            if outcome.first_reading is not None:
                monitor.start = min(monitor.start, outcome.first_reading)
            replaces, added = remembered_by(outcome.records)
            if added is not None:
                history = added if replaces or monitor.history is None else monitor.history + added
                monitor.history = history[history.before(outcome.state.learning.start) :]
        return {outcome.monitor for outcome in outcomes}

    def _keep(self, change: Change, state: State) -> None:
        readings = (item for item in change.keep if isinstance(item, Readings))
        self._kept |= {digest: item for item in readings if (digest := item.digest()) in state.kept}


def replay(
    config: Config,
    start: int | None,
    end: int | None,
    on_progress: Callable[[float], None] = lambda _: None,
    opened: Engine | None = None,
) -> Replay:
    """The alerts that the readings from `start` to `end` would have raised, for a daemon started at `start`.

    An engine that is `opened` already is closed here, so that an interrupted replay waits for no batch.
    """
    shares, stop = [0.0] * len(config.monitors), threading.Event()

    def progress(place: int, share: float) -> None:
        shares[place] = share
        on_progress(sum(shares) / len(shares))

    # Entries of one tag each would otherwise keep a single worker busy.
    at_once = LANE_THREADS if config.dask or (config.daemon.workers or cores()) > 1 else 1
    with (
        Feeds(config) as feeds,
        ThreadPoolExecutor(at_once) as threads,
        closing(opened or open_engine(config, eager=True)) as engine,
    ):
        futures = [
            threads.submit(_replay_entry, entry, feeds, engine, stop, start, end, partial(progress, place))
            for place, entry in enumerate(config.monitors)
        ]
        try:
            parts = [future.result() for future in futures]
        except BaseException:
            stop.set()
            threads.shutdown(wait=False, cancel_futures=True)
            feeds.interrupt()
            raise
    alerts = sorted((a for part in parts for a in part.alerts), key=lambda a: (a["opened_at"], a["monitor"]))
    return Replay(
        [{"id": number} | alert for number, alert in enumerate(alerts, 1)],
        sum(part.checks for part in parts),
        [total for part in parts for total in part.totals],
    )


def _replay_entry(
    entry: Monitor,
    feeds: Feeds,
    engine: Engine,
    stop: threading.Event,
    start: int | None,
    end: int | None,
    on_progress: Callable[[float], None],
) -> Replay:
    first = start if start is not None else "earliest" if entry.start == "latest" else entry.start
    entry, ledger = entry.model_copy(update={"start": first}), MemoryLedger()
    until = LATEST if end is None else end
    poller = Poller(entry, partial(feeds.open, entry), ledger, engine, stop, replay_until=until)
    poller.look()
    last = min(until, feeds.open(entry).newest(next(iter(poller.behind)))) if poller.behind else 0
    while poller.behind and not stop.is_set():
        began = min((monitor.start for monitor in ledger.monitors.values()), default=LATEST)
        reached = min(poller.monitors[tag].state.tally.newest for tag in poller.behind)
        on_progress(min(max((reached - began) / max(last - began, 1), 0), 1))
        poller.catch_up()
    on_progress(1)
    monitors = sorted(ledger.monitors.items())
    alerts = [alert for _, monitor in monitors for alert in monitor.alerts]
    return Replay(alerts, poller.checks, [monitor.total(name, entry.rules) for name, monitor in monitors])
