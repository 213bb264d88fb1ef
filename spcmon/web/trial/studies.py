"""The three reports, from the form's fields, by the calls that `analyze` and `chart` make."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from spcmon.charts.capability import Spec
from spcmon.charts.limits import Design
from spcmon.errors import InputError
from spcmon.files import Export, Options, Upload, open_export
from spcmon.monitoring.health import in_mode
from spcmon.services import typed, unit_rows
from spcmon.services.analyze import Question
from spcmon.services.answers import answers
from spcmon.services.chart import Request, chart_file
from spcmon.services.situation import Situation
from spcmon.services.subject import Selection, read_subjects
from spcmon.services.together import watch_unit
from spcmon.web.charted_report import charted_report
from spcmon.web.trial.fields import Fields, Study
from spcmon.web.upsets_report import upsets_report
from spcmon.web.verdict_report import verdict_report

Made = tuple[Export, str | None, str]  # the page, or else why there is none
_MOST_REASONS = 5


def report_of(study: Study, file: Upload, options: Options, fields: Fields) -> Made:
    chosen = "together" if study == "together" else "value"
    if not fields.all(chosen):
        raise InputError(f"Choose what to look at, under --{chosen}.")
    return {"analyze": _analyze, "together": _together, "chart": _chart}[study](file, options, fields)


def _unwatched(_stage: str = "") -> Callable[[float], None]:
    return lambda _share: None


def _given(**named: object) -> dict[str, Any]:
    """What is left empty keeps its default."""
    return {name: value for name, value in named.items() if value is not None}


def _question(fields: Fields) -> Question:
    more = _given(
        trend=fields.text("trend"), alpha=fields.number("alpha"), min_effect=fields.number("min-effect")
    )
    return Question(fields.whole("onset"), fields.whole("sunset"), **more)


def _situation(fields: Fields) -> Situation:
    return Situation(
        fields.all("predictor"),
        typed.running(fields.text("running")),
        typed.duration("--settle", fields.text("settle")),
        fields.text("mode"),
        typed.duration("--cycle", fields.text("cycle")),
        fields.text("wear"),
        fields.text("signal"),
    )


def _no_verdict(reasons: list[str]) -> str:
    return " ".join(["There is no verdict, and so no report.", *reasons[:_MOST_REASONS]])


def _analyze(file: Upload, options: Options, fields: Fields) -> Made:
    question, situation = _question(fields), _situation(fields)
    lsl, usl = (typed.by_mode(f"--{end}", fields.text(end), situation.mode) for end in ("lsl", "usl"))
    size = typed.size_of(fields.text("size"))
    chosen = Selection(fields.all("value"), situation, size, fields.pair("bounds"), fields.text("unit"))
    with open_export(file, chosen.to_read(options)) as export:
        subjects = read_subjects(export, chosen)
    found = answers(subjects, question, (lsl, usl), export.report)
    if page := verdict_report(export, found):
        return export, page, ""
    return export, None, _no_verdict([in_mode(str(one.result.verdict), one.subject.mode) for one in found])


def _together(file: Upload, options: Options, fields: Fields) -> Made:
    question, situation, wanted = _question(fields), _situation(fields), fields.all("together")
    with open_export(file, unit_rows.to_read(options, wanted, situation)) as export:
        unit = unit_rows.read_unit(export, wanted, situation, _unwatched())
    found = watch_unit(unit, question.onset, question.alpha, question.min_effect, _unwatched())
    if page := upsets_report(export, unit, found):
        return export, page, ""
    return export, None, _no_verdict([in_mode(one.note, one.part.mode) for one in found])


def _chart(file: Upload, options: Options, fields: Fields) -> Made:
    values, subgroup = fields.all("value"), typed.subgroup_of(fields.text("subgroup"))
    design = Design(
        fields.text("type") or "individuals",
        subgrouped=subgroup is not None or len(values) > 1,
        laney=bool(fields.text("laney")),
    )
    request = Request(
        replace(design, **_given(**{name: fields.number(name) for name in ("weight", "slack", "interval")})),
        values,
        subgroup=subgroup,
        size=typed.size_of(fields.text("size")),
        rules=typed.rules(fields.text("rules") or "1"),
        limits_from=fields.whole("limits-from"),
        excluded=tuple(entry for given in fields.all("exclude") for entry in typed.exclusions(given)),
        centre=fields.number("centre"),
        sigma=fields.number("sigma"),
        spec=Spec(*map(fields.number, ("lsl", "usl", "target"))),
        bounds=fields.pair("bounds"),
        unit=fields.text("unit"),
    )
    export, charted = chart_file(file, options, request, _unwatched)
    return export, charted_report(export, charted), ""
