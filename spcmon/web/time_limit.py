"""Waiting only so long for a database: its own timeout is made for a daemon, not for someone at a screen."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


class TimeLimit:
    def __init__(self, seconds: float, *, at_once: int) -> None:
        self.seconds = seconds
        # Work that is given up on runs to its end, so without a limit every reload would add a query.
        self._slots = threading.Semaphore(at_once)

    def wait_for(self, work: Callable[[], T]) -> T:
        """What `work` returns or raises, or else TimeoutError."""
        if not self._slots.acquire(timeout=self.seconds):
            raise TimeoutError
        outcome = Future[T]()

        def run() -> None:
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)
            finally:
                self._slots.release()

        threading.Thread(target=run, daemon=True).start()
        return outcome.result(self.seconds)
