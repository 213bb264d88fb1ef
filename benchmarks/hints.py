"""Which hints `spcmon check` gives: on simulated tags that need none or a known one, and on public data.

python benchmarks/hints.py simulated [--runs N]
python benchmarks/hints.py recorded DATA [--each]
"""

import argparse
import csv
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from replaying import header, row
from scipy.signal import lfilter

from spcmon import times
from spcmon.config.file import parse
from spcmon.learning.hints.history import Column, History
from spcmon.learning.hints.recognise import recognise
from spcmon.services.check import check_config

KEYS = ("running", "settle", "signal", "mode", "wear", "cycle", "predictor")
# Readings, and minutes between them.
HISTORIES = [(700, 1), (5000, 1), (20_000, 1), (3000, 10), (2000, 60), (400, 1440)]


def sluggish(rng, n, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=n + 3000))[3000:]


def walk(rng, n):
    return rng.normal(size=n).cumsum()


PLAIN = {
    "white noise": lambda rng, n: rng.normal(50, 1, n),
    "sluggish": lambda rng, n: 50 + sluggish(rng, n, rng.choice([0.9, 0.99, 0.999])),
    "random walk": walk,
    "smooth wanderer": lambda rng, n: sluggish(rng, n, 0.98).cumsum(),
    "trend": lambda rng, n: 100 + np.arange(n) * rng.choice([0.001, 0.1, 10]) + rng.normal(size=n),
    "coarse": lambda rng, n: np.round(rng.choice([1, 20]) + 0.7 * sluggish(rng, n, 0.99)),
    "percentage, often at 0 or 100": lambda rng, n: np.clip(50 + 45 * sluggish(rng, n, 0.98), 0, 100),
    "temperature up to 360": lambda rng, n: np.clip(200 + 120 * sluggish(rng, n, 0.95), 0, 360),
    "uniform from 0 to 360": lambda rng, n: rng.uniform(0, 360, n),
    "oven at 355 with dropouts": lambda rng, n: rng.normal(355, 1, n) * (rng.random(n) > 0.02),
    "small counts": lambda rng, n: rng.poisson(np.exp(sluggish(rng, n, 0.99))),
    "one step": lambda rng, n: rng.normal(50, 1, n) + 8 * (np.arange(n) > rng.integers(n)),
}


def bystanders(rng, n):
    """Columns that have nothing to do with the tag."""
    rows, length = np.arange(n), n // rng.integers(4, 30)
    numbers = {
        "id": rows,
        "total": rng.poisson(20, n).cumsum(),
        "level": walk(rng, n),
        "air": sluggish(rng, n, 0.999),
        "ramp": rows / n + rng.normal(0, 0.01, n),
        "tool": rows // (n // rng.integers(4, 30)),
        "speed": 50 * (rows // (n // rng.integers(6, 30)) % 3 > 0),
    }
    columns = {name: Column(values.astype(float)) for name, values in numbers.items()}
    return columns | {"product": Column((rows // length % 2).astype(float), ("can", "pint"))}


def planted(rng, n):
    """For each case, the keys that it needs, its readings and the columns that explain them."""
    rows, noise = np.arange(n), sluggish(rng, n, rng.choice([0, 0.5, 0.8]))
    lengths = rng.integers(200, 700, n)
    run = np.repeat(rows[:100], lengths[:100])[:n]
    age, on = rows - np.searchsorted(run, run), run % 3 < 2
    since = rows - np.maximum.accumulate(np.where(on, 0, rows))
    load, air = 70 + 12 * sluggish(rng, n, 0.98), 15 + 5 * sluggish(rng, n, 0.995)
    day, order = np.sin(2 * np.pi * rows / 1440), rng.permutation(3)[run % 3]
    yield "stops", {"running"}, on * (80 + noise), {}
    yield (
        "stops and warm-ups",
        {"running", "settle"},
        on * (80 + noise - 20 * np.exp(-since / 8)),
        {"rpm": 900 * on},
    )
    yield "counter", {"signal"}, rng.poisson(20, n).cumsum() % 65_536, {}
    yield "angle", {"signal"}, (rng.uniform(-10, 10) + 15 * noise) % 360, {}
    yield "products 3 sd apart", {"mode"}, noise + 3 * order, {"recipe": order}
    yield "wear of 5 sd", {"wear"}, noise + age / 90, {"insert": run}
    yield "daily swing of 2 sd", {"cycle"}, noise + 2 * day, {}
    yield "two predictors", {"predictor"}, noise + 0.002 * load**2 + 0.6 * air, {"load": load, "ambient": air}
    yield (
        "stops, products and a day",
        {"running", "mode", "cycle"},
        (rows % 1900 < 1500) * (80 + noise + 9 * order + 3 * day),
        {"recipe": order},
    )


def hinted(values, minutes, others):
    moments = np.arange(len(values)) * minutes * times.MINUTE
    return recognise(History("x", moments, moments, np.asarray(values, float), others))


def simulated(runs):
    header("plain simulated tag", "histories", "with a hint")
    for number, (name, make) in enumerate(PLAIN.items()):
        rng = np.random.default_rng(number)
        found = [hinted(make(rng, n), step, bystanders(rng, n)) for n, step in HISTORIES * runs]
        keys = Counter(hint.key + " (certain)" * hint.certain for hints in found for hint in hints)
        row(name, len(found), f"{sum(map(bool, found))} {dict(keys) or ''}".strip())
    header("planted", "histories", "just the right keys", "others")
    right, wrong, rng = Counter(), {}, np.random.default_rng(0)
    for _ in range(runs):
        for name, keys, values, columns in planted(rng, 10_000):
            others = bystanders(rng, 10_000) | {n: Column(c.astype(float)) for n, c in columns.items()}
            found = {hint.key for hint in hinted(values, 1, others)}
            right[name] += found == keys
            wrong.setdefault(name, Counter()).update([" ".join(sorted(found)) or "none"] * (found != keys))
    for name, count in right.items():
        row(name, runs, count, dict(wrong[name]) or "")


def table_of(path):
    """The names and rows of a file, with times made up where it has none."""
    if path.suffix == ".dat":
        rows = np.loadtxt(path)
        names = [*(f"XMEAS_{i}" for i in range(1, 42)), *(f"XMV_{i}" for i in range(1, 12))]
        rows, step = (rows if rows.shape[1] == len(names) else rows.T).tolist(), 180
    else:
        lines = path.read_text("utf-8-sig").splitlines()
        (names, *rows), step = csv.reader(lines, delimiter=";" if ";" in lines[0] else ","), 3600
    if "time" in names[0]:
        return ["ts", *names[1:]], rows
    return ["ts", *names], [[1_700_000_000 + i * step, *cells] for i, cells in enumerate(rows)]


def config_for(path, folder):
    """A monitor for every column, with no context keys. Exports are imported, and watched as series."""
    written = {"sources": {"plant": {"url": "sqlite:///plant.db"}}, "defaults": {"learn": False}}
    if path.parent.name == "exports":
        (folder / "config.toml").write_text("")
        command = [sys.executable, "-m", "spcmon", "import", path, "--date-order", "dmy"]
        subprocess.run(
            command[: 5 if "solar_plant" in path.name else 7], cwd=folder, check=True, capture_output=True
        )
        with closing(sqlite3.connect(folder / "spcmon.db")) as store:
            names = [name for (name,) in store.execute("SELECT name FROM spc_series")]
        return parse(
            written | {"monitors": [{"name": n.replace("/", "-"), "series": n} for n in names]}, folder
        )
    names, rows = table_of(path)
    with closing(sqlite3.connect(folder / "plant.db")) as plant, plant:
        plant.execute(f"CREATE TABLE t ({', '.join(f'[{name}] numeric' for name in names)})")
        plant.execute("CREATE INDEX by_time ON t (ts)")
        plant.executemany(f"INSERT INTO t VALUES ({', '.join('?' * len(names))})", rows)
    monitors = [{"name": name, "table": "t", "value": name} for name in names[1:]]
    return parse(written | {"monitors": monitors}, folder)


def recorded(data, each):
    header("data", "tags", "with a hint", *KEYS, "seconds")
    for group in sorted(path for path in data.iterdir() if path.is_dir()):
        counts, took = Counter(), 0.0
        for path in sorted(p for p in group.rglob("*") if p.suffix in (".csv", ".dat")):
            with TemporaryDirectory() as folder:
                config, start = config_for(path, Path(folder)), time.process_time()
                rows, errors = check_config(config)
            assert not errors, errors
            took += time.process_time() - start
            counts.update(tags=len(rows), hinted=sum(bool(one["hints"]) for one in rows))
            for one in rows:
                counts.update(hint["key"] for hint in one["hints"])
                for hint in one["hints"] * each:
                    print(
                        f"{path.name} {one['monitor']}: {hint['line']}  # {hint['reason']}", file=sys.stderr
                    )
        row(group.name, *(counts[key] for key in ("tags", "hinted", *KEYS)), f"{took:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["simulated", "recorded"])
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--each", action="store_true", help="print every hint")
    arguments = parser.parse_args()
    simulated(arguments.runs) if arguments.what == "simulated" else recorded(arguments.data, arguments.each)
