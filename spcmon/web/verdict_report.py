"""The report that `analyze` writes: the comparison, or for short data and rates a control chart."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcmon import times
from spcmon.charts.capability import Spec
from spcmon.charts.limits import Design, Exclusion, NoLimits, fit_limits, kept_points, within_bounds
from spcmon.charts.samples import singles
from spcmon.charts.study import Study, study
from spcmon.detection.counts import fit_counts
from spcmon.detection.wild import find_wild
from spcmon.files import Export
from spcmon.findings import words
from spcmon.monitoring import adjusting
from spcmon.monitoring.check import Sides
from spcmon.services.analyze import Analysis, Question, Verdict
from spcmon.services.answers import Answer
from spcmon.services.situation import left_out_in_words
from spcmon.services.subject import Subject
from spcmon.web import report, zones
from spcmon.web.control_chart import ChartView
from spcmon.web.drawing import Labels
from spcmon.web.exhibits import Exhibit
from spcmon.web.report import Section


def verdict_report(export: Export, answers: Sequence[Answer]) -> str | None:
    """None without a verdict or limits."""
    if all(answer.result.summary is None for answer in answers):
        return None
    drawn = report.worth_drawing(
        [_answer(answer.result)[0] if answer.result.summary else None for answer in answers]
    )
    sections = [
        _section(answer, str(export.zone or "UTC"), drawn=place in drawn)
        for place, answer in enumerate(answers)
    ]
    title, first = f"{answers[0].subject.series} in {export.path.name}", sections[0]
    with zones.showing(export.zone):
        if first.mode is None and first.chart:
            source = {"File": export.path.name, "SHA-256": export.report.sha256}
            answer = _answer(answers[0].result)
            return report.chart_report(title, first.chart, list(first.warnings), source, answer)
        return report.file_report(title, sections)


def _section(answer: Answer, zone: str, *, drawn: bool) -> Section:
    subject, verdict = answer.subject, answer.result.verdict
    drift, headline, explanation = _answer(answer.result)
    if isinstance(verdict, Verdict):
        explanation = adjusting.remarked(explanation, verdict.adjustment)
    notes = filter(None, [left_out_in_words(subject.left_out or {}), *answer.cautions.warnings])
    section = Section(subject.mode, drift, headline, explanation, list(notes))
    if not drawn:
        return section
    if isinstance(verdict, Verdict) and not subject.sized:
        return replace(section, exhibit=_exhibit(answer, verdict, zone))
    moments, places = subject.readings.times, subject.places
    view = ChartView(
        _study(subject, answer.question, answer.result),
        Labels(subject.series, subject.unit, timed=places.by == "time"),
        lambda at: places.cell(int(moments[at])),
        places.heading,
    )
    return replace(section, chart=view)


def _exhibit(answer: Answer, verdict: Verdict, zone: str) -> Exhibit:
    subject, comparison, first = answer.subject, verdict.comparison, len(verdict.onset)
    window, places = verdict.onset + verdict.sunset, subject.places
    if places.by == "number":
        window = replace(window, times=times.NUMBER_ZERO + places.numbers(window.times) * times.SECOND)
    elif places.by == "line":
        window = replace(window, times=np.arange(len(window)) + 1)
    name = subject.series.removesuffix(f" ({subject.unit})") if subject.curved else "Reading"
    is_angle = subject.signal == "angle"
    return Exhibit(
        comparison.findings,
        comparison.fit,
        Labels(
            name,
            subject.unit,
            subject.predictor,
            timed=places.by != "line",
            is_angle=is_angle,
            zone=zone,
            bounds=(-math.inf, math.inf) if is_angle else (subject.bounds.low, subject.bounds.high),
        ),
        (answer.question.lsl, answer.question.usl),
        comparison.extrapolating,
        Sides(window[:first], window[first:], verdict.judged.adjacent),
        answer.result.summary,
        adjustment=verdict.adjustment,
    )


def _answer(result: Analysis) -> tuple[bool, str, str]:
    if not isinstance(verdict := result.verdict, Verdict):
        return False, "No verdict", str(verdict)
    if verdict.kind:
        return True, words.headline(verdict.kind), verdict.explanation
    return False, "No verdict" if verdict.comparison.extrapolating else "No drift", verdict.explanation


def _study(subject: Subject, question: Question, result: Analysis) -> Study:
    values = subject.readings.values
    if subject.sized and (seen := subject.counts(subject.readings)):
        samples, model = (
            singles(values, seen.sizes),
            fit_counts(values, seen.sizes, proportion=seen.proportion),
        )
        design = Design("p" if seen.proportion else "u", laney=model.overdispersion > 0)
        first = len(result.verdict.onset) if isinstance(result.verdict, Verdict) else len(samples)
        try:
            return study(fit_limits(design, samples[:first]), samples, [1])
        except NoLimits:  # an onset without a defect
            return study(fit_limits(design, samples), samples, [1])
    samples = singles(values)
    wild = [Exclusion(int(at), "far from all the rest") for at in find_wild(values).nonzero()[0]]
    limits = within_bounds(fit_limits(Design("individuals"), samples, wild), subject.bounds, 1.0)
    spec = Spec(
        *(
            limit if limit is not None and abs(limit) < float("inf") else None
            for limit in (question.lsl, question.usl)
        )
    )
    return study(
        limits,
        samples,
        [1],
        studied=kept_points(values.size, wild),
        readings=values,
        spec=spec,
        bounds=subject.bounds,
    )
