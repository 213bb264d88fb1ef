"""What kind of thing a cell holds."""

from enum import Enum, auto
from functools import lru_cache

from spcmon.files.dates import spelling
from spcmon.files.numbers import numeral
from spcmon.files.shapes import shape_of

LONGEST_TYPED = 80  # no number or date is longer


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()  # with or without a time of day
    TIME_OF_DAY = auto()
    TEXT = auto()


def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    return Kind.TEXT if len(cell) > LONGEST_TYPED else _kind_of_shape(shape_of(cell))


def is_typed(cell: str) -> bool:
    return kind_of(cell) not in (Kind.EMPTY, Kind.TEXT)


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if not shape:
        return Kind.EMPTY
    if "0" not in shape:
        return Kind.TEXT
    if numeral(shape, "point") or numeral(shape, "comma"):
        return Kind.NUMBER
    if spelled := spelling(shape):
        return Kind.DATE if spelled.dated else Kind.TIME_OF_DAY
    return Kind.TEXT
