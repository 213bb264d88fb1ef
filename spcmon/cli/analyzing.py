"""`analyze`: judging one exported file."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from spcmon.cli import file_options as reading
from spcmon.cli import study_options as shared
from spcmon.cli.options import Format, FormatOption

if TYPE_CHECKING:
    from spcmon.files import Options


class Trend(StrEnum):
    ALARM = "alarm"
    ALLOW = "allow"


class Signal(StrEnum):
    COUNT = "count"
    PROPORTION = "proportion"


@reading.with_options
def analyze(
    options: "Options",
    file: reading.FileArgument,
    values: shared.ValuesOption,
    predictor: Annotated[
        str | None, typer.Option("--predictor", metavar="COL", help="What it depends on, such as load.")
    ] = None,
    onset: Annotated[
        int | None, typer.Option("--onset", metavar="N", help="Readings from the start. By default half.")
    ] = None,
    sunset: Annotated[
        int | None, typer.Option("--sunset", metavar="N", help="Readings from the end. By default the rest.")
    ] = None,
    trend: Annotated[
        Trend, typer.Option("--trend", case_sensitive=False, help="Whether slow wear counts as drift.")
    ] = Trend.ALARM,
    alpha: Annotated[float, typer.Option("--alpha", metavar="P", help="The chance of a false alarm.")] = 0.01,
    min_effect: Annotated[
        float, typer.Option("--min-effect", metavar="SD", help="The smallest change that counts.")
    ] = 0.25,
    signal: Annotated[
        Signal | None,
        typer.Option("--signal", case_sensitive=False, help="What kind of number the value is."),
    ] = None,
    size: shared.SizeOption = None,
    bounds: shared.BoundsOption = None,
    unit: shared.UnitOption = None,
    lsl: shared.LslOption = None,
    usl: shared.UslOption = None,
    report: shared.ReportOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Did this change? Judge one series in a file, with no config or store."""
    from spcmon.cli import verdict
    from spcmon.files import open_export
    from spcmon.services.analyze import Question, analyse
    from spcmon.services.cautions import cautions_on
    from spcmon.services.subject import Selection, read_subject

    question = Question(onset, sunset, trend.value, alpha, min_effect, lsl, usl)
    chosen = Selection(
        tuple(values), predictor, signal.value if signal else None, shared.size_of(size), bounds, unit
    )
    shared.check_report(report, file)
    with (
        reading.stages() as stage,
        open_export(file, chosen.to_read(options), stage("Looking over")) as export,
    ):
        subject = read_subject(export, chosen, stage("Reading"))
    reading.tell(export.report)

    result = analyse(subject, question)
    cautions = cautions_on(subject, question, result)
    verdict.show(export, subject, result, cautions, form)
    if report:
        from spcmon.cli.verdict_report import write_report

        write_report(report, export, subject, question, result, cautions)
