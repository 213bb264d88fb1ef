"""What other cells say about a reading: that it is in another unit, or only a limit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spcmon import censoring
from spcmon.errors import InputError
from spcmon.files import units, words
from spcmon.files.dates import Flags, Ints
from spcmon.files.layout import Table
from spcmon.files.report import Report
from spcmon.files.sheet import Batch
from spcmon.files.survey import Column


class UnitColumn:
    """Keeps each tag in the unit of its first reading."""

    def __init__(self, table: Table, report: Report) -> None:
        self.report, self.first = report, dict[int, str]()
        self._told: set[tuple[int, str]] = set()
        self._column = column = table.column_named(words.UNIT)
        # Without tags, a unit may be a piece of plant, or belong to only one of several columns.
        if column and not table.tags:
            read = [
                value for value in table.values if words.is_named(value.heading, words.VALUE)
            ] or table.values
            known = any(map(words.is_unit, set(column.sample) - set("ACFJKNSUV-")))
            self._column, self._about = column if known and len(read) == 1 else None, read
        else:
            self._column, self._about = None if column in table.tags else column, table.columns

    def factors(self, batch: Batch, column: Column, tags: Ints, rows: Flags) -> NDArray[np.float64]:
        factors = np.ones(len(tags))
        if self._column and column in self._about:
            cells, known = batch.columns[self._column.index], dict[tuple[int, str], float]()
            for row, tag in zip(np.flatnonzero(rows).tolist(), tags[rows].tolist(), strict=True):
                if (key := (tag, cells[row])) not in known:
                    known[key] = self._factor(tag, words.tidy(cells[row]), int(batch.lines[row]))
                factors[row] = known[key]
        return factors

    def _factor(self, tag: int, unit: str, line: int) -> float:
        if not unit or (first := self.first.setdefault(tag, unit)) == unit:
            return 1
        factor = units.factor(unit, first) or (1 if unit.casefold() == first.casefold() else None)
        if factor is None:
            raise InputError(
                f"on line {line} the unit of a series changes from {first!r} to {unit!r}. Convert those "
                "readings, or keep them apart by giving --tag for the column of units as well as for the tags."
            )
        if factor != 1 and (tag, unit) not in self._told:
            self._told.add((tag, unit))
            self.report.warnings.append(
                f"Readings in {unit!r}, from line {line} on, were converted to {first!r}."
            )
        return factor


def find_qualifiers(table: Table) -> dict[Column, Column]:
    """For a column of results, the one beside it in which a laboratory puts "<" or ">"."""
    found: dict[Column, Column] = {}
    for at, column in enumerate(table.columns):
        marks = {shape.strip() for shape in column.shapes}
        if marks & {"<", ">"} and marks <= {"<", ">", "=", ""}:
            # Between two columns of numbers, a qualifier belongs to the one after it.
            beside = [*table.columns[at + 1 : at + 2], *table.columns[max(at - 1, 0) : at]]
            found |= dict.fromkeys([other for other in beside if other.numeric][:1], column)
    return found


def qualified(batch: Batch, column: Column, qualifier: Column | None) -> Sequence[str]:
    cells = batch.columns[column.index]
    if qualifier is None:
        return cells
    pairs = zip(batch.columns[qualifier.index], cells, strict=True)
    return [mark.strip(" =") + cell if cell[:1] not in "<>" else cell for mark, cell in pairs]


def censored(cells: Sequence[str]) -> Flags:
    joined = "".join(cells)
    if not any(mark in joined for mark in "<>≤≥"):
        return np.zeros(len(cells), dtype=bool)
    return np.array([censoring.split(cell.lstrip("'"))[0] != 0 for cell in cells], dtype=bool)
