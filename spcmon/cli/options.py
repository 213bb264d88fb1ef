"""Options that many commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spcmon import times
from spcmon.errors import InputError

if TYPE_CHECKING:
    from spcmon.config.schema import Config
    from spcmon.store.connection import Store


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def _moment(text: str) -> int:
    try:
        return times.parse_moment(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def moment_option(flag: str, help: str) -> object:
    return typer.Option(flag, parser=_moment, metavar="TIME", help=help)


DEFAULT_CONFIG = Path("config.toml")
ConfigOption = Annotated[
    Path, typer.Option("--config", envvar="SPCMON_CONFIG", metavar="FILE", help="The configuration file.")
]
# Every command takes --config, so that scripts can pass it to all alike.
UnusedConfigOption = Annotated[Path | None, typer.Option("--config", hidden=True)]
FormatOption = Annotated[Format, typer.Option("--format", case_sensitive=False, help="How to print results.")]
MonitorOption = Annotated[str | None, typer.Option("--monitor", metavar="NAME", help="Only this monitor.")]
FromOption = Annotated[
    int | None, moment_option("--from", "From this time on (ISO 8601; UTC without a zone).")
]
ToOption = Annotated[int | None, moment_option("--to", "Up to and including this time.")]
NoteOption = Annotated[str, typer.Option("--note", metavar="TEXT", help="Why, for the audit trail.")]


def load_config(path: Path) -> "Config":
    from spcmon.config.file import load

    return load(path)


@contextmanager
def opened(path: Path) -> Iterator[tuple["Config", "Store"]]:
    """The config at `path`, and its store."""
    from spcmon.store.connection import open_store

    config = load_config(path)
    with open_store(config.store) as store:
        yield config, store


def check_period(start: int | None, end: int | None) -> None:
    if start is not None and end is not None and start > end:
        raise InputError(f"--from {times.iso(start)} is later than --to {times.iso(end)}. Swap them.")
