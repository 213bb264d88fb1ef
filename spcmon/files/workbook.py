"""One sheet of an xlsx, xls or ods workbook, copied out as tab-separated text with a row to a line."""

import os
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import IO, Any, NamedTuple

from spcmon.errors import InputError
from spcmon.files import words
from spcmon.files.cells import is_typed
from spcmon.files.cellwriter import Numbered, as_cells, copy_rows
from spcmon.files.containers import ZIP, begins
from spcmon.files.options import MAX_HELD_WORKBOOK, MAX_WORKBOOK, MAX_WORKBOOK_TABLES
from spcmon.files.report import Report, listed
from spcmon.files.text import Extent

XLS = b"\xd0\xcf\x11\xe0"
_MAX_ROWS = 1_048_576  # Excel's own limit


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterable[Iterable[object]]]


def copy_sheet(source: IO[bytes], target: IO[str], name: str | None, report: Report) -> Extent:
    try:
        with (_streamed if _check_size(source) else _held)(source) as sheets:
            return copy_rows(_numbered(_choose(sheets, name, report)), target)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged workbook can fail anywhere, even as a panic in calamine
        raise InputError(
            f"this is not an xlsx workbook that can be read, nor such an xls or ods ({error}). "
            "Save it as plain xlsx or as CSV, without a password."
        ) from None


@contextmanager
def _streamed(source: IO[bytes]) -> Iterator[list[_Sheet]]:
    """Unlike calamine, openpyxl reads a long sheet without holding it in memory."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
        with closing(
            openpyxl.load_workbook(source, read_only=True, data_only=True, keep_links=False)
        ) as book:
            sheets: list[Any] = book.worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs declare a range that leaves out most of the sheet
            yield [
                _Sheet(s.title, s.sheet_state == "visible", partial(s.iter_rows, values_only=True))
                for s in sheets
            ]


@contextmanager
def _held(source: IO[bytes]) -> Iterator[list[_Sheet]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    source.seek(0)
    with CalamineWorkbook.from_filelike(source) as book:

        def rows(name: str) -> Iterable[Iterable[object]]:
            return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

        yield [
            _Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, partial(rows, sheet.name))
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]


def _check_size(source: IO[bytes]) -> bool:
    """Whether the workbook is an xlsx, once it is known not to be too large."""
    whole = zipfile.ZipInfo()
    whole.file_size, parts = source.seek(0, os.SEEK_END), [whole]
    if begins(source) == ZIP:
        # The declared sizes can be trusted: zipfile never unpacks more than is declared.
        with zipfile.ZipFile(source) as archive:
            parts = archive.infolist()
    xlsx = any(part.filename == "[Content_Types].xml" for part in parts)
    tables = [
        part
        for part in parts
        if part.filename.endswith((".xml", ".rels"))
        and not any(unheld in part.filename for unheld in ("worksheets/sheet", "calcChain", "pivot", "chart"))
    ]
    for what, some, limit in (
        ("the workbook unpacks", parts, MAX_WORKBOOK if xlsx else MAX_HELD_WORKBOOK),
        ("the workbook's texts and styles unpack", tables if xlsx else [], MAX_WORKBOOK_TABLES),
    ):
        if (size := sum(part.file_size for part in some)) > limit:
            raise InputError(
                f"{what} to {size / 1e6:,.0f} MB, over the limit of {limit / 1e6:,.0f} MB. "
                "Save the sheet as CSV, which may be of any size."
            )
    return xlsx


def _choose(sheets: list[_Sheet], name: str | None, report: Report) -> _Sheet:
    if name is not None:
        titles = [sheet.title for sheet in sheets]
        chosen = sheets[words.choose(name, titles, "sheet")[0]]
    else:
        visible = [sheet for sheet in sheets if sheet.visible] or sheets
        sizes = [
            sum(any(map(is_typed, row)) for _, row in islice(_numbered(sheet), 300)) for sheet in visible
        ]
        tables = [sheet for sheet, size in zip(visible, sizes, strict=True) if 2 * size >= max(sizes)]
        chosen = tables[0]
        others = [sheet.title for sheet, size in zip(visible, sizes, strict=True) if size > 2]
        if others := [title for title in others if title != chosen.title]:
            report.warnings.append(
                f"Only the sheet {chosen.title!r} was read. For {listed(others)}, give --sheet."
            )
    report.decisions["sheet"] = chosen.title
    return chosen


def _numbered(sheet: _Sheet) -> Iterator[Numbered]:
    for line, values in enumerate(sheet.rows(), 1):
        if line > _MAX_ROWS:
            raise InputError(f"the sheet has more than {_MAX_ROWS:,} rows. Save it as CSV.")
        yield line, as_cells(values)
