"""A first pass over the whole file, to learn what each column holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spcmon.errors import InputError
from spcmon.files.cells import Kind, kind_of
from spcmon.files.dates import Ints
from spcmon.files.header import Header
from spcmon.files.report import listed
from spcmon.files.shapes import shapes_of
from spcmon.files.sheet import Batch, Progress, Sheet

_SHAPES_KEPT = 300
_SAMPLE_CELLS = 100_000
_THREE_PLACES = re.compile(r"[\sND<>≤≥=]*[+-]?0([.,])000\s*")


@dataclass(eq=False)
class Column:
    index: int
    heading: str  # empty if it has none
    unit: str
    kinds: Counter[Kind] = field(default_factory=Counter)
    shapes: Counter[str] = field(default_factory=Counter)
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)  # each shape's first line and cell
    after_zero: set[str] = field(default_factory=set)  # marks seen as in 0,125, where they must be decimal
    sample: list[str] = field(default_factory=list)  # the same rows in every column, in order

    @property
    def name(self) -> str:
        return self.heading or f"column {self.index + 1}"

    @property
    def filled(self) -> int:
        return self.kinds.total() - self.kinds[Kind.EMPTY]

    def mostly(self, kind: Kind) -> bool:
        return 2 * self.kinds[kind] >= self.filled > 0

    def shapes_of(self, kind: Kind) -> list[str]:
        return [shape for shape, _ in self.shapes.most_common() if kind_of(shape) is kind]

    @property
    def numeric(self) -> bool:
        """A tag that is mostly bad is numeric; a column of remarks with the odd number is not."""
        numbers = self.kinds[Kind.NUMBER]
        return 5 * numbers >= self.filled > 0 or (numbers >= 10 and len(self.shapes_of(Kind.TEXT)) <= 10)


def survey(sheet: Sheet, header: Header, progress: Progress | None) -> list[Column]:
    columns = [Column(n, *named) for n, named in enumerate(zip(header.names, header.units, strict=True))]
    # The sample is the start of the file, and then runs of rows from all over it.
    quota = max(50, min(2000, _SAMPLE_CELLS // len(columns)))
    rows, overfull, first_overfull = 0, 0, 0
    for batch in sheet.batches(len(header.above), len(columns), progress):
        taken = max(2, quota * len(batch.lines) // sheet.extent.lines) if rows else quota
        # A series may begin late in the first batch, or in the last.
        later = [*(() if rows else range(taken, len(batch.lines) - 1, 100)), len(batch.lines) - 1]
        later = [row for row in later if row >= taken]
        for column, cells in zip(columns, batch.columns, strict=True):
            _tally(column, cells, batch.lines)
            column.sample += (
                [*cells[:taken], *(cells[row] for row in later)] if len(column.sample) < 4 * quota else ()
            )
        rows, overfull = rows + len(batch.lines), overfull + len(batch.overfull)
        first_overfull = first_overfull or min(batch.overfull, default=0)
    if overfull > max(1, rows / 20) or (overfull and not rows):
        raise InputError(
            f"line {first_overfull} and {overfull - 1:,} others have more cells than the header. "
            f"If {listed(header.names, 3)} is not the header, give --header-row. Otherwise name every column; "
            "if decimal commas are the cause, export with semicolons or tabs."
        )
    return columns


def sample_of(columns: list[Column]) -> Batch:
    return Batch(np.zeros(len(columns[0].sample), dtype=np.int64), [column.sample for column in columns])


def _tally(column: Column, cells: Sequence[str], lines: Ints) -> None:
    shapes = shapes_of(cells)
    for shape, count in Counter(shapes).items():
        kind = kind_of(shape)
        column.kinds[kind] += count
        room = len(column.shapes) < (_SHAPES_KEPT if kind is Kind.TEXT else 5 * _SHAPES_KEPT)
        if room and shape not in column.shapes:
            row = shapes.index(shape)
            column.examples[shape] = int(lines[row]), cells[row].strip()
        if shape in column.examples:
            column.shapes[shape] += count
        if (match := _THREE_PLACES.match(shape)) and match[1] not in column.after_zero:
            starts = re.compile(rf"\n[ ND<>≤≥=]*[+-]?0[{match[1]}]")
            if starts.search("\n" + "\n".join(cells)):
                column.after_zero.add(match[1])
