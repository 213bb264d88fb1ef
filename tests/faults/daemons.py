"""spcmon as a process of its own, and traps that strike it at a chosen point of its work."""

import gc
import itertools
import multiprocessing
import os
import re
import signal
import ssl
import sys
from dataclasses import dataclass

import sqlalchemy as sa

from spcmon import cli
from spcmon.monitoring import checking
from tests.faults.processes import PATIENCE, is_frozen, wait_for

# Each daemon is forked from a process that has imported these, which spares it two seconds.
_PRELOAD = [
    *("spcmon.cli", "spcmon.daemon.service", "spcmon.services.replay", "alembic.command", "alembic.config"),
    *(
        "psycopg",
        "pymysql",
        "pytest",
        "river.drift",
        "scipy.fft",
        "scipy.signal",
        "sqlalchemy.dialects.postgresql",
    ),
]


@dataclass(frozen=True)
class Trap:
    """The daemon sends itself a signal during a check, or before a statement that matches a pattern."""

    signal: int
    at: str = "a check"
    skip: int = 0
    half_sent: bool = False  # the server is left waiting for the rest of a request

    def lay(self):
        passes, judge = itertools.count(), checking.judge

        def strike(connection=None):
            if next(passes) == self.skip:
                if self.half_sent:
                    _begin_a_request(connection.connection.dbapi_connection)
                # The others stop this thread on the spot; this one must reach the main thread, as from outside.
                if self.signal == signal.SIGTERM:
                    os.kill(os.getpid(), self.signal)
                else:
                    signal.raise_signal(self.signal)

        if self.at == "a check":
            checking.judge = lambda *arguments, **options: strike() or judge(*arguments, **options)
            return

        @sa.event.listens_for(sa.Engine, "before_cursor_execute")
        def before_statement(connection, _cursor, statement, *_):
            if re.search(self.at, statement):
                strike(connection)

        sa.event.listen(sa.Engine, "commit", lambda connection: before_statement(connection, None, "COMMIT"))


def _begin_a_request(raw):
    if hasattr(raw, "_sock"):
        raw._sock.sendall(b"\xff\x00\x00\x00\x03SELECT")  # the start of a packet of 255 bytes
    else:
        os.write(raw.fileno(), b"H\x00\x00\x00\x04")  # as in a pipeline, before its Sync


def _become_spcmon(arguments, folder, name, environment, trap, prelude, fresh):
    for number, stream in ((1, "out"), (2, "log")):
        os.dup2(os.open(folder / f"{name}.{stream}", os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    os.environ.update(environment)
    if fresh:
        program = f"{prelude}\nfrom spcmon.cli import main\nmain()"
        os.execv(sys.executable, [sys.executable, "-c", program, *arguments])
    # As in tests/conftest.py. A collection would also copy every page that the fork shares.
    gc.freeze()
    ssl.SSLContext.load_default_certs = lambda *_: None
    exec(prelude, {})
    if trap:
        trap.lay()
    sys.argv = ["spcmon", *arguments]
    cli.main()


class Daemon:
    def __init__(self, arguments, folder, name, *, environment=(), trap=None, prelude="", fresh=False):
        """`prelude` is Python to run first. `fresh` starts a new interpreter, for variables such as LD_PRELOAD."""
        self._log, self._out = folder / f"{name}.log", folder / f"{name}.out"
        self._log.touch()
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_PRELOAD)
        self._process = context.Process(
            target=_become_spcmon, args=(arguments, folder, name, dict(environment), trap, prelude, fresh)
        )
        self._process.start()
        self.pid = self._process.pid

    @property
    def log(self):
        return self._log.read_text()

    @property
    def out(self):
        return self._out.read_text()

    @property
    def running(self):
        return self._process.is_alive()

    def until(self, condition, what):
        def met():
            running = self.running
            return condition() or (not running and _ended(self, what))

        return wait_for(met, what, lambda: self.log)

    def says(self, words, times=1):
        self.until(lambda: self.log.count(words) >= times, f"{words!r} in the log")
        return self

    def until_frozen(self):
        self.until(lambda: is_frozen(self.pid), "the trap")

    def send(self, number):
        os.kill(self.pid, number)

    def exit_code(self):
        self._process.join(PATIENCE)
        assert not self.running, self.log
        return self._process.exitcode

    def stop(self):
        self.send(signal.SIGTERM)
        assert self.exit_code() == 0, self.log
        assert not re.search("unexpected [A-Z]|Unexpected|Traceback", self.log), self.log

    def kill(self):
        self._process.kill()
        self._process.join()


def _ended(daemon, what):
    raise AssertionError(f"The daemon ended with {daemon.exit_code()} before {what}.\n{daemon.log}")
