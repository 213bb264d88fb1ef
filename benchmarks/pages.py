"""How long the pages take with many monitors and a long history, on simulated readings in SQLite.

    python benchmarks/pages.py [--monitors N] [--checks N]

One monitor is really run; the others, and the long history, are copies of its rows. Times are the median
CPU seconds of this process, which is both server and client. Drawing in the browser is not in them.
"""

import argparse
import sqlite3
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np
import sqlalchemy as sa

from spcmon import times
from spcmon.config.file import load
from spcmon.daemon.once import run_once
from spcmon.store import tables
from spcmon.store.connection import open_store
from spcmon.store.snapshots import finding_rows
from spcmon.web.server import serving

CONFIG = """
web.listen = "127.0.0.1:0"
sources.plant.url = "sqlite:///plant.db"

[[monitors]]
name = "line"
table = "readings"
time = "ts"
value = "value"
each = "tag"
start = "earliest"
"""
READINGS = 8000
PATHS = (
    "/",
    "/?search=99",
    "/?page=100",
    "/monitor?name=line/0",
    "/monitor?name=line/0&last=7d",
    "/monitor?name=line/0&last=all",
    "/snapshots/100",
    "/audit?monitor=line/0",
    "/api/v1/monitors",
    "/api/v1/snapshots",
    "/metrics",
    "/healthz",
)


def build_plant(path):
    first, values = times.now() // times.SECOND - READINGS, np.random.default_rng(0).normal(50, 2, READINGS)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE readings (tag TEXT, ts INTEGER, value REAL, PRIMARY KEY (tag, ts))")
        database.executemany("INSERT INTO readings VALUES ('0', ?, ?)", enumerate(values.tolist(), first))


def multiply(store, monitors, checks):
    with store.write(bounded=False) as connection:
        monitor = dict(connection.execute(sa.select(tables.monitors)).mappings().one())
        connection.execute(
            tables.monitors.insert(), [monitor | {"name": f"line/{n}"} for n in range(1, monitors)]
        )
        real = list(map(dict, connection.execute(sa.select(tables.snapshots).order_by("id")).mappings()))
        findings = finding_rows(connection)
        for start in range(len(real), checks, 10_000):
            copies = [earlier(real, n) for n in range(start, min(start + 10_000, checks))]
            connection.execute(tables.snapshots.insert(), copies)
            rows = [
                row | {"snapshot_id": copy["id"]}
                for copy in copies
                for row in findings[real[(copy["id"] - 1) % len(real)]["id"]]
            ]
            connection.execute(tables.findings.insert(), rows)


def earlier(real, n):
    """A copy of a real check, put a minute before the copy before it."""
    back = n - len(real) + 1
    moved = {
        key: times.to_datetime(times.from_datetime(real[0][key]) - back * times.MINUTE)
        for key in ("window_start", "window_end")
    }
    return (
        real[n % len(real)] | moved | {"id": n + 1, "reading_number": real[0]["reading_number"] - 60 * back}
    )


def measure(client, path):
    spent = []
    for _ in range(5):
        start = time.process_time()
        response = client.get(path).raise_for_status()
        spent.append(time.process_time() - start)
    return statistics.median(spent), response.num_bytes_downloaded


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--monitors", type=int, default=10_000)
    parser.add_argument("--checks", type=int, default=525_600, help="by default, one a minute for a year")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        build_plant(Path(folder, "plant.db"))
        Path(folder, "config.toml").write_text(CONFIG)
        config = load(Path(folder, "config.toml"))
        run_once(config)
        with open_store(config.store) as store:
            multiply(store, asked.monitors, asked.checks)
            with (
                serving(lambda: config, store) as url,
                httpx.Client(base_url=url, trust_env=False, timeout=None) as client,
            ):
                for path in PATHS:
                    seconds, size = measure(client, path)
                    print(f"{path:32} {1000 * seconds:6.0f} ms {size / 1000:6.0f} kB", flush=True)


if __name__ == "__main__":
    main()
