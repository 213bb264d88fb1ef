"""The daemon: looks at each monitor on its schedule until it is told to stop."""

import logging
import os
import secrets
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial

from spcmon.config.schema import Config
from spcmon.daemon import memory, reloading
from spcmon.daemon.cluster import open_engine
from spcmon.daemon.delivery import check_destination, deliver
from spcmon.daemon.feeds import Feeds, place_of
from spcmon.daemon.fleet import Fleet
from spcmon.daemon.once import apply_retention
from spcmon.daemon.schedule import Schedule
from spcmon.daemon.turns import Turns
from spcmon.database import DatabaseError
from spcmon.errors import SpcmonError
from spcmon.store.connection import Store
from spcmon.store.leases import SHARDS, Leases, sole_daemon
from spcmon.store.ledger import StoreLedger
from spcmon.store.outbox import enqueue_head
from spcmon.text import plural
from spcmon.times import SECOND

log = logging.getLogger(__name__)

_SILENT_SECONDS = 30  # without a beat, the scheduler counts as stuck
_STALLED_SECONDS = 900  # and so does a poller that finishes no batch, whatever the timeouts allow on top
_START_SECONDS = 20  # after which we report ready without the store, and go on waiting for it
_STOP_SECONDS = 10
_WIND_DOWN_SECONDS = 5  # for the batch that a halted fleet was computing


@dataclass(frozen=True)
class Vitals:
    """How this process is doing, for /healthz and /metrics."""

    trouble: str | None  # why the scheduler counts as stuck
    checks: int
    failures: dict[str, int]  # by "source", "store" or "check"
    lag_seconds: float  # how late the latest look is
    catching_up: int  # monitors


class Service:
    def __init__(self, load: Callable[[], Config]) -> None:
        self._load, self.config = load, _with_work(load())
        lease = self.config.daemon.lease
        owner = f"spcmon {socket.gethostname()[:30]} {os.getpid()} {secrets.token_hex(4)}"
        self.store = Store(self.config.store, owner=owner, idle_limit=0.6 * lease / SECOND)
        # Signal handlers only set these.
        self.stopping, self.reloading = False, False
        self._leases = None if self.store.path else Leases(self.store, owner, lease)
        self._turns: Turns | None = None
        self._tried_the_store, self._renewing, self._fatal = False, False, list[Exception]()
        self._beat, self._shares = time.monotonic(), 0
        self._past_checks, self._past_failures = 0, Counter[str]()
        self._reloads, self._handover = threading.Lock(), threading.Lock()

    def run(self, on_ready: Callable[[], None] = lambda: None) -> bool:
        """Until `stopping` is set. Returns whether all work ended in time.

        This thread never waits for a database, so it always hears signals and answers the watchdog.
        """
        memory.share_one_heap()
        with self.store, closing(open_engine(self.config)) as self._engine:
            feeds = _checked(self.config)
            with sole_daemon(self.store):
                self._schedule = Schedule()
                try:
                    self._schedule.every(1, "beat", self._note_beat)
                    self._schedule.after(0, "config", partial(self._begin, feeds))
                    self._supervise(on_ready)
                finally:
                    ended = self._end()
        if self._fatal:
            raise self._fatal[0]
        return ended

    def vitals(self) -> Vitals:
        with self._handover:
            turns, checks, failures = self._turns, self._past_checks, self._past_failures
        if turns is None:
            return Vitals(self._trouble(), 0, dict(failures), 0.0, 0)
        return Vitals(
            self._trouble(),
            checks + sum(poller.checks for poller in turns.fleet.pollers),
            dict(failures + turns.fleet.failures.copy()),
            turns.lag(),
            sum(len(poller.behind) for poller in turns.fleet.pollers),
        )

    def _trouble(self) -> str | None:
        now = time.monotonic()
        timeouts = [self.config.store.timeout, *(source.timeout for source in self.config.sources.values())]
        for poller in self._turns.at_work() if self._turns else ():
            if now - poller.progressed > _STALLED_SECONDS + 10 * max(timeouts) / SECOND:
                return f"a look at {poller.entry.name} has been stuck for {now - poller.progressed:.0f} s"
        silent = now - self._beat
        return f"the scheduler has not run for {silent:.0f} s" if silent > _SILENT_SECONDS else None

    def _supervise(self, on_ready: Callable[[], None]) -> None:
        give_up = time.monotonic() + _START_SECONDS
        while not (self.stopping or self._tried_the_store) and time.monotonic() < give_up:
            self._schedule.follow_the_clock()
            time.sleep(0.02)
        if not self.stopping:
            on_ready()
            _tell_systemd("READY=1")
        while not self.stopping:
            if self.reloading and self._turns:
                self.reloading = False
                self._schedule.after(0, "config", self._reload)
            self._schedule.follow_the_clock()
            if self._trouble() is None:
                _tell_systemd("WATCHDOG=1")
            time.sleep(0.25)

    def _begin(self, feeds: Feeds) -> None:
        try:
            self.store.upgrade()
            if (leases := self._leases) and not self._renewing:
                # Before the first write, which may have to wait until a renewal ends a frozen daemon's session.
                self._renew(leases)
                self._schedule.every(leases.renew_every / SECOND, "leases", partial(self._renew, leases))
                self._renewing = True
            self._launch(self.config, feeds)
        except DatabaseError as error:  # At boot the database may come up after us.
            log.error("%s Waiting for it.", error)
            self._past_failures = self._past_failures + Counter(store=1)
            self._schedule.after(2, "config", partial(self._begin, feeds))
        except Exception as error:
            self._fatal.append(error)
            self.stopping = True
        else:
            memory.collect_seldom()
            log.info("Watching %s in the config.", plural(len(self.config.monitors), "[[monitors]] section"))
        self._tried_the_store = True

    def _end(self) -> bool:
        _tell_systemd("STOPPING=1")
        with self._handover:
            self.stopping = True
        if self._turns:
            self._turns.fleet.halt()
        self._engine.close()
        ended = self._schedule.close(_STOP_SECONDS)
        if self._leases and self._leases.held and ended:
            with suppress(SpcmonError):  # they run out by themselves
                self._leases.release()
        if self._turns:
            self._turns.fleet.feeds.close()
        log.info("Stopped.")
        return ended

    def _launch(self, config: Config, feeds: Feeds) -> None:
        fleet = Fleet(
            config, feeds, StoreLedger(self.store, config, self._leases), self._engine, failures_to_alert=3
        )
        with self._handover:
            if self.stopping:
                return
            if old := self._turns and self._turns.fleet:
                old.halt()
                old.feeds.close()
                self._schedule.forget_stopped()
                self._past_checks += sum(poller.checks for poller in old.pollers)
                self._past_failures = self._past_failures + old.failures.copy()
            self.config, self._turns = config, Turns(fleet, self._schedule)
        for destination in config.notify:
            send = partial(deliver, self.store, config, destination)
            self._schedule.every(2, f"notify.{destination.name}", send, fleet.stop)
        self._schedule.every(60, "head", partial(enqueue_head, self.store, config.notify), fleet.stop)
        retention = partial(apply_retention, self.store, config, lambda: not fleet.stop.is_set())
        self._schedule.every(24 * 3600, "retention", retention, fleet.stop)

    def _renew(self, leases: Leases) -> None:
        before = leases.held
        leases.renew()
        if len(leases.held) != self._shares:
            self._shares = len(leases.held)
            log.info("This daemon holds %d of the %d shares of the monitors.", self._shares, SHARDS)
        if leases.held - before and (turns := self._turns):
            turns.fleet.forget_health()
            turns.look_now()

    def _reload(self) -> None:
        with self._reloads, reloading.attempt():
            new, old = _with_work(self._load()), self.config
            for section in ("store", "daemon", "dask"):
                reloading.require_unchanged(f"[{section}]", getattr(new, section), getattr(old, section))
            reloading.require_unchanged("web.listen", new.web and new.web.listen, old.web and old.web.listen)
            self._launch(new, _checked(new, unlike=old))
            # The old fleet holds every monitor's window, and the connections that were in use when it was halted.
            self._schedule.after(_WIND_DOWN_SECONDS, "config", memory.collect_all)

    def _note_beat(self) -> None:
        self._beat = time.monotonic()


def _with_work(config: Config) -> Config:
    """With [web], a daemon may start before its monitors are written, as the one in deploy/ does."""
    if config.web is None:
        return config.insist_on_monitors()
    if not config.monitors:
        log.warning("The config has no [[monitors]] section, so nothing is watched. Add one, and reload.")
    return config


def _checked(config: Config, unlike: Config | None = None) -> Feeds:
    """The config's feeds. Entries that are new or changed since `unlike` must fit their tables."""
    for destination in config.notify:
        check_destination(destination)
    feeds = Feeds(config)
    before = {entry.name: unlike.recorded(entry) for entry in unlike.monitors} if unlike else {}
    down = set()
    # Closing only empties the pools, so that feeds that are turned down leave no connection behind.
    with feeds:
        for entry in config.monitors if unlike else ():
            if before.get(entry.name) != config.recorded(entry) and place_of(entry) not in down:
                try:
                    feeds.open(entry)
                except DatabaseError:
                    down.add(place_of(entry))  # that is no fault of the config
    return feeds


def _tell_systemd(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            line.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
