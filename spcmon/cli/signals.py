"""Stopping and reloading, for the commands that run until they are told to stop."""

import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue

_LAST_SECONDS = 15  # from a signal to the exit, whatever hangs


def or_exit(stop: Callable[[], object]) -> Callable[[], None]:
    """A signal handler that calls `stop`, and ends the process if that does not. Nothing is half saved."""
    signals: SimpleQueue[None] = SimpleQueue()  # unlike a lock, safe to use in a handler

    def await_signal() -> None:
        signals.get()
        stop()
        time.sleep(_LAST_SECONDS)
        os._exit(0)

    threading.Thread(target=await_signal, daemon=True).start()
    return partial(signals.put, None)


def handle(*, stop: Callable[[], object], reload: Callable[[], object] = lambda: None) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop())
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: reload())


def exit_now() -> None:
    """For a stop during start-up, when there is nothing to finish."""
    os._exit(0)
