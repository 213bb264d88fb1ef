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
