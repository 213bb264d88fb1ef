"""Bytes in any usual encoding, copied out as text with one kind of line end."""

import codecs
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO

from spcmon.errors import InputError
from spcmon.files.options import MAX_LINE
from spcmon.files.report import Report

WESTERN = "Windows-1252 (the file is not UTF-8; if names look wrong, give --encoding)"

_BLOCK = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\x1f\x8b": "an archive inside an archive. Unpack it first",
    b"%PDF": "a PDF document. Export the readings as CSV or xlsx",
    b"SQLite format": "a SQLite database. Read it as a source: see `spcmon init`",
}
_MARKUP = re.compile(rb'\s*(<\?xml|<!doctype|<html|<table|\[?\s*\{\s*")', re.IGNORECASE)
_CONTROL = re.compile(rb"[\x01-\x08\x0e\x10-\x13\x15-\x19]")  # Q-DAS parts its fields with 0F and 14
_STRAY = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Extent:
    lines: int
    longest: int  # characters in a line
    terminated: bool = True  # whether the last line has its line end
    width: int | None = None  # known for a workbook, whose cells cannot slip into the next column
    origins: Sequence[int] | None = None  # for each line of a rewritten copy, that of the original


def copy_text(source: IO[bytes], target: IO[str], encoding: str | None, report: Report) -> Extent:
    start = source.read(4096)
    source.seek(0)
    encoding = _marked(start) or _known(encoding) or _unmarked(start)
    report.decisions["encoding"] = encoding.upper()
    lenient = encoding == "utf-8"
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding)("surrogateescape" if lenient else "strict"), translate=True
    )
    line, unfinished, longest = 1, 0, 0
    while True:
        block = source.read(_BLOCK)
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            line += block.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(
                f"near line {line} the text is not valid {encoding}. Give the right --encoding, "
                "or export the file again if it was cut short."
            ) from None
        if not text.isascii() and _STRAY.search(text):
            # Byte by byte, because files edited on two systems hold both encodings.
            text = _STRAY.sub(_western, text)
            report.decisions["encoding"] = WESTERN
        # Padding, marks left by joining files, and the end-of-file sign of DOS.
        text = text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
        lengths = list(map(len, text.split("\n")))
        lengths[0] += unfinished
        longest = max(longest, max(lengths))
        if longest > MAX_LINE:
            raise too_long(line + lengths.index(longest))
        target.write(text)
        line, unfinished = line + len(lengths) - 1, lengths[-1]
        if not block:
            return Extent(line, longest, terminated=not unfinished)


def too_long(line: int) -> InputError:
    return InputError(
        f"line {line} is longer than the limit of {MAX_LINE:,} characters. "
        "Check that this is a table with a row to a line, or export fewer columns."
    )


def looks_garbled(name: str) -> bool:
    """Whether a name read as Windows-1252 was more likely Cyrillic, Greek or East Asian."""
    runs = re.findall(r"[^\x00-\x7f]{2,}", name)
    return any(len(run) > 3 or not any(map(str.isalpha, run)) for run in runs)


def _western(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


def _marked(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), None)


def _known(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "0".encode(encoding)  # unlike a look-up, this refuses codecs that are not for text
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is not known. Use a name such as utf-8, cp1251, gbk or shift_jis."
        ) from None
    return codecs.lookup(encoding).name


def _unmarked(start: bytes) -> str:
    for signature, what in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"this is {what}.")
    if _MARKUP.match(start):
        raise InputError("this is HTML, XML or JSON, not a table. Export the readings as CSV or xlsx.")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROL.findall(start)) > 2 + len(start) / 100:
        raise InputError("this is neither text nor an xlsx workbook. Export the readings as CSV or xlsx.")
    return "utf-8"
