"""The report that `analyze` writes: the comparison, or for short data and rates a control chart."""

from pathlib import Path

from spcmon.charts.capability import Spec
from spcmon.charts.limits import Design, Exclusion, NoLimits, fit_limits, kept_points
from spcmon.charts.samples import singles
from spcmon.charts.study import Study, study
from spcmon.cli import output
from spcmon.cli import study_options as shared
from spcmon.detection.counts import fit_counts
from spcmon.detection.wild import find_wild
from spcmon.files import Export
from spcmon.findings import words
from spcmon.services.analyze import Analysis, Question, Verdict
from spcmon.services.cautions import Cautions
from spcmon.services.chart import bounded
from spcmon.services.subject import Subject
from spcmon.web import report
from spcmon.web.control_chart import ChartView
from spcmon.web.drawing import Labels
from spcmon.web.rendering import when


def write_report(
    path: Path, export: Export, subject: Subject, question: Question, result: Analysis, cautions: Cautions
) -> None:
    title, verdict = f"{subject.series} in {subject.file.name}", result.verdict
    if result.summary is None:
        output.remark(f"Without a verdict or limits there is nothing to report, so {path} was not written.")
        return
    if isinstance(verdict, Verdict) and not subject.sized:
        page = report.file_report(
            title,
            (verdict.onset + verdict.sunset).times if subject.timed else None,
            verdict.onset.stretch,
            verdict.sunset.stretch,
            verdict.comparison,
            verdict.explanation,
            subject.unit,
            subject.predictor,
            result.summary,
            lsl=question.lsl,
            usl=question.usl,
            kind=verdict.kind,
            warnings=cautions.warnings,
        )
    else:
        moments = subject.readings.times
        view = ChartView(
            _study(subject, question, result),
            Labels(subject.series, subject.unit, timed=subject.timed),
            lambda at: when(int(moments[at])) if subject.timed else str(moments[at]),
            "Time (UTC)" if subject.timed else "Line",
        )
        source = {"File": subject.file.name, "SHA-256": export.report.sha256}
        page = report.chart_report(title, view, cautions.warnings, source, _answer(result))
    shared.write_report(path, page)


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
    limits = bounded(fit_limits(Design("individuals"), samples, wild), subject.bounds, samples)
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
