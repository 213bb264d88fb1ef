"""Cells that name something, such as a product, a tool or a machine's state.

Readings carry only numbers, so a label travels as a hash of its text, which is the same in every read.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from hashlib import sha256
from typing import Any

import numpy as np

from spcmon.monitoring.readings import Values
from spcmon.monitoring.tags import PlainTag


def as_tag(value: Any) -> PlainTag:
    """Something that JSON can keep, and that the database takes for the value when it is sent back."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float | Decimal) and float(value).is_integer():
        return int(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if value is None or isinstance(value, str | int) else str(value)


def as_label(cell: Any) -> str:
    """Blank if the cell is. 7, 7.0 and "7 " are one label."""
    if isinstance(cell, bytes) and cell in (b"\0", b"\1"):  # a BIT column
        cell = cell[0]
    return "" if cell is None or cell != cell else str(as_tag(cell)).strip()


def as_state(cell: Any) -> str:
    """A label whose letter case does not matter, and in which true is 1."""
    text = as_label(cell).casefold()
    return {"true": "1", "false": "0"}.get(text, text)


@lru_cache(maxsize=4096)
def code_of(label: str) -> float:
    """48 bits, which a float holds exactly. NaN for a blank."""
    return float(int.from_bytes(sha256(label.encode(errors="replace")).digest()[:6])) if label else np.nan


def encode(cells: Sequence[Any], labels: dict[Any, str]) -> Values:
    """`labels` has the label of each different cell."""
    codes = {cell: code_of(label) for cell, label in labels.items()}
    return np.fromiter(map(codes.__getitem__, cells), float, len(cells))
