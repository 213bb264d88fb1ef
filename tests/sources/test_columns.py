"""Whatever columns an entry asks for come with its readings, from the same row or from rows of their own."""

import numpy as np
import pytest

from spcmon import times
from spcmon.daemon.feeds import Feeds
from spcmon.sources import catalog
from spcmon.sources.catalog import Wanted
from tests.sources.site import MINUTE, START, TALL

NAN = np.nan
WANTED = {'speed "%" :x': Wanted("running", "SPEED"), "mode": Wanted("mode", None, {"tag": "grade"})}
ROWS = [
    (START, 1.0, "a", 10.0),
    (START + MINUTE, 2.0, "a", 20.0),
    (START + MINUTE, 7.0, "grade", None),
    (START + 2 * MINUTE, 3.0, "a", None),
    (START + 2 * MINUTE, 3.0, "a", None),
    (START + 3 * MINUTE, None, "a", 40.0),
    (START + 9 * MINUTE, 5.0, "a", -999.0),
]


@pytest.mark.parametrize(
    ("keys", "values", "speed", "mode"),
    [
        ({}, [1, 2, 3, 5], [10, 20, NAN, NAN], [NAN, 7, 7, NAN]),
        ({"resample": "2m"}, [1.5, 3, 5], [15, NAN, NAN], [NAN, 7, NAN]),
    ],
)
def test_an_unknown_cell_is_nan_and_costs_no_reading(site, monkeypatch, keys, values, speed, mode):
    monkeypatch.setattr(catalog, "wanted_columns", lambda _: WANTED)
    site.table(TALL + ", speed double precision", ROWS)
    config = site.watch(each="tag", sentinels=[-999], duplicates="drop", **keys).config
    first = times.from_datetime(START)
    with Feeds(config) as feeds:
        feed = feeds.open(config.monitors[0])
        assert feed.tags() == ["a"]
        rows = feed.between(["a", "absent"], first, first + times.DAY)
    assert rows["a"].readings.values.tolist() == values
    np.testing.assert_equal(rows["a"].readings.columns, dict(zip(WANTED, [speed, mode], strict=True)))
    assert rows["absent"].readings.columns.keys() == WANTED.keys()
