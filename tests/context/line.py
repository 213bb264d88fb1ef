"""A wide table of simulated readings, with one monitor on its column `value`."""

import sqlite3
from contextlib import closing

import numpy as np

from spcmon import times
from tests.plant import START, Plant


class Line(Plant):
    def __init__(self, folder, keys="", *, minutes=1, **columns):
        self.path, self.database, self.interval = folder / "config.toml", folder / "plant.db", minutes * 60
        self.columns, self.written = {name: np.asarray(c).tolist() for name, c in columns.items()}, 0
        self.sql(f"CREATE TABLE readings (ts integer PRIMARY KEY, {', '.join(columns)})")
        self.configure(keys)

    def configure(self, keys):
        value = "" if "values =" in keys else 'value = "value"\n'
        self.path.write_text(
            '[daemon]\nworkers = 1\n[sources.plant]\nurl = "sqlite:///plant.db"\n'
            f'[[monitors]]\nname = "m"\ntable = "readings"\nstart = "earliest"\n{value}{keys}\n'
        )

    def sql(self, statement, rows=((),)):
        with closing(sqlite3.connect(self.database)) as database, database:
            database.executemany(statement, rows)

    def to(self, end=None):
        """Write the rows up to `end`."""
        rows = list(enumerate(zip(*self.columns.values(), strict=True)))[self.written : end]
        marks = ", ?" * len(self.columns)
        stamped = [(START // times.SECOND + i * self.interval, *row) for i, row in rows]
        self.sql(f"INSERT INTO readings VALUES (?{marks})", stamped)
        self.written += len(rows)
        return self

    def run(self, end=None):
        return self.to(end).json("run", "--once")

    def row(self, moment):
        return moment and (times.parse_moment(moment) - START) // times.SECOND // self.interval

    def alerts(self, command="alerts"):
        found = self.json(command)
        return [a | {"opened": self.row(a["opened_at"]), "closed": self.row(a["closed_at"])} for a in found]

    def states(self):
        return {row["monitor"]: row["state"] for row in self.json("status")}


def after(row, size):
    return np.arange(size) >= row
