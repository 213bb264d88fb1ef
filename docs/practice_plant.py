"""Write plant.db and rings.csv, a small simulated plant on which to try the tutorial and the how-tos.

Each table has two weeks of readings, up to now. This needs nothing but Python.
"""

import math
import random
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

MINUTES = 14 * 24 * 60
NOW = datetime.now(UTC).replace(second=0, microsecond=0)


def stamp(minute):
    return f"{NOW - timedelta(minutes=MINUTES - 1 - minute):%Y-%m-%d %H:%M:%S}"


def oven(noise):
    """Steady, until it begins to run 1 °C too hot, three hours ago."""
    for minute in range(MINUTES):
        yield stamp(minute), round(noise.gauss(180, 0.8) + (minute >= MINUTES - 180), 2)


def dryer(noise):
    """Stands for 8 hours in 24, and takes a quarter of an hour to warm up. It has no fault."""
    for minute in range(MINUTES):
        running_for = minute % 1440 - 480
        airflow = 90 - 25 * math.exp(-running_for / 4) + noise.gauss(0, 1.5) if running_for >= 0 else 0
        yield stamp(minute), round(airflow, 1), "RUN" if running_for >= 0 else "STOP"


def filler(noise):
    """Changes between cans and pints every 12 hours. It has no fault."""
    for minute in range(MINUTES):
        product, mean, sd = (("can", 332, 0.8), ("pint", 500, 1.2))[minute // 720 % 2]
        yield stamp(minute), round(noise.gauss(mean, sd), 1), product


def gauge(noise):
    """Measures five rings in a row every four hours. It has no fault."""
    for minute in range(MINUTES):
        if minute % 240 >= 235:
            yield stamp(minute), round(noise.gauss(74.004, 0.01), 3)


TABLES = {
    oven: "temperature REAL",
    dryer: "airflow REAL, state TEXT",
    filler: "volume REAL, product TEXT",
    gauge: "diameter REAL",
}

if __name__ == "__main__":
    for name in ("plant.db", "rings.csv"):
        if Path(name).exists():
            sys.exit(
                f"There is a {name} here already. Run this in another folder, or delete that file first."
            )
    with closing(sqlite3.connect("plant.db")) as database, database:
        for table, columns in TABLES.items():
            database.execute(f"CREATE TABLE {table.__name__} (ts TIMESTAMP PRIMARY KEY, {columns})")
            marks = ", ?" * len(columns.split(","))
            database.executemany(f"INSERT INTO {table.__name__} VALUES (?{marks})", table(random.Random(1)))
    rings = "".join(f"{time},{diameter}\n" for time, diameter in list(gauge(random.Random(1)))[-150:])
    Path("rings.csv").write_text(f"time,diameter\n{rings}", "utf-8")
    print(
        "Wrote the simulated tables oven, dryer, filler and gauge to plant.db, and the last rings to rings.csv."
    )
