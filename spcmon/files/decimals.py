"""Whether a point or a comma is the decimal mark. 1,234 can be either, so its neighbours decide."""

from collections import Counter
from dataclasses import dataclass

from spcmon.errors import InputError
from spcmon.files.cells import Kind
from spcmon.files.dates import spelling
from spcmon.files.numbers import Notation, numeral
from spcmon.files.options import Mark
from spcmon.files.survey import Column
from spcmon.files.units import factor

_SIGNS: dict[Mark, str] = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class _Evidence:
    marks: set[Mark]  # that some cell can only be read with
    grouped: bool  # some cell plainly has thousands marks
    open: dict[Mark, str]  # a shape such as 0,000, by the mark in it
    unit: str


def settle_notations(
    wanted: list[Column], columns: list[Column], separator: str, given: Mark | None
) -> dict[int, Notation]:
    evidence = {column.index: _weigh(column) for column in columns}
    elsewhere = {mark for column in columns if column.numeric for mark in evidence[column.index].marks}
    # No country that writes 31.12.2026 parts thousands with commas.
    dotted = any(
        (spelled := spelling(shape)) and spelled.mark == "."
        for column in columns
        if column.mostly(Kind.DATE)
        for shape in column.shapes_of(Kind.DATE)
    )
    return {
        column.index: Notation(
            (given,) if given else _marks(column, evidence[column.index], elsewhere, separator, dotted),
            evidence[column.index].unit,
        )
        for column in wanted
    }


def _weigh(column: Column) -> _Evidence:
    marks = {mark for mark, sign in _SIGNS.items() if sign in column.after_zero}
    grouped, open_shapes = False, {}
    units: Counter[str] = Counter()
    for shape in column.shapes_of(Kind.NUMBER):
        fits = {mark: found for mark in _SIGNS if (found := numeral(shape, mark))}
        mark, found = next(iter(fits.items()))
        if len(fits) == 1:
            marks.add(mark)
            grouped |= found.grouped
        elif any(found.grouped for found in fits.values()):
            open_shapes["comma" if found.grouped else mark] = shape
        if found.unit and (example := numeral(column.examples[shape][1], mark)):
            units[example.unit] += column.shapes[shape]
    # One cell in grams among plain numbers is not a reading of the same thing.
    unit = next((unit for unit, count in units.items() if 2 * count > column.kinds[Kind.NUMBER]), "")
    unit = unit or column.unit * any(factor(each, column.unit) for each in units)
    return _Evidence(marks, grouped, open_shapes, unit)


def _marks(
    column: Column, own: _Evidence, elsewhere: set[Mark], separator: str, dotted: bool
) -> tuple[Mark, ...]:
    if not own.open:
        # Each cell speaks for itself, even where two people typed into the column.
        return ("comma", "point") if own.marks == {"comma"} else ("point", "comma")
    if len(own.marks) == 1 and (own.grouped or set(own.open) == own.marks):
        return tuple(own.marks)
    if len(own.open) == 1 and not own.marks:
        if len(elsewhere) == 1 and (separator != "," or "comma" in own.open):
            return tuple(elsewhere)
        if "comma" in own.open and dotted:
            return ("comma",)
        # 987 beside 1.023 looks like thousands, as does any point in a file with continental habits.
        hundreds = any(shape.strip().lstrip("+-") == "000" for shape in column.shapes)
        if "point" in own.open and (separator == "," or not (hundreds or (dotted and separator == ";"))):
            return ("point",)
    stranger = next((mark for mark in own.open if mark not in own.marks), next(iter(own.open)))
    line, cell = min(
        column.examples[shape]
        for shape in column.shapes_of(Kind.NUMBER)
        if _SIGNS[stranger] in shape and all(numeral(shape, mark) for mark in _SIGNS)
    )
    raise InputError(
        f"line {line}, column {column.name!r}: the {stranger} in {cell!r} could be the decimal mark or part "
        "the thousands. Say which is the decimal mark with --decimal point or --decimal comma."
    )
