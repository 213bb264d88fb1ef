"""From a measure's past to its limits.

A limit is the furthest of three: a multiple of the measure's robust sd, a multiple of its highest peak, and
a floor below which no change matters. Peaks are declustered, so that one excursion counts once (Coles, An
Introduction to Statistical Modeling of Extreme Values, 2001, chapter 5).
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spcmon.learning import tuning
from spcmon.stats import Array
from spcmon.stats.robust import largest, quantile_of


class Scatter(NamedTuple):
    """A measure's median, and its sd on either side of that."""

    centre: float
    below: float
    above: float

    @property
    def sd(self) -> float:
        return (self.below + self.above) / 2


def scatter_of(series: Array) -> Scatter | None:
    ordered = series.copy()
    ordered.sort()  # NaN sorts last
    ordered = ordered[: ordered.searchsorted(math.nan)]
    if not ordered.size:
        return None
    low, centre, high = quantile_of(ordered, 0.1), quantile_of(ordered, 0.5), quantile_of(ordered, 0.9)
    return Scatter(centre, (centre - low) / 1.2816, (high - centre) / 1.2816)


@dataclass(frozen=True)
class Caution:
    """How far beyond the history the limits must lie, for this budget and this much history."""

    score: float  # the normal deviate for a limit
    gate_score: float
    margin: float
    sunsets: float  # in the history

    @staticmethod
    def of(alpha: float, sunsets: float) -> "Caution":
        score, gate_score = (
            -NormalDist().inv_cdf(max(a, 1e-300)) for a in (alpha * tuning.ALPHA_SHARE, alpha / 2)
        )
        # The largest of n normal variables is about sqrt(2 log n).
        margin = score / math.sqrt(2 * math.log(sunsets + 2))
        return Caution(score, gate_score, min(max(margin, tuning.LEAST_MARGIN), tuning.MOST_MARGIN), sunsets)

    def score_at(self, wander: float, *, swings: bool) -> float:
        """Thickened as Student's t is, while few sunsets stand behind an sd. Floors do that for a wanderer."""
        student = min(1 + self.score**2 / (4 * self.sunsets), 3.0)
        return self.score * (
            student + wander * ((tuning.SWINGING_SCORE if swings else 1) * self.floor_factor - student)
        )

    @property
    def floor_factor(self) -> float:
        """A short history has not shown how far a tag goes, so that its sd is too small."""
        return max(1.0, 2 - self.sunsets / 8, 2.5 / self.sunsets)


def extreme(deviations: Array, separation: int, margin: float, least: float) -> float:
    """The highest peak, unless it stands alone far beyond the limit that the next one gives."""
    if not deviations.size:
        return 0.0
    rest = np.fmax(deviations, 0.0)
    place = int(rest.argmax())
    first = float(rest[place])
    if first <= tuning.ONE_OFF * least or max(place, rest.size - 1 - place) <= separation:
        return first
    rest[max(place - separation, 0) : place + separation + 1] = 0.0
    second = largest(rest)
    return first if first <= tuning.ONE_OFF * margin * second else second


def recurring(deviations: Array, episodes: list[slice], count: int = tuning.RECURRING_ALERTS) -> float:
    """The height that at least `count` of the episodes reach."""
    peaks = sorted(float(np.fmax.reduce(deviations[episode], initial=0.0)) for episode in episodes)
    return peaks[-count] if len(peaks) >= count else 0.0
