"""Writes the store that stands for this version's format, as FORMAT.db beside this file.

    python -m tests.store.released.make

Run it once for each released format, and never for one that has a file: later versions must open
exactly what the release wrote. The file also holds the simulated plant, so monitors can carry on.
FORMAT.json holds that release's answers, FORMAT.zip a bundle that it exported, and FORMAT.toml any
monitors besides `MONITOR`.
"""

import json
import os
import shutil
import socket
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from spcmon.store import migrate
from tests.plant import Plant, minute, normal, two_clusters

HERE = Path(__file__).parent
MONITOR = 'window = 200\nstep = 100\nunit = "°C"\nfalse_alarm_every = "30d"\nstale_after = "100y"'

OTHERS = {
    "modes": 'where = { tag = "filler" }\nmode = "load"\nrunning = { above = 5 }\nsettle = "3m"',
    "curves": 'where = { tag = "oven" }\npredictor = "load"\ncycle = "2h"',
    "chart": 'where = { tag = "recovered" }\nchart = "xbar-r"\nsubgroup = 5\nusl = 8\nspec_alerts = true',
    "unit": 'values = ["inlet", "outlet"]',
}
SECTIONS = "".join(
    f'[[monitors]]\nname = "{name}"\ntable = "readings"\nstart = "earliest"\n{keys}\n'
    'window = 200\nstep = 100\nstale_after = "100y"\n'
    for name, keys in OTHERS.items()
)


def add_others(plant):
    clock, wander = np.arange(700), normal(8, (700, 0, 0.3)).cumsum()
    product, load = clock // 120 % 2, 50 + normal(9, (700, 0, 5))
    plant.add((clock % 120 < 105) * (normal(10, (700, 50, 1)) + 20 * product), tag="filler", load=product)
    plant.add(normal(11, (700, 0, 1)) + load / 2 + 4 * np.sin(clock * np.pi / 60), tag="oven", load=load)
    plant.add(wander + normal(12, (700, 0, 0.1)), tag="inlet")
    plant.add(wander + normal(13, (560, 0, 0.1), (140, 2, 0.1)), tag="outlet")


def fill(plant, folder):
    """A little of everything that a store can hold."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        route = f'[[notify]]\nname = "down"\nurl = "json://127.0.0.1:{deaf.getsockname()[1]}"\n'
        plant.configure(MONITOR, route + SECTIONS)
        add_others(plant)
        plant.add(normal(1, (420, 0, 1), (180, 6, 1), (400, 0, 1)), tag="recovered")
        plant.add(
            np.r_[normal(2, (400, 0, 1)), np.sign(two_clusters(2, 300)) + normal(7, (300, 0, 0.15))],
            tag="open",
        )
        plant.add(normal(3, (400, 0, 1)), tag="Pinned ü")
        plant.add(np.ones(200), tag="stuck")
        plant.cli("run", "--once")
    plant.configure(MONITOR + "\nusl = 4", SECTIONS)
    [alert] = plant.json("alerts", "--monitor", "line/open")
    plant.json("ack", alert["id"], "--note", "Looking into it", "--cause", "filling head")
    plant.json("shelve", "line/stuck", "--for", "8h", "--note", "Sensor on order")
    plant.json(
        "baseline", "line/Pinned ü", "--from", minute(0), "--to", minute(149), "--note", "Qualification run"
    )
    plant.run(normal(4, (130, 0, 1)), tag="Pinned ü")
    (folder / "lab.csv").write_text("time,moisture\n2025-01-01 00:00,4.2\n2025-01-01 08:00,4.4\n")
    plant.json("import", folder / "lab.csv")
    plant.json("audit", "prune", "--before", minute(200), "--note", "Retention policy")


def main():
    target = HERE / f"{migrate.versions()[-1]}.db"
    if target.exists():
        raise SystemExit(f"{target.name} exists, and must stay as its release wrote it.")
    os.environ["SUDO_USER"] = "fixture"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plant = Plant(f"sqlite:///{folder / 'store.db'}", folder)
        fill(plant, folder)
        answers = {
            command: plant.json(*command.split())
            for command in ("alerts", "snapshots", "audit events", "audit head")
        }
        last = answers["snapshots"][-1]["id"]
        answers[f"snapshot {last}"] = {
            key: plant.json("snapshot", last)[key] for key in ("findings", "settings", "sunset_density")
        }
        plant.json("audit", "export", target.with_suffix(".zip"), "--monitor", "line/Pinned ü")
        with closing(sqlite3.connect(folder / "store.db")) as database:
            database.executescript("PRAGMA journal_mode = DELETE; PRAGMA page_size = 1024; VACUUM")
        shutil.copy(folder / "store.db", target)
    target.with_suffix(".toml").write_text(SECTIONS)
    target.with_suffix(".json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    main()
