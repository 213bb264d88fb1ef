"""When things run: APScheduler, with each task booking its own next turn."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler

from spcmon.errors import SpcmonError

log = logging.getLogger(__name__)


class Schedule:
    """Tasks run in lanes, each with threads of its own, so that a hanging source holds up no other."""

    def __init__(self, lane_threads: int) -> None:
        # Without a grace time of None, a job that had to queue for a second would be dropped.
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._lane_threads = lane_threads
        self._lanes: set[str] = set()
        self._running = 0
        self._changed = threading.Condition()
        self._closed = False
        self._clock_offset = time.time() - time.monotonic()
        self._scheduler.start()

    def after(self, seconds: float, lane: str, task: Callable[[], None]) -> None:
        with self._changed:
            if self._closed:
                return
            if lane not in self._lanes:
                self._scheduler.add_executor(ThreadPoolExecutor(self._lane_threads), lane)
                self._lanes.add(lane)
            when = datetime.now(UTC) + timedelta(seconds=max(seconds, 0))
            self._scheduler.add_job(self._run, "date", [task], run_date=when, executor=lane)

    def every(self, seconds: float, lane: str, task: Callable[[], object], stop: threading.Event) -> None:
        """From now until `stop` is set, whether or not it fails."""

        def repeat() -> None:
            if not stop.is_set():
                try:
                    task()
                finally:
                    self.after(seconds, lane, repeat)

        self.after(0, lane, repeat)

    def follow_the_clock(self) -> None:
        """APScheduler goes by the wall clock, so when that is set back every job would wait for it."""
        offset = time.time() - time.monotonic()
        step, self._clock_offset = offset - self._clock_offset, offset
        if abs(step) > 2:
            log.warning(
                "The clock stepped by %+.0f s. Checks go by the readings' own times and are not affected.",
                step,
            )
            for job in self._scheduler.get_jobs():
                with suppress(JobLookupError):
                    job.modify(next_run_time=datetime.now(UTC))

    def close(self, patience: float) -> bool:
        """Returns whether every task ended in time. APScheduler's own wait has no limit."""
        with self._changed:
            self._closed = True
        self._scheduler.pause()
        with self._changed:
            ended = self._changed.wait_for(lambda: not self._running, patience)
        self._scheduler.shutdown(wait=False)
        return ended

    def _run(self, task: Callable[[], None]) -> None:
        with self._changed:
            if self._closed:
                return
            self._running += 1
        try:
            task()
        except SpcmonError as error:
            log.error("%s", error)
        except Exception as error:
            log.error("Unexpected %s: %s. Please report this.", type(error).__name__, error)
            log.debug("Where it happened:", exc_info=error)
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()
