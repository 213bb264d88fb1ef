"""What a verdict and its limits leave unsaid: wild readings, readings beyond the limits, and thin evidence."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, ndtri

from spcmon.charts.capability_words import spec_on_a_bound
from spcmon.charts.fitness import harmful_autocorrelation
from spcmon.charts.sigma import moving_range_sigma
from spcmon.charts.words import coarse_gauge
from spcmon.detection.counts import fit_counts, normal_scores
from spcmon.detection.distribution import FEWEST_FOR_DENSITY
from spcmon.detection.gauge import too_coarse
from spcmon.detection.limits import THREE_SIGMA, Summary, ppk
from spcmon.detection.wild import find_wild
from spcmon.monitoring.readings import Readings
from spcmon.services.analyze import Analysis, Question, Verdict
from spcmon.services.limits_fit import limits_suit
from spcmon.services.subject import Subject
from spcmon.stats import Array
from spcmon.text import plural, some

_MOST_NAMED = 4
_BY_CHANCE = 0.01  # how often a stable normal process may be warned of, on each count
_INSTEAD = "Go by the range of 99.73% of readings."
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Cautions:
    """`beyond` counts the readings beyond the control limits: those of the sunset, if there is drift."""

    warnings: list[str]
    beyond: int | None = None
    beyond_in_words: str = ""


def cautions_on(subject: Subject, question: Question, result: Analysis) -> Cautions:
    readings, summary = subject.readings, result.summary
    if not len(readings):
        return Cautions([])
    wild = np.zeros(len(readings), bool) if subject.sized else _wild(subject, result)
    warnings = _of_wild(subject, question, result, wild)
    if summary is None:
        return Cautions(warnings)
    verdict = result.verdict if isinstance(result.verdict, Verdict) else None
    start = len(readings) - len(result.summarised) if verdict and verdict.comparison.drift else 0
    held, wild = readings[start:], wild[start:]
    beyond = _beyond(subject, held, result.summarised, summary)
    in_words = f"{beyond.sum():,} of {len(held):,}" if beyond.any() else "none"
    suit = (
        verdict is None
        or subject.sized
        or limits_suit(verdict.judged, verdict.comparison.fit, drift=verdict.comparison.drift)
    )
    in_words += "" if suit else ", but the limits do not suit these readings"
    if not subject.counts(held) and (step := too_coarse(held.values[~wild])):
        warnings.append(coarse_gauge(step))
    # Readings that follow a predictor are meant to swing, and a drift has been told already.
    elif (beyond & ~wild).any() and (not verdict or not (subject.allowed_for or start)):
        warnings += _of_beyond(subject, held[~wild], beyond[~wild], any_counts=verdict is None, suit=suit)
    if verdict and (unseen := len(verdict.sunset) - len(verdict.judged.sunset)):
        warnings.append(
            f"The verdict and the limits leave out {plural(unseen, 'reading')} of the sunset, taken at values of "
            f"{subject.allowed_for} that the onset did not see."
        )
    if (count := len(result.summarised) - summary.wild) < FEWEST_FOR_DENSITY:
        warnings.append(_of_few(count, summary, sized=subject.sized))
    if not subject.sized:
        spec = question.lsl, question.usl
        warnings += spec_on_a_bound(spec, subject.bounds.breakable(*spec))
        if question.lsl == 0 <= readings.values.min() and summary.low < 0:
            warnings.append("No reading is below the spec limit of 0. If none can be, give --bounds 0 inf.")
    return Cautions(warnings, int(beyond.sum()), in_words)


def _wild(subject: Subject, result: Analysis) -> Flags:
    readings = subject.readings
    wild = find_wild(readings.values)
    if isinstance(verdict := result.verdict, Verdict):
        # About the fit as well, since a step or a predictor's swings can hide one. As the limits do, for the sunset.
        for side, at in ((verdict.onset, 0), (verdict.sunset, len(readings) - len(verdict.sunset))):
            known, centre, scale = verdict.about_fit(side)
            values = side.values[known]
            wild[at + np.flatnonzero(known)] = find_wild(values, (values - centre) / scale * np.median(scale))
    return wild


def _of_wild(subject: Subject, question: Question, result: Analysis, wild: Flags) -> list[str]:
    if not (count := int(wild.sum())):
        return []
    it = "it" if count == 1 else "them"
    said = f"{plural(count, 'reading')} {'lies' if count == 1 else 'lie'} far from all the rest: "
    said += f"{_named(subject, subject.readings[wild])}. Check {it} for a mistake in recording."
    if summary := result.summary:
        said += f" The limits are set without {it}."
        kept = result.summarised.values[~wild[-len(result.summarised) :]]
        if (
            summary.wild
            and (without := ppk(kept, *subject.bounds.breakable(question.lsl, question.usl))) is not None
        ):
            said += f" Ppk includes {it}, and would otherwise be {without:.2f}."
    return [said]


def _beyond(subject: Subject, held: Readings, summarised: Readings, summary: Summary) -> Flags:
    values = subject.values(held)
    if subject.sized and (seen := subject.counts(summarised)) and (own := subject.counts(held)):
        model = fit_counts(seen.counts, seen.sizes, proportion=seen.proportion)
        beyond: Flags = np.abs(values - summary.centre) > 3 * np.sqrt(model.variance(own.sizes))
        return beyond
    return (values < summary.low) | (values > summary.high)


def _of_beyond(subject: Subject, held: Readings, beyond: Flags, *, any_counts: bool, suit: bool) -> list[str]:
    """In a long file some readings are beyond by chance, and only more or further ones are worth a warning."""
    scores, count = np.abs(_scores(subject, held)), int(beyond.sum())
    # Sigma is itself uncertain, which in effect widens the scores.
    scores /= math.sqrt(1 + 8 / scores.size)
    many = bdtrc(int((scores > 3).sum()) - 1, scores.size, 2 * THREE_SIGMA) < _BY_CHANCE
    if not (any_counts or many or scores.max() > -ndtri(_BY_CHANCE / 2 / scores.size)):
        return []
    furthest = held[np.sort(np.flatnonzero(beyond)[np.argsort(-scores[beyond])[:_MOST_NAMED]])]
    alike = (harmful_autocorrelation(subject.values(held)) or 0) > 0
    beginning = subject.columns == 1 and beyond[-1]
    if not suit:  # the report draws no limits, so no reading is said to be beyond them
        said = "Control limits do not suit these readings: "
        if alike:
            return [f"{said}neighbouring ones are alike, which makes such limits too narrow. {_INSTEAD}"]
        said += f"too many lie far from the mean. {_INSTEAD} Furthest out: {_named(subject, furthest)}."
        return [said + (" The last reading is far out, so a change may be beginning." if beginning else "")]
    said = f"{plural(count, 'reading')} {'lies' if count == 1 else 'lie'} beyond the control limits"
    # The report's chart has the onset's limits, and may cross out a few more or fewer.
    said += ": " if any_counts else " of the sunset: "
    said += f"{_named(subject, furthest, count)}."
    if alike:
        said += " Neighbouring readings are alike, which makes these limits too narrow. " + _INSTEAD
    elif beginning:
        said += " The last reading is among them, so a change may be beginning."
    return [said]


def _scores(subject: Subject, held: Readings) -> Array:
    """How far out each reading is, in sds, by all of them."""
    if (seen := subject.counts(held)) and np.ptp(seen.counts):
        model = fit_counts(seen.counts, seen.sizes, proportion=seen.proportion)
        if subject.sized or model.rate < 10:
            # Small counts are skewed. Each is taken at the end of its step that is nearer the middle.
            nearer = 1.0 * (seen.counts < model.rate * seen.sizes)
            return normal_scores(model, seen.counts, seen.sizes, np.clip(nearer, 1e-9, 1 - 1e-9))
    values = subject.values(held)
    return (values - float(values.mean())) / (moving_range_sigma(values).value or math.inf)


def _of_few(count: int, summary: Summary, *, sized: bool) -> str:
    said = f"The limits rest on only {count} {'samples' if sized else 'readings'}, so they are provisional"
    if sized:
        return f"{said}."
    doubt = float(ndtri(0.975)) / math.sqrt(2 * moving_range_sigma(np.zeros(count)).freedom)
    also = ", and so may Ppk" if summary.ppk is not None else ""
    return f"{said}: their width may be out by {doubt:.0%} either way{also}. So few readings say little of the tails."


def _named(subject: Subject, readings: Readings, count: int | None = None) -> str:
    shown = readings[:_MOST_NAMED]
    digits = ".4g" if subject.sized else ".12g"
    pairs = zip(subject.values(shown).tolist(), shown.times.tolist(), strict=True)
    return some(
        [f"{value:{digits}} at {subject.label(moment)}" for value, moment in pairs], count or len(readings)
    )
