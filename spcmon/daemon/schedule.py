"""When things run: APScheduler, with each task booking its own next turn."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler

from spcmon.errors import SpcmonError

log = logging.getLogger(__name__)

LANE_THREADS = 6
_STEP_SECONDS = 2  # less than this is not worth calling a step of the clock


@dataclass(frozen=True)
class _Booking:
    due: float  # on the monotonic clock
    lane: str
    task: Callable[[], object]
    stop: threading.Event | None

    def wall_time(self) -> datetime:
        return datetime.now(UTC) + timedelta(seconds=self.due - time.monotonic())

    def is_off(self) -> bool:
        return self.stop is not None and self.stop.is_set()


class Schedule:
    """Tasks run in lanes, each with threads of its own, so that a hanging source holds up no other."""

    def __init__(self) -> None:
        # Without a grace time of None, a job that had to queue for a second would be dropped.
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._lanes: set[str] = set()
        self._running = 0
        self._changed = threading.Condition()
        self._closed = False
        self._clock_offset = _clock_offset()
        self._scheduler.start()

    def after(
        self, seconds: float, lane: str, task: Callable[[], object], stop: threading.Event | None = None
    ) -> None:
        """Once, unless `stop` is set by then."""
        self._book(_Booking(time.monotonic() + seconds, lane, task, stop))

    def every(
        self, seconds: float, lane: str, task: Callable[[], object], stop: threading.Event | None = None
    ) -> None:
        """From now until `stop` is set, whether or not it fails."""

        def repeat() -> None:
            try:
                task()
            finally:
                self.after(seconds, lane, repeat, stop)

        self.after(0, lane, repeat, stop)

    def follow_the_clock(self) -> None:
        """APScheduler goes by the wall clock, so when that is set back every job would wait for it."""
        with self._changed:
            offset = _clock_offset()
            step, self._clock_offset = offset - self._clock_offset, offset
            if abs(step) <= _STEP_SECONDS:
                return
            for job in self._scheduler.get_jobs():
                with suppress(JobLookupError):
                    job.modify(next_run_time=job.args[0].wall_time())
        log.warning("The clock stepped by %+.0f s. Checks go by the readings' own times.", step)

    def forget_stopped(self) -> None:
        """A task booked for tomorrow would otherwise keep all that it refers to in memory until then."""
        for job in self._scheduler.get_jobs():
            if job.args[0].is_off():
                with suppress(JobLookupError):
                    job.remove()

    def close(self, timeout: float) -> bool:
        """Returns whether every task ended in time. APScheduler's own wait has no limit."""
        with self._changed:
            self._closed = True
            # APScheduler's thread dies with a traceback if it is shut down while it hands out a job.
            self._scheduler.remove_all_jobs()
            ended = self._changed.wait_for(lambda: not self._running, timeout)
        self._scheduler.shutdown(wait=False)
        return ended

    def _book(self, booking: _Booking) -> None:
        with self._changed:
            if self._closed or booking.is_off():
                return
            if booking.lane not in self._lanes:
                self._scheduler.add_executor(ThreadPoolExecutor(LANE_THREADS), booking.lane)
                self._lanes.add(booking.lane)
            self._scheduler.add_job(
                self._run, "date", [booking], run_date=booking.wall_time(), executor=booking.lane
            )
            self.follow_the_clock()

    def _run(self, booking: _Booking) -> None:
        if booking.due - time.monotonic() > _STEP_SECONDS:
            self._book(booking)  # the wall clock jumped ahead
            return
        with self._changed:
            if self._closed or booking.is_off():
                return
            self._running += 1
        try:
            booking.task()
        except SpcmonError as error:
            log.error("%s", error)
        except Exception as error:
            log.error("Unexpected %s: %s. Please report this.", type(error).__name__, error)
            log.debug("Where it happened:", exc_info=error)
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()


def _clock_offset() -> float:
    """The wall clock less the monotonic one. A thread that is held up between the two would see a step."""
    while True:
        before, wall = time.monotonic(), time.time()
        if time.monotonic() - before < 0.1:
            return wall - before
