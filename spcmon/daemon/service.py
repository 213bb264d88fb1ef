"""The daemon: looks at each monitor on its schedule until it is told to stop."""

import gc
import logging
import os
import secrets
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial

from spcmon.config.schema import Config
from spcmon.daemon.cluster import open_engine
from spcmon.daemon.delivery import check_destination, deliver
from spcmon.daemon.feeds import Feeds, place_of
from spcmon.daemon.fleet import Fleet
from spcmon.daemon.once import LANE_THREADS, apply_retention
from spcmon.daemon.poller import Poller
from spcmon.daemon.schedule import Schedule
from spcmon.database import DatabaseError
from spcmon.errors import InputError, SpcmonError
from spcmon.store.connection import Store
from spcmon.store.leases import Leases, sole_daemon
from spcmon.store.ledger import StoreLedger
from spcmon.text import plural
from spcmon.times import SECOND

log = logging.getLogger(__name__)

_SILENT_SECONDS = 30  # without a beat, the scheduler counts as stuck
_STALLED_SECONDS = 900  # and so does a poller that finishes no batch, whatever the timeouts allow on top
_STOP_SECONDS = 10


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
        self._load, self.config = load, load()
        self._owner = f"spcmon {socket.gethostname()[:30]} {os.getpid()} {secrets.token_hex(4)}"
        self.store = Store(
            self.config.store, owner=self._owner, idle_limit=0.6 * self.config.daemon.lease / SECOND
        )
        # Signal handlers only set these.
        self.stopping, self.reloading = False, False
        self._over = threading.Event()
        self._fleet: Fleet | None = None
        self._leases: Leases | None = None
        self._due: dict[Poller, float] = {}  # when each one's next look is
        self._busy: set[Poller] = set()
        self._beat = time.monotonic()
        self._past_checks, self._past_failures = 0, Counter[str]()
        self._replacing = threading.Lock()

    def run(self, on_ready: Callable[[], None] = lambda: None) -> bool:
        """Until `stopping` is set. Returns whether all work ended in time."""
        with ExitStack() as stack:
            stack.enter_context(self.store)
            feeds = _checked(self.config)
            self._engine = stack.enter_context(closing(open_engine(self.config)))
            if self.store.path:
                self.store.upgrade()
                stack.enter_context(sole_daemon(self.store.path))
            self._schedule = Schedule(LANE_THREADS)
            try:
                self._schedule.every(1, "beat", self._note_beat, self._over)
                on_ready()
                _tell_systemd("READY=1")
                self._wait_for(partial(self._begin, feeds))
                self._supervise()
            finally:
                ended = self._end()
        return ended

    def vitals(self) -> Vitals:
        now, fleet = time.monotonic(), self._fleet
        pollers = fleet.pollers if fleet else []
        trouble = (
            f"the scheduler has not run for {now - self._beat:.0f} s"
            if now - self._beat > _SILENT_SECONDS
            else None
        )
        timeouts = [self.config.store.timeout, *(source.timeout for source in self.config.sources.values())]
        for poller in list(self._busy):
            if now - poller.progressed > _STALLED_SECONDS + 10 * max(timeouts) / SECOND:
                trouble = f"a look at {poller.entry.name} has been stuck for {now - poller.progressed:.0f} s"
        return Vitals(
            trouble,
            self._past_checks + sum(poller.checks for poller in pollers),
            dict(self._past_failures + (fleet.failures if fleet else Counter())),
            max([0.0, *(now - due for due in list(self._due.values()))]),
            sum(len(poller.behind) for poller in pollers),
        )

    def _wait_for(self, step: Callable[[], None]) -> None:
        """At boot the database may come up after us."""
        while not self.stopping:
            try:
                return step()
            except DatabaseError as error:
                log.error("%s Waiting for it.", error)
                self._pause(2)
        return None

    def _begin(self, feeds: Feeds) -> None:
        self.store.upgrade()
        if not self.store.path:
            self._leases = Leases(self.store, self._owner, self.config.daemon.lease)
            self._leases.renew()
        self._launch(self.config, feeds)
        if self._leases:
            self._schedule.every(self._leases.renew_every / SECOND, "leases", self._renew, self._over)
        # What exists by now lasts as long as we do; walking it at every collection would slow each read.
        gc.freeze()
        log.info("Watching %s in the config.", plural(len(self.config.monitors), "[[monitors]] section"))

    def _supervise(self) -> None:
        while not self.stopping:
            if self.reloading:
                self.reloading = False
                self._schedule.after(0, "reload", self._reload)
            self._pause(0.5)

    def _pause(self, seconds: float) -> None:
        for _ in range(round(seconds * 10)):
            if not self.stopping:
                time.sleep(0.1)
        self._schedule.follow_the_clock()
        if self.vitals().trouble is None:
            _tell_systemd("WATCHDOG=1")

    def _end(self) -> bool:
        _tell_systemd("STOPPING=1")
        self._over.set()
        if self._fleet:
            self._fleet.halt()
        ended = self._schedule.close(_STOP_SECONDS)
        if self._leases and ended:
            with suppress(SpcmonError):  # they run out by themselves
                self._leases.release()
        if self._fleet:
            self._fleet.feeds.close()
        log.info("Stopped.")
        return ended

    def _launch(self, config: Config, feeds: Feeds) -> None:
        fleet = Fleet(config, feeds, StoreLedger(self.store, config, self._leases), self._engine, patience=3)
        if old := self._fleet:
            old.halt()
            old.feeds.close()
            self._past_checks += sum(poller.checks for poller in old.pollers)
            self._past_failures += old.failures
        self.config, self._fleet, self._due = config, fleet, dict.fromkeys(fleet.pollers, time.monotonic())
        for poller in fleet.pollers:
            self._schedule.after(0, place_of(poller.entry), partial(self._turn, fleet, poller, self._due))
        for destination in config.notify:
            send = partial(deliver, self.store, config, destination)
            self._schedule.every(2, f"notify.{destination.name}", send, fleet.stop)
        retention = partial(apply_retention, self.store, config, lambda: not fleet.stop.is_set())
        self._schedule.every(24 * 3600, "retention", retention, fleet.stop)

    def _turn(self, fleet: Fleet, poller: Poller, due: dict[Poller, float]) -> None:
        """A look if one is due, a piece of any catch-up, and then to the back of the queue."""
        if fleet.stop.is_set():
            return
        every, started, error = poller.entry.every / SECOND, time.monotonic(), None
        poller.progressed = started
        self._busy.add(poller)
        try:
            if started >= due[poller] - 0.01:
                due[poller] = started + every
                error = fleet.attempt(poller, poller.look)
            if poller.behind and not error:
                error = fleet.attempt(poller, poller.catch_up)
        finally:
            self._busy.discard(poller)
            lane, now = place_of(poller.entry), time.monotonic()
            if failures := fleet.failures_in_a_row(poller):
                # Soon at first, since most faults are brief; and in a lane where it cannot hold up the healthy.
                lane, due[poller] = f"{lane} failing", now + min(every, 5 * 2 ** min(failures, 20))
            # Coming back at least so often lets a takeover pull the next look forward.
            wait = 0 if poller.behind and not failures else min(due[poller] - now, self._longest_nap())
            self._schedule.after(wait, lane, partial(self._turn, fleet, poller, due))

    def _longest_nap(self) -> float:
        return self._leases.renew_every / SECOND if self._leases else 3600

    def _renew(self) -> None:
        assert self._leases
        before = self._leases.held
        self._leases.renew()
        if self._leases.held != before:
            log.info("This daemon now holds %d of the 64 shares of the monitors.", len(self._leases.held))
        if self._leases.held - before and self._fleet:
            self._fleet.doubt_health()
            self._due.update(dict.fromkeys(self._due, time.monotonic()))

    def _reload(self) -> None:
        with self._replacing:
            try:
                config = self._load()
                for section in ("store", "daemon", "dask"):
                    if getattr(config, section) != getattr(self.config, section):
                        raise InputError(f"[{section}] changed, which takes a restart.")
                if (config.web and config.web.listen) != (self.config.web and self.config.web.listen):
                    raise InputError("web.listen changed, which takes a restart.")
                self._launch(config, _checked(config, unlike=self.config))
            except SpcmonError as error:
                log.error(
                    "The config was not reloaded, and the old one stays in force. %s",
                    error,
                    extra={"always": True},
                )
            else:
                log.info("The config was reloaded.")

    def _note_beat(self) -> None:
        self._beat = time.monotonic()


def _checked(config: Config, unlike: Config | None = None) -> Feeds:
    """The config's feeds. Entries that are new or changed since `unlike` must fit their tables."""
    for destination in config.notify:
        check_destination(destination)
    feeds = Feeds(config)
    before = {entry.name: unlike.recorded(entry) for entry in unlike.monitors} if unlike else {}
    down = set()
    for entry in config.monitors if unlike else ():
        if before.get(entry.name) != config.recorded(entry) and place_of(entry) not in down:
            try:
                feeds.open(entry)
            except DatabaseError:
                down.add(place_of(entry))  # that is no fault of the config
            except InputError:
                feeds.close()
                raise
    return feeds


def _tell_systemd(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            line.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
