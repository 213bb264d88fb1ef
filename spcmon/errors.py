"""Errors meant for people: each names the place, the cause and the remedy, and needs no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class SpcmonError(Exception):
    """A failure at work, such as a database that does not answer."""

    exit_code = 1


class InputError(SpcmonError, ValueError):
    """Bad usage, configuration or input."""

    exit_code = 2


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the near miss for `name`, or else some of the choices."""
    choices = {choice.casefold(): choice for choice in known}
    if near := get_close_matches(name.casefold(), choices, n=1):
        return f"Did you mean {choices[near[0]]!r}?"
    if not choices:
        return "There are none to choose from."
    listed = ", ".join(repr(choice) for choice in list(choices.values())[:12])
    return f"Choose from {listed}{', ...' if len(choices) > 12 else '.'}"
