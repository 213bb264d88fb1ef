"""Text from people or the plant stays text: in a terminal, a log, JSON and CSV."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from spcmon import times


def printable(text: str) -> str:
    """One line, with escape sequences and other control characters spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\xa0" else c.encode("unicode_escape").decode() for c in text)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def jsonable(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime):
        return times.iso(value)
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return value


def csv_rows(rows: Iterable[Mapping[str, Any]], columns_if_empty: Sequence[str]) -> Iterator[list[Any]]:
    """A header and then the rows, for `csv.writer`."""
    columns = None
    for row in rows:
        if columns is None:
            columns = list(row)
            yield [csv_cell(column) for column in columns]
        yield [csv_cell(row[column]) for column in columns]
    if columns is None:
        yield list(columns_if_empty)


def csv_cell(value: Any) -> Any:
    """Numbers as they are; text that a spreadsheet would run as a formula gets an apostrophe in front."""
    value = jsonable(value)
    if isinstance(value, bool | dict | list):
        return json.dumps(value)
    if isinstance(value, str):
        value = printable(value)
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return value


def measured(value: float, spread: float) -> str:
    """With the digits that matter beside `spread`, however large the value.

    >>> measured(10_000_000.4821, 0.5), measured(50.123, 12), measured(3.14159e-9, 2e-10)
    ('10,000,000.482', '50.1', '3.142e-09')
    """
    if not (0 < spread < math.inf and math.isfinite(value)):
        return f"{value:.12g}"
    decimals = 2 - math.floor(math.log10(spread))
    if value == 0:
        return "0"
    if decimals < 9 and abs(value) < 1e15:
        return f"{round(value, max(decimals, 0)) + 0.0:,.{max(decimals, 0)}f}"
    return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value))), 0), 16)}e}"


def percent(share: float) -> str:
    """Two significant digits, and never 100% for less than all."""
    if 0 < share < 1e-5:
        return "under 0.001%"
    return f"{100 * share:.6g}%" if 0.995 <= share < 1 else f"{float(f'{100 * share:.2g}'):g}%"


def some(words: Sequence[str], count: int) -> str:
    """A list in words, of which there are `count` in all.

    >>> some(["a", "b"], 2), some(["a", "b"], 5)
    ('a and b', 'a, b and 3 more')
    """
    *first, last = [*words, f"{count - len(words):,} more"] if count > len(words) else words
    return f"{', '.join(first)} and {last}" if first else last
