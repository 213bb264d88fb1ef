"""Results to stdout as a table, JSON or CSV; remarks and progress to stderr. Text stays text in all."""

import csv
import json
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from spcmon import text, times
from spcmon.cli.options import Format
from spcmon.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

Row = Mapping[str, Any]
_SAMPLE = 500  # rows that set a table's column widths; the rest stream
_STORED_NUMBER = re.compile(r"19\d\d-\d\d-\d\dT[\d:]{8}\.000\d{3}Z")  # a part number may have this time


def print_rows(
    rows: Iterable[Row], form: Format, columns: Sequence[str], *, empty: str = "Nothing to show."
) -> None:
    """Streams. A table shows `columns`; JSON and CSV hold every key."""
    # If the reader leaves early, as `head` does, a query must be closed before its connection is.
    with closing(rows) if isinstance(rows, Generator) else nullcontext():
        if form is Format.JSON:
            separator = "[\n"
            for row in rows:
                sys.stdout.write(separator + json.dumps(text.jsonable(row)))
                separator = ",\n"
            sys.stdout.write("[]\n" if separator == "[\n" else "\n]\n")
        elif form is Format.CSV:
            csv.writer(sys.stdout, lineterminator="\n").writerows(text.csv_rows(rows, columns))
        else:
            _print_table(iter(rows), columns, empty)


def print_record(record: Row, form: Format) -> None:
    """One result. In a table or CSV, nested keys are joined with dots."""
    if form is Format.JSON:
        print(json.dumps(text.jsonable(record), indent=2))
    elif form is Format.CSV:
        print_rows([dict(_flatten(record))], form, [])
    else:
        pairs = [(key.replace("_", " "), cell(value)) for key, value in _flatten(record)]
        width = max((len(key) for key, _ in pairs), default=0)
        for key, value in pairs:
            print(f"{text.printable(key):{width}}  {value}".rstrip())


def print_records(records: Sequence[Row]) -> None:
    """As CSV, with a row for each, and a column for every key that any of them has."""
    rows = [dict(_flatten(record)) for record in records]
    keys = dict.fromkeys(chain(*sorted(rows, key=len, reverse=True)))
    print_rows((keys | row for row in rows), Format.CSV, [])


def print_result(record: Row, form: Format, words: str) -> None:
    """A sentence for people, or the record for programs."""
    if form is Format.TABLE:
        say(words)
    else:
        print_record(record, form)


def say(words: str = "", indent: str = "") -> None:
    """A paragraph on stdout."""
    print(_wrap(text.printable(words), indent, indent), flush=True)


def remark(words: str) -> None:
    """A line on stderr."""
    print(text.printable(words), file=sys.stderr, flush=True)


def progress() -> "Progress":
    """A progress bar on stderr, which draws only in a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    return Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    )


@contextmanager
def new_file(path: Path, option: str, *, private: bool = False) -> Iterator[IO[bytes]]:
    """Never overwrites, and leaves no half-written file behind."""
    try:
        descriptor = os.open(
            path,
            os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0),
            0o600 if private else 0o666,
        )
    except OSError as error:
        raise InputError(f"{option}: cannot create {path}: {error.strerror}. Name a new file.") from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
    except BaseException:
        path.unlink()
        raise


def program() -> str:
    """How to call spcmon again, also from an environment that is not activated."""
    return "spcmon" if shutil.which("spcmon") or Path(sys.argv[0]).stem != "spcmon" else sys.argv[0]


def cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1 else f"{value:.10g}" if value.is_integer() else f"{value:.7g}"
    if isinstance(value, datetime):
        return times.as_number(times.from_datetime(value)) or times.iso(value.replace(microsecond=0))
    if isinstance(value, str) and _STORED_NUMBER.fullmatch(value):
        with suppress(InputError):
            return times.as_number(times.parse_moment(value)) or value
    if isinstance(value, Mapping):
        return ", ".join(f"{cell(key).replace('_', ' ')} {cell(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return text.printable(str(value))


def _print_table(rows: Iterator[Row], columns: Sequence[str], empty: str) -> None:
    from rich.cells import cell_len

    first = list(islice(rows, _SAMPLE))
    if not first:
        say(empty)
        return
    header = [column.replace("_", " ").upper() for column in columns]
    lines = ([cell(row.get(column)) for column in columns] for row in chain(first, rows))
    sample = [header, *islice(lines, _SAMPLE)]
    widths = [max(cell_len(line[i]) for line in sample) for i in range(len(columns) - 1)]
    for *cells, last in chain(sample, lines):
        start = "".join(c + " " * max(2, w - cell_len(c) + 2) for c, w in zip(cells, widths, strict=True))
        room = shutil.get_terminal_size().columns - cell_len(start)
        if not sys.stdout.isatty() or cell_len(last) <= room or " " not in last:
            print((start + last).rstrip())
        elif room >= 40:
            print(_wrap(last, start, " " * cell_len(start)))
        else:
            print(start.rstrip() + "\n" + _wrap(last, "    ", "    "))


def _wrap(words: str, first: str, rest: str) -> str:
    if not sys.stdout.isatty():
        return first + words
    width = max(shutil.get_terminal_size().columns, 40)
    return textwrap.fill(
        words,
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _flatten(record: Row, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping) and value:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
