"""How long `spcmon import` takes against a bare csv.reader pass over the same file, and in how much memory.

    python benchmarks/importing.py [--rows N] [--store URL] [LAYOUT ...]

Times are CPU seconds of the whole command. A database server's own work is not in them, so the time on
the wall is shown too. With --store, name an empty database: the readings are left in it.
"""

import argparse
import csv
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

START = datetime(2024, 1, 1)
COMMAND = [sys.executable, "-c", "from spcmon.cli import main; main()", "import"]


def plain(rows):
    yield "time,value\n"
    for row in range(rows):
        yield f"{START + timedelta(seconds=row)},{random.gauss(50, 2):.4f}\n"


def continental(rows):
    yield "Zeit;Temperatur\n"
    for row in range(rows):
        yield (
            f"{START + timedelta(seconds=30 * row):%d.%m.%Y %H:%M:%S};"
            + f"{random.gauss(50, 2):.2f}\n".replace(".", ",")
        )


def tall(rows):
    yield "time,tag,value,quality\n"
    for row in range(rows):
        yield f"{START + timedelta(seconds=row // 200)},TI-{row % 200},{random.gauss(50, 2):.4f},192\n"


def wide(rows):
    yield "time,a,b,c,d,e\n"
    for row in range(rows):
        yield f"{START + timedelta(seconds=row)},{','.join(f'{random.gauss(50, 2):.4f}' for _ in range(5))}\n"


LAYOUTS = {layout.__name__: layout for layout in (plain, continental, tall, wide)}


def bare_pass(path):
    start = time.process_time()
    with path.open(newline="") as file:
        separator = ";" if ";" in file.readline() else ","
        for _ in csv.reader(file, delimiter=separator):
            pass
    return time.process_time() - start


def run(*arguments):
    """CPU seconds, wall seconds and peak megabytes."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "layouts", nargs="*", default=list(LAYOUTS), metavar="LAYOUT", help=", ".join(LAYOUTS)
    )
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--store", default="sqlite:///spcmon.db")
    arguments = parser.parse_args()
    random.seed(0)
    print("layout       import  csv.reader     CPU   ratio    wall  memory")
    for name in arguments.layouts:
        with tempfile.TemporaryDirectory() as folder:
            path, config = Path(folder, "export.csv"), Path(folder, "config.toml")
            config.write_text(f'[store]\nurl = "{arguments.store}"\n')
            with path.open("w") as file:
                file.writelines(LAYOUTS[name](arguments.rows))
            bare = min(bare_pass(path) for _ in range(3))
            zone = ["--timezone", "Europe/Berlin"] if name == "continental" else []
            for which in ("first", "again"):
                cpu, wall, memory = run(path, "--config", config, *zone)
                figures = f"{bare:9.2f} s {cpu:5.1f} s {cpu / bare:7.1f} {wall:5.1f} s {memory:4.0f} MB"
                print(f"{name:12} {which:6} {figures}", flush=True)


if __name__ == "__main__":
    main()
