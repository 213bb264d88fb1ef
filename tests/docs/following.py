"""A reader who types a page's commands and pastes its monitors, in the order in which they stand."""

import os
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

from tests.docs.pages import blocks
from tests.plant import spcmon

# These install, or run until they are stopped. The tests of the demo and of the daemon cover them.
NOT_RUN = ("make demo", ". .venv/bin/activate", "spcmon run")


def follow(page):
    """Each `text` block must be in the output of the commands before it."""
    printed = ""
    for language, text in blocks(page):
        if language == "sh":
            printed = "".join(_run(line) for line in text.splitlines() if line not in NOT_RUN)
        elif language == "toml" and text.startswith("[[monitors]]"):
            _paste(text)
        elif language == "text":
            for line in text.splitlines():
                assert _timeless(line) in _timeless(printed), (
                    f"{page} shows\n{line}\nbut spcmon prints\n{printed}"
                )


def _run(line):
    match shlex.split(line):
        case ["spcmon", *arguments]:
            result = spcmon(*arguments)
            assert result.code == 0, f"{line}\n{result.err}"
            return result.out + result.err
        case ["python", script]:
            runpy.run_path(script, run_name="__main__")
        case ["mkdir", folder]:
            Path(folder).mkdir()
        case ["cp", file, folder]:
            shutil.copy(file, folder)
        case ["cd", folder]:
            os.chdir(folder)
        case _:
            raise AssertionError(f"This test does not know how to run: {line}")
    return ""


def _paste(section):
    """In place of the monitor of that name, if there is one."""
    config, name = Path("config.toml"), tomllib.loads(section)["monitors"][0]["name"]
    parts = re.split(r"(?m)^(?=\[\[monitors\]\])", config.read_text("utf-8"))
    config.write_text(
        "\n".join([*(part for part in parts if f'name = "{name}"' not in part), section]), "utf-8"
    )


def _timeless(text):
    """The practice plant ends at the present, so its times differ from the page's. Its figures do not."""
    return " ".join(re.sub(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(Z| UTC)?", "TIME", text).split())
