"""Reloads, logs, secrets and systemd."""

import json
import signal
import socket
from contextlib import closing

import pytest

from tests.faults.processes import PATIENCE, fetch, free_port, needs_faults
from tests.faults.servers import PASSWORD

pytestmark = needs_faults

EXTRA = '[[monitors]]\nname = "extra"\ntable = "readings"\nwhere = { tag = "c" }\n'
BROKEN = '[[monitors]]\nname = "broken"\ntable = "dropped"\n'
STICK_IN_A_CHECK = """
import threading, spcmon.daemon.service as service, spcmon.monitoring.checking as checking
checking.judge = lambda *_, **__: threading.Event().wait()
service._STALLED_SECONDS = 2 - 10 * 300  # less the ten timeouts that are allowed on top
service._STOP_SECONDS = 1
"""
FLEETS_IN_CYCLES = """
import os, weakref, spcmon.daemon.service as service
class Fleet(service.Fleet):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.cycle = self  # so that only a collection can free it
        weakref.finalize(self, os.write, 2, b"A fleet was freed.")
service.Fleet = Fleet
"""


def metric(port, name):
    (line,) = (line for line in fetch(port, "/metrics").splitlines() if line.startswith(name))
    return float(line.split()[-1])


def test_sighup_takes_a_good_config_and_keeps_the_old_one_over_a_bad(site, undisturbed):
    site.feed(200)
    daemon = site.start()
    faults = [
        ("[[monitors", "not valid TOML"),
        (EXTRA + "windw = 100", "Did you mean 'window'?"),
        (BROKEN, "no table or view 'dropped'"),
        ('[[notify]]\nname = "n"\nurl = "nonsense"', "apprise cannot use it"),
        ('[web]\nlisten = "127.0.0.1:1"', "takes a restart"),
        ("[[monitors", "not valid TOML"),  # the same fault again is answered again
    ]
    for count, (fault, complaint) in enumerate(faults, 1):
        site.configure(fault)
        daemon.send(signal.SIGHUP)
        daemon.says("the old one stays in force", count)
        assert complaint in daemon.log.rpartition("stays in force")[2]
    site.feed(300)
    site.caught_up(daemon)

    site.configure(EXTRA)
    site.feed(600)
    daemon.send(signal.SIGHUP)
    daemon.until(lambda: site.read("SELECT id FROM spc_snapshots WHERE monitor = 'extra'"), "the new monitor")
    site.configure()
    daemon.send(signal.SIGHUP)
    daemon.says("The config was reloaded", 2)
    assert site.finish(daemon) == undisturbed
    assert site.read("SELECT count(*) FROM spc_snapshots WHERE monitor = 'extra'") < [(21,)]


def test_a_reload_frees_the_old_fleet(site):
    site.configure(every="1h")
    site.feed(200)
    daemon = site.start(prelude=FLEETS_IN_CYCLES)
    site.caught_up(daemon)
    daemon.send(signal.SIGHUP)
    daemon.says("A fleet was freed.")
    assert daemon.log.count("A fleet was freed.") == 1


def test_a_thousand_failures_are_one_line_and_one_alert_in_a_json_log(site, undisturbed):
    port = free_port()
    site.configure(f'{BROKEN}every = "1ms"\n[web]\nlisten = "127.0.0.1:{port}"')
    daemon = site.launch("run", "--log-format", "json").says("The dashboard is at").says("Watching")
    daemon.until(lambda: metric(port, 'spcmon_failures_total{kind="check"}') >= 1000, "1,000 failures")
    assert json.loads(fetch(port, "/healthz")) == {"status": "ok"}
    assert site.finish(daemon) == undisturbed
    entries = [json.loads(line) for line in daemon.log.splitlines()]
    assert all(entry.keys() == {"time", "level", "message"} for entry in entries)
    (error,) = (entry["message"] for entry in entries if entry["level"] != "info")
    assert "no table or view 'dropped'" in error
    assert site.health() == [("broken", "failing", "open")]


def test_a_daemon_that_is_stuck_says_so_and_still_ends_on_sigterm(site):
    port = free_port()
    site.configure(f'[web]\nlisten = "127.0.0.1:{port}"')
    daemon = site.start(prelude=STICK_IN_A_CHECK).says("The dashboard is at")
    daemon.until(lambda: metric(port, "spcmon_scheduler_up") == 1, "good health")
    site.feed()
    daemon.until(lambda: metric(port, "spcmon_scheduler_up") == 0, "bad health")
    daemon.stop()


def test_a_second_daemon_on_sqlite_is_told_why_not_and_in_json_if_asked(site, undisturbed):
    first = site.start()
    for command in (["run"], ["run", "--once"]):
        second = site.launch(*command, "--log-format", "json")
        assert second.exit_code() == 1
        assert "another spcmon daemon is already running" in json.loads(second.log)["message"]
    assert site.finish(first) == undisturbed


def test_no_password_reaches_a_log_an_error_or_the_store(new_site, server):
    site, wrong = new_site(source=server.new_database()), "wr0ng-passw0rd"
    login = f"{server.backend}://spc:${{SECRET}}@127.0.0.1"
    urls = {
        "refused": f"{server.backend}://spc:{wrong}@127.0.0.1:{server.port}/none",
        "absent": f"{login}:{server.port}/none",
        "closed": f"{login}:{free_port()}/none",
        "in-query": f"{server.backend}://spc@127.0.0.1:{server.port}/none?password={wrong}",
        "bad-option": f"{login}:{server.port}/none?passwort={wrong}",
    }
    sections = [
        f'[sources.{name}]\nurl = "{url}"\n[[monitors]]\nname = "{name}"\nsource = "{name}"\ntable = "t"\n'
        for name, url in urls.items()
    ]
    site.configure("".join(sections))
    site.feed(150)
    environment = {"SECRET": PASSWORD, "SPCMON_DEBUG": "1"}
    daemon = site.start(environment=environment)
    daemon.until(lambda: len(site.health()) == len(urls), "an alert for each source")
    daemon.stop()
    runs = [site.launch(*command, environment=environment) for command in (["run", "--once"], ["check"])]
    assert [run.exit_code() != 0 for run in runs] == [True, True]

    stored = [path.read_bytes().decode("latin-1") for path in site.folder.glob("spcmon.db*")]
    everything = "".join([*stored, *(run.log + run.out for run in site.daemons)])
    assert everything.count("cannot connect") >= 3 * len(urls)
    assert [secret for secret in ("s3cr", "w0rd") if secret in everything] == []


@pytest.mark.parametrize("server", ["postgresql"], indirect=True)
def test_systemd_hears_ready_then_the_watchdog_even_with_the_store_down_then_stopping(new_site, server):
    site, name = new_site(store=server.new_database()), f"spcmon-test-{server.port}"
    server.crash()
    with closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(PATIENCE)
        daemon = site.launch("run", environment={"NOTIFY_SOCKET": f"@{name}"})
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        daemon.send(signal.SIGTERM)
        while (state := systemd.recv(99)) == b"WATCHDOG=1":
            continue
    assert state == b"STOPPING=1"
    assert daemon.exit_code() == 0
