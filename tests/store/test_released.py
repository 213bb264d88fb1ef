"""A store written by any release opens, whole, in this version, and its monitors carry on."""

import json
import shutil
from pathlib import Path

import pytest

from spcmon.store import migrate
from tests.plant import Plant, normal
from tests.store.released.make import MONITOR

STORES = sorted((Path(__file__).parent / "released").glob("*.db"))


def still_holds(then, now):
    """Later versions may add keys."""
    if isinstance(then, dict):
        return all(key in now and still_holds(value, now[key]) for key, value in then.items())
    if isinstance(then, list):
        return len(then) == len(now) and all(map(still_holds, then, now))
    return now == (pytest.approx(then, abs=1e-9) if isinstance(then, float) else then)


def test_every_format_has_its_store():
    assert [path.stem for path in STORES] == migrate.versions()


@pytest.mark.parametrize("path", STORES, ids=lambda path: path.stem)
def test_a_released_store_opens_verifies_and_carries_on(path, tmp_path):
    plant = Plant(f"sqlite:///{shutil.copy(path, tmp_path)}", tmp_path)
    plant.configure(MONITOR + "\nusl = 4")
    answers = json.loads(path.with_suffix(".json").read_text())
    for command, then in answers.items():
        assert still_holds(then, plant.json(*command.split())), command
    assert plant.run()["checks"] == 0

    plant.counts = {"open": 700, "Pinned ü": 530}
    plant.add(normal(5, (600, 0, 1)), tag="open")
    plant.run(normal(6, (70, 0, 1)), tag="Pinned ü")
    assert [alert["state"] for alert in plant.json("alerts", "--monitor", "line/open")] == ["recovered"]
    pinned = plant.json("snapshots", "--monitor", "line/Pinned ü")[-1]["id"]
    assert plant.json("snapshot", pinned)["baseline"]["readings"] == 150
    assert plant.json("audit", "verify", "--head", answers["audit head"]["head"])["intact"]
