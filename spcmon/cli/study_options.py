"""What `analyze` and `chart` share: options, the naming of readings, and writing a report."""

from pathlib import Path
from typing import Annotated

import typer

from spcmon.cli import output
from spcmon.errors import InputError

ValuesOption = Annotated[
    list[str],
    typer.Option("--value", metavar="COL", help="The column or tag. Repeat it if each row is a subgroup."),
]
SizeOption = Annotated[
    str | None, typer.Option("--size", metavar="COL", help="The column of sample sizes, or one size for all.")
]
BoundsOption = Annotated[
    tuple[float, float] | None,
    typer.Option("--bounds", metavar="LOW HIGH", help="What is physically possible, such as 0 100 or 0 inf."),
]
UnitOption = Annotated[
    str | None, typer.Option("--unit", metavar="TEXT", help="By default as the file has it.")
]
LslOption = Annotated[float | None, typer.Option("--lsl", metavar="NUMBER", help="Lower spec limit.")]
UslOption = Annotated[float | None, typer.Option("--usl", metavar="NUMBER", help="Upper spec limit.")]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Also write a page with charts, as HTML.")
]


def check_report(report: Path | None, file: Path) -> None:
    if report and report.exists() and file.exists() and report.samefile(file):
        raise InputError(f"--report would overwrite {file}. Give it another name, such as report.html.")


def write_report(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"--report {path} cannot be written ({error.strerror}). Choose another place."
        ) from None
    output.remark(f"Wrote {path}")
