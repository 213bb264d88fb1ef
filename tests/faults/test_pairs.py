"""Several daemons on one store."""

import re
import signal
import time

import pytest

from spcmon.config.file import load
from spcmon.monitoring.records import Outcome
from spcmon.monitoring.state import State
from spcmon.store.connection import open_store
from spcmon.store.leases import SHARDS, Leases
from spcmon.store.ledger import StoreLedger
from spcmon.times import DAY, SECOND
from tests.faults.daemons import Trap
from tests.faults.processes import needs_faults, wait_for

pytestmark = needs_faults


@pytest.fixture
def site(new_site, server):
    site = new_site(store=server.new_database())
    site.configure(lease="4s")
    return site


def holds(daemon, count):
    def latest():
        return re.findall(r"holds (\d+) of", daemon.log)[-1:] == [str(count)]

    daemon.until(latest, f"{count} shares")


def pair(site):
    """Started together, so that they also race for the first migration."""
    daemons = site.launch("run"), site.launch("run")
    for daemon in daemons:
        holds(daemon.says("Watching"), SHARDS // 2)
    return daemons


def alerted(daemon):
    return set(re.findall(r"INFO +(\S+): \w+ alert opened", daemon.log))


def test_two_daemons_share_the_monitors_and_one_that_stops_hands_over(site, undisturbed):
    site.configure(lease="15s")
    first, second = pair(site)
    site.feed(600)
    site.caught_up(first)
    # These two fall in different halves of the shares.
    first.until(lambda: alerted(first) | alerted(second) >= {"line/a", "solo"}, "the alerts")
    assert alerted(first)
    assert alerted(second)
    first.stop()
    assert not site.read(f"SELECT shard FROM spc_leases WHERE owner LIKE '% {first.pid} %'")
    assert site.finish(second) == undisturbed


def test_a_dead_daemons_monitors_are_looked_at_as_soon_as_they_are_taken_over(site, undisturbed):
    site.configure(lease="4s", every="1d")
    first, second = pair(site)
    site.feed()
    first.kill()
    assert site.finish(second) == undisturbed


@pytest.mark.parametrize(
    ("at", "half_sent"),
    [("a check", False), ("UPDATE spc_head", False), ("INSERT INTO spc_snapshots", True)],
    ids=["in a check", "in a transaction", "in a statement"],
)
def test_a_frozen_daemon_is_taken_over_and_writes_nothing_stale_when_it_wakes(
    site, undisturbed, at, half_sent
):
    site.once()  # so that the settings are on record, and the first write to be trapped is of checks
    site.feed(400)
    sleeper = site.launch("run", trap=Trap(signal.SIGSTOP, at, half_sent=half_sent))
    sleeper.until_frozen()
    other = site.start()
    site.feed(600)
    site.caught_up(other)

    sleeper.send(signal.SIGCONT)
    holds(sleeper, SHARDS // 2)
    other.stop()
    assert site.finish(sleeper) == undisturbed
    assert "duplicate" not in sleeper.log.lower()  # the unique key was not needed


def test_a_source_that_is_down_is_one_alert_between_them(site, undisturbed):
    entries = (f'[[monitors]]\nname = "gone-{n}"\nsource = "gone"\ntable = "t"\n' for n in range(8))
    site.configure('[sources.gone]\nurl = "sqlite:///gone.db"\n' + "".join(entries), lease="4s")
    first, second = pair(site)
    first.until(site.health, "the alert")
    site.feed(400)
    site.caught_up(first)
    first.kill()
    assert site.finish(second) == undisturbed
    assert site.health() == [("sources.gone", "source", "open")]


def test_a_result_is_turned_down_once_its_lease_has_run_out_even_if_nobody_took_over(site):
    config, outcome = load(site.path), Outcome("solo", State())
    with open_store(config.store) as store:
        brief = Leases(store, "one", SECOND // 2)
        ledger = StoreLedger(store, config, brief)
        wait_for(lambda: brief.renew() or ledger.owns("solo"), "the lease")
        time.sleep(0.5)  # at least as long as it lasts
        assert ledger.owns("solo")
        assert ledger.save("solo", [outcome], {"solo": 0}, False) == set()
        assert not ledger.owns("solo")

        lasting = Leases(store, "one", DAY)
        lasting.renew()
        assert StoreLedger(store, config, lasting).save("solo", [outcome], {"solo": 0}, False) == {"solo"}


def test_a_lease_runs_out_in_time_for_a_takeover_within_its_length(site, server):
    now = "SELECT EXTRACT(EPOCH FROM now())" if server.backend == "postgresql" else "SELECT UNIX_TIMESTAMP()"
    with open_store(load(site.path).store) as store:
        leases = Leases(store, "one", DAY)
        leases.renew()
    ((expiry,),), ((seconds,),) = site.read("SELECT max(expires_us) FROM spc_leases"), site.read(now)
    assert DAY // 2 < expiry - seconds * SECOND < DAY - leases.renew_every
