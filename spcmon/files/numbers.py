"""Numbers as they are written in different countries."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spcmon import censoring
from spcmon.files import units, words
from spcmon.files.options import Mark
from spcmon.files.shapes import plain


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    return re.compile(
        rf"""(?P<sign>[+-]?)(?=[{decimal}]?\d)
        (?P<whole> \d{{1,3}} (?:[{thousands}]\d\d)* (?P<grouped>[{thousands}]\d{{3}})+
                 | \d{{1,3}} (?:[ ']\d{{3}})+
                 | \d* )
        (?:[{decimal}](?P<fraction>\d*))? (?P<exponent>[eE][+-]?\d+)? (?P<minus>-)?
        (?P<unit>\ *[^\d.,\ ].{{0,11}})?""",
        re.VERBOSE | re.ASCII,
    )


_GRAMMARS: dict[Mark, re.Pattern[str]] = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}


@dataclass(frozen=True)
class Numeral:
    value: float
    unit: str
    grouped: bool  # has the other mark between its thousands


@dataclass(frozen=True)
class Notation:
    """How the numbers of one column are written. Marks are tried in order."""

    marks: tuple[Mark, ...] = ("point",)
    unit: str = ""


def numeral(cell: str, mark: Mark) -> Numeral | None:
    # '12 and ="12" are how exports keep a spreadsheet from reformatting a number.
    side, written = censoring.split(re.sub(r"""^'|^="(.*)"$""", r"\1", plain(cell).strip()))
    match = _GRAMMARS[mark].fullmatch(written)
    if not match or (match["sign"] and match["minus"]):
        return None
    unit = match["unit"] or ""
    # "3A" is more often a label than a current.
    if unit and (not words.is_unit(unit) or (len(unit) == 1 and unit.isalpha())):
        return None
    whole = re.sub(r"\D", "", match["whole"])
    text = f"{match['sign'] or match['minus'] or ''}{whole}.{match['fraction'] or 0}{match['exponent'] or ''}"
    return Numeral(
        censoring.substitute(side, float(text)) if side else float(text), unit.strip(), bool(match["grouped"])
    )


def read_numbers(cells: Sequence[str], notation: Notation) -> NDArray[np.float64]:
    """The value of each cell, or NaN."""
    joined = "\n".join(cells)
    comma = notation.marks[0] == "comma"
    # float() is many times faster than the grammar, but takes "1_000", and any point as the decimal mark.
    if "_" in joined or (comma and "." in joined) or notation.unit:
        return np.array([_read(cell, notation) for cell in cells], dtype=np.float64)
    pointed = joined.replace(",", ".").split("\n") if comma and cells else cells
    try:
        values = np.fromiter(map(float, pointed), np.float64, len(cells))
    except ValueError:
        values = np.empty(len(cells))
        for row, cell in enumerate(pointed):
            try:
                values[row] = float(cell or "nan")
            except ValueError:
                values[row] = _read(cells[row], notation)
    values[np.isinf(values)] = np.nan
    return values


@lru_cache(maxsize=1024)
def _read(cell: str, notation: Notation) -> float:
    for mark in notation.marks:
        if (found := numeral(cell, mark)) and abs(found.value) < np.inf:
            return found.value * (units.factor(found.unit or notation.unit, notation.unit) or np.nan)
    return np.nan
