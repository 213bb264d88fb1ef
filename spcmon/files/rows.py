"""The cells of one table turned into arrays, with an account of every cell that is left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from spcmon.errors import InputError
from spcmon.files import words
from spcmon.files.cells import Kind, kind_of
from spcmon.files.clocks import Clock
from spcmon.files.dates import MISSING, Flags, Ints
from spcmon.files.labels import Labels
from spcmon.files.numbers import Notation, read_numbers
from spcmon.files.options import MAX_SERIES
from spcmon.files.plan import Part, Plan
from spcmon.files.report import Report, excerpt, listed
from spcmon.files.results import UnitColumn, censored, find_qualifiers, qualified
from spcmon.files.sheet import Batch
from spcmon.files.survey import Column

Floats = NDArray[np.float64]

_NO_TAG, _MARKER = -1, -2
_EDGE = 12  # rows from either end of a table within which "Max" is a statistic rather than a name


@dataclass(frozen=True)
class Rows:
    lines: Ints
    times: Ints  # as written, or the line if the table has no times
    zoned: Flags
    tags: Ints
    values: Floats  # a column for each one read, with NaN where there is no reading
    censored: Flags  # for each of the values

    @staticmethod
    def join(several: Sequence["Rows"]) -> "Rows":
        return Rows(
            *(np.concatenate([getattr(rows, each.name) for rows in several]) for each in fields(Rows))
        )


class RowReader:
    def __init__(self, plan: Plan, part: Part, report: Report) -> None:
        self.plan, self.part, self.table, self.report = plan, part, part.table, report
        self.tags: dict[str, int] = {} if self.table.tags else {"": 0}
        self.units = UnitColumn(self.table, report)
        self.tag_parts: dict[str, list[str]] = {}
        self.labels: defaultdict[str, Labels] = defaultdict(Labels)  # by series
        self._label_tags: dict[int, str] = {}
        self._qualifiers = find_qualifiers(self.table)
        self._codes: dict[tuple[str, ...], int] = {}
        self._asked: dict[int, list[int]] = {column.index: [] for column in part.columns}
        self._sampled = {words.tidy(label) for tag in self.table.tags for label in set(tag.sample)}
        self._timed = self._untimed = self._impossible = 0
        self._first_untimed = (0, "")
        self._title: int | None = None  # the line of an unknown title since the last reading

    def read(self, batch: Batch) -> Rows:
        cells = [qualified(batch, column, self._qualifiers.get(column)) for column in self.part.columns]
        notations = [self.plan.notations.get(column.index, Notation()) for column in self.part.columns]
        values = np.column_stack(list(map(read_numbers, cells, notations)))
        if clock := self.table.clock:
            times, zoned = clock.read(batch, self.plan.order)
            keep = times != MISSING
            self._account_for_untimed(batch, clock, keep, values)
        else:
            times, zoned = batch.lines, np.ones(len(batch.lines), dtype=bool)
            keep = self._without_summaries(batch, values)
        tags = self._read_tags(batch, keep)
        keep &= tags >= 0
        for at, column in enumerate(self.part.columns):
            values[~(wanted := keep & self._wanted(column, tags)), at] = np.nan
            labelled = [(name, rows & wanted) for name, rows in self._labelled(column, tags)]
            for _, rows in labelled:
                values[rows, at], wanted = np.nan, wanted & ~rows
            measured = (
                wanted & ~np.isnan(values[:, at]) & ~np.isin(values[:, at], self.plan.options.sentinels)
            )
            values[:, at] *= self.units.factors(batch, column, tags, measured)
            self._screen(column, cells[at], values[:, at], batch.lines, wanted, tags)
            for name, rows in labelled:
                values[rows, at] = self.labels[name].read(list(compress(cells[at], rows)))
        limits = np.column_stack(list(map(censored, cells)))
        return Rows(batch.lines[keep], times[keep], zoned[keep], tags[keep], values[keep], limits[keep])

    def _labelled(self, column: Column, tags: Ints) -> list[tuple[str, Flags]]:
        """The series of labels in a column, each with its rows."""
        if column in self.part.labels:
            return [(column.name, tags >= 0)]
        return [(self.table.series(tag, column), tags == code) for code, tag in self._label_tags.items()]

    def finish(self) -> None:
        """Many rows without a time are no slip of the pen: the rest may be misread too."""
        many = self._untimed > min(self._timed, max(self._timed / 10, _EDGE))
        if many or self._impossible > max(self._timed / 100, 2):
            line, cell = self._first_untimed
            raise InputError(
                f"{self._untimed:,} of {self._untimed + self._timed:,} rows have numbers but no time that "
                f"can be read, such as {excerpt(cell)!r} on line {line}. Check --time and --date-order, "
                "or write every time in full, like 2026-03-01 14:20."
            )

    def _account_for_untimed(self, batch: Batch, clock: Clock, timed: Flags, values: Floats) -> None:
        self._timed += int(timed.sum())
        own = [batch.columns[column.index] for column in (*clock.columns, *self.part.columns)]
        for row in np.flatnonzero(~timed).tolist():
            if not "".join([cells[row] for cells in own]).strip():
                continue
            line = int(batch.lines[row])
            if row and timed[row - 1]:
                self._title = None
            if self._is_header(batch.row(row), line):
                continue
            cell = " ".join(cells[row] for cells in own[: len(clock.columns)]).strip()
            self.report.skip("not a time" if cell else "no time", [line], example=cell)
            if np.isnan(values[row]).all():
                self._note_title(batch.row(row), line)
            else:
                self._first_untimed = self._first_untimed if self._untimed else (line, cell)
                self._untimed += 1
                self._impossible += kind_of(own[0][row]) is Kind.DATE and all(
                    c[row] for c in own[: len(clock.columns)]
                )
        if len(timed) and timed[-1]:
            self._title = None

    def _without_summaries(self, batch: Batch, values: Floats) -> Flags:
        """With no time to miss, a row of totals would pass for a reading."""
        keep = np.ones(len(batch.lines), dtype=bool)
        header, end = len(self.plan.header.above), self.plan.sheet.extent.lines
        edge = (batch.lines <= header + _EDGE) | (batch.lines >= end - _EDGE)
        for row in np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
            cells = batch.row(row)
            keep[row] = bool("".join(cells).strip()) and not self._is_header(cells, int(batch.lines[row]))
        for column in self.table.columns:
            cells_of = batch.columns[column.index]
            for label in set(cells_of) if column.kinds[Kind.TEXT] else ():
                total, statistic = (each.fullmatch(label.strip()) for each in (words.TOTAL, words.STATISTIC))
                if total or (statistic and cells_of.count(label) == 1):
                    found = np.array([cell == label for cell in cells_of]) & (edge | bool(total)) & keep
                    self.report.skip("a summary", batch.lines[found], example=label)
                    keep &= ~found
        return keep

    def _is_header(self, cells: list[str], line: int) -> bool:
        """Joined exports repeat their header. Under a different one, the rows would be other series."""
        header = self.plan.header
        if header.row is None:
            return False
        clock = self.table.clock
        seen = [words.tidy(cell).casefold() for cell in cells]
        known = [[cell.casefold() for cell in row] for row in header.above]
        columns = [column.index for column in self.part.columns]
        repeated = seen == known[header.row]
        if clock:
            at = clock.date.index
            named = bool(seen[at]) and (seen[at] == known[header.row][at] or words.means_time(seen[at]))
            named = named and all(kind_of(seen[column]) is Kind.TEXT for column in columns)
        else:
            named = sorted(seen) == sorted(known[header.row])
        if (repeated and self._title and not self.table.tags) or (named and seen not in known):
            raise InputError(
                f"another table starts on line {self._title or line}, with the columns "
                f"{listed(filter(None, cells), 4)}. Put the tables side by side or in separate files, "
                "or delete its heading if it continues the first."
            )
        if seen in known:
            self.report.skip("the header again", [line])
        return seen in known

    def _note_title(self, cells: list[str], line: int) -> None:
        """Remember a title that differs from the first table's in more than a page number or a date."""
        said = " ".join(filter(None, map(words.tidy, cells)))
        above = [" ".join(filter(None, row)) for row in self.plan.header.above[: self.plan.header.row]]
        if any(above) and not words.STAMP.search(said):
            self._title = self._title or line

    def _read_tags(self, batch: Batch, keep: Flags) -> Ints:
        if not self.table.tags:
            return np.zeros(len(keep), dtype=np.int64)
        rows = np.flatnonzero(keep)
        labels = list(
            compress(zip(*(batch.columns[tag.index] for tag in self.table.tags), strict=True), keep)
        )
        for label in dict.fromkeys(labels):
            if label not in self._codes:
                self._codes[label] = self._register(label, batch, rows[labels.index(label)])
        tags = np.full(len(keep), _NO_TAG)
        tags[rows] = np.fromiter(map(self._codes.__getitem__, labels), np.int64, len(labels))
        for code, reason in ((_NO_TAG, "no tag"), (_MARKER, "a marker, not a reading")):
            if len(found := np.flatnonzero(keep & (tags == code))):
                example = batch.columns[self.table.tags[-1].index][found[0]]
                self.report.skip(reason, batch.lines[found], example=example)
        return tags

    def _register(self, label: tuple[str, ...], batch: Batch, row: int) -> int:
        tag = "/".join(filter(None, map(words.tidy, label)))
        if not tag or words.MARKER.fullmatch(tag):
            return _MARKER if tag else _NO_TAG
        if len(self.tags) * len(self.part.columns) >= MAX_SERIES and tag not in self.tags:
            raise InputError(
                f"by line {batch.lines[row]} there are more series than the limit of {MAX_SERIES:,}. If "
                f"{self.table.tags[-1].name!r} does not hold tags, give --tag COLUMN or --tag none."
            )
        code = self.tags.setdefault(tag, len(self.tags))
        self.tag_parts[tag] = list(map(words.tidy, label))
        for column in self.part.columns:
            if self._is_asked_for(tag, column, self.plan.options.labels):
                self._label_tags[code] = tag
            if self._is_asked_for(tag, column, self.plan.tags):
                self._asked[column.index].append(code)
        return code

    def _wanted(self, column: Column, tags: Ints) -> Flags:
        if column in self.part.whole:
            return np.ones(len(tags), dtype=bool)
        return np.isin(tags, self._asked[column.index])

    def _is_asked_for(self, tag: str, column: Column, asked: Sequence[str]) -> bool:
        names = [tag, self.table.series(tag, column), *self.tag_parts[tag]]
        # Tags may differ only in case, so a name that is spelled as one of them means that one alone.
        return any(
            words.tidy(name) in names if words.tidy(name) in self._sampled else words.find(name, names)
            for name in asked
        )

    def _other_than(self, names: Sequence[str], column: Column, tags: Ints) -> Flags:
        """The rows that are of none of these columns or tags."""
        exempt = [
            code
            for name in names
            for tag, code in self.tags.items()
            if words.find(name, [tag, column.name, self.table.series(tag, column)])
        ]
        return ~np.isin(tags, exempt) if exempt else np.ones(len(tags), dtype=bool)

    def _screen(
        self, column: Column, cells: Sequence[str], values: Floats, lines: Ints, keep: Flags, tags: Ints
    ) -> None:
        """Account for the cells of the kept rows that give no reading, and blank them out."""
        missing = np.flatnonzero(keep & np.isnan(values))
        written = np.array([bool(cells[row].strip()) for row in missing.tolist()], dtype=bool)
        self.report.skip("empty", lines[missing[~written]], column.name)
        texts = missing[written]
        bare = np.array([bool(words.UNDETECTED.fullmatch(cells[row].strip())) for row in texts], dtype=bool)
        faults = {"not a number": texts[~bare], "not detected, with no limit as in <0.05": texts[bare]}
        if sentinels := self.plan.options.sentinels:
            screened = self._other_than(self.plan.options.unscreened, column, tags)
            faults["a sentinel"] = np.flatnonzero(screened & np.isin(values, sentinels))
            values[faults["a sentinel"]] = np.nan
        if limits := self.plan.options.valid_range:
            bounded = self._other_than(self.plan.options.unbounded, column, tags)
            faults["outside the valid range"] = np.flatnonzero(
                bounded & ((values < limits[0]) | (values > limits[1]))
            )
        for reason, rows in faults.items():
            if len(rows):
                self.report.skip(reason, lines[rows], column.name, cells[rows[0]])
                values[rows] = np.nan
