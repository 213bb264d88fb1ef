"""Where checks are computed: in this process while there are few, and on all cores once there are many."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Protocol

from threadpoolctl import threadpool_limits

from spcmon.daemon.workers import Worker, WorkerDied
from spcmon.monitoring.advance import Job, advance_together
from spcmon.monitoring.records import Outcome

log = logging.getLogger(__name__)

# Starting workers costs each about a second, so it waits until this process has computed for so long in a minute.
_BUSY_SECONDS = 3.0
_CHECKS_PER_PART = 20  # a twentieth of a second or so, beside which handing it over costs little


class Engine(Protocol):
    def start(self, jobs: Sequence[Job]) -> Callable[[], list[Outcome]]:
        """Returns a function that waits for the outcomes."""

    def close(self) -> None: ...


def run_batch(jobs: Sequence[Job]) -> list[Outcome]:
    one_blas_thread()
    return advance_together(jobs)


@cache
def one_blas_thread() -> None:
    # The matrices are small, and a sum split among threads would round differently from machine to machine.
    threadpool_limits(1, "blas")


def split_jobs(jobs: Sequence[Job], workers: int) -> list[Sequence[Job]]:
    """A part for each worker, or several if they are long, so that a slow part keeps nobody waiting."""
    checks = (
        sum(len(job.rows.readings) - job.rules.window for job in jobs) // jobs[0].rules.step if jobs else 0
    )
    count = min(len(jobs), workers * min(max(checks // (workers * _CHECKS_PER_PART), 1), 8))
    return [jobs[first::count] for first in range(count)]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalEngine:
    def __init__(self, workers: int | None = None) -> None:
        self._size = workers or min(cores(), 16)
        self._waiters = ThreadPoolExecutor(self._size, "waiter")  # each waits on one worker at a time
        self._idle: list[Worker] = []
        self._working: set[Worker] = set()
        self._lock = threading.Lock()
        self._closed = False
        self._worth_it = workers is not None
        self._busy, self._busy_since = 0.0, time.monotonic()

    def start(self, jobs: Sequence[Job]) -> Callable[[], list[Outcome]]:
        if self._size == 1 or not self._worth_it:
            return lambda: self._here(jobs)
        futures = [self._waiters.submit(self._elsewhere, part) for part in split_jobs(jobs, self._size)]
        return lambda: [outcome for future in futures for outcome in future.result()]

    def close(self) -> None:
        """Whoever still waits for outcomes gets an error."""
        with self._lock:
            self._closed = True
            for worker in self._working:
                worker.kill()
            while self._idle:
                self._idle.pop().close()
        self._waiters.shutdown(cancel_futures=True)

    def _here(self, jobs: Sequence[Job]) -> list[Outcome]:
        started = time.thread_time()
        outcomes = run_batch(jobs)
        if time.monotonic() - self._busy_since > 60:
            self._busy, self._busy_since = 0.0, time.monotonic()
        self._busy += time.thread_time() - started
        self._worth_it |= self._busy >= _BUSY_SECONDS
        return outcomes

    def _elsewhere(self, jobs: Sequence[Job]) -> list[Outcome]:
        try:
            with self._worker() as worker:
                outcomes: list[Outcome] = worker.call(run_batch, jobs)
                return outcomes
        except WorkerDied:
            if self._closed:
                raise CancelledError from None
            log.warning("A worker process died. Its checks are done again, and another takes its place.")
        except OSError as error:
            log.warning("No worker process can be started (%s). Checks run in the daemon.", error.strerror)
        return run_batch(jobs)

    @contextmanager
    def _worker(self) -> Iterator[Worker]:
        with self._lock:
            if self._closed:
                raise CancelledError
            worker = self._idle.pop() if self._idle else Worker()
            self._working.add(worker)
        sound = False
        try:
            yield worker
            sound = True
        finally:
            with self._lock:
                self._working.remove(worker)
                if sound and not self._closed:
                    self._idle.append(worker)
                else:
                    worker.close()
