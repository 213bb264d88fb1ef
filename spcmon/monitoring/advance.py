"""Take a monitor through its new readings: every scan and every check that is due, in order.

Nothing here depends on how the readings were divided among looks, so a live run, a catch-up and a
replay agree.
"""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from spcmon.monitoring import (
    baselines,
    charting,
    checking,
    remembering,
    scanning,
    spec_alerts,
    unit_checking,
    unit_scanning,
)
from spcmon.monitoring.progress import Job, Progress
from spcmon.monitoring.records import Outcome
from spcmon.monitoring.state import Mark, next_check

__all__ = ["Job", "advance", "advance_together"]

# On benchmarks/fleet.py, groups of 100 gain no more than runs differ by, and hold more workings in memory.
_TOGETHER = 25


def advance(job: Job) -> Outcome:
    return advance_together([job])[0]


def advance_together(jobs: Sequence[Job]) -> list[Outcome]:
    """Each outcome is what its job would give alone.

    A check runs through more code than the processor's cache holds. So several monitors go through one stage of
    it before any goes on to the next, which saves about a tenth of the time. Each `yield` ends a stage.
    """
    outcomes = []
    for first in range(0, len(jobs), _TOGETHER):
        group = [(job, Progress(job)) for job in jobs[first : first + _TOGETHER]]
        for _ in zip_longest(*(_walk(job, progress) for job, progress in group)):
            pass
        outcomes += [_outcome(job, progress) for job, progress in group]
    return outcomes


def _walk(job: Job, progress: Progress) -> Iterator[None]:
    readings, rules = progress.readings, job.rules
    # A person may have pinned a baseline under a newer config than the daemon has.
    if any(kept.columns.keys() != readings.columns.keys() for kept in job.kept.values()):
        progress.apply(baselines.start_over(progress.state, rules, "The monitor's predictor was changed."))
        progress.history = None
    remembering.begin(progress)
    gaps = np.flatnonzero(np.diff(readings.times) > rules.max_gap) + 1 if rules.max_gap else np.empty(0, int)
    for gap in gaps.tolist():
        yield from _walk_to(progress, gap)
        if (done := progress.done) <= gap:
            remembering.cross_gap(progress, gap)
            number = progress.state.number + gap - done
            progress.update(anchor=int(readings.times[gap]), checked=None, number=number, rest=None)
    yield from _walk_to(progress, len(readings))


def _outcome(job: Job, progress: Progress) -> Outcome:
    readings = progress.readings
    first = int(readings.times[0]) if len(readings) else None
    state = progress.state.holding(readings)
    return Outcome(job.monitor, state, tuple(progress.records), first, progress.unrecorded)


def _walk_to(progress: Progress, stop: int) -> Iterator[None]:
    is_unit = bool(progress.rules.values)
    scan = unit_scanning.scan if is_unit else scanning.scan
    while True:
        done, end = progress.done, next_check(progress.state, progress.rules, progress.readings)
        try:
            if min(end, stop):
                spec_alerts.scan(progress, min(end, stop))
                charting.scan(progress, min(end, stop))
            scan(progress, min(end, stop))
            if end <= stop:
                _move_on(progress, done, end)
                if is_unit:
                    unit_checking.make_check(progress, done, end)
                else:
                    yield from checking.make_check(progress, done, end)
                progress.health("failing", None, end)
        except MemoryError:
            raise
        except Exception as error:
            # The same readings would fail the same way for ever, so the monitor reports it and goes on.
            if end <= stop and progress.done < end:
                _move_on(progress, done, end)
            progress.health("failing", f"A check failed ({error!r}). Please report this.", min(end, stop))
        if end > stop:
            return


def _move_on(progress: Progress, done: int, end: int) -> None:
    progress.update(
        anchor=int(progress.readings.times[end - progress.rules.window]),
        checked=Mark.after(progress.readings, end),
        number=progress.state.number + end - done,
    )
