"""What is watched in a unit's residuals, and how far each measure may go.

Every measure is a moving mean, with a column for each tag. Its limit is the furthest of: the quantile that the
budget allows, by a law fitted to held-out residuals; a margin beyond the furthest that those went; room for
wander; and a floor.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from spcmon.stats import Array
from spcmon.units import tuning
from spcmon.units.relations import Mask, Residuals

# Those that go either way are shifts of the two kinds of residual. The others only count when they rise.
SIGNED = ("shift", "offset")
NEVER = 1e12  # as a limit
_SHORTEST_MEMORY = 32  # readings that are taken as one, however independent they look


@dataclass(frozen=True, eq=False)
class Measure:
    unit: Array  # what its residuals are divided by
    centre: Array
    limits: Array  # a row for each width
    step_limits: Array  # likewise; only offsets have any


def series_of(residuals: Residuals, units: Mapping[str, Array]) -> dict[str, Array]:
    """Noise goes by successive differences, so that a shift is not taken for it, and unsquared, for heavy tails."""
    moves = residuals.moves / units["shift"]
    return {
        "size": residuals.size[:, None] / units["size"],
        "shift": moves,
        "offset": residuals.offsets / units["offset"],
        "noise": np.abs(np.diff(moves, axis=0, prepend=np.nan)),
    }


def moving_mean(series: Array, width: int) -> Array:
    """With zeros before the first row, so that a few readings must be far out to count."""
    sums = series.cumsum(axis=0)
    sums[width:] -= sums[:-width].copy()
    return np.asarray(sums / width)


def steps_in(series: Array, width: int) -> tuple[Array, Array]:
    """At each row, the mean of the last readings less that of the context before them; and the latter."""
    before = np.zeros(series.shape)
    before[width:] = moving_mean(series, tuning.CONTEXT)[: max(len(series) - width, 0)]
    steps = moving_mean(series, width) - before
    steps[: width + tuning.CONTEXT - 1] = 0
    return steps, before


def learn_measures(
    residuals: Residuals, trending: Mask, loose: Mask, budget: float, min_effect: float
) -> tuple[dict[str, Measure], float]:
    """From held-out residuals, for one false alarm in `budget` readings. Also how restless the unit is, from 0 to 1."""
    units = {
        "size": np.maximum(_mean(residuals.size[:, None]), 1e-6),
        "shift": np.maximum(np.sqrt(_mean(residuals.moves**2)), 1e-4),
        "offset": np.maximum(np.sqrt(_mean(residuals.offsets**2)), 1e-4),
        "noise": np.ones(loose.size),
    }
    series = series_of(residuals, units)
    centres = {
        name: np.zeros(own.shape[1]) if name in SIGNED else np.maximum(_mean(own), 1e-3)
        for name, own in series.items()
    }
    pasts = {name: _Past(np.nan_to_num(own - centres[name]), name in SIGNED) for name, own in series.items()}
    share = float(np.mean(trending | (pasts["shift"].wander > 0)))
    restless = float(np.interp(share, tuning.RESTLESS, [0, 1]))
    room = {
        name: np.maximum(past.wander, restless * tuning.RESTLESS_FLOORS[name]) for name, past in pasts.items()
    }
    room["size"] = room["size"] + np.mean(room["shift"] ** 2)
    # The chance that one measure may cross at one reading.
    rate = 1 / (budget * len(tuning.WIDTHS) * (4 * loose.size + 1))
    margin = tuning.MARGIN * max(math.sqrt(math.log(budget + 1) / math.log(1e4)), 1.0)
    measures = {}
    for name, past in pasts.items():
        floor = np.full(room[name].size, max(min_effect, 0.01) * tuning.FLOORS[name])
        floor *= np.where(trending, 4, 1) if name == "shift" else 1
        limits = np.array([past.limit(width, centres[name], rate, margin) for width in tuning.WIDTHS])
        limits, steps = np.maximum(np.hypot(limits, room[name]), floor), np.empty((0, floor.size))
        if name == "offset":
            steps = np.array(
                [np.maximum(past.step_limit(width, rate, margin), floor) for width in tuning.STEP_WIDTHS]
            )
            # On a tag that holds its level, the limits above are the keener.
            steps = np.where(loose, tuning.LOOSE_STEP * steps, np.where(room[name] > 0, steps, NEVER))
            limits = np.where(loose, NEVER, limits)
        measures[name] = Measure(units[name], centres[name], limits, steps)
    return measures, restless


class _Past:
    """One measure's series over the history, about its centre."""

    def __init__(self, series: Array, signed: bool) -> None:
        self.series, self.signed, self.count = series, signed, len(series)
        self.variance = np.maximum((series**2).mean(axis=0), 1e-12)
        short, tenth = tuning.WIDTHS[0], max(self.count // 10, 1)
        # The variance of a long mean, times its width, if nothing were slower than a few readings.
        self.long_run = np.minimum(self._variance_of_means(short) * short, 1.5 * self.variance)
        slow, expected = (self._means(tenth) ** 2).mean(axis=0), self.long_run / tenth
        excess = np.sqrt(np.maximum(slow - expected, 0))
        self.is_slow = slow > tuning.WANDER_RATIO * expected
        self.wander = np.where(
            self.is_slow & (excess > tuning.LEAST_WANDER), tuning.WANDER_REACH * excess, 0.0
        )
        widths = [width for width in tuning.WIDTHS if width <= self.count]
        self.memory = (
            np.max([width * self._variance_of_means(width) for width in widths], axis=0) / self.variance
        )

    def limit(self, width: int, centre: Array, rate: float, margin: float) -> Array:
        if 2 * width > self.count:
            return np.full(centre.size, NEVER)
        sd, means = np.sqrt(self._variance_of_means(width)), self._means(width)
        span = np.maximum(np.where(self.is_slow, width, min(width, _SHORTEST_MEMORY)), self.memory)
        score = _score(rate, width, tuning.FREEDOM * self.count / span)
        if self.signed:
            return np.asarray(np.maximum(score * sd, margin * np.abs(means).max(axis=0)))
        # A gamma law of this mean and sd, by the cube root of Wilson and Hilferty (1931).
        ninth = np.minimum((sd / centre) ** 2, 1) / 9
        return np.asarray(
            np.maximum(centre * ((1 - ninth + score * np.sqrt(ninth)) ** 3 - 1), margin * means.max(axis=0))
        )

    def step_limit(self, width: int, rate: float, margin: float) -> Array:
        steps = steps_in(self.series, width)[0][width + tuning.CONTEXT - 1 :]
        if len(steps) < tuning.CONTEXT:
            return np.full(self.series.shape[1], NEVER)
        variance = np.maximum(
            (steps**2).mean(axis=0),
            np.minimum(self.long_run, self.variance) * (1 / width + 1 / tuning.CONTEXT),
        )
        score = _score(
            rate, width, np.asarray(tuning.FREEDOM_OF_STEPS * self.count / np.clip(self.memory, width, 32))
        )
        return np.asarray(np.maximum(score * np.sqrt(variance), margin * np.abs(steps).max(axis=0)))

    def _means(self, width: int) -> Array:
        return moving_mean(self.series, width)[width - 1 :]

    def _variance_of_means(self, width: int) -> Array:
        least = 1.0 if self.signed else np.minimum(self.variance, 2)
        return np.asarray(np.maximum((self._means(width) ** 2).mean(axis=0), least / width))


def _score(rate: float, width: int, freedom: Array) -> Array:
    """So far out, a moving mean has a new chance to cross after about a twelfth of its width."""
    chance = min(rate * max(width / 12, 1), 0.01)
    return np.asarray(
        np.minimum(-stdtrit(np.maximum(freedom, 2), chance), -tuning.MOST_STUDENT * ndtri(chance))
    )


def _mean(series: Array) -> Array:
    """Of each column's known values, or 0."""
    return np.asarray(np.nansum(series, axis=0) / np.maximum(np.count_nonzero(~np.isnan(series), axis=0), 1))
