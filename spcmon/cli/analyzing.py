"""`analyze`: judging one exported file."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spcmon.cli import file_options as reading
from spcmon.cli import output
from spcmon.cli.options import Format, FormatOption
from spcmon.errors import InputError

if TYPE_CHECKING:
    from spcmon.files import Options


class Trend(StrEnum):
    ALARM = "alarm"
    ALLOW = "allow"


@reading.with_options
def analyze(
    options: "Options",
    file: reading.FileArgument,
    value: Annotated[str, typer.Option("--value", metavar="COL", help="The column or tag to judge.")],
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
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="TEXT", help="By default as the file has it.")
    ] = None,
    lsl: Annotated[float | None, typer.Option("--lsl", metavar="NUMBER", help="Lower spec limit.")] = None,
    usl: Annotated[float | None, typer.Option("--usl", metavar="NUMBER", help="Upper spec limit.")] = None,
    report: Annotated[
        Path | None, typer.Option("--report", metavar="FILE", help="Also write a page with charts, as HTML.")
    ] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Did this change? Judge one series in a file, with no config or store."""
    from spcmon.cli import verdict
    from spcmon.files import open_export
    from spcmon.services.analyze import Question, pair

    question = Question(onset, sunset, trend.value, alpha, min_effect, lsl, usl)
    if report and report.exists() and file.exists() and report.samefile(file):
        raise InputError(f"--report would overwrite {file}. Give it another name, such as report.html.")
    names = [value] if predictor is None else [value, predictor]
    options = replace(options, values=tuple(names), unbounded=predictor)
    with reading.stages() as stage, open_export(file, options, stage("Looking over")) as export:
        judged, *predictors = export.whole(names, stage("Reading"))
    against = next(iter(predictors), None)
    if against and against.series == judged.series:
        raise InputError(f"--value and --predictor are both {judged.series!r}. Leave --predictor out.")
    readings, unpaired = pair(judged, against)
    export.report.skip("no predictor at the time", unpaired, judged.series)
    reading.tell(export.report)

    unit = export.report.units.get(judged.series, "") if unit is None else unit
    subject = verdict.Subject(
        file, judged.series, against.series if against else None, unit, export.timed, readings
    )
    result = verdict.answer(subject, question)
    if form is Format.TABLE:
        verdict.say(subject, result)
    else:
        output.print_record(verdict.as_record(subject, result) | reading.as_record(export.report), form)
    if report:
        verdict.write_report(report, subject, question, result)
