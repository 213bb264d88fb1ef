"""Writing a config for a person to read and edit."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Draft:
    keys: Mapping[str, Any]
    comments: Sequence[str] = ()


def example() -> str:
    """A wheel carries the example inside the package; a checkout has it at its top."""
    packaged = Path(__file__).with_name("example.toml")
    return (packaged if packaged.exists() else Path(__file__).parents[2] / "config.toml").read_text("utf-8")


def render(url: str, timezone: str, monitors: Sequence[Draft]) -> str:
    head = f"""\
# docs/configuration.md lists every key. Delete the monitors that you do not want.

[store]
url = "sqlite:///spcmon.db"  # snapshots and alerts go here, beside this file

[web]
listen = "127.0.0.1:8321"

[sources.plant]  # only ever read
url = {_toml(url)}
timezone = {_toml(timezone)}  # of times stored without a zone

[defaults]
window = 600  # readings in a check
false_alarm_every = "1y"  # for each monitor
start = "latest"  # or "earliest", to work through the history first
"""
    sections = (
        "\n".join(["\n[[monitors]]", *(f"{key} = {_toml(value)}" for key, value in monitor.keys.items())])
        + "".join(f"\n# {re.sub(_CONTROL, ' ', comment)}" for comment in monitor.comments)
        + "\n"
        for monitor in monitors
    )
    return head + "".join(sections)


_CONTROL = r"[\x00-\x1f\x7f]"


def _toml(value: Any) -> str:
    # JSON's strings, numbers and lists are TOML's too, but for DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
