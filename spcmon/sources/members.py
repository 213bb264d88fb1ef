"""Finding a unit's tags: columns of a wide table, or tags of a tall one, by name or by pattern."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from spcmon import censoring
from spcmon.config.entry import Monitor
from spcmon.config.rules import MAX_MEMBERS
from spcmon.errors import InputError, suggest

_MOST_VALUES = 600_000  # in a window, which an alert keeps as one row of the store


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matching(wanted: str, names: Iterable[str]) -> list[str]:
    """The name itself, or those that fit it as a pattern or in another letter case."""
    if wanted in (names := list(names)):
        return [wanted]
    parts = (
        {"*": ".*", "?": "."}.get(part) or re.escape(part)
        for part in re.findall(r"\*+|.", re.sub(r"\*+", "*", wanted))
    )
    pattern = re.compile("".join(parts), re.IGNORECASE | re.DOTALL)
    found = [name for name in names if pattern.fullmatch(name)]
    return found if is_pattern(wanted) or len(found) == 1 else []


def choose(entry: Monitor, names: Sequence[str], by_pattern: Iterable[str], what: str) -> list[str]:
    """Among `names`, of which only some are fit to be taken by a pattern. `what` is "column" or the like."""
    place, fit, chosen = f"monitors[{entry.name!r}].values", list(by_pattern), list[str]()
    for wanted in entry.values or ():
        if not (found := matching(wanted, fit if is_pattern(wanted) and wanted not in names else names)):
            fits = "matches" if is_pattern(wanted) else "is called"
            raise InputError(f"{place}: no {what} {fits} {wanted!r}. {suggest(wanted, names)}")
        chosen += found
    chosen = sorted(set(chosen))
    if not 2 <= len(chosen) <= MAX_MEMBERS:
        remedy = "Watch one with `value`." if len(chosen) < 2 else "Split the unit, or narrow the pattern."
        raise InputError(
            f"{place}: a unit has 2 to {MAX_MEMBERS} tags, and this has {len(chosen):,}. {remedy}"
        )
    if len(chosen) * entry.window > _MOST_VALUES:
        raise InputError(
            f"{place}: with {len(chosen)} tags, window can be {_MOST_VALUES // len(chosen):,} at most. Shorten it."
        )
    return chosen


def holds_numbers(cells: Iterable[Any]) -> bool:
    """True of an empty column too, so that a pattern takes the same columns whichever sensors are alive."""
    known = [cell for cell in cells if cell is not None]
    return 2 * sum(
        isinstance(c, int | float | Decimal) or c in (b"\0", b"\1") or _is_number(c) for c in known
    ) >= len(known)


def _is_number(cell: Any) -> bool:
    return censoring.stand_in(cell) is not None or (
        isinstance(cell, str) and bool(re.fullmatch(r"\s*[-+]?\d*\.\d+(e[-+]?\d+)?\s*", cell, re.IGNORECASE))
    )
