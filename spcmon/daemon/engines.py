"""Where checks are computed: in this process while there are few, and on all cores once there are many.

This module loads without numpy, so that a worker can start while the process that needs it is still importing.
"""

from __future__ import annotations

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

from threadpoolctl import threadpool_limits

from spcmon.daemon.workers import Worker, WorkerDied

if TYPE_CHECKING:
    from spcmon.monitoring.advance import Job
    from spcmon.monitoring.records import Outcome

log = logging.getLogger(__name__)

# Starting workers costs each about a second, so it waits until this process has computed for so long in a minute.
_BUSY_SECONDS = 3.0
_CHECKS_PER_PART = 20  # a twentieth of a second or so, beside which handing it over costs little
_JOBS_PER_PART = 4  # at the least, since `advance_together` is faster on several
# A check imports these when it first needs them, which takes a second or so.
_LATE_IMPORTS = ("spcmon.monitoring.advance", "scipy.signal", "river.drift")


class Engine(Protocol):
    def start(self, jobs: Sequence[Job]) -> Callable[[], list[Outcome]]:
        """Returns a function that waits for the outcomes."""

    def close(self) -> None: ...


def run_batch(jobs: Sequence[Job]) -> list[Outcome]:
    from spcmon.monitoring.advance import advance_together

    one_blas_thread()
    return advance_together(jobs)


@cache
def one_blas_thread() -> None:
    # The matrices are small, and a sum split among threads would round differently from machine to machine.
    threadpool_limits(1, "blas")


def _import_all(names: Sequence[str]) -> None:
    for name in names:
        import_module(name)


def split_jobs(jobs: Sequence[Job], workers: int) -> list[Sequence[Job]]:
    """A part for each worker, or several if they are long, so that a slow part keeps nobody waiting."""
    checks = (
        sum(len(job.rows.readings) - job.rules.window for job in jobs) // jobs[0].rules.step if jobs else 0
    )
    each = min(checks // (workers * _CHECKS_PER_PART), len(jobs) // (workers * _JOBS_PER_PART), 8)
    count = min(len(jobs), workers * max(each, 1))
    return [jobs[first::count] for first in range(count)]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class _Part:
    jobs: Sequence[Job]
    outcomes: Future[list[Outcome]] = field(default_factory=Future)


class LocalEngine:
    """Parts wait in one queue, from which each worker takes the oldest.

    Where the workers would leave it no core, this process is one of them: it computes while it waits. That spares
    a process, its start, and half of the handing over on two cores.
    """

    def __init__(self, workers: int | None = None) -> None:
        self._size = workers or min(cores(), 16)
        self._may_help = self._size >= cores()  # one thread at a time, and False while one does
        processes = max(self._size - self._may_help, 1)
        self._waiters = ThreadPoolExecutor(processes, "waiter")  # each waits on one worker at a time
        self._queue: deque[_Part] = deque()
        self._idle: list[Worker] = []
        self._working: set[Worker] = set()
        self._changed = threading.Condition()
        self._closed = False
        self._worth_it = workers is not None
        self._busy, self._busy_since = 0.0, time.monotonic()

    def warm_up(self) -> None:
        """If the config asks for workers, start one without waiting for it. A single tag would need no more."""
        if self._size > 1 and self._worth_it:
            self._waiters.submit(self._ask_worker, _import_all, _LATE_IMPORTS)

    def start(self, jobs: Sequence[Job]) -> Callable[[], list[Outcome]]:
        if self._size == 1 or not self._worth_it:
            return lambda: self._here(jobs)
        parts = [_Part(part) for part in split_jobs(jobs, self._size)]
        with self._changed:
            for part in parts:
                self._waiters.submit(self._hand_over)
                self._queue.append(part)
            self._changed.notify_all()
        return lambda: self._collect(parts)

    def close(self) -> None:
        """Whoever still waits for outcomes gets an error."""
        with self._changed:
            self._closed = True
            while self._queue:
                self._queue.pop().outcomes.cancel()
            for worker in self._working:
                worker.kill()
            while self._idle:
                self._idle.pop().close()
            self._changed.notify_all()
        self._waiters.shutdown(cancel_futures=True)

    def _here(self, jobs: Sequence[Job]) -> list[Outcome]:
        started = time.thread_time()
        outcomes = run_batch(jobs)
        if time.monotonic() - self._busy_since > 60:
            self._busy, self._busy_since = 0.0, time.monotonic()
        self._busy += time.thread_time() - started
        self._worth_it |= self._busy >= _BUSY_SECONDS
        return outcomes

    def _collect(self, parts: list[_Part]) -> list[Outcome]:
        while spare := self._wait_for(parts):
            try:
                self._complete(spare, run_batch)
            finally:
                with self._changed:
                    self._may_help = True
                    self._changed.notify_all()
        return [outcome for part in parts for outcome in part.outcomes.result()]

    def _wait_for(self, parts: list[_Part]) -> _Part | None:
        """Until they are done, or there is a part to help with, for which no worker is ready."""
        with self._changed:
            while not all(part.outcomes.done() for part in parts):
                if self._may_help and len(self._queue) > len(self._idle):
                    self._may_help = False
                    return self._queue.popleft()
                self._changed.wait()
        return None

    def _complete(self, part: _Part, compute: Callable[[Sequence[Job]], list[Outcome]]) -> None:
        try:
            part.outcomes.set_result(compute(part.jobs))
        except Exception as error:
            part.outcomes.set_exception(error)
        with self._changed:
            self._changed.notify_all()

    def _hand_over(self) -> None:
        with self._changed:
            needs_worker = self._queue and not self._idle
        if needs_worker:
            # Before taking a part, which another could compute while this worker starts.
            self._ask_worker(_import_all, _LATE_IMPORTS)
        with self._changed:
            if not self._queue:
                return
            part = self._queue.popleft()
        self._complete(part, self._elsewhere)

    def _elsewhere(self, jobs: Sequence[Job]) -> list[Outcome]:
        outcomes: list[Outcome] | None = self._ask_worker(run_batch, jobs)
        return run_batch(jobs) if outcomes is None else outcomes

    def _ask_worker(self, function: Callable[[Any], object], argument: object) -> Any:
        """None if no worker answers."""
        try:
            with self._worker() as worker:
                return worker.call(function, argument)
        except WorkerDied:
            if self._closed:
                raise CancelledError from None
            log.warning("A worker process died. Its checks are done again, and another takes its place.")
        except OSError as error:
            log.warning("No worker process can be started (%s). Checks run in the daemon.", error.strerror)
        return None

    @contextmanager
    def _worker(self) -> Iterator[Worker]:
        with self._changed:
            if self._closed:
                raise CancelledError
            worker = self._idle.pop() if self._idle else Worker()
            self._working.add(worker)
            self._changed.notify_all()
        sound = False
        try:
            yield worker
            sound = True
        finally:
            with self._changed:
                self._working.remove(worker)
                if sound and not self._closed:
                    self._idle.append(worker)
                else:
                    worker.close()
