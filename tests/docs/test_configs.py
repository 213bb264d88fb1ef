"""Every TOML block of the manual loads, once it is given the least that a fragment lacks."""

import re
import tomllib

import pytest

from spcmon.config.file import parse
from spcmon.config.schema import Config
from spcmon.errors import InputError
from spcmon.web.passwords import DUMMY_HASH
from tests.docs.pages import PAGES, blocks

EXAMPLES = [
    pytest.param(text, id=f"{page}-{number}")
    for page in PAGES
    for number, text in enumerate((text for language, text in blocks(page) if language == "toml"), 1)
]


def completed(text):
    written = tomllib.loads(text)
    sections = {key: written.pop(key) for key in (*Config.model_fields, "defaults") if key in written}
    if written:  # loose keys are a monitor's
        chart = {"chart": "individuals"} if "limits" in written else {}
        sections["monitors"] = [{"name": "example", "table": "readings"} | chart | written]
    return {"sources": {"plant": {"url": "sqlite:///plant.db"}}} | sections


@pytest.mark.parametrize("text", EXAMPLES)
def test_it_loads(text, tmp_path, monkeypatch):
    for name in re.findall(r"\$\{(\w+)\}", text):
        monkeypatch.setenv(
            name, {"URL": "json://127.0.0.1", "HASH": DUMMY_HASH}.get(name.split("_")[-1], "secret")
        )
    # A page shows a password's hash cut short.
    parse(completed(re.sub(r'"scrypt:[^"]*"', f'"{DUMMY_HASH}"', text)), tmp_path)


@pytest.mark.parametrize("text", ['setle = "30m"', 'cycle = "daily"', "[web]\nport = 80", "[wbe]"])
def test_a_slip_in_a_fragment_would_be_found(text, tmp_path):
    with pytest.raises(InputError):
        parse(completed(text), tmp_path)
