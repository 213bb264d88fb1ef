"""Registers a kind of finding before the rest of spcmon loads, stores it, and prints what people get to see.

python -m tests.web.made_up FOLDER
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

from spcmon import findings

MONITOR = "line/calm"


def register():
    words = {"label": "Mains hum", "headline": "Hum on the signal", "effect": "{:.1f} dB"}
    findings.KINDS["ripple"] = replace(findings.KINDS["level"], name="ripple", alert="hum", **words)
    findings.DRIFT_KINDS += ("hum",)


def record(site):
    """A check with this finding alone and its alert, and then a second alert that has no check."""
    import numpy as np

    from spcmon import times
    from spcmon.detection.finding import Finding
    from spcmon.monitoring.readings import Readings
    from spcmon.monitoring.records import Change, Snapshot
    from spcmon.store import alerts, browsing, history, tables
    from spcmon.store.journal import DAEMON, writing
    from spcmon.store.snapshots import record_snapshot

    with writing(site.store) as journal:
        last = browsing.snapshot_at(journal.connection, MONITOR, None)["id"]
        row = history.snapshot_row(journal.connection, last)
        start, end = (times.from_datetime(row[key]) for key in ("window_start", "window_end"))
        same = ("alpha", "seed", "input_hash", "method_version", "onset_count", "sunset_count")
        snapshot = Snapshot(
            window_start=start,
            window_end=end,
            reading_number=row["reading_number"] + 1,
            verdict={key: row[key] for key in same} | {"drift": True, "kind": "ripple"},
            findings={"ripple": Finding(7, 4, 0.001, 12.5)},
            reference_hash=None,
            detail=row["detail"],
            fit=journal.connection.execute(tables.snapshots.select().filter_by(id=last)).one().fit,
        )
        snapshot_id = record_snapshot(journal, MONITOR, row["settings_id"], snapshot)
        opened = Change("opened", "hum", end, "It hums.")
        alerts.record_change(journal, MONITOR, opened, DAEMON, site.config.notify, snapshot_id=snapshot_id)
        seen = Readings(start + times.MINUTE * np.arange(50), np.arange(50.0) % 7)
        detail = {"evidence": seen.digest(), "since": times.iso(int(seen.times[-3]))}
        alerts.record_change(journal, "split", replace(opened, detail=detail, keep=(seen,)), DAEMON, [])


def look(site):
    from spcmon.daemon.delivery import compose
    from spcmon.store import outbox
    from tests.plant import spcmon

    unchecked, checked = site.get("/api/v1/alerts", order="newest", limit=2).json()
    snapshot_id, config = checked["snapshot_id"], ("--config", site.folder / "config.toml")
    notices = outbox.claim(site.store, "drift", at_once=True)
    return {
        "message": notices and compose(notices, None)[0],
        "answer": site.get(f"/api/v1/snapshots/{snapshot_id}").json(),
        "filtered": site.get("/api/v1/alerts", kind="hum").json(),
        "metrics": site.get("/metrics").text,
        "snapshot": site.page(f"/snapshots/{snapshot_id}"),
        "monitor": site.page("/monitor", name=MONITOR),
        "audit": site.page("/audit", monitor=MONITOR),
        "alert": site.page(f"/alerts/{checked['id']}"),
        "unchecked": site.page(f"/alerts/{unchecked['id']}"),
        "command": spcmon("snapshot", snapshot_id, *config).out,
        "verified": spcmon("audit", "verify", *config).out,
    }


if __name__ == "__main__":
    register()
    from tests.web import plant

    with plant.served(Path(sys.argv[1])) as served:
        # Its notification is composed, and never sent.
        served.reconfigure(
            f'{plant.CONFIG}[[notify]]\nname = "drift"\nalerts = "drift"\nurl = "json://127.0.0.1"'
        )
        record(served)
        print(json.dumps(look(served)))
