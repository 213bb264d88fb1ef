"""Cutting a database connection that takes too long. No driver's own timeout covers a frozen server."""

import socket
import sqlite3
import threading
import time
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any


@dataclass
class Deadline:
    raw: Any  # the driver's connection
    at: float
    passed: bool = False
    cursor: Any = None  # the one at work, for a driver that cancels cursors and not connections


class Deadlines:
    """One thread watches them all, for as long as there are any: a timer each costs more than most queries."""

    def __init__(self) -> None:
        self._running: dict[Hashable, Deadline] = {}
        self._lock = threading.Lock()
        self._watching = False

    def set(self, key: Hashable, raw: Any, seconds: float) -> Deadline:
        with self._lock:
            self._running[key] = deadline = Deadline(raw, time.monotonic() + seconds)
            if not self._watching:
                threading.Thread(target=self._watch, name="deadlines", daemon=True).start()
                self._watching = True
        return deadline

    def lift(self, key: Hashable) -> None:
        with self._lock:
            self._running.pop(key, None)

    def cut_all(self) -> None:
        self._cut_until(float("inf"))

    def _watch(self) -> None:
        while True:
            time.sleep(0.2)
            self._cut_until(time.monotonic())
            with self._lock:
                if not self._running:
                    self._watching = False
                    return

    def _cut_until(self, moment: float) -> None:
        # Under the lock, or a connection could be cut after it has passed to its next user.
        with self._lock:
            for key, deadline in list(self._running.items()):
                if deadline.at <= moment:
                    deadline.passed = True
                    if _cut(deadline.raw) if deadline.cursor is None else _cancel(deadline.cursor):
                        del self._running[key]


def _cancel(cursor: Any) -> bool:
    """In a thread of its own, since an ODBC driver may wait for the server to agree."""

    def cancel() -> None:
        with suppress(Exception):
            cursor.cancel()

    threading.Thread(target=cancel, name="cancel", daemon=True).start()
    return True


def _cut(raw: Any) -> bool:
    """Make the thread that waits on this connection get an error. Closing it would not wake that thread.

    Returns whether that is the end of it. An interrupt misses a statement that has not begun yet.
    """
    with suppress(Exception):
        if isinstance(raw, sqlite3.Connection):
            raw.interrupt()
            return False
        if hasattr(raw, "_sock"):
            raw._sock.shutdown(socket.SHUT_RDWR)
        elif hasattr(raw, "fileno"):
            with socket.socket(fileno=socket.dup(raw.fileno())) as line:
                line.shutdown(socket.SHUT_RDWR)
        else:
            raw.cancel()
    return True
