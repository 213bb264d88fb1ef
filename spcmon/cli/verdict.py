"""The answer that `analyze` gives: in words for people, and as a record for programs."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from spcmon import times
from spcmon.cli import output
from spcmon.cli.options import Format
from spcmon.detection.compare import NoVerdict
from spcmon.detection.finding import Finding
from spcmon.detection.limits import Summary
from spcmon.errors import InputError
from spcmon.findings import words
from spcmon.monitoring.readings import Readings
from spcmon.services.analyze import Analysis, Question, analyse


@dataclass(frozen=True)
class Subject:
    """What was looked at. Unless it is `timed`, the readings' lines stand in for their times."""

    file: Path
    series: str
    predictor: str | None
    unit: str
    timed: bool
    readings: Readings

    def label(self, moment: int) -> str:
        return times.in_words(moment) if self.timed else f"line {moment}"

    def place(self, moment: int) -> str | int:
        return times.iso(moment) if self.timed else int(moment)


def answer(subject: Subject, question: Question) -> Analysis | NoVerdict:
    try:
        return analyse(subject.readings, question, subject.unit, subject.label)
    except NoVerdict as reason:
        return reason


def as_record(subject: Subject, result: Analysis | NoVerdict) -> dict[str, Any]:
    record: dict[str, Any] = {
        "file": subject.file.name,
        "series": subject.series,
        "predictor": subject.predictor,
        "unit": subject.unit,
        "readings": len(subject.readings),
    }
    if isinstance(result, NoVerdict):
        unknown = dict.fromkeys(("since", "extrapolating", "onset", "sunset", "limits"))
        return record | {"drift": None, "kind": None, "explanation": str(result), "findings": {}} | unknown
    comparison = result.comparison
    return record | {
        "drift": comparison.drift,
        "kind": comparison.kind,
        "explanation": result.explanation,
        "findings": {
            kind: {"drift": found.drift, **asdict(found)} for kind, found in comparison.findings.items()
        },
        "since": None if result.since is None else subject.place(result.since),
        "extrapolating": comparison.extrapolating,
        **{
            name: {
                "count": len(side),
                "from": subject.place(side.times[0]),
                "to": subject.place(side.times[-1]),
            }
            for name, side in (("onset", result.onset), ("sunset", result.sunset))
        },
        "limits": asdict(result.summary),
    }


def say(subject: Subject, result: Analysis | NoVerdict) -> None:
    asked = f"Did {subject.series} change" + (
        f", allowing for {subject.predictor}?" if subject.predictor else "?"
    )
    if isinstance(result, NoVerdict):
        output.say(f"{asked} No verdict. {result}")
        return
    comparison = result.comparison
    verdict = "Yes." if comparison.drift else "No verdict." if comparison.extrapolating else "No."
    output.say(f"{asked} {verdict}")
    output.say(result.explanation)
    output.say()
    for name, side in (("Onset: ", result.onset), ("Sunset:", result.sunset)):
        start, end = (subject.label(int(moment)) for moment in side.times[[0, -1]])
        output.say(f"{name} {len(side):,} readings, {start} to {end}")
    if between := len(subject.readings) - len(result.onset) - len(result.sunset):
        output.say(f"The {between:,} readings between them were not looked at.")
    if not comparison.extrapolating:
        output.say()
        rows = [_finding_row(kind, found) for kind, found in comparison.findings.items()]
        output.print_rows(rows, Format.TABLE, list(rows[0]))
        output.say(
            f"Shape's statistic is the weighted distance between the densities of the {comparison.series}."
        )
    output.say()
    output.say("Over the sunset" + (f", in {subject.unit}:" if subject.unit else ":"))
    for name, figures in _limits(result.summary, subject.predictor).items():
        output.say(f"{name:36}{figures}", indent="  ")


def write_report(path: Path, subject: Subject, question: Question, result: Analysis | NoVerdict) -> None:
    if isinstance(result, NoVerdict):
        output.remark(f"Without a verdict there is nothing to report, so {path} was not written.")
        return
    from spcmon.web.report import file_report

    page = file_report(
        f"{subject.series} in {subject.file.name}",
        (result.onset + result.sunset).times if subject.timed else None,
        result.onset.stretch,
        result.sunset.stretch,
        result.comparison,
        result.explanation,
        subject.unit,
        subject.predictor,
        result.summary,
        lsl=question.lsl,
        usl=question.usl,
    )
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"--report {path} cannot be written ({error.strerror}). Choose another place."
        ) from None
    output.remark(f"Wrote {path}")


def _finding_row(kind: str, found: Finding) -> dict[str, Any]:
    return {
        "finding": kind,
        "drift": found.drift,
        "statistic": f"{found.statistic:.3g}",
        "threshold": f"{found.threshold:.3g}",
        "p-value": f"{found.p_value:.2g}",
        "effect": words.effect(found.effect, kind),
    }


def _limits(summary: Summary, predictor: str | None) -> dict[str, str]:
    lines = {
        "mean": f"{summary.centre:.6g}",
        "control limits, individuals chart": f"{summary.low:.6g} to {summary.high:.6g}",
        "99.73% of readings, by the density": f"{summary.density_low:.6g} to {summary.density_high:.6g}",
        "95% interval for the next reading": f"{summary.prediction_low:.6g} to {summary.prediction_high:.6g}",
    }
    if predictor:
        lines["95% interval for the next reading"] += f", at the last {predictor}"
    if summary.ppk is not None:
        lines["Ppk"] = f"{summary.ppk:.2f}"
    if summary.expected_out_of_spec is not None and summary.observed_out_of_spec is not None:
        seen, expected = 100 * summary.observed_out_of_spec, 100 * summary.expected_out_of_spec
        lines["out of spec"] = f"{seen:.3g}% seen, {expected:.3g}% expected"
    return lines
