"""All the pollers of one config, and what happens when one of them fails."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from spcmon.config.entry import Monitor
from spcmon.config.schema import Config
from spcmon.daemon.engines import Engine
from spcmon.daemon.feeds import Feeds, place_of
from spcmon.daemon.poller import Poller
from spcmon.database import DatabaseError, Dropped, Unreachable
from spcmon.errors import InputError, SpcmonError
from spcmon.store.ledger import StoreLedger

log = logging.getLogger(__name__)


class Fleet:
    def __init__(
        self, config: Config, feeds: Feeds, ledger: StoreLedger, engine: Engine, *, failures_to_alert: int
    ) -> None:
        """`failures_to_alert` is how many failures in a row make a health alert."""
        self.config, self.feeds, self.stop = config, feeds, threading.Event()
        self.pollers = [
            Poller(entry, partial(feeds.open, entry), ledger, engine, self.stop) for entry in config.monitors
        ]
        self.failures: Counter[str] = Counter()  # by "source", "store" or "check"
        self._ledger, self._failures_to_alert = ledger, failures_to_alert
        self._in_a_row: Counter[str] = Counter()
        self._answered: dict[str, float] = {}  # when each source last did
        # Of sources and entries: those with no open alert, to spare the store a query, and those last seen failing.
        self._known_well: set[str] = set()
        self._known_ill: set[str] = set()
        # Without it, an alert opened just after another thread found none would never be cleared.
        self._judging = threading.Lock()

    def concerns_us(self, poller: Poller) -> bool:
        """A look at another daemon's monitor would read nothing, and so pass for proof that its source is well."""
        return poller.entry.is_group or self._ledger.owns(poller.entry.name)

    def attempt(self, poller: Poller, step: Callable[[], None]) -> SpcmonError | None:
        """Run a step of a poller. Whatever goes wrong is logged, counted and returned, and stops no other."""
        entry, started = poller.entry, time.monotonic()
        try:
            try:
                step()
            except Exception as error:
                if self.stop.is_set():
                    return None
                if isinstance(error, DatabaseError) and error.place == "store":
                    raise
                poller.forget_feed()
                return self._failed(poller, error, started)
            if not self.stop.is_set():
                self._succeeded(entry)
        except SpcmonError as error:
            self.failures["store"] += 1
            self._known_ill.add("store")
            self._in_a_row.setdefault(entry.name, 1)  # more would bring on an alert that blames the entry
            log.error("%s Nothing is lost: the work will be done again.", error)
            return error
        return None

    def halt(self) -> None:
        """Give up what is under way. None of it has been saved, so it will be done again."""
        self.stop.set()
        self.feeds.interrupt()

    def failures_in_a_row(self, poller: Poller) -> int:
        return self._in_a_row[poller.entry.name]

    def forget_health(self) -> None:
        """Another daemon may have opened alerts that are now ours to close."""
        self._known_well.clear()

    def _failed(self, poller: Poller, cause: Exception, started: float) -> SpcmonError:
        entry = poller.entry
        if isinstance(cause, Unreachable) and not isinstance(cause, Dropped):
            name, kind, error = place_of(entry), "source", SpcmonError(str(cause))
        elif isinstance(cause, DatabaseError):
            name, kind, error = entry.name, "failing", SpcmonError(f"monitors[{entry.name!r}]: {cause}")
        elif isinstance(cause, SpcmonError):
            name, kind, error = entry.name, "failing", cause
        else:
            log.debug("Where it happened:", exc_info=cause)
            text = (
                f"monitors[{entry.name!r}]: unexpected {type(cause).__name__}: {cause}. Please report this."
            )
            name, kind, error = entry.name, "failing", SpcmonError(text)
        log.error("%s", error)
        self.failures["source" if kind == "source" else "check"] += 1
        self._known_ill.add(name)
        self._in_a_row[entry.name] += 1
        # A connection that was still timing out when the source came back must not open its alert again.
        outdated = kind == "source" and self._answered.get(name, started) > started
        # A mistake in the config will not pass by itself.
        lasting = self._in_a_row[entry.name] >= self._failures_to_alert or isinstance(cause, InputError)
        if lasting and not outdated:
            with self._judging:
                self._known_well.discard(name)
                self._ledger.set_health(name, kind, str(error))
        return error

    def _succeeded(self, entry: Monitor) -> None:
        self._answered[place_of(entry)] = time.monotonic()
        for name, kind in ((place_of(entry), "source"), (entry.name, "failing")):
            if name not in self._known_well:
                with self._judging:
                    self._ledger.set_health(name, kind, None)
                    self._known_well.add(name)
        if self._in_a_row.pop(entry.name, 0):
            for name in self._known_ill & {"store", place_of(entry), entry.name}:
                self._known_ill.discard(name)
                log.info("%s: works again.", name, extra={"throttle": True})
