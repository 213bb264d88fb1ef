"""A simulated plant whose readings arrive in instalments, a store, and the daemons between them."""

import json
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from spcmon.config import schema
from spcmon.database import parse_url
from spcmon.findings import DRIFT_KINDS
from spcmon.store import tables
from spcmon.store.connection import Store
from tests.faults.daemons import Daemon
from tests.plant import START, normal, spcmon

READINGS = 720
# Drift, recovery and drift again; two steps that stay; and two quiet tags.
STORY = {
    "a": normal(1, (180, 0, 1), (120, 4, 1), (300, 0, 1), (120, -4, 1)),
    "b": normal(2, (260, 0, 1), (460, 3, 1)),
    "c": normal(3, (READINGS, 0, 1)),
    "d": normal(4, (READINGS, 0, 1)),
    "solo": normal(5, (400, 0, 1), (320, 8, 2)),
}
MONITORS = """
[[monitors]]
name = "line"
table = "readings"
each = "tag"
where = { area = "line" }

[[monitors]]
name = "solo"
table = "readings"
where = { area = "solo" }
"""
_TABLE = sa.Table(
    "readings",
    sa.MetaData(),
    sa.Column("area", sa.String(20)),
    sa.Column("tag", sa.String(20)),
    sa.Column("ts", sa.BigInteger),
    sa.Column("value", sa.Double),
    sa.Index("by_tag", "tag", "ts"),
)


@dataclass(frozen=True)
class Results:
    """All but ids and the wall clock."""

    snapshots: list
    alerts: list
    findings: list


class Site:
    def __init__(self, folder, *, store=None, source=None, story=STORY):
        folder.mkdir()
        self.folder, self.path, self.story, self.daemons = folder, folder / "config.toml", story, []
        self.store_url = store or f"sqlite:///{folder / 'spcmon.db'}"
        self.source_url = source or f"sqlite:///{folder / 'plant.db'}"
        self.plant = sa.create_engine(parse_url(self.source_url, "test"), poolclass=sa.NullPool)
        self._fed = dict.fromkeys(story, 0)
        with self.plant.begin() as connection:
            if source is None:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            _TABLE.create(connection)
        self.configure()

    def close(self):
        for daemon in self.daemons:
            daemon.kill()

    def configure(self, more="", *, every="100ms", timeout="5m", lease="5m", workers=1, step=30):
        self.path.write_text(
            f'[store]\nurl = {json.dumps(self.store_url)}\ntimeout = "{timeout}"\n'
            f'[sources.plant]\nurl = {json.dumps(self.source_url)}\ntimeout = "{timeout}"\n'
            f'[daemon]\nlease = "{lease}"\nworkers = {workers}\n'
            f'[defaults]\nsource = "plant"\ntime = "ts"\nvalue = "value"\nstart = "earliest"\n'
            f'window = 120\nstep = {step}\nevery = "{every}"\n{MONITORS}\n{more}\n'
        )

    def feed(self, upto=None, tags=None):
        """The story's readings up to that number, one a minute."""
        rows = []
        for tag in tags or self.story:
            values, area = self.story[tag][:upto], "solo" if tag == "solo" else "line"
            rows += [
                {"area": area, "tag": tag, "ts": START // 10**6 + 60 * n, "value": float(values[n])}
                for n in np.arange(self._fed[tag], len(values)).tolist()
            ]
            self._fed[tag] = len(values)
        with self.plant.begin() as connection:
            connection.execute(_TABLE.insert(), rows)

    def launch(self, *arguments, **options):
        arguments = [*arguments, "--config", str(self.path)]
        self.daemons.append(Daemon(arguments, self.folder, f"daemon-{len(self.daemons)}", **options))
        return self.daemons[-1]

    def start(self, **options):
        return self.launch("run", **options).says("Watching")

    def once(self, **options):
        run = self.launch("run", "--once", **options)
        assert run.exit_code() == 0, run.log
        return run

    def read(self, query):
        with Store(schema.Store(url=self.store_url, timeout="5m")) as store, store.read() as connection:
            return connection.execute(sa.text(query) if isinstance(query, str) else query).all()

    def caught_up(self, daemon):
        """Wait until every monitor has taken all the readings that it has been fed."""
        wanted = {tag: START + (count - 1) * 60 * 10**6 for tag, count in self._fed.items()}

        def reached():
            states = self.read("SELECT name, state FROM spc_monitors")
            found = {name.removeprefix("line/"): json.loads(state)["last_reading"] for name, state in states}
            return wanted.items() <= found.items()

        daemon.until(reached, "the daemon to catch up")

    def health(self):
        query = sa.select(*tables.alerts.c["monitor", "kind", "state"]).order_by(tables.alerts.c.id)
        return [tuple(row) for row in self.read(query.where(tables.alerts.c.kind.in_(["source", "failing"])))]

    def results(self):
        """Of the story's monitors, once the audit trail has been verified."""
        verified = spcmon("audit", "verify", "--config", self.path)
        assert verified.code == 0, verified
        snapshots, alerts = tables.snapshots, tables.alerts
        names = [tag if tag == "solo" else f"line/{tag}" for tag in self.story]
        incidental = ("id", "recorded_at", "settings_id", "snapshot_id", "finding_digests")
        found = (
            self.read(
                sa.select(*(c for c in table.c if c.name not in incidental))
                .where(table.c.monitor.in_(names), *conditions)
                .order_by(table.c.monitor, table.c.id)
            )
            for table, conditions in ((snapshots, []), (alerts, [alerts.c.kind.in_(DRIFT_KINDS)]))
        )
        findings = self.read(
            sa.select(snapshots.c.monitor, *tables.findings.c["kind", *tables.MEASURES])
            .where(snapshots.c.monitor.in_(names), tables.findings.c.snapshot_id == snapshots.c.id)
            .order_by(snapshots.c.monitor, *tables.findings.primary_key)
        )
        return Results(*([row._asdict() for row in rows] for rows in (*found, findings)))

    def finish(self, daemon):
        """The results, once `daemon` has been through the rest of the story and has stopped well."""
        if any(self._fed[tag] < len(values) for tag, values in self.story.items()):
            self.feed()
        self.caught_up(daemon)
        daemon.stop()
        return self.results()
