"""However and whenever the daemon ends, nothing is lost or doubled."""

import os
import random
import signal
import time
from pathlib import Path

import pytest

from tests.faults.daemons import Trap
from tests.faults.processes import children, is_alive, needs_faults, wait_for

pytestmark = needs_faults


def test_twenty_kills_at_random_moments_from_the_first_migration_on(new_site, own_server, undisturbed):
    seed = random.randrange(10**9)
    print(f"seed {seed}")
    dice, site = random.Random(seed), new_site(store=own_server and own_server.new_database())
    site.configure(lease="2s")
    # Few of each, since MariaDB keeps the tables that it has made and there are only 15.
    migration = [("CREATE TABLE", dice.randrange(1, 5)), ("CREATE INDEX", dice.randrange(3))]
    migration += [("INSERT INTO spc_head", 0), ("INSERT INTO spc_alembic_version", 0)]
    migration += [("ALTER TABLE spc_snapshots ADD", 1)]
    for statement, skip in migration:
        daemon = site.launch("run", trap=Trap(signal.SIGKILL, statement, skip))
        assert daemon.exit_code() == -signal.SIGKILL, daemon.log
    for kill in range(16):
        site.feed(120 + 30 * kill)
        if kill % 2:
            # Each of these is sure to come, since there are checks to save.
            moments = [("a check", 4), ("spc_", 12), ("COMMIT", 2), ("INSERT INTO spc_snapshots", 1)]
            at, within = dice.choice(moments)
            daemon = site.launch("run", trap=Trap(signal.SIGKILL, at, dice.randrange(within)))
        else:
            daemon = site.launch("run")
            if dice.random() < 0.8:
                daemon.says("Watching")
            time.sleep(dice.uniform(0, 0.2))
            daemon.send(signal.SIGKILL)
        assert daemon.exit_code() == -signal.SIGKILL, daemon.log
    assert site.finish(site.start()) == undisturbed


def test_run_once_works_at_once_after_a_kill_that_left_leases_behind(new_site, own_server, undisturbed):
    site = new_site(store=own_server and own_server.new_database())
    site.configure(lease="1d")
    site.feed()
    assert site.launch("run", trap=Trap(signal.SIGKILL, "UPDATE spc_head", 1)).exit_code() == -signal.SIGKILL
    site.once()
    assert site.results() == undisturbed


@pytest.mark.parametrize("command", [["run"], ["run", "--once"]], ids=" ".join)
@pytest.mark.parametrize("at", ["a check", "INSERT INTO spc_snapshots"])
def test_sigterm_in_the_middle_of_work_ends_well(site, undisturbed, command, at):
    site.feed()
    daemon = site.launch(*command, trap=Trap(signal.SIGTERM, at))
    assert daemon.exit_code() == 0
    assert "ERROR" not in daemon.log
    site.once()
    assert site.results() == undisturbed
    assert site.health() == []


def test_a_restart_in_the_middle_of_an_alert_opens_no_second(site, undisturbed):
    site.feed(420)
    daemon = site.start()
    site.caught_up(daemon)
    daemon.kill()
    (before,) = site.read("SELECT id, state FROM spc_alerts WHERE monitor = 'line/b'")[:1]
    assert before.state == "open"
    assert site.finish(site.start()) == undisturbed


def test_a_dead_worker_loses_nothing_and_no_worker_outlives_a_killed_daemon(site, undisturbed):
    site.configure(workers=2)
    site.feed(200)
    daemon = site.start()
    site.caught_up(daemon)
    victim, *_ = workers = children(daemon.pid)
    for worker in workers:
        os.kill(worker, signal.SIGKILL)
    site.feed(400)
    site.caught_up(daemon.says("A worker process died"))
    site.feed()
    site.caught_up(daemon)
    workers = children(daemon.pid)
    assert workers
    assert victim not in workers
    daemon.kill()
    wait_for(lambda: not any(map(is_alive, workers)), "the workers to end")
    assert site.results() == undisturbed


def test_a_frozen_worker_does_not_hold_up_a_stop(site):
    site.configure(workers=2)
    site.feed()
    daemon = site.start()
    worker, *_ = daemon.until(lambda: [pid for pid in children(daemon.pid) if _is_worker(pid)], "a worker")
    os.kill(worker, signal.SIGSTOP)
    daemon.stop()
    assert "Stopped." in daemon.log
    assert not is_alive(worker)


def _is_worker(pid):
    return "spcmon.daemon.workers" in Path(f"/proc/{pid}/cmdline").read_text()
