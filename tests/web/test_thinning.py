import numpy as np
import pytest
import sqlalchemy as sa

from spcmon import compare, times
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings
from spcmon.store import browsing, tables
from spcmon.web import charts, timelines
from spcmon.web.drawing import Labels
from tests.web.plant import START

PEAKS = {"distance": 137, "level_statistic": 138, "spread_statistic": 900}


def test_thinned_readings_keep_both_spikes_and_the_gap():
    values = np.random.default_rng(0).standard_normal(100_001)
    values[[31_337, 31_338]] = 40, -40
    moments = START + times.SECOND * np.arange(len(values)) + times.DAY * (np.arange(len(values)) > 70_000)
    drawn = charts.readings_trace(Readings(moments, values), Labels("weight", "g"))["y"]
    assert len(drawn) < 1.01 * charts.MOST_READINGS
    assert {40, -40} < set(drawn)
    assert drawn.count(None) == 1


def test_a_weekend_is_cut_out_of_the_control_chart():
    n = np.arange(200)
    readings = Readings(
        START + times.MINUTE * n + 2 * times.DAY * (n >= 150), np.random.default_rng(0).normal(size=200)
    )
    sides = Sides(readings[:100], readings[100:], adjacent=True)
    layout = charts.control_chart(sides, compare(readings.values).fit, Labels("weight", "g"), (None, None))[
        "layout"
    ]
    assert "rangebreaks" not in layout["xaxis"]
    (cut,) = layout["xaxis2"]["rangebreaks"]
    assert [bound[:16] for bound in cut["bounds"]] == ["2025-03-01T02:30", "2025-03-03T02:28"]


@pytest.fixture
def long_history(store, shared):
    """1,000 checks in each kind of database, a week's pause after the 500th, and a peak for each finding."""
    with shared.store.read() as connection:
        model = dict(connection.execute(sa.select(tables.snapshots).limit(1)).mappings().one())
    rows = [
        model
        | {"id": n, "monitor": "long", "reading_number": 60 * n}
        | {"window_end": times.to_datetime(START + n * times.MINUTE + 7 * times.DAY * (n > 500))}
        | {column: 1e9 if n == peak else 0.001 * (n % 7) for column, peak in PEAKS.items()}
        for n in range(1, 1001)
    ]
    other = {"kind": "other", "threshold": 1, "p_value": 0.5, "effect": 0}
    others = [other | {"snapshot_id": n, "statistic": 9 if n == 555 else n % 7} for n in range(1, 1001)]
    with store.write() as connection:
        connection.execute(tables.findings.insert(), others)
        connection.execute(tables.snapshots.insert(), rows)
    with store.read() as connection:
        yield connection


def test_a_thinned_history_keeps_each_findings_peak_and_the_pause(long_history):
    frame = timelines.Frame(START, START + times.YEAR, [])
    found = browsing.thinned(long_history, "long", frame.start, frame.end, 100)
    assert (found.checks, found.every) == (1000, 10)
    for rows, peak in zip(found.by_kind.values(), [*PEAKS.values(), 555], strict=True):
        assert len(rows) == 100
        assert peak in [row["id"] for row in rows]
    heat_map = timelines.heat_map(found.by_kind["shape"], frame)
    cells, links = heat_map["data"][0], heat_map["meta"]["columns"]
    assert links.index(None) == 50
    assert [set(column) == {None} for column in cells["z"]] == [link is None for link in links]
    assert cells["x"] == sorted(cells["x"])
    assert len(cells["x"]) == len(links) + 1

    short = browsing.thinned(long_history, "long", START, START + 100 * times.MINUTE, 100)
    assert [row["id"] for row in short.by_kind["shape"]] == list(range(1, 101))
