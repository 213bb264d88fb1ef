"""Checks on a Dask cluster, and what happens when it fails."""

import json
import signal
from contextlib import closing
from importlib.util import find_spec

import pytest

from tests.faults.clusters import Cluster
from tests.faults.processes import needs_faults
from tests.faults.servers import PASSWORD
from tests.faults.sites import READINGS

pytestmark = [needs_faults, pytest.mark.skipif(not find_spec("distributed"), reason="needs the dask extra")]

ON_THE_CLUSTER, LOCALLY = "Checks run on the Dask cluster", "Checks run locally"
NO_LOCAL_CHECKS = """
import os, spcmon.monitoring.advance as advance
advance.advance_together = lambda jobs: jobs and os._exit(3)
"""
# On a busy machine, a cluster that is merely slow must not be taken for lost.
BE_PATIENT = """
import spcmon.daemon.cluster as cluster
cluster._CONNECT_SECONDS, cluster._ANSWER_SECONDS, cluster._RETRY_SECONDS = 60, 60, 5
"""
KEEP_WHAT_ARRIVES = """
import pickle, spcmon.daemon.cluster as cluster
def keep(jobs, run_batch=cluster.run_batch):
    with open("received", "ab") as received:
        pickle.dump(jobs, received)
    return run_batch(jobs)
cluster.run_batch = keep
"""
DIE_IN_A_CHECK = """
import signal, spcmon.monitoring.checking as checking
checking.judge = lambda *_, **__: signal.raise_signal(signal.SIGKILL)
"""
FREEZE_IN_A_CHECK = """
import os, signal, spcmon.monitoring.checking as checking
checking.judge = lambda *_, **__: os.kill({pid}, signal.SIGSTOP)
"""


@pytest.fixture
def cluster(request, tmp_path):
    with closing(Cluster(tmp_path / "cluster", tls=getattr(request, "param", "") == "tls")) as cluster:
        yield cluster


@pytest.mark.parametrize("server", ["postgresql"], indirect=True)
@pytest.mark.parametrize("cluster", ["tls"], indirect=True)
def test_over_tls_the_daemon_and_replay_give_what_they_give_locally(cluster, new_site, server, undisturbed):
    site = new_site(source=server.new_database(), store=server.new_database())
    cluster.start_scheduler()
    cluster.start_worker(KEEP_WHAT_ARRIVES)
    site.configure(cluster.section())
    remote = f"{cluster.fence}{BE_PATIENT}{NO_LOCAL_CHECKS}"
    daemon = site.launch("run", "--log-format", "json", prelude=remote).says("Watching")
    site.feed(150, tags=["solo"])  # one entry alone, since any other would work locally while it connects
    daemon.says(ON_THE_CLUSTER)
    assert site.finish(daemon) == undisturbed
    assert all(json.loads(line)["level"] == "info" for line in daemon.log.splitlines())

    received = (cluster.folder / "received").read_bytes()
    assert b"line/a" in received
    secrets = [PASSWORD[:4], "127.0.0.1", "postgresql", site.source_url.rpartition("/")[2]]
    assert [secret for secret in secrets if secret.encode() in received] == []

    on_cluster = site.launch("replay", "--format", "json", prelude=remote)
    assert on_cluster.exit_code() == 0, on_cluster.log
    assert LOCALLY not in on_cluster.log
    site.configure(cluster.section("theirs"))
    stranger = site.launch("replay", "--format", "json", prelude=cluster.fence)
    assert stranger.exit_code() == 0, stranger.log
    assert LOCALLY in stranger.log
    assert json.loads(on_cluster.out) == json.loads(stranger.out)
    assert len(json.loads(on_cluster.out)) == len(undisturbed.alerts)


def test_a_workers_death_loses_nothing_and_a_lost_cluster_is_left_and_found_again(cluster, site, undisturbed):
    scheduler = cluster.start_scheduler()
    doomed, survivor = cluster.start_worker(DIE_IN_A_CHECK), cluster.start_worker()
    site.configure(cluster.section())
    daemon = site.start(prelude=cluster.fence + BE_PATIENT)
    fed = iter(range(120, READINGS))

    def feed_until(condition, what):
        """A reading at a time, so that the story lasts."""
        daemon.until(lambda: site.feed(next(fed)) or site.caught_up(daemon) or condition(), what)

    feed_until(lambda: doomed.poll() == -signal.SIGKILL and ON_THE_CLUSTER in daemon.log, "a worker's death")
    assert LOCALLY not in daemon.log
    scheduler.kill()
    survivor.kill()
    site.feed(next(fed), tags=["solo"])
    daemon.says(LOCALLY)
    cluster.start_scheduler()
    cluster.start_worker()
    feed_until(lambda: daemon.log.count(ON_THE_CLUSTER) == 2, "the return")
    assert site.finish(daemon) == undisturbed


def test_a_cluster_that_is_empty_outdated_or_frozen_is_not_waited_for(cluster, new_site, undisturbed):
    def falls_back(cause, prelude=BE_PATIENT):
        site = new_site()
        site.configure(cluster.section())
        site.feed()
        assert cause in site.once(prelude=cluster.fence + prelude).log
        assert site.results() == undisturbed

    scheduler = cluster.start_scheduler()
    falls_back("it has no workers")
    last = cluster.start_worker(DIE_IN_A_CHECK)
    falls_back("it has no workers")
    assert last.wait() == -signal.SIGKILL
    outdated = cluster.start_worker("import spcmon; spcmon.__version__ = '0.0.1'")
    falls_back("a worker has spcmon 0.0.1")
    outdated.terminate()
    outdated.wait()
    cluster.start_worker(FREEZE_IN_A_CHECK.format(pid=scheduler.pid))
    falls_back("its scheduler does not answer", BE_PATIENT + "cluster._ANSWER_SECONDS = 3")
