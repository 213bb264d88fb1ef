"""False alerts and detection delays on the Tennessee Eastman runs, through `spcmon replay`.

python benchmarks/tep.py DATA

DATA/tep holds the runs of Russell, Chiang and Braatz: d00.dat, d00_te.dat and any of d01_te.dat to
d21_te.dat. Each of the 52 variables gets a monitor of its own.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from replaying import Alert, header, replay_alerts, row

from spcmon.stats import Array

MINUTES = 3
# Every fault starts after this many rows, so the window is as long as can be full by then.
FAULT_START = 160
RULES = {"window": FAULT_START}
NAMES = [f"XMEAS {i}" for i in range(1, 42)] + [f"XMV {i}" for i in range(1, 12)]
READINGS_PER_DAY = 24 * 60 // MINUTES


def alerts_on(run: Array, **rules: object) -> list[Alert]:
    return replay_alerts(dict(zip(NAMES, run.T, strict=True)), RULES | rules, seconds=60 * MINUTES)


def false_alerts(folder: Path) -> None:
    runs = np.loadtxt(folder / "d00_te.dat"), np.loadtxt(folder / "d00.dat").T
    header("`window`", "`false_alarm_every`", "monitor-days", "allowed", "false alerts", "kinds")
    for window, days in ((FAULT_START, 365), (FAULT_START, 7), (320, 365), (600, 365), (600, 7)):
        watched = sum(max(len(run) - window, 0) for run in runs) * len(NAMES) / READINGS_PER_DAY
        alerts = (
            alert for run in runs for alert in alerts_on(run, window=window, false_alarm_every=f"{days}d")
        )
        kinds = Counter(alert.kind for alert in alerts)
        listed = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
        row(window, f"{days}d", f"{watched:.0f}", f"{watched / days:.1f}", kinds.total(), listed or "-")


def delays(folder: Path) -> None:
    header("fault", "delay, readings", "minutes", "first alert", "variables with an alert")
    for path in sorted(folder.glob("d??_te.dat")):
        if fault := int(path.name[1:3]):
            alerts = [alert for alert in alerts_on(np.loadtxt(path)) if alert.opened >= FAULT_START]
            if first := min(alerts, key=lambda alert: alert.opened, default=None):
                delay = first.opened - FAULT_START + 1
                row(fault, delay, delay * MINUTES, f"{first.kind}, {first.tag}", len({a.tag for a in alerts}))
            else:
                row(fault, "missed", "-", "-", 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds tep/")
    folder = parser.parse_args().data / "tep"
    if not (folder / "d00_te.dat").is_file():
        parser.error(f"{folder} does not hold d00_te.dat")
    false_alerts(folder)
    delays(folder)
