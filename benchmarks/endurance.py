"""Does the daemon's memory stay flat? Runs a real one on simulated readings, with faults and reloads.

    python benchmarks/endurance.py [--checks 100000] [--workers 2]

Reads /proc, so it needs Linux. Exits 1 if memory, open files or threads grew after the first quarter.
"""

import argparse
import json
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

TAGS, WINDOW, STEP, CHECKS_A_ROUND = 100, 600, 10, 10
ALLOWED_GROWTH = 1.1
CONFIG = """
[daemon]
workers = {workers}
[sources.plant]
url = "sqlite:///plant.db"
[sources.gone]
url = "sqlite:///gone.db"
[defaults]
source = "plant"
time = "ts"
value = "value"
every = "200ms"
start = "earliest"
window = {window}
step = {step}
[[monitors]]
name = "line"
table = "readings"
each = "tag"
[[monitors]]
name = "no-source"
source = "gone"
table = "readings"
[[monitors]]
name = "no-table"
table = "dropped"
[[monitors]]
name = "bad-query"
query = "SELECT 1735689600 AS ts, abs(-9223372036854775807 - 1) AS value"
"""


@dataclass(frozen=True)
class Sample:
    checks: int
    daemon_mb: float
    workers_mb: float
    files: int
    threads: int


def add_readings(plant: sqlite3.Connection, first: int, count: int, rng: np.random.Generator) -> None:
    """Ten tags shift to and fro, one sensor sticks now and then, and one sends nonsense."""
    numbers = np.arange(first, first + count)
    values = rng.standard_normal((TAGS, count))
    values[:10] += 2 * (numbers // 1000 % 2)
    values[10, numbers // 700 % 2 == 1] = 5
    values[11, numbers % 900 < 3] = 1e308
    values[12, numbers % 7 == 0] = np.nan
    seconds = (1735689600 + 60 * numbers).tolist()
    with plant:
        for tag, own in enumerate(values.tolist()):
            rows = zip([f"t{tag}"] * count, seconds, own, strict=True)
            plant.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)


def progress(folder: Path) -> tuple[int, int]:
    """The checks made, and the second up to which every monitor has taken its readings."""
    with closing(sqlite3.connect(folder / "spcmon.db", timeout=60)) as store:
        checks = store.execute("SELECT max(id) FROM spc_snapshots").fetchone()[0] or 0
        states = [json.loads(state) for (state,) in store.execute("SELECT state FROM spc_monitors")]
    newest = [state["tally"]["newest"] for state in states]
    return checks, min(newest) // 10**6 if len(newest) == TAGS else 0


def status(pid: int | str, key: str) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{key}:"))


def sample(pid: int, checks: int) -> Sample:
    workers = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if status(process.name, "PPid") == pid:
                workers.append(status(process.name, "VmRSS"))
        except (OSError, StopIteration):
            continue
    files = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return Sample(checks, status(pid, "VmRSS") / 1024, sum(workers) / 1024, files, status(pid, "Threads"))


def drive(
    folder: Path, daemon: subprocess.Popen[bytes], plant: sqlite3.Connection, checks: int
) -> list[Sample]:
    rng, added, samples = np.random.default_rng(0), 0, list[Sample]()
    while "Watching" not in (folder / "log").read_text() and daemon.poll() is None:
        time.sleep(0.2)
    while not samples or samples[-1].checks < checks:
        count = STEP * CHECKS_A_ROUND if added else WINDOW
        add_readings(plant, added, count, rng)
        added += count
        while (done := progress(folder))[1] < 1735689600 + 60 * (added - 1):
            if daemon.poll() is not None:
                sys.exit(f"The daemon ended:\n{(folder / 'log').read_text()}")
            time.sleep(0.5)
        samples.append(sample(daemon.pid, done[0]))
        if len(samples) % 5 == 0:
            daemon.send_signal(signal.SIGHUP)
        if len(samples) % 10 == 1:
            print(*(f"{value:>11,.0f}" for value in vars(samples[-1]).values()), flush=True)
    return samples


def verdict(samples: list[Sample]) -> bool:
    """Compares the second quarter of the run with the last, since pools and caches fill during the first."""
    quarter, flat = max(len(samples) // 4, 1), True
    for measure, slack in (("daemon_mb", 0), ("workers_mb", 0), ("files", 6), ("threads", 6)):
        early, late = (
            np.median([getattr(each, measure) for each in part])
            for part in (samples[quarter : 2 * quarter], samples[-quarter:])
        )
        print(f"{measure}: {early:,.1f} in the second quarter, {late:,.1f} in the last")
        flat &= bool(late <= ALLOWED_GROWTH * early + slack)
    return flat


def main() -> None:
    parser = argparse.ArgumentParser(description="Check that the daemon's memory stays flat.")
    parser.add_argument("--checks", type=int, default=100_000)
    parser.add_argument("--workers", type=int, default=2, help="1 computes in the daemon itself")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, closing(sqlite3.connect(Path(name, "plant.db"))) as plant:
        folder, config = Path(name), Path(name, "config.toml")
        config.write_text(CONFIG.format(workers=options.workers, window=WINDOW, step=STEP))
        plant.execute("PRAGMA journal_mode = WAL")
        plant.execute("CREATE TABLE readings (tag TEXT, ts INTEGER, value REAL, PRIMARY KEY (tag, ts))")
        print(*(f"{column:>11}" for column in Sample.__annotations__))
        command = [sys.executable, "-m", "spcmon", "run", "--config", str(config)]
        with (folder / "log").open("wb") as log, subprocess.Popen(command, stderr=log) as daemon:
            try:
                samples = drive(folder, daemon, plant, options.checks)
            finally:
                daemon.terminate()
        errors = [line for line in (folder / "log").read_text().splitlines() if " INFO " not in line]
        with closing(sqlite3.connect(folder / "spcmon.db")) as store:
            alerts = dict(store.execute("SELECT kind, count(*) FROM spc_alerts GROUP BY kind"))
    print(f"{samples[-1].checks:,} checks, {len(samples) // 5} reloads, alerts {alerts}")
    print(
        f"{len(errors)} lines of errors and warnings in the log, the last of them:", *errors[-3:], sep="\n  "
    )
    sys.exit(0 if verdict(samples) else 1)


if __name__ == "__main__":
    main()
