"""Whose turn it is: each entry is looked at on time, whatever the others are up to."""

import threading
import time
from functools import partial

from spcmon.daemon.feeds import place_of
from spcmon.daemon.fleet import Fleet
from spcmon.daemon.poller import Poller
from spcmon.daemon.schedule import Schedule
from spcmon.times import SECOND


class Turns:
    """Until the fleet is halted. A poller is either booked or at work, so it never runs twice at once."""

    def __init__(self, fleet: Fleet, schedule: Schedule) -> None:
        self.fleet, self._schedule = fleet, schedule
        self._due = dict.fromkeys(fleet.pollers, 0.0)  # when each one's next look is
        self._tickets: dict[Poller, object] = dict.fromkeys(fleet.pollers)  # of those that are booked
        self._lock = threading.Lock()
        self.look_now()

    def look_now(self) -> None:
        with self._lock:
            self._due = dict.fromkeys(self._due, time.monotonic())
            for poller in list(self._tickets):
                self._book(poller)

    def lag(self) -> float:
        """By how many seconds the latest look is late."""
        with self._lock:
            earliest = min(self._due.values(), default=float("inf"))
        return max(0.0, time.monotonic() - earliest)

    def at_work(self) -> set[Poller]:
        with self._lock:
            return self._due.keys() - self._tickets.keys()

    def _book(self, poller: Poller) -> None:
        # Those that fail or have a backlog queue among themselves, where they cannot hold up the rest.
        lane, wait = place_of(poller.entry), self._due[poller] - time.monotonic()
        if self.fleet.concerns_us(poller):
            if self.fleet.failures_in_a_row(poller):
                lane = f"{lane} failing"
            elif poller.behind:
                lane, wait = f"{lane} behind", 0
        self._tickets[poller] = ticket = object()
        self._schedule.after(wait, lane, partial(self._take, poller, ticket), self.fleet.stop)

    def _take(self, poller: Poller, ticket: object) -> None:
        every, started = poller.entry.every / SECOND, time.monotonic()
        with self._lock:
            if self._tickets.get(poller) is not ticket:
                return  # it has been booked again since
            poller.progressed = started
            del self._tickets[poller]
            behind = bool(poller.behind)
            if look := started >= self._due[poller] or not behind:
                self._due[poller] = started + every
        error = None
        try:
            if self.fleet.concerns_us(poller):
                error = self.fleet.attempt(poller, partial(_work, poller, look=look, catch_up=behind))
        finally:
            with self._lock:
                if error:
                    # Soon at first, since most faults are brief.
                    backoff = 5 * 2 ** min(self.fleet.failures_in_a_row(poller), 20)
                    self._due[poller] = time.monotonic() + min(every, backoff)
                self._book(poller)


def _work(poller: Poller, *, look: bool, catch_up: bool) -> None:
    """One attempt, so that a look that works does not hide a catch-up that keeps failing."""
    if look:
        poller.look()
    if catch_up and poller.behind:
        poller.catch_up()
