import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa

from spcmon.errors import InputError
from spcmon.store import series, spool, tables

ORIGIN = series.Origin("kiln.csv", "ab" * 32, "ada", {})


def chunk(name, *readings):
    times, values = zip(*readings, strict=True)
    return name, np.array(times), np.array(values, dtype=float)


def load(store, *chunks, **options):
    with series.spooled(chunks) as spooled:
        loaded = series.load(store, spooled, ORIGIN, **options)
    return [(each.new, each.already_there, each.conflicting) for each in loaded]


def stored(store):
    readings = tables.readings.c
    query = (
        sa.select(tables.series.c.name, readings.time_us, readings.repeat, readings.value)
        .join_from(tables.series, tables.readings, tables.series.c.id == readings.series_id)
        .order_by(readings.series_id, readings.time_us, readings.repeat)
    )
    with store.read() as connection:
        return list(map(tuple, connection.execute(query)))


def events(store):
    with store.read() as connection:
        return connection.execute(sa.select(tables.events)).all()


def test_readings_are_stored_exactly_and_once(store):
    awkward = [0.1 + 0.2, 1e-300, -1.7976931348623157e308, 5e-324, 123456789.12345679]
    names = ["flow", "Flow", "flów", "100% 'x' \\ 🙂"]
    chunks = [chunk(name, *enumerate(awkward, -2)) for name in names]
    assert load(store, *chunks) == [(5, 0, 0)] * 4
    assert load(store, *chunks) == [(0, 5, 0)] * 4
    assert stored(store) == [
        (name, time, 0, value) for name in names for time, value in enumerate(awkward, -2)
    ]

    first, second = events(store)
    assert (first.action, first.actor) == ("imported", "ada")
    expected = {"file": "kiln.csv", "sha256": "ab" * 32, "new": 0, "already_there": 20}
    assert json.loads(second.detail).items() >= expected.items()


def test_overlapping_exports_add_up_to_the_whole(store, monkeypatch):
    monkeypatch.setattr(spool, "SLICE", 50)
    monkeypatch.setattr(spool, "_STRIDE", 5)
    rng = np.random.default_rng(0)
    whole = list(
        zip(np.sort(rng.integers(0, 150, 600)).tolist(), rng.integers(0, 3, 600).tolist(), strict=True)
    )
    assert load(store, chunk("x", *whole[:301])) == [(301, 0, 0)]
    shuffled = [whole[index] for index in rng.permutation(600)]
    assert load(store, *(chunk("x", *shuffled[at : at + 70]) for at in range(0, 600, 70))) == [(299, 301, 0)]
    assert load(store, chunk("x", *whole[200:400])) == [(0, 200, 0)]
    assert Counter((time, value) for _, time, _, value in stored(store)) == Counter(whole)


def test_a_different_value_stops_everything_unless_the_stored_one_is_to_stand(store):
    load(store, chunk("x", (1, 1), (1, 5), (2, 2)))
    before = stored(store)
    assert before == [("x", 1, 0, 1), ("x", 1, 1, 5), ("x", 2, 0, 2)]
    chunks = chunk("other", (1, 1)), chunk("x", (1, 5), (2, 2.5), (3, 3))
    with pytest.raises(InputError, match=r"'x' is 2\.5 at .* but 2\.0 in the store.*--keep-stored"):
        load(store, *chunks)
    assert (stored(store), len(events(store))) == (before, 1)

    assert load(store, *chunks, keep_stored=True) == [(1, 0, 0), (1, 1, 1)]
    assert stored(store) == [*before, ("x", 3, 0, 3), ("other", 1, 0, 1)]


def test_another_unit_is_refused(store):
    load(store, chunk("x", (1, 1)))
    load(store, chunk("x", (2, 1)), units={"x": "°C"})
    load(store, chunk("x", (3, 1)), units={"x": "deg C"})
    with pytest.raises(InputError, match="in °F in the file, but in °C"):
        load(store, chunk("x", (4, 1)), units={"x": "°F"})


def test_imports_at_the_same_time_double_nothing(store):
    readings = chunk("x", *((n, n) for n in range(2000)))
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: load(store, readings), range(3)))
    assert sorted(results) == [[(0, 2000, 0)], [(0, 2000, 0)], [(2000, 0, 0)]]


def test_a_name_too_long_for_the_store_is_refused():
    with pytest.raises(InputError, match="longer than the limit"), series.spooled([chunk("x" * 256, (1, 1))]):
        pass
