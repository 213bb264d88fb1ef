"""What `init` offers and `check` says for one monitor over many tags."""

import re
import tomllib

import pytest

from tests.context.line import Line
from tests.hints.test_pasting import LOAD, ON, STATE, after_init, check, noise, pasted, section, tall
from tests.plant import spcmon

TAGS = {name: ON * (LOAD * (i + 1) + noise(i + 5)) for i, name in enumerate(["flow", "head", "amps"])}


def test_the_unit_that_init_offers_can_be_switched_on(tmp_path):
    Line(tmp_path, **TAGS, state=STATE).to()
    written, text, _ = after_init(tmp_path)
    assert len(written) == 3
    before, mark, offer = text.partition("# [[monitors]]")
    (tmp_path / "new.toml").write_text(before + re.sub("(?m)^# ", "", mark + offer))
    result = spcmon("check", "--config", tmp_path / "new.toml", "--monitor", "readings")
    assert pasted(result) == ""
    assert (
        "Reads amps, flow and head by ts from readings in plant, as one unit, while state is 'RUN'."
        in result.out
    )
    assert "Learned how 3 tags follow each other" in result.out
    assert "stuck" not in result.out


@pytest.mark.parametrize("layout", ["wide", "tall", "imported"])
def test_a_unit_gets_a_hint_for_its_stops(tmp_path, layout):
    keys = f"values = {list(TAGS)}\n"
    if layout == "tall":
        path = tall(tmp_path, TAGS | {"state": 1 * ON})
        result = check(path, section("m", keys))
    elif layout == "wide":
        result = Line(tmp_path, keys, **TAGS, state=1 * ON).to().cli("check")
    else:
        cells = enumerate(zip(*TAGS.values(), 1 * ON, strict=True))
        rows = [f"{1_700_000_000 + 60 * i},{','.join(map(str, row))}" for i, row in cells]
        (tmp_path / "a.csv").write_text("\n".join(["time,flow,head,amps,state", *rows]))
        (path := tmp_path / "config.toml").write_text(f'[[monitors]]\nname = "m"\n{keys}')
        assert spcmon("import", tmp_path / "a.csv", "--config", path).code == 0
        result = spcmon("check", "--config", path)
    assert tomllib.loads(pasted(result)) == {"running": {"column": "state", "is": 1}}
    assert "all 0" not in result.out
