"""The shape of a cell is its text with every digit made a zero: "00.00.0000 00:00", "-0,00".

A million cells have a handful of shapes, so each shape is studied once and its cells are read together.
"""

from collections.abc import Sequence

_ZEROS = str.maketrans("123456789", "0" * 9)
# One character for one, so that a position in a shape is a position in its cells.
_PLAIN = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), ord(" "))
    | dict.fromkeys((0x2011, 0x2013, 0x2212), ord("-"))
    | {0x2019: ord("'")}
)


def plain(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN)


def shape_of(text: str) -> str:
    return plain(text).translate(_ZEROS)


def shapes_of(cells: Sequence[str]) -> list[str]:
    if not cells:
        return []
    shaped, alike = shape_of("\n".join(cells)), [shape_of(cells[0])] * len(cells)
    uniform = len(shaped) + 1 == (len(alike[0]) + 1) * len(cells) and shaped == "\n".join(alike)
    return alike if uniform else shaped.split("\n")
