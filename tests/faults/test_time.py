"""Clocks that step, and time spent down."""

import re
import signal
import subprocess

import pytest

from tests.faults.daemons import Trap
from tests.faults.processes import needs_faults, tool
from tests.plant import normal

pytestmark = needs_faults

WEEK = 7 * 24 * 60  # readings
# faketime 0.9.10 shifts the end of time.sleep although told to leave the monotonic clock alone.
SLEEP_BY_SELECT = "import select, time; time.sleep = lambda seconds: select.select([], [], [], seconds)"


class WrongClock:
    """The wall clock of the processes that are given `environment`, and of no other."""

    def __init__(self, path):
        self._path = path
        self.set("+0")
        library = subprocess.check_output([tool("faketime"), "-m", "-f", "+0", "printenv", "LD_PRELOAD"])
        self.environment = {
            "LD_PRELOAD": library.decode().strip(),
            "FAKETIME_TIMESTAMP_FILE": str(path),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }

    def set(self, offset):
        self._path.with_suffix(".new").write_text(offset)
        self._path.with_suffix(".new").replace(self._path)


@pytest.mark.parametrize("server", ["postgresql"], indirect=True)
def test_the_clock_steps_both_ways_and_neither_checks_nor_leases_care(
    new_site, server, undisturbed, tmp_path
):
    site, clock = new_site(store=server.new_database()), WrongClock(tmp_path / "clock")
    site.configure(lease="1m")
    daemon = site.start(environment=clock.environment, prelude=SLEEP_BY_SELECT, fresh=True)
    for steps, offset in enumerate(["-3h", "+30d", "+0"], 1):
        clock.set(offset)
        daemon.says("The clock stepped", steps)
        site.feed(200 * steps)
        site.caught_up(daemon)
    assert site.finish(daemon) == undisturbed
    hours = [round(int(step) / 3600) for step in re.findall(r"stepped by (\S+) s", daemon.log)]
    assert hours == [-3, 723, -720]


def test_a_week_of_downtime_is_caught_up_while_live_monitors_go_on(new_site):
    story = {tag: normal(seed, (WEEK // 2, 0, 1), (WEEK // 2, seed, 1)) for seed, tag in enumerate("abcde")}
    story |= {"live": normal(8, (240, 0, 1)), "solo": normal(9, (240, 0, 1))}
    site, reference = new_site(story=story), new_site(story=story)
    for each in (site, reference):
        each.configure(step=120, every="1ms" if each is site else "1m")
    site.feed(120)
    site.once()
    site.feed(tags="abcde")

    daemon = site.start(trap=Trap(signal.SIGSTOP))
    daemon.until_frozen()
    site.feed(tags=["live", "solo"])
    daemon.send(signal.SIGCONT)
    results = site.finish(daemon)

    latest = dict(site.read("SELECT monitor, max(id) FROM spc_snapshots GROUP BY monitor"))
    assert latest["line/live"] < max(latest[f"line/{tag}"] for tag in "abcde")
    reference.feed()
    reference.once()
    assert results == reference.results()
    assert len(results.snapshots) == 5 * WEEK // 120 + 4
