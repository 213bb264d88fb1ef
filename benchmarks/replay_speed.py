"""What a replay of the healthy recorded tags costs, learning included, beside scipy's KS test and river's detectors.

    python benchmarks/replay_speed.py DATA [--only NAME]    processor time on one process
    python benchmarks/replay_speed.py DATA --workers N      time on the wall clock, against one worker

Each data set is one tall SQLite table, replayed from its first reading at the default settings. With several
workers all sets share one table, and --copies makes the replay so many times as long.
"""

import argparse
import sqlite3
import subprocess
import sys
import time
import tomllib
from collections import Counter
from contextlib import closing
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from recorded import healthy_tags
from replaying import header, row
from river import drift
from scipy.stats import ks_2samp

from spcmon import times
from spcmon.config.file import parse
from spcmon.services.replay import replay

STEP, WINDOW = 60, 600
TURNS = 8  # On a shared machine, single runs differ by a quarter.
START = times.parse_moment("2020-01-01")
PEERS = {"ADWIN": drift.ADWIN, "PageHinkley": drift.PageHinkley, "KSWIN": drift.KSWIN}
CONFIG = """
daemon.workers = {workers}
sources.plant.url = "sqlite:///plant.db"
monitors = [{{ name = "m", table = "readings", time = "ts", value = "value", each = "tag" }}]
"""


def write(folder, tags):
    with closing(sqlite3.connect(Path(folder, "plant.db"))) as database, database:
        database.execute("CREATE TABLE readings (tag TEXT, ts TIMESTAMP, value REAL, PRIMARY KEY (tag, ts))")
        for number, tag in enumerate(tags):
            stamps = (START + tag.interval * np.arange(tag.values.size)).astype("M8[us]").astype("M8[s]")
            rows = zip(
                np.char.replace(stamps.astype(str), "T", " ").tolist(), tag.values.tolist(), strict=True
            )
            database.executemany(f"INSERT INTO readings VALUES ('{number}', ?, ?)", rows)


def ks_seconds(tags):
    """For one test of a window's halves, as in `peers.py`."""
    windows = [tag.values[at : at + WINDOW] for tag in tags for at in range(0, 6000, 1200)]
    started = time.process_time()
    for window in windows:
        ks_2samp(window[: WINDOW // 2], window[WINDOW // 2 :], method="asymp")
    return (time.process_time() - started) / len(windows)


def peer_seconds(make, tags):
    """For each `STEP` readings."""
    started = time.process_time()
    for tag in tags:
        detector, values = make(), tag.values[:WINDOW]
        for value in ((values - values.mean()) / (values.std() or 1)).tolist():
            detector.update(value)
    return (time.process_time() - started) / len(tags) * STEP / WINDOW


def measure(tags):
    """Seconds, with the KS test timed between the batches, since a shared machine's speed soon changes."""
    tests, spent = [], Counter()

    def time_ks(_share):
        started = time.process_time()
        tests.append(ks_seconds(tags))
        spent["ks"] += time.process_time() - started

    with TemporaryDirectory() as folder:
        write(folder, tags)
        started = time.process_time()
        found = replay(parse(tomllib.loads(CONFIG.format(workers=1)), Path(folder)), None, None, time_ks)
        return time.process_time() - started - spent["ks"], float(np.mean(tests)), len(found.alerts)


def one_process(sets):
    measure(next(iter(sets.values()))[:1])  # imports are paid once, whatever the length of the replay
    header("data set", "tags", "readings", "alerts", "seconds", "spcmon", *PEERS)
    totals = np.zeros(5 + len(PEERS))
    for name, tags in sets.items():
        (seconds, ks, alerts), readings = measure(tags), sum(tag.values.size for tag in tags)
        tests = [seconds / ks, *(peer_seconds(make, tags) / ks * readings / STEP for make in PEERS.values())]
        totals += (own := [len(tags), readings, alerts, seconds, *tests])
        show(name, own)
    show("all", totals)


def show(name, figures):
    tags, readings, alerts, seconds, *tests = figures
    each = (f"{count * STEP / readings:.{1 if count * STEP > readings else 2}f}" for count in tests)
    row(name, int(tags), f"{int(readings):,}", int(alerts), f"{seconds:.1f}", *each)


def several_workers(tags, workers):
    """The whole command, in turn and `TURNS` times each. So its start and that of the workers are included."""
    seconds = Counter()
    with TemporaryDirectory() as folder:
        write(folder, tags)
        for count in (1, workers) * TURNS:
            Path(folder, "config.toml").write_text(CONFIG.format(workers=count))
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "spcmon", "replay"], cwd=folder, capture_output=True, check=True
            )
            seconds[count] += (time.perf_counter() - started) / TURNS
    header("one worker (s)", f"{workers} workers (s)", "times as fast")
    row(*(f"{s:.1f}" for s in seconds.values()), f"{seconds[1] / seconds[workers]:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--only")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--copies", type=int, default=1)
    given = parser.parse_args()
    chosen = [tag for tag in healthy_tags(given.data) if given.only in (None, tag.source)]
    if given.workers > 1:
        several_workers(chosen * given.copies, given.workers)
    else:
        one_process({name: list(tags) for name, tags in groupby(chosen, lambda tag: tag.source)})
