"""Censored readings, which say only that a value lies beyond a limit: "<0.05", "ND<0.05", ">200"."""

import math
import re

RULE = "half the limit for '<', and 1% beyond it for '>' or a limit that is not positive"

_MARK = re.compile(r"\s*(?:(?:n\.?d\.?|bdl|lo[dq])\s*)?(?:(?P<below>[<≤])|[>≥])=?\s*", re.IGNORECASE)


def split(text: str) -> tuple[int, str]:
    """The side (-1 below, 1 above, 0 if the text is not censored), and the text of the limit."""
    if match := _MARK.match(text):
        return -1 if match["below"] else 1, text[match.end() :]
    return 0, text


def substitute(side: int, limit: float) -> float:
    """The value that stands in for the reading. It is strictly beyond the limit, and so beyond a spec there.

    Half the detection limit is the custom of laboratories. There is none for the top of a range.
    """
    if side < 0 < limit:
        return limit / 2
    return limit + side * (abs(limit) / 100 or 1e-6)


def stand_in(cell: object) -> float | None:
    """The substitute for a database's cell. None unless that is a sign and a plain number."""
    side, text = split(cell) if isinstance(cell, str) else (0, "")
    try:
        return substitute(side, float(text)) if side and math.isfinite(float(text)) else None
    except ValueError:
        return None
