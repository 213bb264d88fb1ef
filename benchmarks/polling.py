"""What it costs to read the plant: as its table grows, and for a round over many monitors.

    python benchmarks/polling.py growth [URL] [--rows N ...] [--plans]
    python benchmarks/polling.py fleet [URL] [--tags N]
    python benchmarks/polling.py ignition MARIADB_URL [--months N ...]

URL names a database in which the table polling_benchmark may be made and dropped; by default a temporary
SQLite file serves. The readings are simulated, one a second for each tag. Only reading is measured: the
monitors move on as they would, but no check is computed and nothing is stored. `ignition` needs an empty
database, and reads the recipe's monthly tables, in which 25 tags have a row every five minutes.
"""

import argparse
import gc
import re
import tempfile
import threading
import time
import tomllib
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import sqlalchemy as sa

from spcmon.config.file import parse
from spcmon.daemon.feeds import Feeds
from spcmon.daemon.poller import Poller
from spcmon.database import parse_url
from spcmon.monitoring.records import Outcome
from spcmon.monitoring.state import Mark, next_check
from spcmon.store.monitors import Saved

TABLE, STEP = "polling_benchmark", 60
UNITS = {"sqlite": "thousands of instructions", "postgresql": "pages touched", "mariadb": "rows read"}
FILL = {
    "sqlite": """
        WITH RECURSIVE s(n) AS (SELECT {first} UNION ALL SELECT n + 1 FROM s WHERE n < {last})
        SELECT datetime(1735689600 + n / {tags}, 'unixepoch'), 'TI-' || (n % {tags}), random() / 1e18 FROM s""",
    "postgresql": """
        SELECT timestamp '2025-01-01' + n / {tags} * interval '1 s', 'TI-' || mod(n, {tags}), random()
        FROM generate_series({first}, {last}) n""",
    "mariadb": """
        SELECT timestamp '2025-01-01 00:00:00' + INTERVAL (seq DIV {tags}) SECOND,
               CONCAT('TI-', seq MOD {tags}), RAND()
        FROM seq_{first}_to_{last}""",
}


class Historian:
    def __init__(self, url, tags):
        self.url, self.tags, self.rows = url, tags, 0
        self.engine = sa.create_engine(parse_url(url, "URL"), isolation_level="AUTOCOMMIT")
        self.kind = self.engine.dialect.name

    def __enter__(self):
        moment = "timestamp" if self.kind == "postgresql" else "datetime"
        self.run(f"CREATE TABLE {TABLE} (ts {moment}, tag varchar(40), value double precision)")
        return self

    def __exit__(self, *_):
        self.run(f"DROP TABLE {TABLE}")
        self.engine.dispose()

    def run(self, sql, parameters=()):
        with self.engine.connect() as connection:
            result = connection.exec_driver_sql(sql, parameters)
            return result.all() if result.returns_rows else []

    def log(self, seconds):
        first, self.rows = self.rows, self.rows + seconds * self.tags
        self.run(
            f"INSERT INTO {TABLE} {FILL[self.kind].format(first=first, last=self.rows - 1, tags=self.tags)}"
        )

    @contextmanager
    def index(self, columns):
        self.run(f"CREATE INDEX polling_index ON {TABLE} ({columns})")
        self.run(f"ANALYZE {'TABLE ' * (self.kind == 'mariadb')}{TABLE}")
        yield
        self.run("DROP INDEX polling_index" + f" ON {TABLE}" * (self.kind == "mariadb"))

    def work(self, sql, parameters):
        """What a statement costs the database, by its own count: unlike a time, the same on a busy machine."""
        if self.kind == "postgresql":
            plan = self.run(f"EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) {sql}", parameters)[0][0][
                0
            ]["Plan"]
            return plan["Shared Hit Blocks"] + plan["Shared Read Blocks"]
        if self.kind == "mariadb":
            count = "SHOW SESSION STATUS LIKE 'Rows_read'"
            before = int(self.run(count)[0][1])
            self.run(f"ANALYZE {sql}", parameters)
            return int(self.run(count)[0][1]) - before
        thousands = []
        with self.engine.connect() as connection:
            raw = connection.connection.dbapi_connection
            raw.set_progress_handler(lambda: thousands.append(1), 1000)
            raw.execute(sql, parameters).fetchall()
            raw.set_progress_handler(None, 0)
        return len(thousands)

    def show_plan(self, sql, parameters):
        print("   ", " ".join(sql.split())[:150])
        for line in self.run(f"EXPLAIN {'QUERY PLAN ' * (self.kind == 'sqlite')}{sql}", parameters):
            print("       ", *(str(part)[:120] for part in line if part is not None))


class Bystander:
    """Stands in for both the store and the engine."""

    def __init__(self):
        self.saved, self.checks = {}, 0

    def owns(self, monitor):
        return True

    def load(self, entry, names=None):
        return self.saved

    def kept(self, digests):
        return {}

    def histories(self, monitors):
        return {}

    def save(self, entry, outcomes, revisions, catching_up):
        self.saved |= {o.monitor: Saved(o.state, revisions[o.monitor] + 1) for o in outcomes}
        return {outcome.monitor for outcome in outcomes}

    def start(self, jobs):
        return lambda: [self.move_on(job) for job in jobs]

    def move_on(self, job):
        state, readings = job.state, job.rows.readings
        while (end := next_check(state, job.rules, readings)) <= len(readings):
            first = int(readings.times[end - job.rules.window])
            state = replace(state, anchor=first, checked=Mark.after(readings, end))
            self.checks += 1
        state = replace(state, learning=replace(state.learning, reach=str(job.rules.learn)))
        return Outcome(job.monitor, state.holding(readings))


@contextmanager
def daemon(historian, bystander):
    """A function that takes a look and returns its statements. The first is as a new process would take it."""
    monitor = {"name": "m", "table": TABLE, "each": "tag", "window": 600, "step": STEP, "learn": False}
    config = parse(
        {"sources": {"plant": {"url": historian.url, "timeout": "9m"}}, "monitors": [monitor]}, Path()
    )
    with Feeds(config) as feeds:
        entry, sent = config.monitors[0], []
        poller = Poller(entry, partial(feeds.open, entry), bystander, bystander, threading.Event())
        engine = feeds.plants["sources.plant"].engine
        sa.event.listen(engine, "before_cursor_execute", lambda *call: sent.append(call[2:4]))

        def look():
            sent.clear()
            poller.look()
            while poller.behind:
                poller.catch_up()
            return [statement for statement in sent if " AS spc" in statement[0]]

        yield look


def fresh_look(historian, bystander):
    with daemon(historian, bystander) as look:
        return look()


def looks(historian):
    """Each kind of look in turn: its name, our CPU seconds and its statements."""
    bystander = Bystander()
    fresh = partial(fresh_look, historian, bystander)
    with daemon(historian, bystander) as look:
        for name, task, checks in [
            ("first run", look, 1),
            ("daemon, nothing new", look, 0),
            ("daemon, a check due", look, 1),
            ("new process, nothing new", fresh, 0),
            ("new process, a check due", fresh, 1),
        ]:
            if checks:
                historian.log(STEP)
            before, started = bystander.checks, time.process_time()
            statements = task()
            yield name, time.process_time() - started, statements
            assert bystander.checks - before == checks * historian.tags


def growth(url, arguments):
    with Historian(url, 100) as historian:
        print(f"100 tags. The database's work is in {UNITS[historian.kind]}.")
        print(f"{'rows':>10}  {'index':8} {'look':25} queries  our CPU      work")
        for rows in arguments.rows:
            historian.log((rows - historian.rows) // historian.tags)
            for columns in ("tag, ts", "ts"):
                with historian.index(columns):
                    for name, seconds, statements in looks(historian):
                        work = sum(historian.work(*statement) for statement in statements)
                        figures = f"{len(statements):7} {1000 * seconds:5.0f} ms {work:9,}"
                        print(f"{rows:10,}  {columns:8} {name:25} {figures}", flush=True)
                        for statement in statements if arguments.plans else ():
                            historian.show_plan(*statement)


def fleet(url, arguments):
    print(
        f"{arguments.tags:,} tags, with an index on (tag, ts).\n{'look':25} queries  our CPU for each monitor"
    )
    with Historian(url, arguments.tags) as historian:
        historian.log(600)
        with historian.index("tag, ts"):
            gc.freeze()  # as the daemon does
            for name, seconds, statements in looks(historian):
                print(f"{name:25} {len(statements):7} {1000 * seconds / arguments.tags:6.3f} ms", flush=True)


def ignition(url, arguments):
    doc = (Path(__file__).parents[1] / "docs" / "sources.md").read_text("utf-8")
    recipe = tomllib.loads(re.search(r"### Ignition.*?```toml\n(.*?)```", doc, re.DOTALL)[1])
    config = parse(recipe | {"sources": {"plant": {"url": url, "timeout": "9m"}}}, Path())
    server, entry = Historian(url, 25), config.monitors[0]
    end, made = datetime.now(UTC).replace(second=0, microsecond=0), 0
    print(f"{'months':6} {'look':25} {'rows read':>12} {'rows copied':>12}")
    with ExitStack() as cleanup:

        def make(name, columns, rows):
            server.run(f"CREATE TABLE {name} ({columns})")
            cleanup.callback(server.run, f"DROP TABLE {name}")
            server.run(f"INSERT INTO {name} {rows}")
            server.run(f"ANALYZE TABLE {name}")

        make(
            "sqlth_te",
            "id int PRIMARY KEY, tagpath varchar(255)",
            "SELECT seq, CONCAT('kiln/', seq) FROM seq_0_to_24",
        )
        for months in arguments.months:
            while made < months:
                made += 1
                first = end - timedelta(days=30 * made)
                make(
                    f"sqlt_data_1_{first:%Y%m%d}",
                    "tagid int, floatvalue double, dataintegrity int, t_stamp bigint, "
                    "PRIMARY KEY (tagid, t_stamp), INDEX (t_stamp)",
                    f"SELECT seq DIV 8640, RAND(), 192, {first.timestamp() * 1000:.0f} + seq MOD 8640 * 300000 "
                    f"FROM seq_0_to_{25 * 8640 - 1}",
                )
            bystander = Bystander()
            for names in (["first run", "daemon, nothing new"], ["new process, nothing new"]):
                with Feeds(config) as feeds:
                    poller = Poller(
                        entry, partial(feeds.open, entry), bystander, bystander, threading.Event()
                    )
                    for name in names:
                        read, copied = handler_counts(feeds.plants["sources.plant"], poller)
                        print(f"{months:6} {name:25} {read:12,} {copied:12,}", flush=True)


def handler_counts(plant, poller):
    """The rows that MariaDB reads for a look, and copies into temporary tables. One session serves all of it."""
    show = sa.text("SHOW SESSION STATUS LIKE 'Handler%'")
    before = dict(plant.fetch(show))
    poller.look()
    while poller.behind:
        poller.catch_up()
    counts = {name: int(count) - int(before[name]) for name, count in plant.fetch(show)}
    return sum(n for name, n in counts.items() if name.startswith("Handler_read_")), counts[
        "Handler_tmp_write"
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measure", choices=["growth", "fleet", "ignition"])
    parser.add_argument("url", nargs="?")
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--tags", type=int, default=10_000)
    parser.add_argument("--months", type=int, nargs="+", default=[3, 12])
    parser.add_argument("--plans", action="store_true", help="show how the database runs each query")
    arguments = parser.parse_args()
    with nullcontext() if arguments.url else tempfile.TemporaryDirectory() as folder:
        url = arguments.url or f"sqlite:///{folder}/plant.db"
        {"growth": growth, "fleet": fleet, "ignition": ignition}[arguments.measure](url, arguments)


if __name__ == "__main__":
    main()
