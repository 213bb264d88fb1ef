"""Which columns say what series a row belongs to."""

import re
import unicodedata
from itertools import combinations

import numpy as np

from spcmon.files import words
from spcmon.files.cells import Kind
from spcmon.files.clocks import is_numbering
from spcmon.files.dates import MISSING, Ints
from spcmon.files.numbers import Notation, read_numbers
from spcmon.files.survey import Column


def measurements(columns: list[Column]) -> list[Column]:
    numeric = [column for column in columns if column.numeric]
    if not any(column.heading for column in numeric):
        return numeric
    # Under no heading, the first column numbers the rows, and a sparse one is somebody's side sum.
    return [c for c in numeric if c.heading or (c.index > 0 and 2 * c.filled > c.kinds.total())]


def describes(column: Column) -> bool:
    patterns = (words.QUALITY, words.UNIT, words.REMARK, words.LABEL, words.TAG)
    return any(words.is_named(column.heading, pattern) for pattern in patterns)


def find_tags(columns: list[Column], times: Ints | None) -> tuple[Column, ...]:
    """The columns that say which series a row belongs to, by their names or by what they do to the times."""
    numeric = measurements(columns)
    measured = [column for column in numeric if not describes(column)] or numeric[-1:]
    readings = max((column.kinds[Kind.NUMBER] for column in measured), default=0)
    has_value = any(words.is_named(column.heading, words.VALUE) for column in measured)

    def called(column: Column, *patterns: re.Pattern[str]) -> bool:
        return any(words.is_named(column.heading, pattern) for pattern in patterns)

    labels = [
        column
        for column in columns
        if column.filled > 0.9 * readings
        and (called(column, words.TAG) or (column.mostly(Kind.TEXT) and not column.numeric))
        and not called(column, words.QUALITY, words.UNIT, words.REMARK)
        and (not column.numeric or (_could_number_tags(column) and [column] != measured))
    ]
    # A name says more than a number, and a tag more than a label.
    labels.sort(key=lambda column: (not called(column, words.TAG), column.numeric, not varies(column)))
    # Rows with different nominal sizes are different characteristics, even if each is measured once.
    sized = times is None and any(called(c, words.NOMINAL) and varies(c) for c in numeric)
    by_name = [
        column
        for column in labels
        if (called(column, words.TAG) and has_value)
        or (
            called(column, words.TAG)
            and varies(column)
            and not column.numeric
            and (len(measured) == 1 or _repeats(column))
        )
        or (called(column, words.LABEL) and has_value and _repeats(column))
        or (called(column, words.TAG, words.LABEL) and sized and not column.numeric)
    ][:1]
    # Two places are two series, even at different times. In InfluxDB every label is part of the key.
    influx = any(column.heading == "_field" for column in columns)
    for column in labels:
        keyed = called(column, words.PLACE) or (bool(by_name) and (influx or called(column, words.TAG)))
        if keyed and not column.numeric and _repeats(column) and _splits(by_name, column):
            by_name.insert(0, column)
    others = [column for column in labels[:8] if column not in by_name]
    order = times
    if times is None and (numbering := next(filter(is_numbering, columns), None)):
        order = np.nan_to_num(read_numbers(numbering.sample, Notation())).clip(0, 1e18).astype(np.int64)
    if order is not None and measured:
        for extra in (*combinations(others, 1), *combinations(others, 2)):
            if _orders_times(order, by_name, [*extra, *by_name]):
                return (*extra, *by_name)
    if by_name:
        return tuple(by_name)
    values = [column for column in measured if not is_numbering(column)]
    values = values[:1] if times is None or len(values) == 1 else []
    return tuple(
        c for c in others for value in values if _alternates(c, value, has_value and times is not None)
    )[:1]


def _splits(tags: list[Column], label: Column) -> bool:
    """Whether a label tells apart rows that the tags do not."""
    rows = np.flatnonzero([bool(cell.strip()) and cell != label.heading for cell in label.sample])
    # One place is typed in several ways.
    spelled = (re.sub(r"\W", "", unicodedata.normalize("NFKC", label.sample[row])).casefold() for row in rows)
    codes = _codes(tags, rows).tolist()
    return len(set(zip(codes, spelled, strict=True))) > len(set(codes))


def _could_number_tags(column: Column) -> bool:
    whole = all(shape.strip().isdigit() for shape in column.shapes_of(Kind.NUMBER))
    few = 2 * len(set(column.sample)) <= len(column.sample)
    return whole and (few or column.heading.casefold().endswith(("id", "index")))


def _alternates(label: Column, value: Column, called_value: bool) -> bool:
    """Whether labels alternate like tags read one after another, or each keep to a level of their own."""
    numbers = read_numbers(value.sample, Notation(("point", "comma")))
    rows = np.flatnonzero(np.abs(numbers) < 1e20)
    groups, numbers = _codes([label], rows), numbers[rows]
    sizes = np.bincount(groups)
    if len(sizes) < 2 or 3 * len(sizes) > len(rows):
        return False
    changes = np.mean(np.diff(groups) != 0)
    within = np.var(numbers - (np.bincount(groups, numbers) / sizes)[groups])
    return bool((called_value and changes > 0.9) or (changes > 0.25 and within < np.var(numbers) / 10))


def varies(column: Column) -> bool:
    return len(set(column.sample) - {""}) > 1


def _repeats(column: Column) -> bool:
    return len(set(column.sample)) < len(column.sample)


def _orders_times(times: Ints, without: list[Column], labels: list[Column]) -> bool:
    """Whether times that repeat or run backwards go one way once the rows are sorted under `labels`."""
    known = np.flatnonzero(times != MISSING)
    before, after = (_codes(columns, known) for columns in (without, labels))
    groups, added = len(set(after)), len(set(after)) - len(set(before))
    if not added or 2 * groups > len(known):
        return False
    tangled, left = _disorder(times[known], before), _disorder(times[known], after)
    in_blocks = np.count_nonzero(np.diff(after)) == groups - 1 and tangled - left >= added
    return (in_blocks or tangled >= len(known) / 4) and left <= tangled / 10


def _codes(columns: list[Column], rows: Ints) -> Ints:
    codes: dict[tuple[str, ...], int] = {}
    labels = (tuple(column.sample[row].strip() for column in columns) for row in rows)
    return np.array([codes.setdefault(label, len(codes)) for label in labels], dtype=np.int64)


def _disorder(times: Ints, groups: Ints) -> int:
    order = np.argsort(groups, kind="stable")
    steps = np.diff(times[order])[np.diff(groups[order]) == 0]
    return int(min(np.sum(steps <= 0), np.sum(steps >= 0)))
