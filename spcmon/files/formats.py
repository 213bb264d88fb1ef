"""Which format a file is in, told by its first bytes, and its way from there to a sheet."""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from io import BufferedRandom, BufferedReader, BytesIO
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from spcmon.errors import InputError
from spcmon.files import labview, qdas
from spcmon.files.cellwriter import copy_rows
from spcmon.files.containers import ZIP, begins, parquet_rows, unpacked
from spcmon.files.options import Options
from spcmon.files.report import Report
from spcmon.files.sheet import SEPARATORS, Sheet, find_separator
from spcmon.files.text import copy_text
from spcmon.files.workbook import XLS, copy_sheet


@dataclass(frozen=True)
class Upload:
    """A file that is held in memory. Its `name` is only for messages, and is never opened."""

    name: str
    content: bytes = field(repr=False)


@contextmanager
def open_sheet(path: Path | Upload, options: Options, report: Report) -> Iterator[Sheet]:
    with _scratch() as text, _scratch() as rewritten:
        with BytesIO(path.content) if isinstance(path, Upload) else _open(path) as file:
            report.sha256 = hashlib.file_digest(file, "sha256").hexdigest()
            with unpacked(file, options.sheet, report) as source:
                name = None if options.sheet == report.decisions.get("file in the archive") else options.sheet
                if begins(source) in (ZIP, XLS):
                    sheet = Sheet(text, copy_sheet(source, text, name, report), "\t")
                elif begins(source) == b"PAR1":
                    sheet = Sheet(text, copy_rows(parquet_rows(source), text), "\t")
                else:
                    sheet = _from_text(source, text, rewritten, options, report)
        yield sheet


def _from_text(
    source: IO[bytes], text: IO[str], rewritten: IO[str], options: Options, report: Report
) -> Sheet:
    extent = copy_text(source, text, options.encoding, report)
    text.seek(0)
    start = text.read(100)
    text.seek(0)
    if start.startswith(labview.SIGNATURE) and options.header_row is None:
        report.decisions["format"], rows = "LabVIEW measurement file", labview.rows(text, report)
    elif qdas.SIGNATURE.match(start):
        report.decisions["format"], rows = "Q-DAS", qdas.rows(text, report)
    else:
        separator = find_separator(text)
        report.decisions["separator"] = SEPARATORS[separator]
        return Sheet(text, extent, separator)
    return Sheet(rewritten, copy_rows(rows, rewritten), "\t")


def _scratch() -> IO[str]:
    return TemporaryFile("w+", encoding="utf-8", errors="replace", newline="\n")


def _with_partner(path: Path) -> list[Path]:
    """Q-DAS may keep the description in a .dfd file and the readings in a .dfx beside it."""
    if path.suffix.casefold() not in (".dfd", ".dfx") or not path.exists():
        return [path]
    pair = [
        path.with_suffix(path.suffix[:3] + (end.upper() if path.suffix.isupper() else end)) for end in "dx"
    ]
    if missing := [each for each in pair if not each.exists()]:
        raise InputError(f"this is half of a Q-DAS export. Put {missing[0].name} beside it.")
    return pair


@contextmanager
def _open(path: Path) -> Iterator[BufferedReader | BufferedRandom]:
    with ExitStack() as stack:
        try:
            first, *rest = (stack.enter_context(each.open("rb")) for each in _with_partner(path))
        except OSError as error:
            raise InputError(
                f"cannot be opened ({error.strerror}). Check the path and its permissions."
            ) from None
        if first.seekable() and not rest:
            yield first
            return
        copy = stack.enter_context(TemporaryFile())
        shutil.copyfileobj(first, copy)
        for source in rest:
            copy.write(b"\n")
            shutil.copyfileobj(source, copy)
        copy.seek(0)
        yield copy
