"""Slips of the hand in a config: an empty file, pasted text, a zone in the wrong case."""

import pytest

from spcmon.config.file import load
from spcmon.errors import InputError
from tests.plant import spcmon

BASE = '[sources.plant]\nurl = "sqlite:///plant.db"\n{}\n[[monitors]]\nname = "kiln"\ntable = "readings"\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "config.toml"


@pytest.mark.parametrize("command", ["run", "run --once"])
def test_a_config_without_monitors_does_not_run(path, command):
    path.write_text("")
    result = spcmon(*command.split(), "--config", path)
    assert (result.code, "no [[monitors]] section" in result.err) == (2, True)
    assert not path.with_name("spcmon.db").exists()


def test_the_store_needs_no_monitors(path):
    path.write_text("")
    for command in ("db upgrade", "status", "alerts", "audit verify"):
        assert spcmon(*command.split(), "--config", path).code == 0


@pytest.mark.parametrize(
    "line", ["_step = 5", "step_= 5", "step =_5", "step = 5_", "_", "[web]_", 'trend = "alarm_"']
)
@pytest.mark.parametrize(
    ("character", "name"), [("\xa0", "non-breaking space"), ("\u200b", "zero width space")]
)
def test_an_invisible_character_is_named(path, line, character, name):
    path.write_text(BASE.format("") + line.replace("_", character) + "\n", "utf-8")
    with pytest.raises(InputError, match=rf"(line 7|trend).*There is a {name}") as error:
        load(path)
    assert "quotes" not in str(error.value)


@pytest.mark.parametrize(
    ("written", "zone"), [("utc", "UTC"), ("EUROPE/berlin", "Europe/Berlin"), ("etc/gmt+1", "Etc/GMT+1")]
)
def test_a_zone_may_be_in_any_case(path, written, zone):
    path.write_text(BASE.format(f'timezone = "{written}"'))
    assert load(path).sources["plant"].timezone == zone
