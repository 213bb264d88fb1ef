"""How the columns make up series: one each (wide), one for each tag (tall), or tables side by side."""

import re
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from spcmon.errors import InputError
from spcmon.files import words
from spcmon.files.cells import Kind
from spcmon.files.clocks import Clock, find_clocks, readings_of
from spcmon.files.dates import MISSING, Ints
from spcmon.files.numbers import Notation, read_numbers
from spcmon.files.options import Options
from spcmon.files.survey import Column, sample_of


@dataclass(frozen=True)
class Table:
    clock: Clock | None
    columns: list[Column]  # all of them but the times
    values: list[Column]  # those read when none is asked for
    tags: tuple[Column, ...] = ()
    sole: Column | None = None  # the column whose series are named by the tag alone

    def series(self, tag: str, column: Column) -> str:
        if not self.tags:
            return column.name
        return tag if column is self.sole else f"{tag}/{column.name}"

    def column_named(self, pattern: re.Pattern[str]) -> Column | None:
        return next((column for column in self.columns if words.is_named(column.heading, pattern)), None)


def find_tables(columns: list[Column], options: Options) -> tuple[list[Table], list[Clock]]:
    """The tables, and every clock in the file whether or not a table goes by it."""
    names = [column.name for column in columns]
    named = words.choose(options.time, names, "column") if options.time is not None else []
    clocks = find_clocks(columns, named)
    chosen = [clock for clock in clocks if any(column.index in named for column in clock.columns)]
    if named and not chosen:
        raise _not_times(columns[named[0]])
    tag = None
    if options.tag is not None and options.tag.casefold() != "none":
        tag = columns[words.choose(options.tag, names, "column")[0]]

    tables = []
    in_clocks = {column.index for clock in clocks for column in clock.columns}
    for span in _spans(columns, clocks, bool(chosen)):
        inside = [clock for clock in chosen or clocks if clock.date.index in span]
        if inside or not clocks:
            clock = max(inside, key=_preference, default=None)
            rest = [columns[index] for index in span if index not in in_clocks]
            times = readings_of(clock, sample_of(columns)) if clock else None
            free = [c for c in rest if not any(words.find(name, [c.name]) for name in options.labels)]
            tags = _find_tags(free, times) if options.tag is None else tuple(c for c in rest if c is tag)
            tables.append(_table(clock, rest, tags))
    return tables, clocks


def _not_times(column: Column) -> InputError:
    examples = (column.examples[shape] for shape, _ in column.shapes.most_common() if shape.strip())
    line, cell = next(examples, (None, ""))
    return InputError(
        f"the column {column.name!r} does not hold dates"
        + (f": line {line} has {cell[:60]!r}" if line else "")
        + ". Give --time a column with times such as 2026-03-01 14:20, or leave it out."
    )


def _preference(clock: Clock) -> tuple[bool, ...]:
    """Of several times in a row: one that is there, with its time of day, in UTC, and called a time."""
    date = clock.date
    of_day = clock.time_of_day is not None or any(":" in shape for shape in date.shapes_of(Kind.DATE)[:3])
    return (
        2 * date.filled > date.kinds.total(),
        4 * len(set(date.sample)) > min(len(date.sample), 8) or clock.time_of_day is not None,
        of_day or (clock.count is not None and not clock.count.serial),
        clock.written,
        words.means_time(date.heading),
        clock.stated_offset() is not None,
    )


def _spans(columns: list[Column], clocks: list[Clock], told: bool) -> list[range]:
    """The columns of each table. A new one starts where a further time has readings of its own."""
    in_clocks = {column.index for clock in clocks for column in clock.columns}
    numeric = [column.index for column in columns if column.numeric and column.index not in in_clocks]
    starts = [0]
    # Where each time stands to the right of its readings, a table ends with it.
    mirrored = bool(clocks and numeric) and numeric[0] < clocks[0].date.index
    mirrored = mirrored and numeric[-1] < clocks[-1].date.index
    for left, right in pairwise(clocks):
        between = range(max(c.index for c in left.columns) + 1, min(c.index for c in right.columns))
        gaps = [n for n in between if not columns[n].filled and not columns[n].heading]
        start = gaps[-1] if gaps else between.start if mirrored else between.stop
        behind = any(starts[-1] <= index < start for index in numeric)
        alike = _alike(left.date.heading, right.date.heading)
        # A date of calibration is not a clock: it hardly moves.
        moves = len(set(right.date.sample)) > len(set(left.date.sample)) / 4 and _varies(left.date)
        own = bool(gaps) or alike or (not told and not mirrored and moves and right.written)
        if own and behind and numeric[-1] >= start:
            starts.append(start)
    return [range(start, stop) for start, stop in pairwise([*starts, len(columns)])]


def _alike(one: str, other: str) -> bool:
    return words.tokens(one) == words.tokens(other)


def _table(clock: Clock | None, columns: list[Column], tags: tuple[Column, ...]) -> Table:
    values = _measurements([column for column in columns if column not in tags])
    if not tags:
        return Table(clock, columns, values)
    values = [column for column in values if not _describes(column)] or values
    called_value = [column for column in values if words.is_named(column.heading, words.VALUE)]
    if len(called_value) == 1:
        return Table(clock, columns, called_value, tags, called_value[0])
    plainly = len(values) == 1 and (words.is_named(tags[-1].heading, words.TAG) or not values[0].heading)
    return Table(clock, columns, values, tags, values[0] if plainly else None)


def _measurements(columns: list[Column]) -> list[Column]:
    numeric = [column for column in columns if column.numeric]
    if not any(column.heading for column in numeric):
        return numeric
    # Under no heading, the first column numbers the rows, and a sparse one is somebody's side sum.
    return [c for c in numeric if c.heading or (c.index > 0 and 2 * c.filled > c.kinds.total())]


def _describes(column: Column) -> bool:
    patterns = (words.QUALITY, words.UNIT, words.REMARK, words.LABEL, words.TAG)
    return any(words.is_named(column.heading, pattern) for pattern in patterns)


def _find_tags(columns: list[Column], times: Ints | None) -> tuple[Column, ...]:
    """The columns that say which series a row belongs to, by their names or by what they do to the times."""
    numeric = _measurements(columns)
    measured = [column for column in numeric if not _describes(column)] or numeric[-1:]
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
    labels.sort(key=lambda column: (not called(column, words.TAG), column.numeric, not _varies(column)))
    by_name = [
        column
        for column in labels
        if (called(column, words.TAG) and has_value)
        or (called(column, words.TAG) and len(measured) == 1 and _varies(column) and not column.numeric)
        or (called(column, words.LABEL) and has_value and _repeats(column))
    ][:1]
    if times is not None and measured:
        others = [column for column in labels[:8] if column not in by_name]
        for extra in (*combinations(others, 1), *combinations(others, 2)):
            if _orders_times(times, by_name, [*extra, *by_name]):
                return (*extra, *by_name)
        if not by_name and len(measured) == 1:
            return tuple(column for column in others if _alternates(column, measured[0], has_value))[:1]
    return tuple(by_name)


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


def _varies(column: Column) -> bool:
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
