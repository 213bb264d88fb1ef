"""The parts that keep the daemon going, each alone. These need no server."""

import gc
import logging
import socket
import threading
import time
import weakref
from contextlib import closing
from types import SimpleNamespace

import pytest

from spcmon.config.entry import Monitor
from spcmon.config.schema import Dask
from spcmon.daemon import logs
from spcmon.daemon.cluster import check_settings
from spcmon.daemon.fleet import Fleet
from spcmon.daemon.schedule import LANE_THREADS, Schedule
from spcmon.daemon.turns import Turns
from spcmon.database import Database, Dropped, Refused, Unreachable, parse_url
from spcmon.errors import InputError
from tests.faults.processes import PATIENCE, wait_for


@pytest.fixture
def schedule():
    schedule = Schedule()
    yield schedule
    assert schedule.close(PATIENCE)


class Script:
    """A poller that does what it is told."""

    def __init__(self, name, look=lambda: None, catch_up=None):
        self.entry = Monitor(name=name, source="plant", table="t", every="1ms")
        self.look, self.catch_up, self.behind = look, catch_up, {None: None} if catch_up else {}

    def forget_feed(self):
        pass


class HealthBook:
    """A ledger that owns every monitor but "theirs", and notes when health alerts open and clear."""

    def __init__(self):
        self.open, self.changes = set(), []

    def owns(self, monitor):
        return monitor != "theirs"

    def set_health(self, name, kind, trouble):
        if bool(trouble) != ((name, kind) in self.open):
            self.open ^= {(name, kind)}
            self.changes.append((name, kind, "opened" if trouble else "cleared"))


def take_turns(schedule, *pollers):
    book = HealthBook()
    fleet = Fleet(SimpleNamespace(monitors=[]), None, book, None, failures_to_alert=3)
    fleet.pollers = pollers
    Turns(fleet, schedule)
    return fleet, book


def raising(error):
    def step():
        raise error

    return step


def test_backlogs_enough_to_fill_every_thread_hold_up_no_live_monitor(schedule):
    released, looks = threading.Event(), []
    backlogs = [Script(f"behind-{n}", catch_up=released.wait) for n in range(2 * LANE_THREADS)]
    try:
        take_turns(schedule, *backlogs, Script("live", lambda: looks.append(1)))
        wait_for(lambda: len(looks) > 20, "looks at the live monitor")
    finally:
        released.set()


@pytest.mark.parametrize(
    ("pollers", "alert"),
    [
        ([Script("m", catch_up=raising(Refused("sources.plant", "no.")))], ("m", "failing")),
        ([Script("m", raising(Dropped("sources.plant", "gone."))), Script("well")], ("m", "failing")),
        (
            [Script("m", raising(Unreachable("sources.plant", "down."))), Script("theirs")],
            ("sources.plant", "source"),
        ),
        ([Script("m", raising(ZeroDivisionError())), Script("well")], ("m", "failing")),
    ],
    ids=["in a catch-up only", "its connection alone", "beside another daemon's monitor", "by a bug"],
)
def test_what_keeps_failing_is_one_alert_that_does_not_flap(schedule, pollers, alert):
    fleet, book = take_turns(schedule, *pollers)
    wait_for(lambda: fleet.failures_in_a_row(pollers[0]) > 20, "failures")
    assert book.changes == [(*alert, "opened")]


def test_a_failure_from_before_the_source_came_back_opens_no_alert():
    book, slow, quick = HealthBook(), Script("slow"), Script("quick")
    fleet = Fleet(SimpleNamespace(monitors=[]), None, book, None, failures_to_alert=1)

    def time_out():
        time.sleep(0.05)
        fleet.attempt(quick, quick.look)
        raise Unreachable("sources.plant", "down.")

    fleet.attempt(slow, raising(Unreachable("sources.plant", "down.")))
    fleet.attempt(slow, time_out)
    assert [change for _, _, change in book.changes] == ["opened", "cleared"]


def test_a_schedule_closes_cleanly_while_it_is_handing_out_tasks():
    for _ in range(20):
        schedule, begun = Schedule(), threading.Event()
        for _ in range(200):
            schedule.after(0.05, "lane", begun.set)
        assert begun.wait(PATIENCE)
        assert schedule.close(PATIENCE)  # and an error in APScheduler's thread would be a warning


def test_a_task_that_was_called_off_is_not_kept_in_memory(schedule):
    stop, poller = threading.Event(), Script("old")
    schedule.after(24 * 3600, "lane", poller.forget_feed, stop)
    kept = weakref.ref(poller)
    del poller
    stop.set()
    schedule.forget_stopped()
    wait_for(lambda: gc.collect() >= 0 and kept() is None, "its release")


def test_an_error_that_repeats_is_logged_again_after_ten_minutes_with_its_count(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(logs, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(logging.root, "handlers", [])
    logs.configure()
    for second in range(1000):
        now[0] = second
        logging.getLogger("spcmon").error("It is\ndown.")
    logging.captureWarnings(False)
    assert [line.partition("Z ")[2] for line in capsys.readouterr().err.splitlines()] == [
        r"ERROR   It is\ndown.",
        r"ERROR   It is\ndown. (repeated 600 times since it was last logged)",
    ]


@pytest.mark.parametrize(
    ("address", "complaint"),
    [
        ("tcp://scheduler.example:8786", "needs TLS"),
        ("tcp://192.0.2.1:8786", "needs TLS"),
        ("tcp://0.0.0.0:8786", "needs TLS"),
        ("tcp://127.0.0.1.example:8786", "needs TLS"),
        ("tcp://scheduler.example@127.0.0.1:8786", "write it like"),
        ("tcp://127.0.0.1:1/tcp://scheduler.example:8786", "write it like"),
        ("tcp://127.0.0.1:1?://scheduler.example:8786", "write it like"),
        ("scheduler.example:8786", "write it like"),
        ("tls://scheduler.example:8786", "tls_ca"),
    ],
)
def test_a_dask_address_off_loopback_needs_tls(address, complaint):
    with pytest.raises(InputError, match=complaint):
        check_settings(Dask(address=address))


def test_those_queued_for_a_silent_server_do_not_each_wait_out_the_timeout(monkeypatch):
    pytest.importorskip("pymysql")
    monkeypatch.setattr("spcmon.database._BACKOFF_SECONDS", PATIENCE)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = parse_url(f"mariadb://nobody@127.0.0.1:{silent.getsockname()[1]}/none", "test")
        with closing(Database(url, "test", 0.2)) as database:
            for _ in range(5):
                with pytest.raises(Unreachable, match="timed out"), database.connect():
                    pass
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


def test_a_statement_that_begins_after_the_deadline_is_cut_as_well():
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 1e9) SELECT max(i) FROM n"

    def dawdle_and_ask(connection):
        time.sleep(0.7)
        connection.exec_driver_sql(endless)

    with closing(Database(parse_url("sqlite://", "test"), "test", 0.01)) as database:
        with pytest.raises(Refused, match="timed out"), database.connect() as connection:
            dawdle_and_ask(connection)
        with database.connect(bounded=False) as connection:
            assert connection.exec_driver_sql("SELECT 1").scalar() == 1
