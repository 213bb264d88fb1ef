"""SKAB by its own protocol, through `spcmon replay`: learn on 400 rows, then score the rest row by row.

python benchmarks/skab.py DATA

DATA/skab holds any of valve1/, valve2/ and other/ from the Skoltech Anomaly Benchmark, recorded and
labelled by I. Katser and V. Kozitsin. A row counts as flagged while any sensor has a drift alert open.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from replaying import header, replay_alerts, row

from spcmon.stats import Array

LEARNING = 400
FLOW, RAW_FLOW = "Volume Flow RateRMS", "flow, unrounded"
RULES = {"window": LEARNING, "sunset": 20, "step": 10, "stuck_after": LEARNING}
KEEN, WARY = {"min_effect": 2, "false_alarm_every": 300}, {"min_effect": 3, "false_alarm_every": 20_000}
# Both temperatures are left out: the rig's water warms and cools by many sds with no fault at all.
MONITORS = {
    FLOW: KEEN,
    "Accelerometer1RMS": WARY,
    "Accelerometer2RMS": WARY,
    "Current": WARY,
    "Pressure": WARY,
    "Voltage": WARY,
}
GROUPS = "valve1", "valve2", "other"

Flags = dict[str, NDArray[np.bool_]]


def read(path: Path) -> dict[str, Array]:
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter=";"))
    columns = {name: np.array([float(cells[name]) for cells in rows]) for name in (*MONITORS, "anomaly")}
    # The flow is logged as whole numbers, blurred a little as if by interpolation. The blur changes over
    # time and would be reported as a change of shape, so it is rounded away.
    return columns | {FLOW: columns[FLOW].round(), RAW_FLOW: columns[FLOW]}


def flagged_by(sensor: str, rules: dict[str, int], files: dict[str, dict[str, Array]]) -> Flags:
    series = {name: columns[sensor] for name, columns in files.items()}
    flags = {name: np.zeros(values.size, dtype=bool) for name, values in series.items()}
    for alert in replay_alerts(series, RULES | rules, seconds=1, baseline=LEARNING):
        flags[alert.tag][alert.opened : alert.closed] = True
    return flags


def score(label: str, flags: Flags, truth: Flags) -> None:
    flagged, anomalous = (
        np.concatenate([each[name][LEARNING:] for name in flags]) for each in (flags, truth)
    )
    f1 = 2 * np.sum(flagged & anomalous) / (flagged.sum() + anomalous.sum())
    row(
        label,
        len(flags),
        f"{f1:.2f}",
        f"{flagged[~anomalous].mean():.1%}",
        f"{1 - flagged[anomalous].mean():.1%}",
    )


def main(paths: list[Path]) -> None:
    files = {f"{path.parent.name}-{path.stem}": read(path) for path in paths}
    truth = {name: columns["anomaly"] > 0 for name, columns in files.items()}
    header("flagged by", "files", "F1", "false alarms", "missed")
    by_any = {name: np.zeros_like(labels) for name, labels in truth.items()}
    for sensor, rules in MONITORS.items():
        flags = flagged_by(sensor, rules, files)
        score(f"{sensor} alone", flags, truth)
        by_any = {name: by_any[name] | flags[name] for name in files}
    for group in GROUPS:
        members = {name: flags for name, flags in by_any.items() if name.startswith(group)}
        if 0 < len(members) < len(files):
            score(f"spcmon, {group}", members, truth)
    score("**spcmon**", by_any, truth)
    score(f"{RAW_FLOW}, alone", flagged_by(RAW_FLOW, KEEN, files), truth)
    score("always alarming", {name: np.ones_like(labels) for name, labels in truth.items()}, truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds skab/")
    folder = parser.parse_args().data / "skab"
    if not (paths := [path for group in GROUPS for path in sorted((folder / group).glob("*.csv"))]):
        parser.error(f"{folder} holds no CSV files under {', '.join(GROUPS)}")
    main(paths)
