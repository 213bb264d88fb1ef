"""One check over a whole file: its first readings against its last."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.detection.compare import MAX_WINDOW, MIN_SIDE, Comparison, NoVerdict, assess
from spcmon.detection.explain import explain
from spcmon.detection.limits import Summary, summarise
from spcmon.errors import InputError
from spcmon.monitoring.readings import PREDICTOR, Readings, Times, Values, usual_interval

_TOLERANCE = 5 * times.MINUTE  # as for a monitor


class Series(Protocol):
    """Readings in time order, and the line of the file that each is on."""

    @property
    def times(self) -> Times: ...
    @property
    def values(self) -> Values: ...
    @property
    def lines(self) -> NDArray[np.int64]: ...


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
class Analysis:
    onset: Readings
    sunset: Readings
    comparison: Comparison
    explanation: str
    since: int | None  # the time at which a change seems to begin
    summary: Summary  # of the sunset: the process as it is now


def pair(series: Series, predictor: Series | None) -> tuple[Readings, NDArray[np.int64]]:
    """The readings with their predictor, and the lines of those that have none.

    The predictor comes from the same row if the two share rows, and is otherwise the latest at the time.
    """
    if predictor is None:
        return Readings(series.times, series.values), series.lines[:0]
    by_line = np.argsort(predictor.lines)
    at = by_line.take(np.searchsorted(predictor.lines[by_line], series.lines), mode="clip")
    same_line = predictor.lines[at] == series.lines
    found = same_line & (predictor.times[at] == series.times)
    if not found.any() or found.sum() < same_line.sum():
        at = np.searchsorted(predictor.times, series.times, "right") - 1
        tolerance = max(_TOLERANCE, 2 * (usual_interval(predictor.times) or 0))
        found = (at >= 0) & (series.times - predictor.times[at] <= tolerance)
    paired = Readings(series.times, series.values, {PREDICTOR: predictor.values[at]})
    return paired[found], series.lines[~found]


def analyse(readings: Readings, question: Question, unit: str, label: Callable[[int], str]) -> Analysis:
    """`label` puts a reading's time into words. Raises NoVerdict if the readings cannot be judged."""
    first, last = _sides(len(readings), question.onset, question.sunset)
    onset, sunset, adjacent = readings[:first], readings[-last:], first + last == len(readings)
    comparison = assess(
        onset.stretch,
        sunset.stretch,
        adjacent=adjacent,
        trend=question.trend,
        alpha=question.alpha,
        min_effect=question.min_effect,
        seed=0,
    )
    moments = (onset + sunset).times
    explanation = explain(
        comparison,
        onset.stretch,
        sunset.stretch,
        adjacent=adjacent,
        unit=unit,
        label=lambda position: label(int(moments[position])),
    )
    fit = comparison.fit
    centre, scale = fit.conditions(np.arange(first, first + last, dtype=float), sunset.predictor)
    summary = summarise(sunset.values, centre, scale, fit.error_density, lsl=question.lsl, usl=question.usl)
    since = int(moments[explanation.since]) if comparison.drift else None
    return Analysis(onset, sunset, comparison, explanation.text, since, summary)


def _sides(count: int, onset: int | None, sunset: int | None) -> tuple[int, int]:
    """By default the halves, or as much of each end as one check can take."""
    if count < 2 * MIN_SIDE:
        raise NoVerdict(f"A check needs at least {2 * MIN_SIDE} readings, and there are {count}.")
    usable = min(count, MAX_WINDOW)
    first = onset or (usable - sunset if sunset else usable // 2)
    last = sunset or usable - first
    if min(first, last) < MIN_SIDE or first + last > usable:
        raise InputError(
            f"--onset and --sunset must fit into {usable:,} readings together, with at least {MIN_SIDE} "
            "each. Give smaller ones."
        )
    return first, last
