"""How to read a file: the options that `import` and `analyze` share, and the account they both give."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from enum import StrEnum
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from spcmon.cli import output
from spcmon.errors import InputError

if TYPE_CHECKING:
    from spcmon.files import Options, Report

_MOST_REMARKS = 20


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class Mark(StrEnum):
    POINT = "point"
    COMMA = "comma"


def _zone(name: str) -> ZoneInfo:
    from spcmon.files.options import zone_named

    try:
        return zone_named(name)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def _ordered(limits: tuple[float, float] | None) -> tuple[float, float] | None:
    if limits and not limits[0] < limits[1]:
        raise typer.BadParameter("give the lowest valid reading first, then the highest.")
    return limits


FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="An export, such as CSV or a workbook.", readable=False)
]


def _options(
    time: Annotated[
        str | None, typer.Option("--time", help="The column of times, or of part numbers.", metavar="COL")
    ] = None,
    tag: Annotated[
        list[str] | None,
        typer.Option(
            "--tag", help="The column that names each row's series, or none. May be repeated.", metavar="COL"
        ),
    ] = None,
    timezone: Annotated[
        ZoneInfo | None,
        typer.Option(
            "--timezone", help="Of times without a zone, such as Europe/Berlin.", metavar="ZONE", parser=_zone
        ),
    ] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option("--date-order", help="Of dates like 03/04/26.", case_sensitive=False)
    ] = None,
    decimal: Annotated[
        Mark | None, typer.Option("--decimal", help="The decimal mark.", case_sensitive=False)
    ] = None,
    encoding: Annotated[
        str | None, typer.Option("--encoding", help="Such as cp1251 or gbk.", metavar="NAME")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option("--sheet", help="The sheet of a workbook, or file of a zip.", metavar="NAME")
    ] = None,
    header_row: Annotated[
        int | None, typer.Option("--header-row", help="The row of names, or 0 for none.", metavar="N", min=0)
    ] = None,
    sentinel: Annotated[
        list[float] | None,
        typer.Option("--sentinel", help="Leave out this value. May be repeated.", metavar="NUMBER"),
    ] = None,
    valid_range: Annotated[
        tuple[float, float] | None,
        typer.Option(
            "--valid-range", help="Leave out readings beyond these.", metavar="LOW HIGH", callback=_ordered
        ),
    ] = None,
) -> "Options":
    from spcmon.files import Options

    return Options(
        time=time,
        tag=tuple(tag) if tag else None,
        header_row=header_row,
        timezone=timezone,
        date_order=None if date_order is None else date_order.value,
        decimal=None if decimal is None else decimal.value,
        encoding=encoding,
        sheet=sheet,
        sentinels=tuple(sentinel or ()),
        valid_range=valid_range,
    )


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options above to a command, which gets them together as its first argument."""
    shared = signature(_options).parameters
    _, *own = signature(command).parameters.values()

    @wraps(command)
    def run(**given: Any) -> None:
        options = _options(**{name: given.pop(name) for name in shared})
        command(options, **given)

    # Typer has no groups of options. It finds a command's in these two attributes.
    parameters = [*own, *shared.values()]
    run.__dict__["__signature__"] = Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@contextmanager
def stages() -> Iterator[Callable[[str], Callable[[float], None]]]:
    """One progress bar for several stages. Naming a stage gives the function that moves the bar."""
    with output.progress() as bar:
        task = bar.add_task("", total=1)
        yield lambda name: lambda share: bar.update(task, description=name, completed=share)


def tell(report: "Report") -> None:
    """Say on stderr how the file was read, and what was left out."""
    for subject, decision in report.decisions.items():
        output.remark(f"{subject.capitalize()}: {decision}")
    for remarks in (list(map(str, report.skipped)), report.warnings):
        for remark in remarks[:_MOST_REMARKS]:
            output.remark(remark)
        if len(remarks) > _MOST_REMARKS:
            output.remark(f"... and {len(remarks) - _MOST_REMARKS:,} more such; --value narrows them down.")


def as_record(report: "Report") -> dict[str, Any]:
    return {
        "read_as": {subject.replace(" ", "_"): decision for subject, decision in report.decisions.items()},
        "skipped": list(map(asdict, report.skipped)),
        "warnings": report.warnings,
        "censored": report.censored,
    }
