"""Text that says what a reading belongs to: a product, a tool, a machine state, a subgroup."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spcmon.files import words

# Tool 007 is not tool 7, and lot 1.000 may be the thousandth.
_WHOLE = re.compile(r"(-?(?:0|[1-9]\d*))[.,](?:0{1,2}|0{4,})")
_FROM_WORKBOOK = re.compile(r"-?\d+e-\d+")


class Labels:
    """Gives each label a code, counting from 0 in the order in which they first appear."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def read(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """The code of each cell, or NaN where it is empty."""
        codes = {cell: self._code(cell) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(codes.__getitem__, cells), np.float64, len(cells))

    def _code(self, cell: str) -> float:
        text = words.tidy(cell)
        if whole := _WHOLE.fullmatch(text):
            text = whole[1]
        elif _FROM_WORKBOOK.fullmatch(text):
            text = repr(float(text))
        return self.codes.setdefault(text, len(self.codes)) if text else np.nan
