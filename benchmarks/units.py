"""One monitor over all the tags of a unit, through the monitor's own code.

python benchmarks/units.py public DATA [--verbose]    Tennessee Eastman, SKAB and the water network
python benchmarks/units.py faint DATA                 simulated faults on one Tennessee Eastman variable at a time
python benchmarks/units.py healthy DATA [--verbose]   the recorded healthy sets, learned from history
python benchmarks/units.py budget                     false alerts on simulated units
python benchmarks/units.py cost                       time and memory, against a monitor for each tag

All have the default settings, but for a budget of one false alarm in 10,000 readings.
"""

import argparse
import csv
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from replaying import header, row
from scipy.signal import lfilter

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.monitoring import baselines
from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change, remembered_by
from spcmon.monitoring.state import State
from spcmon.monitoring.unit_readings import column_of
from spcmon.units.normal import UnitNormal

BUDGET = 10_000
TEP = [f"XMEAS {i}" for i in range(1, 42)] + [f"XMV {i}" for i in range(1, 12)]


@dataclass
class Alert:
    kind: str
    opened: int
    closed: int
    text: str
    tags: list[str]


def records_of(table, learning, names, *, pinned=True, budget=BUDGET):
    """The monitor learns from the first rows, and watches the rest."""
    columns = {column_of(name): column for name, column in zip(names, table.T, strict=True)}
    readings = Readings(np.arange(len(table)) * times.MINUTE, np.zeros(len(table)), columns)
    rules, history = Rules(values=names, false_alarm_every=budget), readings[:learning]
    start = max(learning - rules.window, 0) if pinned else learning
    state = State.starting_at(start * times.MINUTE)
    if pinned:
        state, changes = baselines.pin(state, history, rules, "")
        history = remembered_by(changes)[1]
    return advance(Job("m", rules, state, Rows(readings[start:]), {}, history)).records


def alerts_of(table, learning, names=None, **options):
    """With rows counted from the first that is watched."""
    alerts = []
    for change in records_of(table, learning, names or [f"t{i}" for i in range(table.shape[1])], **options):
        if isinstance(change, Change) and change.kind:
            at = change.at // times.MINUTE - learning
            if change.kind == "failing":
                raise SystemExit(change.note)
            if change.action == "opened":
                tags = [culprit["tag"] for culprit in change.detail.get("tags", ())]
                alerts.append(Alert(change.kind, at, len(table) - learning, change.note, tags))
            else:
                next(a for a in alerts if a.kind == change.kind and a.closed > at).closed = at
    return alerts


def flags(alerts, size):
    flagged = np.zeros(size, bool)
    for alert in alerts:
        flagged[alert.opened : alert.closed] = True
    return flagged


def read(path, delimiter=","):
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file, delimiter=delimiter)
    return names[1:], np.array([cells[1:] for cells in rows], dtype=float)


def show(alerts, verbose):
    for alert in alerts if verbose else ():
        print(f"    {alert.opened} to {alert.closed}: {alert.text}")


def tep(data, verbose):
    normal = np.loadtxt(data / "tep/d00_te.dat")
    healthy = [flags(alerts_of(np.vstack([normal, np.loadtxt(data / "tep/d00.dat").T]), 960), 500)]
    header("Tennessee Eastman fault", "faulty rows flagged", "joint alerts", "tags named first")
    for path in sorted((data / "tep").glob("d??_te.dat"))[1:]:
        alerts = alerts_of(np.vstack([normal, np.loadtxt(path)]), 960, TEP)
        flagged, joint = flags(alerts, 960), [a for a in alerts if a.kind == "joint" and a.closed > 160]
        healthy.append(flagged[:160])
        row(
            int(path.stem[1:3]),
            f"{flagged[160:].mean():.1%}",
            len(joint),
            ", ".join(joint[0].tags) if joint else "",
        )
        show(alerts, verbose)
    print(f"\nHealthy rows flagged: {np.concatenate(healthy).mean():.1%}")


def skab(data, verbose):
    flagged, truth, count = [], [], 0
    for path in sorted(
        p for group in ("valve1", "valve2", "other") for p in (data / "skab" / group).glob("*.csv")
    ):
        names, table = read(path, ";")
        alerts = alerts_of(table[:, :8], 400, names[:8])
        flagged, truth, count = (
            [*flagged, *flags(alerts, len(table) - 400)],
            [*truth, *(table[400:, 8] > 0)],
            count + 1,
        )
        show(alerts, verbose)
    flagged, truth = np.array(flagged), np.array(truth)
    f1 = 2 * (flagged & truth).sum() / (flagged.sum() + truth.sum())
    print(
        f"\nSKAB, {count} files: F1 {f1:.3f}; "
        f"flagged {flagged[truth].mean():.1%} of faulty rows and {flagged[~truth].mean():.1%} of healthy"
    )
    names, table = read(data / "skab/anomaly-free/anomaly-free.csv", ";")
    parts = [flags(alerts_of(table[i : i + 1100, :8], 400), 700) for i in range(0, len(table) - 1100, 400)]
    print(f"Its fault-free run, in {len(parts)} pieces of that length: {np.mean(parts):.1%} of rows flagged")


def network(data, verbose):
    (names, normal), (_, attacked) = (
        read(data / "network/normal.csv"),
        read(next((data / "network").glob("attacked*"))),
    )
    alerts = alerts_of(np.vstack([normal, attacked])[:, :-1], len(normal), names[:-1])
    flagged, truth = flags(alerts, len(attacked)), attacked[:, -1] > 0
    attacks = np.flatnonzero(np.diff(truth, prepend=False, append=False)).reshape(-1, 2)
    # The tanks take a day to refill.
    healthy = np.convolve(truth, np.ones(25))[: truth.size] == 0
    caught = sum(flagged[start:end].any() for start, end in attacks)
    print(
        f"\nWater network: {caught} of {len(attacks)} attacks caught, "
        f"{flagged[truth].mean():.0%} of their rows; {flagged[healthy].mean():.1%} of healthy rows flagged"
    )
    show(alerts, verbose)


def faint(data):
    normal, run = np.loadtxt(data / "tep/d00_te.dat"), np.loadtxt(data / "tep/d00.dat").T
    rng = np.random.default_rng(0)
    faults = {
        "a bias of 0.4 sd": lambda x: np.full(400, 0.4 * x.std()),
        "a bias of 1 sd": lambda x: np.full(400, x.std()),
        "a creep to 2 sd": lambda x: np.linspace(0, 2 * x.std(), 400),
        "noise, 1.5 times as much": lambda x: rng.normal(0, 0.8 * np.diff(x).std(), 400),
    }
    header("fault on one variable, for 400 readings", "caught", "named first", "faulty rows flagged")
    for title, fault in faults.items():
        caught, named, shares = 0, 0, []
        for tag in range(52):
            faulty = run.copy()
            faulty[100:, tag] += fault(normal[:, tag])
            alerts = [a for a in alerts_of(np.vstack([normal, faulty]), 960, TEP) if a.opened >= 100]
            caught, named = caught + bool(alerts), named + (bool(alerts) and alerts[0].tags[:1] == [TEP[tag]])
            shares.append(flags(alerts, 500)[100:].mean())
        row(title, f"{caught} of 52", named, f"{np.mean(shares):.0%}")


def healthy(data, verbose):
    header("set", "tags", "readings watched", "alerts", "time in alert")
    for path in sorted((data / "healthy").glob("*.csv")):
        names, table = read(path)
        half = len(table) // 2
        alerts = alerts_of(table, half, names, pinned=False)
        row(
            path.stem,
            len(names),
            f"{len(table) - half:,}",
            len(alerts),
            f"{flags(alerts, len(table) - half).mean():.0%}",
        )
        show(alerts, verbose)


def simulate(rng, size, tags, *, memory=0.9, heavy=False, odd=False):
    """A few sluggish causes that all tags share, and noise of their own."""
    noise = (lambda shape: rng.standard_t(4, shape)) if heavy else rng.standard_normal
    causes = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise((size + 2000, max(tags // 5, 2))), axis=0)[
        2000:
    ]
    table = causes @ rng.normal(size=(causes.shape[1], tags)) + rng.uniform(0.1, 0.6, tags) * noise(
        (size, tags)
    )
    if odd:
        table[:, 0], table[:, 1], table[:, 2] = 7, table[:, 1] > 0.5, table[:, 3]
        table[:, 4], table[:, 5] = np.repeat(table[::20, 4], 20)[:size], table[:, 5].round()
        table[:, 6] += np.arange(size) / 50
        table[rng.random(table.shape) < 0.003] = np.nan
    return table


def budget():
    units = {
        "10 tags": {"tags": 10},
        "10 tags, very sluggish": {"tags": 10, "memory": 0.995},
        "10 tags, heavy tails": {"tags": 10, "heavy": True},
        "12 tags: constant, on/off, copied, held, coarse, trending, gappy": {"tags": 12, "odd": True},
        "50 tags": {"tags": 50},
    }
    lengths = (100, 500, 5000)
    header("false alerts in 50,000 readings, of 5 allowed", *(f"baseline of {n:,}" for n in lengths))
    for title, options in units.items():
        tables = [
            [simulate(np.random.default_rng(s), n + 10_000, **options) for s in range(5)] for n in lengths
        ]
        row(title, *(sum(len(alerts_of(t, n)) for t in own) for n, own in zip(lengths, tables, strict=True)))


def cost():
    header(
        "tags",
        "learning 10,000 readings",
        "each 60 readings",
        "as single monitors",
        "peak memory",
        "stored normal",
    )
    for tags in (10, 50, 200):
        table, names = simulate(np.random.default_rng(0), 11_200, tags), [f"t{i}" for i in range(tags)]
        seconds = []
        for size in (10_001, 11_200):
            started = time.process_time()
            records = records_of(table[:size], 10_000, names, budget=500_000)
            seconds.append(time.process_time() - started)
        tracemalloc.start()
        records_of(table, 10_000, names)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        (normal,) = (i for r in records if isinstance(r, Change) for i in r.keep if isinstance(i, UnitNormal))
        each = f"{1000 * (seconds[1] - seconds[0]) / 20:.0f} ms"
        row(
            tags,
            f"{seconds[0]:.1f} s",
            each,
            f"{1000 * tags * single(table):.0f} ms",
            f"{peak / 1e6:.0f} MB",
            f"{len(normal.pack()) / 1e3:,.0f} KB",
        )


def single(table):
    """The processor time for each 60 readings of one of these tags, learning aside."""
    seconds = np.zeros(2)
    for values in table.T[:10]:
        readings = Readings(np.arange(len(table)) * times.MINUTE, values.copy())
        for place, size in enumerate((10_000, 11_200)):
            job = Job(
                "m",
                Rules(),
                State.starting_at(9400 * times.MINUTE),
                Rows(readings[9400:size]),
                {},
                readings[:9400],
            )
            started = time.process_time()
            advance(job)
            seconds[place] += time.process_time() - started
    return (seconds[1] - seconds[0]) / 20 / 10


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["public", "faint", "healthy", "budget", "cost"])
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--verbose", action="store_true", help="print each alert")
    given = parser.parse_args()
    parts = {
        "public": lambda: [part(given.data, given.verbose) for part in (tep, skab, network)],
        "faint": lambda: faint(given.data),
        "healthy": lambda: healthy(given.data, given.verbose),
        "budget": budget,
        "cost": cost,
    }
    parts[given.part]()
