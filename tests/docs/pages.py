"""The manual's pages, and the blocks of code in them."""

import re
from pathlib import Path
from textwrap import dedent

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```$")


def blocks(page):
    """Each as its language and its text."""
    return [(language, dedent(text)) for language, text in _BLOCK.findall((ROOT / page).read_text("utf-8"))]


def prose(page):
    return _BLOCK.sub("", (ROOT / page).read_text("utf-8"))
