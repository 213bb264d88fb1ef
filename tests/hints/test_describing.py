"""What `check` says of monitors that have context keys, and of many monitors at once."""

import numpy as np
import pytest

from tests.context.line import Line
from tests.hints.test_pasting import ON, PRODUCT, ROWS, N, check, noise, section, tall
from tests.plant import spcmon

RUNNING = 'running = { column = "state", is = "RUN" }\n'
PRODUCTS = np.array(["can", "pint", "keg"])[PRODUCT]


def test_stops_and_other_modes_are_no_trouble(tmp_path):
    state = np.where(ROWS % 100 < 40, "RUN", "STOP")
    keys = f'window = 40\n{RUNNING}settle = "5m"\nmode = "product"'
    line = Line(tmp_path, keys, value=noise(), state=state, product=PRODUCTS).to()
    rows = {row["monitor"]: row for row in line.json("check")}
    assert {name: (row["pause"], row["oddities"]) for name, row in rows.items()} == {
        "m/can": ("stopped", []),
        "m/keg": ("idle", []),
        "m/pint": ("idle", []),
    }
    assert rows["m/keg"]["reads"].endswith("while state is 'RUN' and product is 'keg', after 5 min to settle")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('mode = "late"', "most of the rows. A row needs a value of 'late'"),
        ('mode = "blank"', "No row has a value of 'blank'"),
        ('signal = "counter"', "A running total seldom falls."),
        (
            'mode = "product"\nusl = { cann = 3 }',
            "usl has a value for 'cann', which product has not been lately. Did",
        ),
        ('running = { column = "state", is = "RUNS" }', "Does it name the right state or limit?"),
        (f'{RUNNING}settle = "1d"', "No run lasts longer than `settle`"),
        ('cycle = "1y"', 'Add resample = "10m".'),
        ('cycle = "1w"\nlearn = "10d"', "`learn` does not reach back over two cycles"),
        ('cycle = "1d"\npredictor = ["a", "b"]', "against a, b and the time of day."),
    ],
)
def test_remedies(tmp_path, keys, words):
    columns = {"late": np.where(ROWS > N - 50, "x", None), "blank": [None] * N, "a": noise(1), "b": noise(2)}
    line = Line(tmp_path, keys, value=noise(), state=np.where(ON, "RUN", "STOP"), product=PRODUCTS, **columns)
    assert words in line.to().cli("check").out


def test_a_frozen_tail_is_not_learned(tmp_path):
    line = Line(tmp_path, "window = 200", value=np.where(ROWS < 1200, 50 + noise(), 70)).to()
    (row,) = line.json("check")
    assert "(1,200 readings)" in row["learned"]
    assert any("looks stuck" in note for note in row["oddities"])


def test_a_note_is_given_once_and_a_coarse_gauge_gets_none(tmp_path):
    # They end together, or their ages would round to one figure or to two, by the time of day.
    held = {f"t{i}": np.where(ROWS[:111] < 11 - i, np.nan, noise(i)[:111]) for i in range(12)}
    path = tall(tmp_path, {tag: np.round(20 + values / 2) for tag, values in held.items()})
    out = check(path, section("m", 'each = "tag"')).out
    assert (out.count("The last reading is"), out.count("warming up"), out.count("Note")) == (1, 1, 1)
    assert "Notes on all 12 monitors" in out
    assert "there are 100 of 200 readings. (The figures are those of m/t0.)" in out


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (
            np.where(ROWS % 400 == 7, 85, 20 + 3 * noise()),
            "85 lies far from the other readings, and comes 6 times.",
        ),
        (np.where(ROWS % 3, 20 + noise(), 2**31 - 1), "2147483647 lies far"),
        (ON * (20 + noise()), None),
        (np.clip(50 + 40 * noise(), 0, 100), None),
    ],
)
def test_a_repeated_value_far_from_the_rest(tmp_path, values, words):
    out = Line(tmp_path, value=values).to().cli("check").out
    assert words in out if words else "sentinels" not in out


def test_an_empty_config_does_not_work(tmp_path):
    (tmp_path / "config.toml").write_text("")
    result = spcmon("check", "--config", tmp_path / "config.toml")
    assert (result.code, result.out) == (2, "")
    assert "nothing would be watched" in result.err
