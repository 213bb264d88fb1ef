"""A replay of several entries or tags at once. All readings are simulated."""

import json

import numpy as np
import pytest

from spcmon.daemon import gathering
from tests.context.line import Line, after


def configure(line, workers, columns):
    entries = (
        f'[[monitors]]\nname = "{c}"\ntable = "readings"\nvalue = "{c}"\nwindow = 100\n' for c in columns
    )
    source = '[sources.plant]\nurl = "sqlite:///plant.db"\n'
    line.path.write_text(f"[daemon]\nworkers = {workers}\n{source}{''.join(entries)}")


def test_entries_side_by_side_give_what_they_give_in_turn_and_a_faulty_one_ends_all(tmp_path):
    rng = np.random.default_rng(0)
    columns = {f"tag{n}": rng.normal(size=900) + 9 * after(800 - 20 * n, 900) for n in range(8)}
    line, found = Line(tmp_path, **columns).to(), []
    for workers in (1, 2):
        configure(line, workers, columns)
        found.append(line.json("replay"))
    assert found[0] == found[1]
    assert [alert["monitor"] for alert in found[0]] == list(columns)[::-1]
    configure(line, 2, ["tag0", "missing", *list(columns)[1:]])
    refused = line.cli("replay")
    assert (refused.code, "'missing'" in refused.err, "Traceback" in refused.err) == (2, True, False)


@pytest.mark.parametrize("workers", [1, 2])
def test_many_tags_in_short_batches_give_what_the_daemon_finds(small_plant, workers, monkeypatch):
    monkeypatch.setattr(gathering, "_CHECKS_PER_BATCH", 20)
    rng = np.random.default_rng(1)
    for number in range(18):
        size = 250 + 20 * number
        small_plant.add(rng.normal(size=size) + 9 * after(size - 30, size), f"t{number:02}")
    small_plant.configure("window = 100", f"[daemon]\nworkers = {workers}")
    replayed = small_plant.cli("replay", "--format", "json")
    checks = small_plant.run()["checks"]
    stories = [
        sorted((alert["monitor"], alert["kind"], alert["opened_at"], alert["explanation"]) for alert in found)
        for found in (json.loads(replayed.out), small_plant.json("alerts"))
    ]
    assert stories[0] == stories[1]
    assert len({story[0] for story in stories[0]}) == 18
    assert f" in {checks} checks" in replayed.err
