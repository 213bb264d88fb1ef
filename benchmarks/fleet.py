"""What a first start and a round over a fleet cost, and where the time goes.

    python benchmarks/fleet.py [--data DATA] [--history N] [--monitors N ...] [--workers N ...] [--url EMPTY_DATABASE]

The readings are white noise, or with --data stretches of the healthy recorded tags, each monitor from another
place. A tag that is too short is continued by its mirror image. At the start, a monitor reads and learns so
many readings of --history, and makes its first check. A round then reads 60 new readings for each monitor,
verifies and checks its window of 600, learns again if that is due, and stores the snapshot.

The database holds both the plant's table and the store; the default is a temporary SQLite file.
Times are on the wall clock, so they include the database server's share. Linux only.
With several workers the parts overlap, so only the round means anything. A twin fleet on a single process then
makes the same rounds on the same readings, in turn, since the speed of a shared machine changes within a minute.
"""

import argparse
import os
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from recorded import healthy_tags
from replaying import header, row
from scipy import stats

from spcmon.config.file import parse
from spcmon.daemon.cluster import open_engine
from spcmon.daemon.engines import LocalEngine
from spcmon.daemon.feeds import Feeds
from spcmon.daemon.fleet import Fleet
from spcmon.daemon.memory import collect_seldom
from spcmon.database import parse_url
from spcmon.store import migrate, tables
from spcmon.store.connection import open_store
from spcmon.store.ledger import StoreLedger

START = datetime(2025, 1, 1, tzinfo=UTC)
WINDOW, STEP = 600, 60
KS_WINDOWS = np.random.default_rng(0).standard_normal((50, 600))


def white_noise(monitors):
    return lambda number: np.random.default_rng(number).normal(50, 2, monitors)


def recorded(monitors, data):
    there_and_back = [np.append(tag.values, tag.values[-2:0:-1]) for tag in healthy_tags(data)]
    values, lengths = np.concatenate(there_and_back), np.array([len(tag) for tag in there_and_back])
    tags = np.arange(monitors) % lengths.size
    starts, lengths = (lengths.cumsum() - lengths)[tags], lengths[tags]
    places = np.random.default_rng(0).integers(lengths // 2)
    return lambda number: values[starts + (places + number) % lengths]


def add_readings(store, readings, first, count):
    moments = [START + timedelta(minutes=first + n) for n in range(count)]
    if store.path:
        moments = [f"{moment:%Y-%m-%d %H:%M:%S}" for moment in moments]
    rows = (
        (f"tag{tag:05}", moment, value)
        for number, moment in enumerate(moments, first)
        for tag, value in enumerate(readings(number).tolist())
    )
    with store.write(bounded=False) as connection, closing(connection.connection.cursor()) as cursor:
        if store.path:
            cursor.executemany("INSERT INTO fleet VALUES (?, ?, ?)", rows)
        else:
            with cursor.copy("COPY fleet FROM STDIN") as copy:
                for cells in rows:
                    copy.write_row(cells)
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
    peak = 0
    for path in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):  # it has just ended
            status = dict(line.split(":", 1) for line in path.read_text().splitlines())
            if os.getpid() in (int(status["Pid"]), int(status["PPid"])):
                peak += int(status["VmHWM"].split()[0])
    return peak / 1024


def measure(url, monitors, workers, options):
    """The milliseconds of each part for one monitor, first of the start and then of a round; and the memory."""
    readings = recorded(monitors, options.data) if options.data else white_noise(monitors)
    known = options.history + WINDOW
    entry = {"name": "fleet", "table": "fleet", "each": "tag", "stale_after": "100y", "learn": "1y"}
    keys = {"store": {"url": url}, "sources": {"plant": {"url": url}}, "daemon": {"workers": workers}}
    config, clock = parse(keys | {"monitors": [entry]}, Path.cwd()), Counter()
    twin_config = parse(keys | {"monitors": [entry | {"name": "twin"}]}, Path.cwd())
    with open_store(config.store) as store, Feeds(config) as feeds, closing(open_engine(config)) as engine:
        execute(store, "CREATE TABLE fleet (tag text, ts timestamptz, value double precision)")
        try:
            add_readings(store, readings, 0, known)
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
            timed(look, clock, "round")(fleet)
            first = for_each(clock, monitors)
            twin = Fleet(
                twin_config, feeds, StoreLedger(store, twin_config), LocalEngine(1), failures_to_alert=1
            )
            if workers > 1:
                look(twin)
            collect_seldom()  # as the daemon does
            clock.clear()
            for number in range(options.rounds):
                add_readings(store, readings, known + STEP * number, STEP)
                turns = [("round", fleet), ("alone", twin)][: min(workers, 2)]
                # Whichever goes second finds the new rows in the database's cache.
                for part, whose in turns[:: (-1) ** number]:
                    timed(look, clock, part)(whose)
                timed(look, clock, "idle")(fleet)
            # A window in which a sensor rests has no snapshot.
            assert poller.checks > 0.9 * monitors * (options.rounds + 1)
            assert workers == 1 or twin.pollers[0].checks == poller.checks
            return first, for_each(clock, monitors * options.rounds), peak_megabytes()
        finally:
            execute(
                store,
                *(f"DROP TABLE {name}" for name in ("fleet", migrate.VERSION_TABLE, *tables.metadata.tables)),
            )


def for_each(clock, count):
    each = {part: 1e3 * seconds / count for part, seconds in clock.items()}
    ks = 1e3 * clock["ks"] / clock["ks runs"] if clock["ks"] else float("nan")
    return each | {"round": each["round"] - each.get("ks", 0), "ks": ks}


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
    parser.add_argument("--workers", type=int, nargs="+", default=[1])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--history", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    header(
        *(
            "monitors",
            "workers",
            "start, in KS tests",
            "round (s)",
            "read (ms)",
            "check (ms)",
            "store (ms)",
            "KS (ms)",
        ),
        *("round, in KS tests", "idle look / round", "memory (MB)", "times as fast as one"),
    )
    for monitors, workers in product(options.monitors, options.workers):
        # A process for each size, so that each has its own peak of memory.
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as process:
            url = options.url or f"sqlite:///{folder}/fleet.db"
            refuse_unless_empty(url)
            first, ms, memory = process.submit(measure, url, monitors, workers, options).result()
        parts = (ms["round"] - ms["check"] - ms["store"], ms["check"], ms["store"], ms["ks"])
        row(
            f"{monitors:,}",
            workers,
            f"{first['round'] / first['ks']:.0f}",
            f"{ms['round'] * monitors / 1e3:.2f}",
            *(f"{part:.2f}" for part in parts),
            f"{ms['round'] / ms['ks']:.1f}",
            f"1/{ms['round'] / ms['idle']:.0f}",
            f"{memory:.0f}",
            f"{ms.get('alone', ms['round']) / ms['round']:.2f}",
        )


if __name__ == "__main__":
    main()
