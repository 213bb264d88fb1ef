"""Part numbers, spec limits and censored readings, as `analyze` and `chart` take them from a file."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from spcmon import times
from spcmon.cli import output
from tests.plant import spcmon

COMMANDS = ["analyze", "chart --type individuals"]


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("named", ["", "--time Shot"])
def test_parts_go_by_their_number(run, rng, command, named):
    x = rng.normal(size=200) + 9 * (np.arange(200) >= 150)
    said = run(f"{command} --value x {named} --report r.html", Shot=np.arange(200) + 70_001, x=x)
    page = re.sub(r"<script>.*?</script>", "", Path("r.html").read_text(), flags=re.DOTALL)
    for text in (said, page):
        assert "70151" in text
        assert not re.search(r"1910-|\bline \d", text)


def test_places_within_a_subgroup_are_no_part_numbers(run, rng):
    assert "line 2 to line 51" in run(
        "analyze --value x", Part=np.arange(100) % 10 + 1, x=rng.normal(size=100)
    )


def test_falling_part_numbers_are_pointed_out(ask, rng):
    found = ask("analyze --value x", Part=np.arange(100, 0, -1), x=rng.normal(size=100))
    assert "give --time 'Part'" in found["warnings"][0]


def test_tables_show_a_stored_part_number():
    moment = times.NUMBER_ZERO + 1234 * times.SECOND
    assert output.cell(times.to_datetime(moment)) == output.cell(times.iso(moment)) == "no. 1234"
    assert output.cell(times.to_datetime(moment - 500)) == "1910-01-01T00:20:34Z"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_spec_of_a_qdas_file_serves_unless_another_is_given(tmp_path, rng, command):
    values = rng.normal(10, 0.01, 100).round(4)
    path = tmp_path / "part.dfq"
    path.write_text("K0100 1\nK2002/1 bore\nK2110/1 9.9\nK2111/1 10.05\n" + "".join(f"{v}\n" for v in values))
    studied = values[50:] if command == "analyze" else values
    for options, usl, said in (
        ((), 10.05, "--lsl 9.9 --usl 10.05."),
        (("--usl", "10.02"), 10.02, "--lsl 9.9."),
    ):
        name, *rest = command.split()
        found = json.loads(spcmon(name, path, *rest, "--value", "bore", *options, "--format", "json").out)
        ppk = (found.get("limits") or found["capability"])["ppk"]
        assert ppk == pytest.approx((usl - studied.mean()) / 3 / studied.std(ddof=1))
        assert any(warning.endswith(said) for warning in found["warnings"])


@pytest.mark.parametrize("command", COMMANDS)
def test_censored_readings_are_told_of_beside_the_limits(run, rng, command):
    x = ["<0.5" if n % 10 == 0 else f"{value:.3f}" for n, value in enumerate(rng.uniform(0.5, 2, 100))]
    assert "Note: 10 of the 100 readings in the file are censored" in run(f"{command} --value x", x=x)
