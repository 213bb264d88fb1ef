"""Which of an entry's readings are one monitor's: those of a tag, perhaps in one mode."""

from typing import NamedTuple

PlainTag = str | int | None  # None for an entry without `each`


class InMode(NamedTuple):
    tag: PlainTag
    mode: str


Tag = PlainTag | InMode


def plain(tag: Tag) -> PlainTag:
    return tag.tag if isinstance(tag, InMode) else tag


def mode_of(tag: Tag) -> str | None:
    return tag.mode if isinstance(tag, InMode) else None
