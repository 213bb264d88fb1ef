"""The log: one line an entry, on stderr, and quiet about an error that repeats."""

import json
import logging
import os
import threading
import time
from collections import OrderedDict

from spcmon import times
from spcmon.text import printable

_QUIET_SECONDS = 600
_REMEMBERED = 20_000


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment, message = times.iso(int(record.created) * times.SECOND), record.getMessage()
        if repeats := getattr(record, "repeats", 0):
            message += f" (repeated {repeats:,} times since it was last logged)"
        trace = (
            self.formatException(record.exc_info)
            if record.exc_info and record.levelno == logging.DEBUG
            else ""
        )
        if self._as_json:
            entry = {"time": moment, "level": record.levelname.lower(), "message": message}
            return json.dumps(entry | ({"traceback": trace} if trace else {}))
        return f"{moment} {record.levelname:7} {printable(message)}" + (f"\n{trace}" if trace else "")


class _NoFlood(logging.Filter):
    """For warnings and errors, unless a line says otherwise with `extra={"throttle": ...}`."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: OrderedDict[int, tuple[float, int]] = OrderedDict()
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        if not getattr(record, "throttle", record.levelno >= logging.WARNING):
            return True
        key, now = hash(record.getMessage()), time.monotonic()
        with self._lock:
            logged, repeats = self._seen.pop(key, (now - _QUIET_SECONDS - 1, 0))
            due = now - logged > _QUIET_SECONDS
            self._seen[key] = (now, 0) if due else (logged, repeats + 1)
            if len(self._seen) > _REMEMBERED:
                self._seen.popitem(last=False)
        record.repeats = repeats
        return due


def configure(*, as_json: bool = False, level: int | None = None) -> None:
    if level is None:
        level = logging.DEBUG if os.environ.get("SPCMON_DEBUG") else logging.INFO
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(as_json))
    handler.addFilter(_NoFlood())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("spcmon").setLevel(level)
    logging.captureWarnings(True)
    # We report these libraries' failures ourselves. Their own lines repeat that, and can quote a secret URL.
    for name in ("apprise", "urllib3", "distributed", "tornado", "asyncio", "sqlalchemy", "psycopg"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.NullHandler()], False
