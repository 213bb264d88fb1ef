"""What `check` prints and `init` writes is used as it stands, on simulated plants."""

import re
import sqlite3
import tomllib
from contextlib import closing

import numpy as np
import pytest

from spcmon import times
from spcmon.services import neighbours, tracks
from tests.context.line import Line
from tests.plant import START, spcmon
from tests.sources.site import recorded_reads

N = 2400
ROWS = np.arange(N)
ON, PRODUCT = ROWS % 500 < 350, ROWS // 150 % 3
KEYS = "window = 200\nstep = 100\n"


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=N)


def pasted(result):
    assert result.code == 0, result
    return "\n".join(line for line in result.out.splitlines() if line.startswith("    "))


LOAD, AIR = 70 + 20 * np.sin(ROWS / 37) + 5 * noise(1), 15 + 8 * np.sin(ROWS / 23) + noise(2)
# The keys, the columns, and a shift in the last 200 rows that the tag's own doings hide.
CASES = {
    "running settle": (
        {"value": ON * (80 + noise() - 30 * np.exp(-(ROWS % 500) / 3)), "rpm": 900 * ON},
        1.2 * ON,
    ),
    "mode": ({"value": 250 + 80 * PRODUCT + noise(), "sku": np.array(['a"', "b\\", "ç"])[PRODUCT]}, 2),
    "wear": ({"value": noise() + ROWS % 130 / 8, "insert_no": ROWS // 130}, 2),
    "cycle": ({"value": noise() + 9 * np.sin(2 * np.pi * ROWS / 144)}, 2),
    "predictor": ({"value": 0.004 * LOAD**2 + 1.5 * AIR + noise(), "load": LOAD, "air": AIR}, 2),
    "signal": ({"value": np.cumsum(20 + noise()).round(2) % 5000}, np.maximum(ROWS - N + 200, 0) * 2),
}


@pytest.mark.parametrize("keys", CASES)
def test_pasted_lines_load_and_catch_what_was_missed(tmp_path, keys):
    columns, shift = CASES[keys]
    columns = columns | {"value": columns["value"] + shift * (ROWS >= N - 200)}
    line = Line(tmp_path, KEYS, minutes=10, **columns).to(N - 200)
    lines = pasted(line.cli("check"))
    assert list(tomllib.loads(lines)) == keys.split()
    assert [hint["line"] for hint in line.json("check")[0]["hints"]] == re.findall(r"(?m)^ +(\w.*)", lines)

    def opened():
        start = times.iso(START + (N - 600) * 10 * times.MINUTE)
        alerts = line.json("replay", "--from", start)
        return [line.row(alert["opened_at"]) >= N - 200 for alert in alerts]

    line.configure(KEYS + lines)
    assert pasted(line.cli("check")) == ""
    line.to()
    assert set(opened()) == {True}
    line.configure(KEYS)
    assert set(opened()) != {True}


def tall(folder, tags, index="tag, ts"):
    """Text is stored on change."""
    with closing(sqlite3.connect(folder / "plant.db")) as database, database:
        database.execute("CREATE TABLE history (ts integer, tag text, value)")
        database.execute(f"CREATE INDEX by_time ON history ({index})")
        for tag, values in tags.items():
            is_text = values.dtype.kind == "U"
            kept = np.flatnonzero(np.r_[True, values[1:] != values[:-1]] if is_text else ~np.isnan(values))
            rows = [(START // times.SECOND + 60 * i, tag, values[i].item()) for i in kept.tolist()]
            database.executemany("INSERT INTO history VALUES (?, ?, ?)", rows)
    return folder / "config.toml"


def section(name, keys):
    return f'[[monitors]]\nname = "{name}"\ntable = "history"\n{KEYS}{keys}\n'


def check(path, sections, *options):
    path.write_text(f'[sources.plant]\nurl = "sqlite:///plant.db"\n{sections}')
    return spcmon("check", "--config", path, *options)


STATE = np.where(ON, "RUN", "STOP")


@pytest.mark.parametrize("index", ["tag, ts", "ts"])
def test_a_line_that_all_tags_need_is_given_once(tmp_path, index):
    path = tall(tmp_path, {"a": ON * (80 + noise()), "b": ON * (9 + noise(1) / 9), "state": STATE}, index)
    lines = pasted(check(path, section("m", 'each = "tag"')))
    assert tomllib.loads(lines) == {"running": {"column": "state", "is": "RUN"}}
    assert "works: 2 monitors" in check(path, section("m", f'each = "tag"\n{lines}')).out


def test_a_machine_that_writes_nothing_while_it_stands(tmp_path):
    path = tall(tmp_path, {"a": np.where(ON, noise(), np.nan), "state": STATE})
    lines = pasted(check(path, section("m", 'where = { tag = "a" }')))
    assert tomllib.loads(lines) == {"running": {"column": "state", "is": "RUN"}}


MIXED = {"a": ON * (80 + noise()), "b": ON * (80 + noise(1)), "plain": noise(2), "state": STATE}


def test_tags_that_differ_get_sections_of_their_own(tmp_path):
    path = tall(tmp_path, MIXED)
    *own, rest = pasted(check(path, section("m", 'each = "tag"'))).splitlines()
    result = check(
        path, section("m", f'each = "tag"\n{rest}') + section("n", "\n".join(['each = "tag"', *own]))
    )
    assert pasted(result) == ""
    assert re.findall(r"(?m)^./\w+$", result.out) == ["m/plain", "n/a", "n/b"]


def test_the_other_tags_are_read_within_bounds(tmp_path, monkeypatch):
    monkeypatch.setattr(tracks, "MOST_ROWS", 50)
    path = tall(tmp_path, {f"t{i}": noise(i)[:100] for i in range(200)})
    with recorded_reads() as reads:
        assert check(path, section("m", 'where = { tag = "t7" }')).code == 0
    # The list of tags, the tag's own rows, and those of its neighbours.
    assert sum(rows for _, rows in reads) < 200 + 400 + 50 * neighbours.MOST_TAGS


def test_imported_series_are_set_against_each_other_but_never_in_a_circle(tmp_path):
    flow = 50 + 10 * np.sin(ROWS / 20) + noise()
    rows = [
        f"{times.iso(START + i * times.MINUTE)},{x:.3f},{x / 9 + e / 4:.3f}"
        for i, x, e in zip(range(N), flow, noise(1), strict=True)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["time,flow,drop", *rows]))
    path = tmp_path / "config.toml"
    path.write_text("".join(f'[[monitors]]\nname = "{n}"\nseries = "{n}"\n' for n in ("flow", "drop")))
    assert spcmon("import", tmp_path / "a.csv", "--config", path).code == 0
    lines = pasted(spcmon("check", "--config", path))
    assert tomllib.loads(lines) == {"predictor": "flow"}
    path.write_text(path.read_text() + lines)
    assert pasted(spcmon("check", "--config", path)) == ""


def after_init(folder):
    path = folder / "new.toml"
    assert spcmon("init", folder / "plant.db", "--config", path).code == 0
    usual = ("name", "table", "time", "value")
    written = {
        m["name"]: {k: m[k] for k in m if k not in usual} for m in tomllib.loads(path.read_text())["monitors"]
    }
    return written, path.read_text(), pasted(spcmon("check", "--config", path))


def test_init_writes_what_is_unmistakable(tmp_path):
    made = np.cumsum(np.random.default_rng(0).poisson(20, N))
    columns = {"n": ROWS + 7, "made": made, "on_off": 1 * ON, "recipe": PRODUCT, "tool_no": ROWS // 130}
    columns |= {"flow": ON * (80 + noise()), "weight": 9 * PRODUCT + noise(1), "load": LOAD}
    Line(tmp_path, **columns, nox=LOAD + 4 * noise(3)).to()
    written, text, left = after_init(tmp_path)
    assert written == {
        "readings.made": {"signal": "counter"},
        "readings.flow": {"running": {"column": "on_off", "is": 1}},
        "readings.weight": {"mode": "recipe"},
        "readings.load": {},
        "readings.nox": {},
    }
    assert '# It only rises, as a running total does.\nsignal = "counter"' in text
    assert tomllib.loads(left) == {"predictor": "load"}


def test_init_on_a_tall_table(tmp_path):
    tall(tmp_path, MIXED)
    written, _, left = after_init(tmp_path)
    running = {"running": {"column": "state", "is": "RUN"}}
    assert written == {
        "history": {"each": "tag", "where": {"tag": ["plain"]}},
        "history.a": {"where": {"tag": "a"}} | running,
        "history.b": {"where": {"tag": "b"}} | running,
    }
    assert left == ""
