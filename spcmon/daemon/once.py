"""`run --once`: do all that is due, send what that raised, and return."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass

from spcmon import times
from spcmon.config.schema import Config
from spcmon.daemon.cluster import open_engine
from spcmon.daemon.delivery import check_destination, deliver
from spcmon.daemon.feeds import Feeds
from spcmon.daemon.fleet import Fleet
from spcmon.daemon.poller import Poller
from spcmon.daemon.schedule import LANE_THREADS
from spcmon.errors import SpcmonError
from spcmon.store.actions import Signature
from spcmon.store.connection import Store
from spcmon.store.journal import DAEMON
from spcmon.store.leases import sole_daemon
from spcmon.store.ledger import StoreLedger
from spcmon.store.outbox import enqueue_head
from spcmon.store.pruning import prune

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Round:
    monitors: int
    checks: int
    errors: list[SpcmonError]


def run_once(config: Config, on_stop: Callable[[Callable[[], None]], None] = lambda _: None) -> Round:
    """`on_stop` is given a function that ends the round early.

    No lease is taken, so this need not wait for those of a daemon that was killed. Beside a live one it
    may compute a check that the other has just saved, which the store then turns down.
    """
    config.insist_on_monitors()
    for destination in config.notify:
        check_destination(destination)
    with ExitStack() as stack:
        feeds = stack.enter_context(Feeds(config))
        engine = stack.enter_context(closing(open_engine(config)))
        store = stack.enter_context(Store(config.store))
        stack.enter_context(sole_daemon(store))
        store.upgrade()
        fleet = Fleet(config, feeds, StoreLedger(store, config), engine, failures_to_alert=1)
        on_stop(fleet.halt)
        with ThreadPoolExecutor(LANE_THREADS) as threads:
            errors = [
                error for error in threads.map(lambda poller: _drain(fleet, poller), fleet.pollers) if error
            ]
            if not fleet.stop.is_set():
                enqueue_head(store, config.notify)
                undelivered = threads.map(lambda d: deliver(store, config, d, at_once=True), config.notify)
                errors += [SpcmonError(error) for error in undelivered if error]
        try:
            apply_retention(store, config, lambda: not fleet.stop.is_set())
        except SpcmonError as error:
            log.error("%s", error)
            errors.append(error)
        return Round(
            sum(len(p.monitors) for p in fleet.pollers), sum(p.checks for p in fleet.pollers), errors
        )


def apply_retention(store: Store, config: Config, keep_going: Callable[[], bool]) -> None:
    if keep := config.store.keep_snapshots:
        by = Signature(DAEMON, f"store.keep_snapshots is {times.describe_duration(keep)}.")
        prune(store, times.now() - keep, by, keep_going=keep_going)


def _drain(fleet: Fleet, poller: Poller) -> SpcmonError | None:
    def work() -> None:
        poller.look()
        while poller.behind and not fleet.stop.is_set():
            poller.catch_up()

    return None if fleet.stop.is_set() else fleet.attempt(poller, work)
