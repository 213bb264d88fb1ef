"""What a round over a fleet costs, and where the time goes. The readings are simulated and in control.

    python benchmarks/fleet.py [--url EMPTY_DATABASE] [--monitors 100 1000 10000] [--workers N]

The database holds both the plant's table and the store; the default is a temporary SQLite file.
A round reads 60 new readings for each monitor, checks its window of 600 and stores the snapshot.
Times are on the wall clock, so they include the database server's share. Linux only.
With several workers the parts overlap, so only the round and the memory mean anything.
"""

import argparse
import gc
import multiprocessing
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from scipy import stats

from spcmon.config.file import parse
from spcmon.daemon.cluster import open_engine
from spcmon.daemon.feeds import Feeds
from spcmon.daemon.fleet import Fleet
from spcmon.database import parse_url
from spcmon.store import migrate, tables
from spcmon.store.connection import open_store
from spcmon.store.ledger import StoreLedger

START = datetime(2025, 1, 1, tzinfo=UTC)
ROUNDS = 3
KS_WINDOWS = np.random.default_rng(0).standard_normal((50, 600))


def add_readings(store, monitors, first, count):
    rng = np.random.default_rng(first)
    moments = [START + timedelta(minutes=first + n) for n in range(count)]
    if store.path:
        moments = [f"{moment:%Y-%m-%d %H:%M:%S}" for moment in moments]
    rows = (
        (f"tag{tag:05}", moment, value)
        for moment in moments
        for tag, value in enumerate(rng.normal(50, 2, monitors).tolist())
    )
    with store.write(bounded=False) as connection, closing(connection.connection.cursor()) as cursor:
        if store.path:
            cursor.executemany("INSERT INTO fleet VALUES (?, ?, ?)", rows)
        else:
            with cursor.copy("COPY fleet FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
        connection.connection.commit()


def run_ks_tests():
    for window in KS_WINDOWS:
        stats.ks_2samp(window[:300], window[300:], method="asymp")


def timed(function, clock, part):
    def wrapper(*arguments):
        started = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            clock[part] += time.perf_counter() - started

    return wrapper


def peak_megabytes():
    """Of this process and its workers."""
    pids = ["self", *(child.pid for child in multiprocessing.active_children())]
    lines = (line for pid in pids for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def measure(url, monitors, workers):
    entry = {"name": "fleet", "table": "fleet", "each": "tag", "start": "earliest", "stale_after": "100y"}
    keys = {"store": {"url": url}, "sources": {"plant": {"url": url}}, "daemon": {"workers": workers}}
    config, clock = parse(keys | {"monitors": [entry]}, Path.cwd()), Counter()
    with open_store(config.store) as store, Feeds(config) as feeds, closing(open_engine(config)) as engine:
        execute(store, "CREATE TABLE fleet (tag text, ts timestamptz, value double precision)")
        try:
            add_readings(store, monitors, 0, 600)
            execute(store, "CREATE INDEX fleet_by_tag ON fleet (tag, ts)", "ANALYZE fleet")
            ledger, start = StoreLedger(store, config), engine.start
            save = timed(ledger.save, clock, "store")

            def save_and_run_ks(*arguments):
                # After every batch, since the speed of a shared machine changes within seconds.
                if workers == 1:
                    timed(run_ks_tests, clock, "ks")()
                    clock["ks runs"] += len(KS_WINDOWS)
                return save(*arguments)

            ledger.save = save_and_run_ks
            engine.start = lambda jobs: timed(start(jobs), clock, "check")
            fleet = Fleet(config, feeds, ledger, engine, failures_to_alert=1)
            [poller] = fleet.pollers
            look(fleet)
            gc.freeze()  # as the daemon does
            clock.clear()
            for number in range(ROUNDS):
                add_readings(store, monitors, 600 + 60 * number, 60)
                timed(look, clock, "round")(fleet)
                timed(look, clock, "idle")(fleet)
            assert poller.checks == monitors * (ROUNDS + 1)
            clock["round"] -= clock["ks"]
            ks = clock["ks"] / clock["ks runs"] * 1e3 if workers == 1 else float("nan")
            each = {part: seconds / ROUNDS / monitors * 1e3 for part, seconds in clock.items()}
            return each, ks, peak_megabytes()
        finally:
            execute(
                store,
                *(f"DROP TABLE {name}" for name in ("fleet", migrate.VERSION_TABLE, *tables.metadata.tables)),
            )


def look(fleet):
    [poller] = fleet.pollers
    poller.look()
    while poller.behind:
        poller.catch_up()


def execute(store, *statements):
    with store.write(bounded=False) as connection:
        for statement in statements:
            connection.execute(sa.text(statement))


def refuse_unless_empty(url):
    """The tables are dropped afterwards, so this must never run on a real store."""
    engine = sa.create_engine(parse_url(url, "--url"), poolclass=sa.NullPool)
    if sa.inspect(engine).get_table_names():
        raise SystemExit("--url must name an empty database.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--url")
    parser.add_argument("--monitors", type=int, nargs="+", default=[100, 1000, 10_000])
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    print(
        "| monitors | round (s) | read (ms) | check (ms) | store (ms) | KS (ms) "
        "| round in KS tests | idle look / round | memory (MB) |"
    )
    print("|---" * 9 + "|")
    for monitors in options.monitors:
        # A process for each size, so that each has its own peak of memory.
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as process:
            url = options.url or f"sqlite:///{folder}/fleet.db"
            refuse_unless_empty(url)
            ms, ks, memory = process.submit(measure, url, monitors, options.workers).result()
        read = ms["round"] - ms["check"] - ms["store"]
        print(
            f"| {monitors:,} | {ms['round'] * monitors / 1e3:.2f} | {read:.2f} | {ms['check']:.2f} | {ms['store']:.2f} "
            f"| {ks:.2f} | {ms['round'] / ks:.1f} | 1/{ms['round'] / ms['idle']:.0f} | {memory:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
