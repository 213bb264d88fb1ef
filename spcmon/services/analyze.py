"""One check over a whole file: its first readings against its last."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from spcmon import tuning
from spcmon.config.rules import Rules
from spcmon.detection.compare import MAX_WINDOW, MIN_SIDE, Comparison, NoVerdict, assess
from spcmon.detection.explain import explain
from spcmon.detection.limits import Summary, summarise
from spcmon.detection.rates import describe_rate, find_rate_change, summarise_rates
from spcmon.detection.wild import find_wild
from spcmon.errors import InputError
from spcmon.learning.adjustment import Adjustment, curved, listed
from spcmon.learning.episodes import Mask
from spcmon.monitoring import adjusting
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings, Values
from spcmon.services.subject import Subject
from spcmon.stats.tails import sidak_alpha

FEWEST_FOR_LIMITS = 10


@dataclass(frozen=True)
class Question:
    onset: int | None = None
    sunset: int | None = None
    trend: Literal["alarm", "allow"] = "alarm"
    alpha: float = 0.01
    min_effect: float = 0.25
    lsl: float | None = None
    usl: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise InputError(f"--alpha must lie between 0 and 1, such as 0.01, not {self.alpha:g}.")
        if not 0 <= self.min_effect < np.inf:
            raise InputError(f"--min-effect must be 0 or more sds, such as 0.25, not {self.min_effect:g}.")
        if not (-np.inf if self.lsl is None else self.lsl) < (np.inf if self.usl is None else self.usl):
            raise InputError("--lsl and --usl must be numbers, with --lsl the lower.")
        for flag, side in (("--onset", self.onset), ("--sunset", self.sunset)):
            if side is not None and not MIN_SIDE <= side <= MAX_WINDOW - MIN_SIDE:
                raise InputError(f"{flag} must be from {MIN_SIDE} to {MAX_WINDOW - MIN_SIDE:,} readings.")


@dataclass(frozen=True)
class Verdict:
    """`onset` and `sunset` are the readings' own. `judged` is what stood in for them in the `comparison`."""

    onset: Readings
    sunset: Readings
    judged: Sides
    adjustment: Adjustment | None
    comparison: Comparison
    kind: str | None
    explanation: str
    since: int | None  # the time at which a change seems to begin

    def about_fit(self, side: Readings) -> tuple[Mask, Values, Values]:
        """Which readings of the onset or sunset were judged, and their fitted centre and scale in their own terms."""
        judged, first = (
            (self.judged.onset, 0) if side is self.onset else (self.judged.sunset, len(self.judged.onset))
        )
        centre, scale = self.comparison.fit.conditions(
            first + np.arange(float(len(judged))), judged.predictor
        )
        if self.adjustment is None:
            return np.ones(len(side), bool), centre, scale
        _, centre, scale = adjusting.restored(side, self.adjustment, centre, scale)
        return adjusting.with_unknown(side, self.adjustment)[1], centre, scale


@dataclass(frozen=True)
class Analysis:
    """The `summary` is of the sunset, the process as it is now. Too few readings for a verdict are all in it."""

    verdict: Verdict | NoVerdict
    summary: Summary | None
    summarised: Readings


def analyse(subject: Subject, question: Question) -> Analysis:
    readings = subject.readings
    try:
        verdict = _judge(subject, question)
    except NoVerdict as reason:
        enough = FEWEST_FOR_LIMITS <= len(readings) < 2 * MIN_SIDE and np.ptp(subject.values(readings)) > 0
        return Analysis(reason, _summary(subject, question, readings, None) if enough else None, readings)
    return Analysis(verdict, _summary(subject, question, verdict.sunset, verdict), verdict.sunset)


def _judge(subject: Subject, question: Question) -> Verdict:
    readings = subject.readings
    try:
        first, last = _sides(len(readings), question.onset, question.sunset)
    except InputError as error:
        if subject.mode is None:
            raise
        raise NoVerdict(str(error)) from None  # a rare product must not keep the others from their verdicts
    onset, sunset, adjacent = readings[:first], readings[-last:], first + last == len(readings)
    window = onset + sunset
    compared, counts = subject.comparable(window), subject.counts(window)
    judged, adjustment, inflation = _adjusted(Sides(compared[:first], compared[first:], adjacent))
    sides, moments = (judged.onset.stretch, judged.sunset.stretch), judged.readings.times
    comparison = assess(
        *sides,
        adjacent=adjacent,
        trend=question.trend,
        alpha=question.alpha,
        min_effect=question.min_effect,
        seed=0,
    )
    comparison = adjusting.allowing_for(comparison, inflation, 1 - len(judged.sunset) / last)

    def label(position: int) -> str:
        return subject.label(int(moments[position]))

    # The dither drowns rare counts, and the random part of a score those from small samples.
    doubtful = counts and (counts.is_rare or (subject.sized and not comparison.findings["level"].drift))
    if counts and doubtful and not subject.allowed_for and question.trend == "alarm":
        alpha = sidak_alpha(question.alpha, tuning.FINDING_SHARES["level"])
        # Once something has changed, less evidence will do to say that it was the rate.
        found, cut = find_rate_change(counts, question.alpha if comparison.drift else alpha)
        if found.drift and (comparison.drift or abs(found.effect) >= question.min_effect):
            comparison = replace(comparison, findings=comparison.findings | {"level": found})
            text = f"Since about {label(cut)} {describe_rate(counts, cut, 'level', sized=subject.sized)}."
            return Verdict(
                onset, sunset, judged, adjustment, comparison, "level", text, int(window.times[cut])
            )

    kind, describe = comparison.kind, None
    if counts and kind:
        # The spread and shape of counts follow from their rate.
        kind = "level" if comparison.findings["level"].drift and (subject.sized or counts.is_rare) else kind
        if subject.sized:
            wider = comparison.findings["spread"].effect > 1
            known = adjusting.with_unknown(compared, adjustment)[1] if adjustment else slice(None)
            describe = partial(
                describe_rate, subject.counts(window[known]) or counts, kind=kind, sized=True, wider=wider
            )
    explanation = explain(
        comparison, *sides, adjacent=adjacent, kind=kind, unit=subject.unit, label=label, describe=describe
    )
    since = int(moments[explanation.since]) if comparison.drift else None
    return Verdict(onset, sunset, judged, adjustment, comparison, kind, explanation.text, since)


def _adjusted(sides: Sides) -> tuple[Sides, Adjustment | None, float]:
    try:
        return sides.adjusted(Rules(learn=False), None)
    except NoVerdict:
        raise NoVerdict(
            f"Most of the sunset was taken at values of {listed(curved(sides.onset.columns), 'and')} that the "
            "onset did not see. Give a longer --onset, or a longer file."
        ) from None


def _summary(subject: Subject, question: Question, readings: Readings, verdict: Verdict | None) -> Summary:
    if subject.sized and (counts := subject.counts(readings)):
        return summarise_rates(counts, lsl=question.lsl, usl=question.usl)
    values, density = readings.values, None
    if verdict:
        known, centre, scale = verdict.about_fit(verdict.sunset)
        values, density = values[known], verdict.comparison.fit.error_density
    else:
        kept = values[~find_wild(values)]
        centre, scale = (
            np.full(values.size, kept.mean()),
            np.full(values.size, kept.std(ddof=1) or values.std()),
        )
    return summarise(
        values, centre, scale, density, lsl=question.lsl, usl=question.usl, bounds=subject.bounds
    )


def _sides(count: int, onset: int | None, sunset: int | None) -> tuple[int, int]:
    """By default the halves, or as much of each end as one check can take."""
    if count < 2 * MIN_SIDE:
        limits = f" Limits need {FEWEST_FOR_LIMITS}." if count < FEWEST_FOR_LIMITS else ""
        raise NoVerdict(f"A check needs at least {2 * MIN_SIDE} readings, and there are {count}.{limits}")
    usable = min(count, MAX_WINDOW)
    first = onset or (usable - sunset if sunset else usable // 2)
    last = sunset or usable - first
    if min(first, last) < MIN_SIDE or first + last > usable:
        raise InputError(
            f"--onset and --sunset must fit into {usable:,} readings together, with at least {MIN_SIDE} "
            "each. Give smaller ones."
        )
    return first, last
