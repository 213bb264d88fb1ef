"""One sheet of an xlsx workbook, copied out as tab-separated text with a row to a line."""

import csv
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import IO, Any

from spcmon.errors import InputError
from spcmon.files import words
from spcmon.files.cells import is_typed
from spcmon.files.options import MAX_LINE, MAX_WORKBOOK, MAX_WORKBOOK_TABLES
from spcmon.files.report import Report, listed
from spcmon.files.text import Extent, too_long

_MAX_ROWS = 1_048_576  # Excel's own limit


def copy_sheet(source: IO[bytes], target: IO[str], name: str | None, report: Report) -> Extent:
    import openpyxl

    try:
        _check_size(source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
            book = openpyxl.load_workbook(source, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                return _copy(_choose(book.worksheets, name, report), target)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zipfile, XML or openpyxl
        raise InputError(
            f"this is not an xlsx workbook that can be read ({error}). Unpack it if it is a zip archive; "
            "otherwise open it in a spreadsheet and save it as xlsx or CSV."
        ) from None


def _check_size(source: IO[bytes]) -> None:
    # The declared sizes can be trusted: zipfile never unpacks more than is declared.
    with zipfile.ZipFile(source) as archive:
        parts = archive.infolist()
    tables = [
        part
        for part in parts
        if part.filename.endswith((".xml", ".rels"))
        and not any(unheld in part.filename for unheld in ("worksheets/sheet", "calcChain", "pivot", "chart"))
    ]
    for what, some, limit in (
        ("the workbook unpacks", parts, MAX_WORKBOOK),
        ("the workbook's texts and styles unpack", tables, MAX_WORKBOOK_TABLES),
    ):
        if (size := sum(part.file_size for part in some)) > limit:
            raise InputError(
                f"{what} to {size / 1e6:,.0f} MB, over the limit of {limit / 1e6:,.0f} MB. "
                "Save the sheet as CSV, which may be of any size."
            )


def _choose(sheets: list[Any], name: str | None, report: Report) -> Any:
    if name is not None:
        titles = [sheet.title for sheet in sheets]
        chosen = sheets[words.choose(name, titles, "sheet")[0]]
    else:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        sizes = [sum(sum(map(is_typed, row)) > 0 for row in islice(_rows(sheet), 300)) for sheet in visible]
        tables = [sheet for sheet, size in zip(visible, sizes, strict=True) if 2 * size >= max(sizes)]
        chosen = tables[0]
        others = [sheet.title for sheet, size in zip(visible, sizes, strict=True) if size > 2]
        if others := [title for title in others if title != chosen.title]:
            report.warnings.append(
                f"Only the sheet {chosen.title!r} was read. For {listed(others)}, give --sheet."
            )
    report.decisions["sheet"] = chosen.title
    return chosen


def _copy(sheet: Any, target: IO[str]) -> Extent:
    writer = csv.writer(target, delimiter="\t", lineterminator="\n")
    line = longest = width = 0
    for line, row in enumerate(_rows(sheet), 1):
        longest, width = max(longest, writer.writerow(row)), max(width, len(row))
        if longest > MAX_LINE:
            raise too_long(line)
        if line > _MAX_ROWS:
            raise InputError(f"the sheet has more than {_MAX_ROWS:,} rows. Save it as CSV.")
    return Extent(line, longest, width=width)


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare a range that leaves out most of the sheet
    for values in sheet.iter_rows(values_only=True):
        row = list(map(_text, values))
        while row and not row[-1]:
            row.pop()
        yield row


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
