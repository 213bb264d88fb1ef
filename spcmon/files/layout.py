"""How the columns make up series: one each (wide), one for each tag (tall), or tables side by side."""

import re
from dataclasses import dataclass
from itertools import pairwise

from spcmon.errors import InputError
from spcmon.files import words
from spcmon.files.cells import Kind
from spcmon.files.clocks import Clock, find_clocks, readings_of, stand_in
from spcmon.files.options import Options
from spcmon.files.survey import Column, sample_of
from spcmon.files.tags import describes, find_tags, measurements, varies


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


def find_tables(
    columns: list[Column], above: list[list[str]], options: Options
) -> tuple[list[Table], list[Clock]]:
    """The tables, and every clock in the file whether or not a table goes by it."""
    names = [column.name for column in columns]
    named = words.choose(options.time, names, "column") if options.time is not None else []
    clocks = find_clocks(columns, named) or stand_in(columns, named, above, options)
    chosen = [clock for clock in clocks if any(column.index in named for column in clock.columns)]
    if named and not chosen:
        raise _not_times(columns[named[0]])
    asked = [options.tag] if isinstance(options.tag, str) else options.tag or ()
    given = [columns[words.choose(name, names, "column")[0]] for name in asked if name.casefold() != "none"]
    if given and len(given) < len(asked):
        raise InputError("--tag none contradicts the other --tag. Give one or the other.")

    tables = []
    in_clocks = {column.index for clock in clocks for column in clock.columns}
    for span in _spans(columns, clocks, bool(chosen)):
        inside = [clock for clock in chosen or clocks if clock.date.index in span]
        if inside or not clocks:
            clock = max(inside, key=_preference, default=None)
            rest = [columns[index] for index in span if index not in in_clocks]
            times = readings_of(clock, sample_of(columns)) if clock else None
            free = [c for c in rest if not any(words.find(name, [c.name]) for name in options.labels)]
            tags = find_tags(free, times) if options.tag is None else tuple(c for c in given if c in rest)
            tables.append(_table(clock, rest, tags))
    return tables, clocks


def _not_times(column: Column) -> InputError:
    examples = (column.examples[shape] for shape, _ in column.shapes.most_common() if shape.strip())
    line, cell = next(examples, (None, ""))
    return InputError(
        f"the column {column.name!r} does not hold dates"
        + (f": line {line} has {cell[:60]!r}" if line else "")
        + ". Give --time a column with times such as 2026-03-01 14:20 or with part numbers, or leave it out."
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
        moves = len(set(right.date.sample)) > len(set(left.date.sample)) / 4 and varies(left.date)
        own = bool(gaps) or alike or (not told and not mirrored and moves and right.written)
        if own and behind and numeric[-1] >= start:
            starts.append(start)
    return [range(start, stop) for start, stop in pairwise([*starts, len(columns)])]


def _alike(one: str, other: str) -> bool:
    return words.tokens(one) == words.tokens(other)


def _table(clock: Clock | None, columns: list[Column], tags: tuple[Column, ...]) -> Table:
    values = measurements([column for column in columns if column not in tags])
    if not tags:
        return Table(clock, columns, values)
    values = [column for column in values if not describes(column)] or values
    called_value = [column for column in values if words.is_named(column.heading, words.VALUE)]
    if len(called_value) == 1:
        return Table(clock, columns, called_value, tags, called_value[0])
    plainly = len(values) == 1 and (words.is_named(tags[-1].heading, words.TAG) or not values[0].heading)
    return Table(clock, columns, values, tags, values[0] if plainly else None)
