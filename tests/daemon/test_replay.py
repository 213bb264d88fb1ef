"""A replay of several entries at once. All readings are simulated."""

import numpy as np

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
