"""All that `analyze` has to say of one series: a verdict, limits and cautions for each of its modes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon.detection.sizes import MIN_SIDE
from spcmon.errors import InputError, suggest
from spcmon.files import Report
from spcmon.services import specs
from spcmon.services.analyze import Analysis, Question, analyse
from spcmon.services.cautions import Cautions, cautions_on
from spcmon.services.subject import Subject
from spcmon.stats.tails import sidak_alpha

Limit = float | Mapping[str, float] | None  # one for all modes, or one for each


@dataclass(frozen=True)
class Answer:
    subject: Subject
    question: Question
    result: Analysis
    cautions: Cautions


def answers(
    subjects: Sequence[Subject], question: Question, spec: tuple[Limit, Limit], report: Report
) -> list[Answer]:
    """The modes share alpha, so that it stays the chance of any false alarm."""
    modes = [str(subject.mode) for subject in subjects]
    for flag, limit in zip(("--lsl", "--usl"), spec, strict=True):
        for mode in limit if isinstance(limit, Mapping) else ():
            if mode not in modes:
                raise InputError(f"{flag}: there is no mode {mode!r}. {suggest(mode, modes)}")
    if (judged := sum(len(subject.readings) >= 2 * MIN_SIDE for subject in subjects)) > 1:
        question = replace(question, alpha=sidak_alpha(question.alpha, 1 / judged))
    return [_answer(subject, question, spec, report) for subject in subjects]


def _answer(subject: Subject, question: Question, spec: tuple[Limit, Limit], report: Report) -> Answer:
    lsl, usl = (limit.get(str(subject.mode)) if isinstance(limit, Mapping) else limit for limit in spec)
    notes: list[str] = []
    if not subject.sized and subject.signal != "counter":  # the file's would be about other numbers
        (lsl, usl), notes = specs.with_stated(report, subject.series, (lsl, usl))
    question = replace(question, lsl=lsl, usl=usl)
    if subject.signal == "angle" and (
        ends := [end for end in (lsl, usl) if end is not None and np.isfinite(end)]
    ):
        subject = subject.turned_to(float(np.mean(ends)))
    result = analyse(subject, question)
    cautions = cautions_on(subject, question, result)
    if result.summary:
        notes += specs.of_censored(report, subject.series)
        cautions = replace(cautions, warnings=notes + cautions.warnings)
    return Answer(subject, question, result, cautions)
