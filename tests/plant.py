"""Simulated readings, a plant table to put them in, and the command line to run on it."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import sqlalchemy as sa

from spcmon import cli, times
from spcmon.config.file import load
from spcmon.database import parse_url

START = times.parse_moment("2025-01-01")


def normal(seed, *stretches):
    """Gaussian stretches, each given as (count, mean, sd)."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.normal(mean, sd, count) for count, mean, sd in stretches])


def two_clusters(seed, count):
    """Mean 0 and sd 1."""
    rng = np.random.default_rng(seed)
    return 0.9 * rng.choice([-1, 1], count) + np.sqrt(1 - 0.9**2) * rng.standard_normal(count)


def minute(number):
    """The time of a reading, as the command line prints it."""
    return times.iso(START + number * times.MINUTE)


@dataclass
class Result:
    code: int
    out: str
    err: str


def spcmon(*arguments):
    """The real entry point, in this process, which spares each call a second of imports."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["spcmon", *map(str, arguments)]),
        mock.patch("signal.signal"),
        mock.patch("logging.root.handlers", []),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as end:
            code = end.code or 0
    assert "unexpected" not in err.getvalue().lower() or "argument" in err.getvalue(), err.getvalue()
    return Result(code, out.getvalue(), err.getvalue())


class Plant:
    """A tall table and a config for it. The store shares its database."""

    def __init__(self, url, folder):
        self.url, self.path, self.counts = url, Path(folder) / "config.toml", {}
        self.engine = sa.create_engine(parse_url(url, "test"), poolclass=sa.NullPool)
        self.table = sa.Table(
            "readings",
            sa.MetaData(),
            sa.Column("tag", sa.String(80)),
            sa.Column("ts", sa.BigInteger),
            sa.Column("value", sa.Double),
            sa.Column("load", sa.Double),
            sa.Index("by_tag", "tag", "ts"),
        )
        self.table.create(self.engine, checkfirst=True)
        self.configure()

    def configure(self, monitor="", sections="", store=""):
        self.path.write_text(
            f"[store]\nurl = {json.dumps(self.url)}\n{store}\n"
            f"[sources.plant]\nurl = {json.dumps(self.url)}\n{sections}\n"
            f'[[monitors]]\nname = "line"\ntable = "readings"\neach = "tag"\nstart = "earliest"\n{monitor}\n',
            "utf-8",
        )

    @property
    def config(self):
        return load(self.path)

    def add(self, values, tag="a", load=None, interval=times.MINUTE):
        first = self.counts.get(tag, 0)
        rows = [
            {
                "tag": tag,
                "ts": (START + (first + i) * interval) // times.SECOND,
                "value": float(value),
                "load": None if load is None else float(load[i]),
            }
            for i, value in enumerate(values)
        ]
        self.counts[tag] = first + len(rows)
        with self.engine.begin() as connection:
            connection.execute(self.table.insert(), rows)

    def sql(self, statement):
        with self.engine.begin() as connection:
            result = connection.execute(sa.text(statement))
            return result.all() if result.returns_rows else None

    def cli(self, *arguments):
        return spcmon(*arguments, "--config", self.path)

    def json(self, *arguments):
        result = self.cli(*arguments, "--format", "json")
        assert result.code == 0, result
        return json.loads(result.out)

    def run(self, values=(), **where):
        if len(values):
            self.add(values, **where)
        return self.json("run", "--once")

    def stories(self):
        return [(alert["kind"], alert["state"]) for alert in self.json("alerts")]
