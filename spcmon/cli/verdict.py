"""The answer that `analyze` gives: in words for people, and as a record for programs."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from spcmon.cli import file_options as reading
from spcmon.cli import output
from spcmon.cli.options import Format
from spcmon.detection.compare import NoVerdict
from spcmon.detection.finding import Finding
from spcmon.detection.limits import Summary
from spcmon.files import Export
from spcmon.findings import words
from spcmon.monitoring.health import in_mode
from spcmon.services.analyze import Analysis, Verdict
from spcmon.services.answers import Answer
from spcmon.services.cautions import Cautions
from spcmon.services.situation import left_out_in_words
from spcmon.services.subject import SIZE, Subject
from spcmon.text import measured, percent

_BASES = {"density": "the density", "normal": "a normal law", "counts": "a law of counts"}


def show(export: Export, answers: Sequence[Answer], form: Format) -> None:
    if form is Format.TABLE:
        for number, answer in enumerate(answers):
            if number:
                output.say()
            _say(answer.subject, answer.result, answer.cautions)
        return
    records = []
    for answer in answers:
        subject, cautions = answer.subject, answer.cautions
        for warning in cautions.warnings:
            output.remark(in_mode(warning, subject.mode))
        records.append(_as_record(subject, answer.result) | {"beyond_limits": cautions.beyond})
    about_file = reading.as_record(export.report)
    if answers[0].subject.mode is None:
        warnings = export.report.warnings + answers[0].cautions.warnings
        output.print_record(records[0] | about_file | {"warnings": warnings}, form)
        return
    modes = [
        {"mode": answer.subject.mode} | record | {"warnings": answer.cautions.warnings}
        for answer, record in zip(answers, records, strict=True)
    ]
    if form is Format.CSV:
        output.print_records(modes)
        return
    verdicts = [record["drift"] for record in records if record["drift"] is not None]
    whole = {key: records[0][key] for key in ("file", "series", "predictor", "unit")}
    output.print_record(
        whole | {"drift": any(verdicts) if verdicts else None, "modes": modes} | about_file, form
    )


def _as_record(subject: Subject, result: Analysis) -> dict[str, Any]:
    predictors, places = subject.predictors, subject.places
    record: dict[str, Any] = {
        "file": subject.file.name,
        "series": subject.series,
        "predictor": list(predictors) if len(predictors) > 1 else next(iter(predictors), None),
        "unit": subject.unit,
        "readings": len(subject.readings),
    }
    if subject.left_out is not None:
        record |= {"left_out": subject.left_out, "allowed_for": subject.allowed_for or None}
    figures = {
        "limits": result.summary and asdict(result.summary),
        "signal": subject.signal,
        "bounds": [subject.bounds.low, subject.bounds.high],
    }
    if isinstance(verdict := result.verdict, NoVerdict):
        unknown = dict.fromkeys(("since", "extrapolating", "onset", "sunset"))
        return (
            record
            | {"drift": None, "kind": None, "explanation": str(verdict), "findings": {}}
            | unknown
            | figures
        )
    comparison = verdict.comparison
    return record | {
        "drift": comparison.drift,
        "kind": verdict.kind,
        "explanation": verdict.explanation,
        "findings": {
            kind: {"drift": found.drift, **asdict(found)} for kind, found in comparison.findings.items()
        },
        "since": None if verdict.since is None else places.place(verdict.since),
        **({"since_number": verdict.since and places.number(verdict.since)} if places.by == "number" else {}),
        "extrapolating": comparison.extrapolating,
        **{
            name: {
                "count": len(side),
                "from": places.place(side.times[0]),
                "to": places.place(side.times[-1]),
            }
            for name, side in (("onset", verdict.onset), ("sunset", verdict.sunset))
        },
        **figures,
    }


def _say(subject: Subject, result: Analysis, cautions: Cautions) -> None:
    asked = f"Did {'the rate of ' * (subject.signal == 'counter')}{subject.series} change"
    asked += "" if subject.mode is None else f" in mode {subject.mode!r}"
    asked += f", allowing for {subject.allowed_for}?" if subject.allowed_for else "?"
    if isinstance(result.verdict, NoVerdict):
        output.say(f"{asked} No verdict. {result.verdict}")
        _say_left_out(subject)
        over = f"Over all {len(result.summarised)} readings"
    else:
        _say_verdict(asked, subject, result.verdict)
        over = "Over the sunset"
    if result.summary:
        if subject.sized:
            rate = "a proportion" if subject.signal == "proportion" else "a rate per unit"
            over += f", as {rate}, for a sample of {result.summarised.columns[SIZE][-1]:,.10g}"
        elif subject.unit:
            over += f", {'' if subject.unit == 'per hour' else 'in '}{subject.unit}"
        output.say()
        output.say(f"{over}:")
        lines = _limits(result.summary, subject) | {"beyond the control limits": cautions.beyond_in_words}
        width = max(map(len, lines)) + 2
        for name, figures in lines.items():
            output.say(f"{name:{width}}{figures}", indent="  ")
        if subject.curved and not subject.sized:
            output.say(
                f"The control limits make no allowance for {subject.allowed_for}. The other two ranges do."
            )
        if subject.signal == "angle" and not 0 <= result.summary.low <= result.summary.high < 360:
            output.say("Angles are counted on past north, so -5 stands for 355, and 365 for 5.")
    for warning in cautions.warnings:
        output.say()
        output.say(f"Note: {warning}")


def _say_left_out(subject: Subject) -> None:
    if said := left_out_in_words(subject.left_out or {}):
        output.say(said)


def _say_verdict(asked: str, subject: Subject, verdict: Verdict) -> None:
    comparison = verdict.comparison
    answer = "Yes." if comparison.drift else "No verdict." if comparison.extrapolating else "No."
    output.say(f"{asked} {answer}")
    output.say(verdict.explanation)
    output.say()
    for name, side in (("Onset: ", verdict.onset), ("Sunset:", verdict.sunset)):
        start, end = (subject.label(int(moment)) for moment in side.times[[0, -1]])
        output.say(f"{name} {len(side):,} readings, {start} to {end}")
    if between := len(subject.readings) - len(verdict.onset) - len(verdict.sunset):
        output.say(f"The {between:,} readings between them were not looked at.")
    _say_left_out(subject)
    if not comparison.extrapolating:
        output.say()
        rows = [_finding_row(kind, found) for kind, found in comparison.findings.items()]
        output.print_rows(rows, Format.TABLE, list(rows[0]))
        output.say(
            f"Shape's statistic is the weighted distance between the densities of the {comparison.series}."
        )


def _finding_row(kind: str, found: Finding) -> dict[str, Any]:
    return {
        "finding": kind,
        "drift": found.drift,
        "statistic": f"{found.statistic:.3g}",
        "threshold": f"{found.threshold:.3g}",
        "p-value": f"{found.p_value:.2g}",
        "effect": words.effect(found.effect, kind),
    }


def _limits(summary: Summary, subject: Subject) -> dict[str, str]:
    widths = summary.high - summary.low, summary.prediction_high - summary.prediction_low
    spread = min(filter(None, widths), default=0.0) / 6

    def span(low: float, high: float, *, whole: bool = False) -> str:
        return " to ".join(f"{end:,.0f}" if whole else measured(end, spread) for end in (low, high))

    chart = "individuals" if not subject.sized else "p" if subject.signal == "proportion" else "u"
    whole, last = subject.bounds.counted, f", at the last {subject.predictor}" if subject.predictor else ""
    last = ", under the last conditions" if subject.curved else last
    lines = {
        "mean": measured(summary.centre, spread),
        f"control limits, {chart} chart": span(summary.low, summary.high),
        f"99.73% of readings, by {_BASES[summary.basis]}": span(
            summary.density_low, summary.density_high, whole=whole
        ),
        "95% interval for the next reading": span(
            summary.prediction_low, summary.prediction_high, whole=whole
        )
        + last,
    }
    ends = ("at least", subject.bounds.low), ("at most", subject.bounds.high)
    reached = (summary.low, summary.high, summary.density_low, summary.density_high)
    if stops := [f"{side} {bound:.12g}" for side, bound in ends if bound in reached]:
        lines["readings are taken to be"] = " and ".join(stops)
    if summary.ppk is not None:
        lines["Ppk"] = f"{summary.ppk:.2f}"
    if summary.expected_out_of_spec is not None and summary.observed_out_of_spec is not None:
        seen, expected = percent(summary.observed_out_of_spec), percent(summary.expected_out_of_spec)
        lines["out of spec"] = f"{seen} seen, {expected} expected"
    return lines
