"""Rows from a format that is not plain text in columns, copied out as if it were."""

import csv
from array import array
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from typing import IO

from spcmon.errors import InputError
from spcmon.files.options import MAX_LINE, MAX_UNPACKED
from spcmon.files.text import Extent, too_long

Numbered = tuple[int, list[str]]  # the line or row of the original, and its cells


def copy_rows(rows: Iterable[Numbered], target: IO[str]) -> Extent:
    writer = csv.writer(target, delimiter="\t", lineterminator="\n")
    origins, longest, width, size = array("q", [0]), 0, 0, 0
    for line, row in rows:
        length = writer.writerow(row)
        origins.append(line)
        longest, width, size = max(longest, length), max(width, len(row)), size + length
        if longest > MAX_LINE:
            raise too_long(line)
        if size > MAX_UNPACKED:
            raise too_large()
    return Extent(len(origins) - 1, longest, width=width, origins=origins)


def too_large() -> InputError:
    return InputError(
        f"it unpacks to more than the limit of {MAX_UNPACKED / 1e6:,.0f} MB. "
        "Unpack it or save it as CSV, which may be of any size."
    )


def as_cells(values: Iterable[object]) -> list[str]:
    row = list(map(_text, values))
    while row and not row[-1]:
        row.pop()
    return row


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case float() if value.is_integer():
            return str(int(value))
        case float():
            # 1.234 becomes 1234e-3: exact, and no evidence about the decimal mark of numbers typed as text.
            digits, _, exponent = repr(value).partition("e")
            whole, _, fraction = digits.partition(".")
            return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"
        case datetime() | date() | time():
            return value.isoformat()
        case timedelta():
            return "24:00:00" if value == timedelta(days=1) else str(value)
        case _:
            return " ".join(str(value).splitlines())
