"""Wherever a check is computed, it gives the same. All readings are simulated."""

import os
import subprocess
import sys
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from queue import SimpleQueue

import numpy as np
import pytest

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.daemon import engines
from spcmon.daemon.engines import LocalEngine, split_jobs
from spcmon.monitoring import checking
from spcmon.monitoring.advance import Job, advance, advance_together
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change, Snapshot
from spcmon.monitoring.state import State
from tests.monitoring.walking import only

RULES = Rules(window=100)


def job(number):
    """Each has a length of its own, and every third one a step."""
    values = np.random.default_rng(number).normal(size=90 + 17 * (number % 12))
    values[150:] += 8 * (number % 3 == 0)
    readings = Readings(np.arange(values.size) * times.MINUTE, values, {})
    return Job(f"m{number}", RULES, State(), Rows(readings), {}, readings[:0])


def gist(outcomes):
    return [
        (
            outcome.monitor,
            outcome.state,
            [
                (change.action, change.kind, change.at, change.note)
                for change in only(outcome.records, Change)
            ],
            only(outcome.records, Snapshot),
        )
        for outcome in outcomes
    ]


@pytest.fixture(scope="module")
def jobs():
    return [job(number) for number in range(30)]


@pytest.fixture(scope="module")
def alone(jobs):
    return gist(map(advance, jobs))


class AbsentWorker:
    """Never finishes starting."""

    def __init__(self):
        self.killed = threading.Event()
        self.kill = self.close = self.killed.set

    def call(self, _function, _argument):
        self.killed.wait()
        raise engines.WorkerDied


def test_monitors_that_advance_together_end_as_each_would_alone(jobs, alone):
    assert gist(advance_together(jobs)) == alone
    assert sum(any(change[0] == "opened" for change in changes) for _, _, changes, _ in alone) >= 3


def test_a_check_that_fails_halfway_leaves_the_others_untouched(jobs, alone, monkeypatch):
    record = checking._record

    def fail_for_one(progress, *rest):
        if progress.readings is jobs[7].rows.readings:
            raise ZeroDivisionError
        record(progress, *rest)

    monkeypatch.setattr(checking, "_record", fail_for_one)
    found = gist(advance_together(jobs))
    assert [own[0] for own, usual in zip(found, alone, strict=True) if own != usual] == ["m7"]
    assert "ZeroDivisionError" in str(found[7][2])


@pytest.mark.parametrize("workers", [1, 2, 3, 16, 50])
def test_the_parts_hold_each_job_once(jobs, workers):
    parts = split_jobs(jobs, workers)
    assert sorted(job.monitor for part in parts for job in part) == sorted(job.monitor for job in jobs)
    assert all(parts)
    assert len(parts) >= min(workers, len(jobs))


@pytest.mark.parametrize("cores", [2, 8])
def test_threads_that_share_two_workers_each_get_their_own_outcomes(jobs, alone, cores, monkeypatch):
    monkeypatch.setattr(engines, "cores", lambda: cores)
    with closing(LocalEngine(2)) as engine, ThreadPoolExecutor(3) as threads:
        found = threads.map(lambda first: gist(engine.start(jobs[first::3])()), range(3))
        for first, own in enumerate(found):
            assert {each[0]: each for each in own} == {each[0]: each for each in alone[first::3]}


def test_with_no_core_to_spare_the_daemon_does_not_wait_for_a_worker_to_start(jobs, alone, monkeypatch):
    monkeypatch.setattr(engines, "cores", lambda: 2)
    monkeypatch.setattr(engines, "Worker", AbsentWorker)
    with closing(LocalEngine(2)) as engine:
        assert sorted(gist(engine.start(jobs[:4])())) == alone[:4]


def test_an_engine_can_be_opened_before_numpy_is_imported():
    script = "import sys, spcmon.config.file, spcmon.daemon.cluster; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_warming_up_starts_one_worker_and_closing_ends_it(monkeypatch):
    started = SimpleQueue()
    monkeypatch.setattr(engines, "Worker", lambda: started.put(worker := AbsentWorker()) or worker)
    with closing(LocalEngine(8)) as engine:
        engine.warm_up()
        worker = started.get(timeout=60)
    assert worker.killed.is_set()
    assert started.empty()


def test_closing_wakes_whoever_waits(jobs, monkeypatch):
    monkeypatch.setattr(engines, "cores", lambda: 8)
    monkeypatch.setattr(engines, "Worker", AbsentWorker)
    with ThreadPoolExecutor(1) as threads:
        with closing(LocalEngine(2)) as engine:
            waiting = threads.submit(engine.start(jobs))
        with pytest.raises(CancelledError):
            waiting.result(60)


def test_where_no_process_can_start_the_daemon_computes_and_errors_reach_the_caller(
    jobs, alone, monkeypatch, caplog
):
    def refuse():
        raise OSError(11, os.strerror(11))

    def run_out(_jobs):
        raise MemoryError

    monkeypatch.setattr(engines, "cores", lambda: 8)
    monkeypatch.setattr(engines, "Worker", refuse)
    with closing(LocalEngine(2)) as engine:
        assert sorted(gist(engine.start(jobs[:4])())) == alone[:4]
        assert "No worker process can be started" in caplog.text
        monkeypatch.setattr("spcmon.monitoring.advance.advance_together", run_out)
        with pytest.raises(MemoryError):
            engine.start(jobs[:4])()
