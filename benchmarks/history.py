"""Do questions to history stay quick as the store grows? Ten thousand snapshots against a million.

    python benchmarks/history.py [STORE_URL]

The URL must name an empty database; the default is a temporary SQLite file. One real snapshot is copied
under other names and times, so the chain is not kept up.
"""

import sys
import tempfile
import time
import tracemalloc
from datetime import timedelta
from pathlib import Path

import sqlalchemy as sa

import spcmon
from spcmon.config.draft import example
from spcmon.config.file import load
from spcmon.daemon.once import run_once
from spcmon.store import tables
from spcmon.store.connection import open_store

MONITORS = 100


def grow(store, first, last):
    with store.write(bounded=False) as connection:
        model = dict(connection.execute(sa.select(tables.snapshots).limit(1)).mappings().one())
        own = sa.select(tables.findings).where(tables.findings.c.snapshot_id == model["id"])
        findings = list(map(dict, connection.execute(own).mappings()))
        if first == 0:
            monitor = dict(connection.execute(sa.select(tables.monitors)).mappings().one())
            names = [monitor | {"name": f"m{n}", "entry": f"m{n}"} for n in range(MONITORS)]
            connection.execute(tables.monitors.insert(), names)
        for start in range(first, last, 10_000):
            rows = [
                model
                | {"id": 100 + n, "monitor": f"m{n % MONITORS}", "window_end": hour(model, n // MONITORS)}
                for n in range(start, start + 10_000)
            ]
            connection.execute(tables.snapshots.insert(), rows)
            copies = [finding | {"snapshot_id": row["id"]} for row in rows for finding in findings]
            connection.execute(tables.findings.insert(), copies)
    return model


def hour(model, number):
    return model["window_end"] + timedelta(hours=number)


def timings(history, model):
    questions = {
        "one monitor, one day": lambda: list(
            history.snapshots("m7", start=hour(model, 50), end=hour(model, 74))
        ),
        "all monitors, two hours": lambda: list(
            history.snapshots(start=hour(model, 50), end=hour(model, 51))
        ),
        "one monitor, `--at`": lambda: list(history.snapshots("m7", at=hour(model, 50))),
        "all monitors, `--at`": lambda: list(history.snapshots(at=hour(model, 50))),
        "all monitors, `--at` the end": lambda: list(history.snapshots(at=hour(model, 20_000))),
        "one snapshot in full": lambda: history.snapshot(5000),
        "distance between two": lambda: history.distance(5000, 9000),
    }
    return {name: min(elapsed(ask) for _ in range(15)) for name, ask in questions.items()}


def elapsed(ask):
    started = time.perf_counter()
    if not ask() and ask() != 0:
        raise SystemExit("A question found nothing.")
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "config.toml")
        path.write_text(
            example().replace("sqlite:///spcmon.db", [*sys.argv, "sqlite:///spcmon.db"][1]), "utf-8"
        )
        config = load(path)
        run_once(config)
        with open_store(config.store) as store, spcmon.History(path) as history:
            small = timings(history, grow(store, 0, 10_000))
            large = timings(history, grow(store, 10_000, 1_000_000))
            tracemalloc.start()
            count = sum(1 for _ in history.snapshots())
            peak = tracemalloc.get_traced_memory()[1]
    print("| question | 10,000 (ms) | 1,000,000 (ms) | ratio |\n|---|---|---|---|")
    for name in small:
        print(
            f"| {name} | {small[name] * 1e3:.2f} | {large[name] * 1e3:.2f} | {large[name] / small[name]:.1f} |"
        )
    print(f"Listing all {count:,} held at most {peak / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
