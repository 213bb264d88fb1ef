import csv
import io
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import spcmon
from spcmon import times
from spcmon.store import history, tables
from spcmon.store.connection import open_store
from tests.conftest import new_database
from tests.plant import Plant, minute, normal, two_clusters


def fill(plant):
    plant.add(np.r_[normal(0, (660, 0, 1)), two_clusters(0, 420)])
    plant.run(normal(1, (780, 0, 1)), tag="b")
    return plant


@pytest.fixture(scope="module", params=["sqlite", "postgresql", "mariadb"])
def past(request, tmp_path_factory):
    """For the tests that only ask."""
    folder = tmp_path_factory.mktemp("past")
    with new_database(request.param, folder) as url:
        yield fill(Plant(url, folder))


def ends(snapshots):
    return [(snapshot["monitor"], snapshot["window_end"]) for snapshot in snapshots]


def test_snapshots_by_monitor_period_and_moment(past):
    period = past.json("snapshots", "--monitor", "line/b", "--from", minute(659), "--to", minute(719))
    assert ends(period) == [("line/b", minute(659)), ("line/b", minute(719))]
    assert ends(past.json("snapshots", "--at", minute(900))) == [
        ("line/b", minute(779)),
        ("line/a", minute(899)),
    ]
    assert ends(past.json("snapshots", "--at", minute(900), "--monitor", "line/a")) == [
        ("line/a", minute(899))
    ]
    assert past.json("snapshots", "--at", minute(598)) == []
    assert len(past.json("snapshots", "--monitor", "line")) == 9 + 4
    assert "Did you mean 'line/a'?" in past.cli("snapshots", "--monitor", "line/A").err


def test_what_was_known_goes_by_the_wall_clock(plant):
    past, then = fill(plant), times.iso(times.now())
    past.run(normal(2, (60, 0, 1)), tag="b")
    question = ("snapshots", "--monitor", "line/b", "--at", minute(5000))
    assert ends(past.json(*question)) == [("line/b", minute(839))]
    assert ends(past.json(*question, "--recorded-by", then)) == [("line/b", minute(779))]


def test_paging_meets_every_snapshot_once(past):
    with open_store(past.config.store) as store, store.read() as connection:
        for newest_first in (False, True):
            everything, paged = list(history.snapshots(connection, newest_first=newest_first)), []
            while page := list(
                history.snapshots(
                    connection,
                    newest_first=newest_first,
                    limit=3,
                    after_id=paged[-1]["id"] if paged else None,
                )
            ):
                paged += page
            assert paged == everything


def test_a_snapshot_holds_proper_densities_and_the_settings_then_in_force(small_plant):
    past = fill(small_plant)
    last = past.json("snapshots")[-1]["id"]
    past.configure("min_effect = 0.5\nlsl = -3\nusl = 3")
    past.run(two_clusters(1, 60))
    old, new = past.json("snapshot", last), past.json("snapshot", past.json("snapshots")[-1]["id"])
    for side in ("onset_density", "sunset_density"):
        assert min(old[side]) >= 0
        assert np.trapezoid(old[side], old["grid"]) == pytest.approx(1, abs=0.01)
    middle = old["grid"].index(0)
    assert old["sunset_density"][middle] < 0.6 * old["onset_density"][middle]
    assert (old["settings"]["min_effect"], new["settings"]["min_effect"]) == (0.25, 0.5)
    assert (old["limits"]["ppk"], new["limits"]["ppk"]) == (None, pytest.approx(1, abs=0.15))
    assert [row["id"] for row in past.json("audit", "settings", "--monitor", "line/a")] == [1, 2]


def test_python_sql_and_the_command_line_agree(past):
    with spcmon.History(past.path) as asked:
        [first] = asked.snapshots("line/a", end=minute(599))
        [last] = asked.snapshots("line/a", at=datetime(2030, 1, 1))
        a, b = asked.snapshot(first["id"]), asked.snapshot(last["id"])
        apart = asked.distance(first["id"], last["id"])
        assert [alert["kind"] for alert in asked.alerts(at=minute(1079))] == ["shape"]
        assert asked.alerts(at=minute(660)) == []
    assert first["window_start"] == datetime(2025, 1, 1, tzinfo=UTC)
    by_hand = np.sqrt(np.trapezoid(np.subtract(a["sunset_density"], b["sunset_density"]) ** 2, a["grid"]))
    assert (
        apart
        == pytest.approx(by_hand, rel=0.02)
        == past.json("distance", last["id"], first["id"])["distance"]
    )
    in_sql = past.sql(
        f"SELECT monitor, distance, threshold, drift FROM spc_snapshots WHERE id = {last['id']}"
    )
    assert in_sql == [("line/a", last["distance"], last["threshold"], True)]


def test_text_from_the_plant_stays_text(small_plant):
    tag = '=HYPERLINK("x")\x1b[31m[bold]'
    small_plant.run(normal(3, (600, 0, 1), (60, 9, 1)), tag=tag)
    small_plant.json("ack", 1, "--note", "=1+1\r\n@SUM(A1)\x00", "--user", "-admin")
    cells = [
        cell
        for row in csv.reader(io.StringIO(small_plant.cli("audit", "events", "--format", "csv").out))
        for cell in row
    ]
    assert any("1+1" in cell for cell in cells)
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@", "\t", "\r"))]
    for command in (["status"], ["alerts"], ["alert", 1], ["snapshots"], ["check"]):
        shown = small_plant.cli(*command).out
        assert "[bold]" in shown
        assert not re.search(r"[\x00-\x09\x0b-\x1f]", shown)


def test_every_table_and_audit_column_is_documented():
    page = (Path(__file__).parents[2] / "docs/store.md").read_text("utf-8")
    columns = {
        column.name for table in (*tables.CHAINED.values(), tables.alerts, tables.chain) for column in table.c
    }
    assert {name for name in (*tables.metadata.tables, *columns) if f"`{name}`" not in page} == set()
