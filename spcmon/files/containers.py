"""Files inside gzip and zip archives, and the rows of Parquet files."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from tempfile import TemporaryFile
from typing import IO, Any

from spcmon.errors import InputError
from spcmon.files import words
from spcmon.files.cellwriter import Numbered, as_cells, too_large
from spcmon.files.options import MAX_UNPACKED
from spcmon.files.report import Report, listed

ZIP = b"PK\x03\x04"
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".lvm", ".dfq", ".gtd")


def begins(source: IO[bytes], size: int = 4) -> bytes:
    source.seek(0)
    start = source.read(size)
    source.seek(0)
    return start


@contextmanager
def unpacked(source: IO[bytes], member: str | None, report: Report) -> Iterator[IO[bytes]]:
    """The file inside an archive. Any other file, a workbook included, is passed through."""
    with TemporaryFile() as copy:
        try:
            with ExitStack() as stack:
                packed: IO[bytes] | gzip.GzipFile | None = None
                if begins(source, 2) == b"\x1f\x8b":
                    packed = stack.enter_context(gzip.GzipFile(fileobj=source, mode="rb"))
                elif begins(source) == ZIP:
                    archive = stack.enter_context(zipfile.ZipFile(source))
                    if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                        packed = stack.enter_context(archive.open(_member(archive, member, report)))
                while packed and (block := packed.read(1 << 20)):
                    copy.write(block)
                    if copy.tell() > MAX_UNPACKED:
                        raise too_large()
        except (
            OSError,
            EOFError,
            RuntimeError,
            ValueError,
            zipfile.BadZipFile,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            cause = "it needs a password" if "password" in str(error) else error
            raise InputError(
                f"this is not an xlsx workbook that can be read, nor such an archive ({cause}). "
                "Unpack it by hand, or export it again if it was cut short."
            ) from None
        yield copy if packed else source


def _member(archive: zipfile.ZipFile, wanted: str | None, report: Report) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    # macOS adds hidden files of its own.
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    tables = [name for name in names if name.casefold().endswith(_TABLES)] or names
    if wanted is not None and (found := words.find(wanted, names)):
        tables = [names[found[0]]]
    if len(tables) != 1:
        raise InputError(
            f"the archive holds {len(tables):,} files"
            + (f". Name one of {listed(tables)} with --sheet." if tables else ". Check the export.")
        )
    if archive.getinfo(tables[0]).file_size > MAX_UNPACKED:
        raise too_large()
    report.decisions["file in the archive"] = tables[0]
    if others := [name for name in names if name != tables[0] and wanted is None]:
        report.warnings.append(f"Only {tables[0]!r} was read. For {listed(others)}, give --sheet.")
    return tables[0]


def parquet_rows(source: IO[bytes]) -> Iterator[Numbered]:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError("reading Parquet needs an extra: pip install 'spcmon[parquet]'.") from None

    def values(column: Any) -> Any:
        if pa.types.is_timestamp(column.type):  # Python's times end at microseconds
            column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
        elif pa.types.is_float32(column.type) or pa.types.is_decimal(column.type):
            column = column.cast(pa.string()).cast(pa.float64())  # 0.1, not 0.10000000149
        return column.to_pylist()

    try:
        file = pq.ParquetFile(source)
        about = file.metadata
        unpacks = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        # Runs of one value take no room in the file, and a few characters each in the copy.
        if max(unpacks, 4 * about.num_rows * about.num_columns) > MAX_UNPACKED:
            raise too_large()
        yield 1, list(map(words.tidy, file.schema_arrow.names))
        batches = (zip(*map(values, batch.columns), strict=True) for batch in file.iter_batches(2000))
        yield from enumerate((as_cells(row) for batch in batches for row in batch), 2)
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"this Parquet file cannot be read ({error}). Export it again.") from None
