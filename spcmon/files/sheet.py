"""A private text copy of a file, cut into cells.

The copy can be read several times over, even if the file is a pipe or a logger is still writing to it.
"""

import csv
import gc
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, TYPE_CHECKING

import numpy as np

from spcmon.errors import InputError
from spcmon.files.cells import is_typed
from spcmon.files.dates import Ints
from spcmon.files.options import MAX_COLUMNS
from spcmon.files.text import Extent

if TYPE_CHECKING:
    from _csv import Reader

Progress = Callable[[float], None]

_NONE = "\x1f"
SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", _NONE: "none", " ": "spaces"}
_HEAD_ROWS = 500
_BATCH_ROWS = 8_000
_BATCH_CHARACTERS = 2_000_000


@dataclass(frozen=True)
class Batch:
    """Some rows, by column. No cell holds a line break."""

    lines: Ints
    columns: Sequence[Sequence[str]]
    overfull: list[int] = field(default_factory=list)  # lines left out for having too many cells
    cut_short: list[int] = field(default_factory=list)

    def row(self, index: int) -> list[str]:
        return [column[index] for column in self.columns]


@dataclass(frozen=True)
class Sheet:
    text: IO[str]
    extent: Extent
    separator: str

    @property
    def batch_rows(self) -> int:
        return min(_BATCH_ROWS, _BATCH_CHARACTERS // max(self.extent.longest, 1))

    def head(self) -> list[list[str]]:
        """The first rows, among which the header must be."""
        self.text.seek(0)
        rows = _take(_cut(self.text, self.separator), min(_HEAD_ROWS, self.batch_rows + 20), 1)
        if (width := self.extent.width or max(map(len, rows), default=0)) > MAX_COLUMNS:
            raise InputError(
                f"there are {width:,} columns, over the limit of {MAX_COLUMNS:,}. "
                "Export fewer, with a row for each time."
            )
        return rows

    def batches(self, start: int, width: int, progress: Progress | None = None) -> Iterator[Batch]:
        """The rows after the first `start`, each made `width` cells wide."""
        self.text.seek(0)
        reader = _cut(self.text, self.separator)
        _take(reader, start, 1)
        count = min(self.batch_rows, _BATCH_CHARACTERS // (4 * width))
        while True:
            with _collector_paused():
                batch = self._next_batch(reader, count, width)
            if batch is None:
                return
            yield batch
            if progress:
                progress(reader.line_num / self.extent.lines)

    def _next_batch(self, reader: "Reader", count: int, width: int) -> Batch | None:
        first = reader.line_num + 1
        if not (rows := _take(reader, count, first)):
            return None
        lines = np.arange(first, first + len(rows), dtype=np.int64)
        if reader.line_num != lines[-1] or "\n" in "".join(rows[-1]):
            lines = self._join_lines(rows, first, width)
        if origins := self.extent.origins:
            lines = np.asarray(origins, dtype=np.int64)[lines]
        if set(map(len, rows)) == {width}:
            return Batch(lines, list(zip(*rows, strict=True)))
        return self._to_width(rows, lines, width)

    def _join_lines(self, rows: list[list[str]], line: int, width: int) -> Ints:
        """Take the line breaks out of quoted cells, and return the line on which each row starts."""
        lines = []
        for row in rows:
            lines.append(line)
            for index, cell in enumerate(row):
                for rest in cell.split("\n")[1:]:
                    swallowed = rest.split(self.separator)
                    if len(swallowed) >= width and any(map(is_typed, swallowed)):
                        raise InputError(
                            f"a quotation mark on line {lines[-1]} is not closed, and swallows the rows "
                            "after it. Close it or take it out."
                        )
                    row[index] = cell.replace("\n", " ")
                    line += 1
            line += 1
        return np.array(lines, dtype=np.int64)

    def _to_width(self, rows: list[list[str]], lines: Ints, width: int) -> Batch:
        cut_short = []
        unterminated = not self.extent.terminated and lines[-1] == self.extent.lines
        if unterminated and len(rows[-1]) < width and all(len(row) >= width for row in rows[-20:-1]):
            # The last number may have lost digits too.
            cut_short, rows, lines = [int(lines[-1])], rows[:-1], lines[:-1]
        fits = np.array([len(row) <= width or not "".join(row[width:]).strip() for row in rows], dtype=bool)
        padding = [""] * width
        squared = [(row + padding)[:width] for row, fit in zip(rows, fits, strict=True) if fit]
        columns = list(zip(*squared, strict=True)) or [()] * width
        return Batch(lines[fits], columns, lines[~fits].tolist(), cut_short)


def find_separator(text: IO[str]) -> str:
    """The one that leaves most of the text as whole numbers and dates."""
    text.seek(0)
    lines = text.readlines(500_000)[:_HEAD_ROWS]
    if lines and (declared := re.match(r'"?sep=([\t;,|])', lines[0], re.IGNORECASE)):
        return declared[1]

    def score(separator: str, some: list[str]) -> int:
        rows = [next(_cut([line[:20_000]], separator), []) for line in some]
        parted = (row for row in rows if len(row) > 1 or separator == _NONE)
        return sum(len(cell.strip()) + 1 for row in parted for cell in row if is_typed(cell))

    scores = {separator: score(separator, lines) for separator in SEPARATORS}
    # Blanks also part a date from its time, and words from a number: they must win clearly, and to the end.
    last = [line for line in lines if line.strip()]
    last = last[max(len(last) // 2, len(last) - 5) :]
    if 0.8 * score(" ", last) <= max(score(other, last) for other in SEPARATORS if other != " "):
        del scores[" "]
    best = max(scores, key=scores.__getitem__)
    # "12,5" under a header without a comma is one number, not two.
    untyped = [line for line in lines if line.strip() and not any(map(is_typed, line.split(best)))]
    if scores[_NONE] >= scores[best] and untyped and not any(best in line for line in untyped):
        return _NONE
    return best


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Thousands of short-lived rows set off collections that find nothing and take most of the time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def _cut(lines: Iterable[str], separator: str) -> "Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _take(reader: "Reader", count: int, line: int) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(islice(reader, count))
    except csv.Error:
        raise InputError(
            f"near line {line + len(rows)} a cell is longer than the limit of {csv.field_size_limit():,} "
            "characters. Look there for a quotation mark that is never closed."
        ) from None
    return rows
