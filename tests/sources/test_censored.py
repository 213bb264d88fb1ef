"""Results such as "<0.05" in a column of text."""

import numpy as np
import pytest

from spcmon.daemon.feeds import Feeds
from spcmon.services.check import check_config
from spcmon.services.reproduce import reproduce
from spcmon.sources.feed import Feed
from spcmon.store import history
from spcmon.store.connection import open_store
from tests.sources.site import MINUTE, START, only, simulate, windows

TEXT = "ts {time}, value varchar(30)"


def with_cells(cells, count=44):
    return [(at, cells.get(i, repr(value))) for i, (at, value) in enumerate(simulate(count))]


def test_censored_cells_are_readings_and_other_text_is_not(site):
    censored = {3: ("<0.05", 0.025), 4: ("ND<0.05", 0.025), 9: (">200", 202.0), 11: (" <= 1e-2", 0.005)}
    censored[12] = ("<0.05", 0.025)
    others = {20: "ND", 21: "<0,05", 22: "<nan", 23: None}
    site.table(TEXT, with_cells({i: cell for i, (cell, _) in censored.items()} | others))
    watch = site.watch().once()
    readings = [
        (at, censored[i][1] if i in censored else value) for i, (at, value) in enumerate(simulate(44))
    ]
    assert watch.windows() == {"m": windows(readings[:20] + readings[24:])}
    assert watch.status("left_out") == {"not_a_number": 3, "null": 1}
    (row,), _ = check_config(watch.config)
    (note,) = [note for note in row["oddities"] if "censored" in note]
    assert note.startswith("Of the latest 44 values, 5 are censored")
    assert note.endswith("'<0.05' counts as 0.025.")


@only("sqlite")
@pytest.mark.parametrize(("before", "after", "alerts"), [(0.1, 0.5, True), (0.6, 0.6, False)])
def test_a_change_in_their_share_is_an_alert(site, before, after, alerts):
    noise = np.random.default_rng(3)
    # Only the share changes: the results above the limit stay as they were.
    is_below = noise.random(2400) < np.repeat([before, after], [2100, 300])
    cells = np.where(is_below, "<0.05", np.char.mod("%.4f", 0.05 + noise.exponential(0.03, 2400)))
    site.table(TEXT, [(START + i * MINUTE, str(cell)) for i, cell in enumerate(cells)])
    watch = site.watch(window=600, step=150, false_alarm_every=100_000).once()
    assert bool([alert for alert in watch.alerts() if alert[2] != "stale"]) == alerts


@only("sqlite")
def test_long_runs_below_the_limit_are_no_stuck_sensor_where_they_are_the_habit(site):
    noise = np.random.default_rng(4)
    runs = [["<0.05"] * noise.integers(20, 90) + [f"{noise.uniform(0.05, 0.2):.3f}"] for _ in range(25)]
    cells = [cell for run in runs for cell in run] + ["<0.05"] * 100
    site.table(TEXT, [(START + i * MINUTE, cell) for i, cell in enumerate(cells)])
    watch = site.watch(window=600, step=100).once()
    assert watch.status("left_out") == {}
    assert "stuck" not in [alert[2] for alert in watch.alerts()]


@only("sqlite")
@pytest.mark.parametrize("method", [1, 2])
def test_a_snapshot_is_reproduced_from_the_readings_that_its_method_saw(site, method, monkeypatch):
    site.table(TEXT, with_cells({3: "<0.05", 9: ">200"}))
    watch, opened, stored = site.watch(), Feeds.open, history.snapshot_row
    with monkeypatch.context() as patch:
        if method == 1:
            patch.setattr(Feeds, "open", lambda *arguments: Feed.as_method_1(opened(*arguments)))
        watch.once()
    assert watch.status("left_out") == ({"not_a_number": 2} if method == 1 else {})
    monkeypatch.setattr(history, "snapshot_row", lambda *a: stored(*a) | {"method_version": method})
    with open_store(watch.config.store) as store:
        found = reproduce(watch.config, store, 1)
    assert (found.readings_from, found.obstacle) == ("source", None)
