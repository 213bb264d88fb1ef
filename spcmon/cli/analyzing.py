"""`analyze`: judging one exported file."""

import csv
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spcmon.cli import context_options as context
from spcmon.cli import file_options as reading
from spcmon.cli import output
from spcmon.cli import study_options as shared
from spcmon.cli.options import Format, FormatOption
from spcmon.errors import InputError

if TYPE_CHECKING:
    from spcmon.files import Options
    from spcmon.services.analyze import Question
    from spcmon.services.situation import Situation


class Trend(StrEnum):
    ALARM = "alarm"
    ALLOW = "allow"


class Signal(StrEnum):
    COUNT = "count"
    PROPORTION = "proportion"
    COUNTER = "counter"
    ANGLE = "angle"


@reading.with_options
def analyze(
    options: "Options",
    file: reading.FileArgument,
    values: Annotated[
        list[str] | None,
        typer.Option(
            "--value", metavar="COL", help="The column or tag. Repeat it if each row is a subgroup."
        ),
    ] = None,
    together: Annotated[
        list[str] | None,
        typer.Option(
            "--together", metavar="COL,COL", help="In place of --value: watch these, or all, as a unit."
        ),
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
    lsl: Annotated[
        str | None,
        typer.Option("--lsl", metavar="NUMBER", help="Lower spec limit, or by mode: can=328,pint=495."),
    ] = None,
    usl: Annotated[
        str | None, typer.Option("--usl", metavar="NUMBER", help="Upper spec limit, likewise.")
    ] = None,
    predictor: context.PredictorOption = None,
    running: context.RunningOption = None,
    settle: context.SettleOption = None,
    mode: context.ModeOption = None,
    cycle: context.CycleOption = None,
    wear: context.WearOption = None,
    report: shared.ReportOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Did this change? Judge one series in a file, or a whole unit, with no config or store."""
    from spcmon.cli import verdict
    from spcmon.files import open_export
    from spcmon.services import typed
    from spcmon.services.analyze import Question
    from spcmon.services.answers import answers
    from spcmon.services.situation import Situation
    from spcmon.services.subject import Selection, read_subjects

    question = Question(onset, sunset, trend.value, alpha, min_effect)
    situation = Situation(
        tuple(predictor or ()),
        typed.running(running),
        typed.duration("--settle", settle),
        mode,
        typed.duration("--cycle", cycle),
        wear,
        signal.value if signal else None,
    )
    shared.check_report(report, file)
    if together:
        of_one_tag: dict[str, object] = {"--value": values, "--sunset": sunset, "--signal": signal}
        of_one_tag |= {"--predictor": predictor, "--cycle": cycle, "--wear": wear, "--size": size}
        of_one_tag |= {"--bounds": bounds, "--unit": unit, "--lsl": lsl, "--usl": usl}
        of_one_tag |= {"--trend": None if trend is Trend.ALARM else trend}
        for flag, given in of_one_tag.items():
            if given is not None:
                raise InputError(
                    f"{flag} is about one series, and --together watches a whole unit. Leave one out."
                )
        _analyze_unit(file, options, together, situation, question, report, form)
        return
    if not values:
        raise InputError(
            "Name the column or tag to judge with --value, or the tags of a unit with --together."
        )
    spec = typed.by_mode("--lsl", lsl, mode), typed.by_mode("--usl", usl, mode)
    chosen = Selection(tuple(values), situation, typed.size_of(size), bounds, unit)
    with (
        reading.stages() as stage,
        open_export(file, chosen.to_read(options), stage("Looking over")) as export,
    ):
        subjects = read_subjects(export, chosen, stage("Reading"))
    reading.tell(export.report)
    found = answers(subjects, question, spec, export.report)
    verdict.show(export, found, form)
    if report:
        from spcmon.web.verdict_report import verdict_report

        _write(report, verdict_report(export, found), "a verdict or limits")


def _write(path: Path, page: str | None, lacking: str) -> None:
    if page is None:
        output.remark(f"Without {lacking} there is nothing to report, so {path} was not written.")
    else:
        shared.write_report(path, page)


def _analyze_unit(
    file: Path,
    options: "Options",
    together: list[str],
    situation: "Situation",
    question: "Question",
    report: Path | None,
    form: Format,
) -> None:
    from spcmon.cli import upsets
    from spcmon.files import open_export
    from spcmon.services import unit_rows
    from spcmon.services.together import watch_unit

    # As a row of CSV, so that a name with a comma can be quoted.
    rows = csv.reader((" ".join(given.splitlines()) for given in together), skipinitialspace=True)
    wanted = [name.strip() for row in rows for name in row if name.strip()]
    with reading.stages() as stage:
        with open_export(
            file, unit_rows.to_read(options, wanted, situation), stage("Looking over")
        ) as export:
            unit = unit_rows.read_unit(export, wanted, situation, stage("Reading"))
        found = watch_unit(unit, question.onset, question.alpha, question.min_effect, stage("Watching"))
    reading.tell(export.report)
    upsets.show(export, unit, found, form)
    if report:
        from spcmon.web.upsets_report import upsets_report

        _write(report, upsets_report(export, unit, found), "a verdict")
