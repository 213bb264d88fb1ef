"""What the benchmarks on public data share: a replay through the daemon's own code, and Markdown rows."""

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from spcmon.config.file import parse
from spcmon.findings import DRIFT_KINDS
from spcmon.services.replay import replay
from spcmon.stats import Array

START = datetime(2020, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Alert:
    """A drift alert, open from row `opened` up to but not including row `closed`."""

    tag: str
    kind: str
    opened: int
    closed: int | None


def replay_alerts(
    series: Mapping[str, Array], rules: Mapping[str, Any], *, seconds: int, baseline: int = 0
) -> list[Alert]:
    """Replay each series under one monitor entry, with made-up timestamps `seconds` apart.

    If `baseline` is given, that many first rows are pinned as the baseline.
    """
    interval = timedelta(seconds=seconds)
    entry = {
        "name": "m",
        "source": "plant",
        "table": "readings",
        "time": "ts",
        "value": "value",
        "each": "tag",
    }
    if baseline:
        entry["baseline"] = {"from": START, "to": START + (baseline - 0.5) * interval}
    stamps = [f"{START + row * interval:%Y-%m-%d %H:%M:%S}" for row in range(max(map(len, series.values())))]
    with TemporaryDirectory() as folder:
        with closing(sqlite3.connect(Path(folder, "plant.db"))) as database, database:
            database.execute(
                "CREATE TABLE readings (tag TEXT, ts TIMESTAMP, value REAL, PRIMARY KEY (tag, ts))"
            )
            rows = (
                (tag, *pair) for tag in series for pair in zip(stamps, series[tag].tolist(), strict=False)
            )
            database.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)
        written = {
            "daemon": {"workers": 1},
            "sources": {"plant": {"url": "sqlite:///plant.db"}},
            "monitors": [entry | dict(rules)],
        }
        alerts = replay(parse(written, Path(folder)), None, None).alerts

    if failures := [alert for alert in alerts if alert["kind"] == "failing"]:
        raise SystemExit(f"{failures[0]['monitor']}: {failures[0]['explanation']}")
    return [
        Alert(
            alert["monitor"].removeprefix("m/"),
            alert["kind"],
            (alert["opened_at"] - START) // interval,
            alert["closed_at"] and (alert["closed_at"] - START) // interval,
        )
        for alert in alerts
        if alert["kind"] in DRIFT_KINDS
    ]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row("---", *["---:"] * (len(cells) - 1))
