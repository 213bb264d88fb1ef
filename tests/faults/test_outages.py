"""Databases that go away, hang, lock or fill up."""

import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import pytest

from spcmon.config import schema
from spcmon.daemon.schedule import LANE_THREADS
from spcmon.database import DatabaseError
from spcmon.store.connection import Store
from tests.faults.daemons import Trap
from tests.faults.processes import needs_faults, wait_for

pytestmark = needs_faults
resource = pytest.importorskip("resource")

ENDLESS = {
    "sqlite": "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) AS ts, 1 AS value FROM n",
    "postgresql": "SELECT ts, value FROM readings WHERE (SELECT pg_sleep(9999)) IS NOT NULL",
    "mariadb": "SELECT ts, value FROM readings WHERE sleep(9999) = 0",
}


def endless_monitors(backend, count):
    return "".join(
        f'[[monitors]]\nname = "endless-{n}"\nquery = "{ENDLESS[backend]}"\n' for n in range(count)
    )


@pytest.mark.parametrize("fault", ["crash", "freeze"])
def test_a_source_that_fails_is_one_alert_and_no_drift(new_site, server, undisturbed, fault):
    site = new_site(source=server.new_database())
    site.configure(timeout="2s")
    site.feed(400)
    daemon = site.start()
    site.caught_up(daemon)
    getattr(server, fault)()
    daemon.until(lambda: ("sources.plant", "source", "open") in site.health(), "the alert")
    server.start()
    daemon.says("sources.plant: works again")
    assert site.finish(daemon) == undisturbed
    assert [alert for alert in site.health() if alert[1] == "source"] == [
        ("sources.plant", "source", "cleared")
    ]
    assert {state for _, _, state in site.health()} == {"cleared"}


@pytest.mark.parametrize("fault", ["crash", "freeze"])
def test_a_store_that_fails_in_the_middle_of_a_write_loses_nothing(new_site, server, undisturbed, fault):
    site = new_site(store=server.new_database())
    site.configure(timeout="2s", lease="20s")
    site.feed(400)
    daemon = site.start(trap=Trap(signal.SIGSTOP, "INSERT INTO spc_snapshots", 1))
    daemon.until_frozen()
    getattr(server, fault)()
    daemon.send(signal.SIGCONT)
    site.feed()
    daemon.says("store: cannot connect")
    server.start()
    assert site.finish(daemon) == undisturbed
    assert site.health() == []


def test_a_store_that_is_down_at_boot_is_waited_for(new_site, server, undisturbed):
    site = new_site(store=server.new_database())
    server.crash()
    daemon = site.launch("run").says("Waiting for it")
    server.start()
    assert site.finish(daemon.says("Watching")) == undisturbed


@pytest.mark.parametrize("server", ["postgresql"], indirect=True)
def test_sigterm_ends_a_daemon_whose_store_hangs(new_site, server):
    site = new_site(store=server.new_database())
    site.configure(timeout="1h")
    daemon = site.start()
    server.freeze()
    daemon.stop()


def test_other_monitors_go_on_while_a_query_never_returns(new_site, backend, own_server, undisturbed):
    site = new_site(source=own_server and own_server.new_database())
    site.configure(endless_monitors(backend, 1), timeout="1h")
    site.feed(200)
    daemon = site.start()
    site.caught_up(daemon)
    assert site.finish(daemon) == undisturbed
    assert "Stopped." in daemon.log
    assert not site.read("SELECT name FROM spc_monitors WHERE entry = 'endless-0'")
    if own_server:
        own_server.crash()  # it would go on with the query


def test_queries_that_never_return_time_out_and_are_alerts_of_their_own(
    new_site, backend, own_server, undisturbed
):
    site, count = (
        new_site(source=own_server and own_server.new_database()),
        LANE_THREADS + 1 if own_server else 1,
    )
    site.configure(endless_monitors(backend, count), timeout="1s")
    site.feed(200)
    daemon = site.start()
    failing = {(f"endless-{n}", "failing", "open") for n in range(count)}
    daemon.until(lambda: failing <= set(site.health()), "the alerts")
    assert site.finish(daemon) == undisturbed


def test_unbounded_work_outlasts_the_timeout_and_the_limit_on_idling(server):
    nap = "SELECT pg_sleep(3)" if server.backend == "postgresql" else "SELECT sleep(3)"
    with Store(schema.Store(url=server.new_database(), timeout="2s"), idle_limit=1) as store:
        wait_for(lambda: _connects(store), "a connection in time")
        with store.read(bounded=False) as connection:
            connection.exec_driver_sql(nap)
            time.sleep(1.5)
            assert connection.exec_driver_sql("SELECT 1").scalar() == 1


def _connects(store):
    with suppress(DatabaseError), store.read():
        return True
    return False


def test_a_locked_sqlite_store_is_waited_for_at_the_start_and_at_work(site, undisturbed):
    site.configure(timeout="1s")
    with closing(sqlite3.connect(site.folder / "spcmon.db", isolation_level=None, timeout=100)) as other:
        other.execute("BEGIN EXCLUSIVE")
        daemon = site.launch("run").says("database is locked. Waiting for it")
        other.execute("ROLLBACK")
        daemon.says("Watching")
        other.execute("BEGIN EXCLUSIVE")
        site.feed()
        daemon.says("database is locked. Nothing is lost")
    assert site.finish(daemon) == undisturbed
    assert "store: works again" in daemon.log
    assert site.health() == []


def test_a_store_that_may_not_grow_loses_nothing(site, undisturbed):
    site.feed(200)
    daemon = site.start()
    site.caught_up(daemon)
    room = (site.folder / "spcmon.db-wal").stat().st_size + 10_000
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    site.feed()
    daemon.says("Nothing is lost")
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    assert site.finish(daemon) == undisturbed


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk]).returncode:
        pytest.skip("mounting a small disk takes root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_loses_nothing(small_disk, new_site, undisturbed):
    site = new_site(store=f"sqlite:///{small_disk / 'spcmon.db'}")
    site.feed(200)
    daemon = site.start()
    site.caught_up(daemon)
    with (small_disk / "ballast").open("wb", buffering=0) as ballast:
        assert ballast.write(bytes(2**24)) < 2**24
    site.feed()
    daemon.says("disk is full")
    (small_disk / "ballast").unlink()
    assert site.finish(daemon) == undisturbed
