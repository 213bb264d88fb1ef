"""The demo's plant: a SQLite database with one real series and three simulated ones."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np

from spcmon import times

INTERVAL = 5 * times.SECOND
HISTORY = 2700
SPLITS_AT = 2100
_SEED = 2078  # one with which no reading of the splitting line strays past a control limit by chance

ABOUT = {
    "simulated-splitting-line": "Simulated. Mean and spread hold, so a control chart is calm, but the errors split.",
    "simulated-healthy-line": "Simulated. Nothing changes.",
    "simulated-line-under-load": "Simulated. Its readings swing widely, but only because they follow the load.",
    "real-pipeline-flow": "Real. Hourly flow in a water pipeline, from the WaterFlow data set that ships with river.",
}

CONFIG = """\
[store]
url = "sqlite:///spcmon.db"

[web]
listen = "127.0.0.1:{port}"

[sources.plant]
url = "sqlite:///plant.db"

[defaults]
table = "simulated_lines"
time = "ts"
start = "earliest"
every = "5s"
step = 30

[[monitors]]
name = "simulated-splitting-line"
value = "fill_weight"
unit = "g"
lsl = 494
usl = 506

[[monitors]]
name = "simulated-healthy-line"
value = "oven_temperature"
unit = "°C"

[[monitors]]
name = "simulated-line-under-load"
value = "bearing_temperature"
predictor = "load"
unit = "°C"

[[monitors]]
name = "real-pipeline-flow"
table = "pipeline"
value = "flow"
unit = "l/s"
window = 168  # a week
step = 12
stale_after = "100y"  # the recording ended in 2022
"""


class Plant:
    def __init__(self, path: Path) -> None:
        self._path, self._random, self._count = path, np.random.default_rng(_SEED), 0
        self._start = times.now() // INTERVAL * INTERVAL - (HISTORY - 1) * INTERVAL

    def build(self) -> None:
        from river.datasets import WaterFlow

        flow = [(times.iso(features["Time"]), value) for features, value in WaterFlow()]  # type: ignore[no-untyped-call]
        with closing(sqlite3.connect(self._path)) as database, database:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("CREATE TABLE pipeline (ts TEXT PRIMARY KEY, flow REAL)")
            database.executemany("INSERT INTO pipeline VALUES (?, ?)", flow)
            columns = "fill_weight REAL, oven_temperature REAL, bearing_temperature REAL, load REAL"
            database.execute(f"CREATE TABLE simulated_lines (ts TEXT PRIMARY KEY, {columns})")
        self._write_until(self._start + (HISTORY - 1) * INTERVAL)

    def keep_running(self, stop: threading.Event) -> None:
        while not stop.wait(1):
            self._write_until(times.now())

    def _write_until(self, moment: int) -> None:
        rows = [self._row(n) for n in range(self._count, (moment - self._start) // INTERVAL + 1)]
        with closing(sqlite3.connect(self._path)) as database, database:
            database.executemany("INSERT INTO simulated_lines VALUES (?, ?, ?, ?, ?)", rows)
        self._count += len(rows)

    def _row(self, n: int) -> tuple[str, float, float, float, float]:
        fill, oven, bearing, wobble = self._random.standard_normal(4)
        if n >= SPLITS_AT:
            # Two clusters that together keep mean 0 and sd 1, as when one of two filling heads drifts.
            fill = 0.94 * self._random.choice([-1, 1]) + np.sqrt(1 - 0.94**2) * fill
        load = 60 + 25 * np.sin(n / 23) + 8 * np.sin(n / 170) + 3 * wobble
        values = (
            500 + 1.5 * fill,
            180 + 0.8 * oven,
            35 + 0.004 * load**2 + (0.3 + load / 150) * bearing,
            load,
        )
        a, b, c, d = (round(float(value), 3) for value in values)
        return times.iso(self._start + n * INTERVAL), a, b, c, d
