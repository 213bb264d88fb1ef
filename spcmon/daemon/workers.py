"""A process that computes batches for the daemon, over a pair of pipes of its own.

The standard library's pool shares one pipe among its workers, and waits for ever if one of them is
killed while writing to it.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from spcmon.daemon.memory import collect_seldom


class WorkerDied(Exception):
    pass


class Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if os.environ.get("SPCMON_DEBUG") else subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            # The daemon alone answers Ctrl-C and a reload. In a session of its own, Linux would ignore its niceness.
            process_group=0,
        )
        assert self._process.stdin
        assert self._process.stdout
        self._requests, self._answers = self._process.stdin, self._process.stdout
        if sys.platform == "linux":
            import fcntl

            # With room for a whole answer, a worker need not wait for the daemon to take it piece by piece.
            for pipe in (self._requests, self._answers):
                with suppress(OSError):  # the user's pipes have had their share of memory
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)

    def call(self, function: Callable[[Any], Any], argument: object) -> Any:
        try:
            self._requests.write(pickle.dumps((function, argument), pickle.HIGHEST_PROTOCOL))
            self._requests.flush()
            return pickle.load(self._answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerDied from None

    def kill(self) -> None:
        """From any thread. A call under way raises WorkerDied."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        self._answers.close()
        with suppress(OSError):
            self._requests.close()


def _serve() -> None:
    """Until the pipes close, which they do however the daemon ends. So no worker outlives it."""
    if hasattr(os, "nice"):
        os.nice(5)  # the daemon's own process feeds the workers, and must not wait for a core
    collect_seldom()
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)  # a stray print must not end up among the answers
        while True:
            function, argument = pickle.load(sys.stdin.buffer)
            answers.write(pickle.dumps(function(argument), pickle.HIGHEST_PROTOCOL))
            answers.flush()


if __name__ == "__main__":
    _serve()
