"""Writing a config for a person to read and edit."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Draft:
    keys: Mapping[str, Any]
    comments: Sequence[str] = ()
    reasons: Mapping[str, str] = field(default_factory=dict)  # for some of the keys


def example() -> str:
    """A wheel carries the example inside the package; a checkout has it at its top."""
    packaged = Path(__file__).with_name("example.toml")
    return (packaged if packaged.exists() else Path(__file__).parents[2] / "config.toml").read_text("utf-8")


def render(url: str, timezone: str, monitors: Sequence[Draft], offers: Sequence[Draft] = ()) -> str:
    """The `offers` are written as comments, to be switched on."""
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
    return head + "".join([*map(_section, monitors), *map(_offer, offers)])


def _offer(draft: Draft) -> str:
    lines = ["[[monitors]]", *(line(*pair) for pair in draft.keys.items())]
    return "\n".join(["", *map(_comment, draft.comments), *(f"# {text}" for text in lines), ""])


def _section(monitor: Draft) -> str:
    lines = ["", "[[monitors]]"]
    for key, value in monitor.keys.items():
        lines += [_comment(monitor.reasons[key])] if key in monitor.reasons else []
        lines.append(line(key, value))
    return "\n".join([*lines, *map(_comment, monitor.comments), ""])


def _comment(words: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", words)


def line(key: str, value: Any) -> str:
    """
    >>> line("running", {"column": "state", "is": ["RUN", 1]})
    'running = { column = "state", is = ["RUN", 1] }'
    """
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(line(*pair) for pair in value.items())} }}"
    # JSON's strings, numbers and lists are TOML's too. What cannot be printed is escaped, as DEL must be.
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
