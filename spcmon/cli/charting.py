"""`chart`: a control chart of one exported file, with capability."""

from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from spcmon.charts.kinds import TITLES
from spcmon.cli import file_options as reading
from spcmon.cli import study_options as shared
from spcmon.cli.options import Format, FormatOption
from spcmon.errors import InputError

if TYPE_CHECKING:
    from spcmon.files import Options

ChartType = StrEnum("ChartType", {name: name for name in TITLES})  # type: ignore[misc]


def _number(flag: str, help: str, metavar: str = "NUMBER") -> object:
    return typer.Option(flag, metavar=metavar, help=help)


@reading.with_options
def chart(
    options: "Options",
    file: reading.FileArgument,
    kind: Annotated[ChartType, typer.Option("--type", case_sensitive=False, help="Which chart.")],
    values: shared.ValuesOption,
    subgroup: Annotated[
        str | None,
        typer.Option(
            "--subgroup", metavar="N|COL", help="Readings in a subgroup, or the column that names it."
        ),
    ] = None,
    size: shared.SizeOption = None,
    limits_from: Annotated[
        int | None, _number("--limits-from", "Set limits and capability from the first N points.", "N")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(
            "--exclude", metavar="POINTS=CAUSE", help='Such as "6,20-22=new inspector". May be repeated.'
        ),
    ] = None,
    centre: Annotated[float | None, _number("--centre", "Fix the centre line.")] = None,
    sigma: Annotated[float | None, _number("--sigma", "Fix the sd of single readings.")] = None,
    rules: Annotated[
        str, typer.Option("--rules", metavar="1,2", help="Nelson's rules, such as 1,2 or 1-8.")
    ] = "1",
    laney: Annotated[
        bool, typer.Option("--laney", help="Correct a p or u chart for overdispersion.")
    ] = False,
    weight: Annotated[float | None, _number("--weight", "Of an EWMA's newest point. By default 0.2.")] = None,
    slack: Annotated[float | None, _number("--slack", "A CUSUM's k, in sigmas. By default 0.5.")] = None,
    interval: Annotated[float | None, _number("--interval", "A CUSUM's h, in sigmas. By default 5.")] = None,
    lsl: shared.LslOption = None,
    usl: shared.UslOption = None,
    target: Annotated[
        float | None, _number("--target", "For Cpm. An EWMA or CUSUM is centred on it.")
    ] = None,
    bounds: shared.BoundsOption = None,
    unit: shared.UnitOption = None,
    report: shared.ReportOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Draw a control chart of a file, with run rules and capability. Needs no config or store."""
    from spcmon.charts.capability import Spec
    from spcmon.charts.limits import Design
    from spcmon.cli import chart_output
    from spcmon.services import typed
    from spcmon.services.chart import Request, chart_file

    design = Design(kind.value, subgrouped=subgroup is not None or len(values) > 1, laney=laney)
    for name, given, suits in (
        ("weight", weight, "ewma"),
        ("slack", slack, "cusum"),
        ("interval", interval, "cusum"),
    ):
        if given is not None:
            if design.chart != suits:
                raise InputError(f"--{name} is for --type {suits}. Leave it out.")
            design = replace(design, **{name: given})  # type: ignore[arg-type]
    request = Request(
        design,
        tuple(values),
        subgroup=typed.subgroup_of(subgroup),
        size=typed.size_of(size),
        rules=typed.rules(rules),
        limits_from=limits_from,
        excluded=tuple(entry for given in exclude or () for entry in typed.exclusions(given)),
        centre=centre,
        sigma=sigma,
        spec=Spec(lsl, usl, target),
        bounds=bounds,
        unit=unit,
    )
    shared.check_report(report, file)
    with reading.stages() as stage:
        export, charted = chart_file(file, options, request, stage)
    reading.tell(export.report)
    chart_output.show(export, charted, form)
    if report:
        from spcmon.web.charted_report import charted_report

        shared.write_report(report, charted_report(export, charted))
