"""Where checks are computed: in this process while there are few, and on all cores once there are many."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Protocol

from threadpoolctl import threadpool_limits

from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.records import Outcome

log = logging.getLogger(__name__)

# Starting workers costs each about a second, so it waits until this process has computed for so long in a minute.
_BUSY_SECONDS = 3.0


class Engine(Protocol):
    def start(self, jobs: Sequence[Job]) -> Callable[[], list[Outcome]]:
        """Returns a function that waits for the outcomes."""

    def close(self) -> None: ...


def run_batch(jobs: Sequence[Job]) -> list[Outcome]:
    one_blas_thread()
    return [advance(job) for job in jobs]


@cache
def one_blas_thread() -> None:
    # The matrices are small, and a sum split among threads would round differently from machine to machine.
    threadpool_limits(1, "blas")


def portions(jobs: Sequence[Job], workers: int) -> list[Sequence[Job]]:
    count = min(len(jobs), workers)
    return [jobs[first::count] for first in range(count)]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalEngine:
    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or min(cores(), 16)
        self._pool: ProcessPoolExecutor | None = None
        self._lock = threading.Lock()
        self._closed = False
        self._busy, self._busy_since = _BUSY_SECONDS if workers else 0.0, time.monotonic()

    def start(self, jobs: Sequence[Job]) -> Callable[[], list[Outcome]]:
        if not jobs or (pool := self._pool_if_worth_it()) is None:
            return lambda: self._here(jobs)
        try:
            futures = [pool.submit(run_batch, portion) for portion in portions(jobs, self._workers)]
        except (RuntimeError, OSError):
            return lambda: self._instead_of(pool, jobs)

        def results() -> list[Outcome]:
            try:
                return [outcome for future in futures for outcome in future.result()]
            except (BrokenProcessPool, CancelledError):
                return self._instead_of(pool, jobs)

        return results

    def close(self) -> None:
        with self._lock:
            self._closed, pool, self._pool = True, self._pool, None
        if pool:
            pool.shutdown(cancel_futures=True)

    def _here(self, jobs: Sequence[Job]) -> list[Outcome]:
        started = time.thread_time()
        outcomes = run_batch(jobs)
        if time.monotonic() - self._busy_since > 60:
            self._busy, self._busy_since = 0.0, time.monotonic()
        self._busy += time.thread_time() - started
        return outcomes

    def _instead_of(self, pool: ProcessPoolExecutor, jobs: Sequence[Job]) -> list[Outcome]:
        with self._lock:
            if self._pool is pool:
                log.warning(
                    "A worker process died. Its checks are done again, and the workers are restarted."
                )
                self._pool = None
                pool.shutdown(wait=False, cancel_futures=True)
        return self._here(jobs)

    def _pool_if_worth_it(self) -> ProcessPoolExecutor | None:
        with self._lock:
            if self._pool is None and self._workers > 1 and self._busy >= _BUSY_SECONDS and not self._closed:
                # Forking would copy locks and database connections that other threads are using.
                self._pool = ProcessPoolExecutor(
                    self._workers, multiprocessing.get_context("spawn"), _become_worker
                )
            return self._pool


def _become_worker() -> None:
    """The daemon alone answers Ctrl-C and a reload, and its workers do not outlive it."""
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
