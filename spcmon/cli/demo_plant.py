"""The demo's plant: a SQLite database with one real series, and simulated ones that keep coming."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np

from spcmon import times
from spcmon.cli.demo_processes import HISTORY, TABLES, UNIT_BASELINE

INTERVAL = 5 * times.SECOND

ABOUT = {
    "simulated-splitting-line": "Simulated. Mean and spread hold, so a control chart is calm, but the errors split.",
    "simulated-healthy-line": "Simulated. Nothing changes.",
    "simulated-line-under-load": "Simulated. Its readings swing widely, but only because they follow the load.",
    "simulated-cooling-unit": "Simulated. Five tags follow the load. Then one of them parts from the others.",
    "simulated-canning-line": "Simulated. It stops, warms up and changes product, and none of that is a fault.",
    "simulated-shaft-diameter": "Simulated. An Xbar-R chart of subgroups, with specs. A new tool cuts too wide.",
    "real-pipeline-flow": "Real. Hourly flow in a water pipeline, from the WaterFlow data set that ships with river.",
}

_CONFIG = """\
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
name = "simulated-cooling-unit"
table = "simulated_cooling"
values = ["feed", "power", "pressure", "cooling_water", "outlet_temperature"]
unit = {{ feed = "t/h", power = "kW", pressure = "bar", cooling_water = "m³/h", outlet_temperature = "°C" }}
baseline = {{ from = "{baseline_from}", to = "{baseline_to}" }}

[[monitors]]
name = "simulated-canning-line"
table = "simulated_canning"
value = "volume"
unit = "ml"
running = {{ column = "state", is = "RUN" }}
settle = "2m"
mode = "product"
window = 300
lsl = {{ small = 326, large = 495 }}
usl = {{ small = 338, large = 511 }}

[[monitors]]
name = "simulated-shaft-diameter"
table = "simulated_gauge"
value = "diameter"
unit = "mm"
chart = "xbar-r"
subgroup = 5
window = 200
lsl = 24.95
usl = 25.05
target = 25.0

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
        self._path, self._count = path, 0
        self._random = {table.name: np.random.default_rng(table.seed) for table in TABLES}
        self._start = times.now() // INTERVAL * INTERVAL - (HISTORY - 1) * INTERVAL

    def config(self, port: int) -> str:
        return _CONFIG.format(port=port, baseline_from=self._time(0), baseline_to=self._time(UNIT_BASELINE))

    def build(self) -> None:
        from river.datasets import WaterFlow

        flow = [(times.iso(features["Time"]), value) for features, value in WaterFlow()]  # type: ignore[no-untyped-call]
        with closing(sqlite3.connect(self._path)) as database, database:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("CREATE TABLE pipeline (ts TEXT PRIMARY KEY, flow REAL)")
            database.executemany("INSERT INTO pipeline VALUES (?, ?)", flow)
            for table in TABLES:
                database.execute(
                    f"CREATE TABLE {table.name} (ts TEXT PRIMARY KEY, {', '.join(table.columns)})"
                )
        self._write_until(self._start + (HISTORY - 1) * INTERVAL)

    def keep_running(self, stop: threading.Event) -> None:
        while not stop.wait(1):
            self._write_until(times.now())

    def _write_until(self, moment: int) -> None:
        due = range(self._count, (moment - self._start) // INTERVAL + 1)
        with closing(sqlite3.connect(self._path)) as database, database:
            for table in TABLES:
                random = self._random[table.name]
                rows = [(self._time(n), *row) for n in due if (row := table.row(random, n))]
                database.executemany(f"INSERT INTO {table.name} VALUES (?{', ?' * len(table.columns)})", rows)
        self._count += len(due)

    def _time(self, n: int) -> str:
        return times.iso(self._start + n * INTERVAL)
