"""One check: a pure function of a window, the rules and a seed derived from the readings."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.config.schema import MIN_SIDE, Rules
from spcmon.detection.budget import Budget, split_budget
from spcmon.detection.compare import METHOD_VERSION, Comparison, NoVerdict, assess
from spcmon.detection.explain import explain
from spcmon.detection.fit import Fit
from spcmon.detection.limits import Summary, summarise
from spcmon.monitoring.readings import Readings, Values, usual_interval


class Stuck(NoVerdict):
    """The sensor repeats one value."""


@dataclass(frozen=True)
class Sides:
    onset: Readings
    sunset: Readings
    adjacent: bool
    stuck: int = 0  # readings left out because the sensor was stuck at the time

    @property
    def readings(self) -> Readings:
        return self.onset + self.sunset

    @property
    def x(self) -> Values:
        """What the regression and scale are functions of, at each reading."""
        predictor = self.readings.predictor
        return np.arange(len(self.onset) + len(self.sunset), dtype=float) if predictor is None else predictor

    def summarise(self, fit: Fit, lsl: float | None, usl: float | None) -> Summary:
        """Limits and capability of the process as it is now, that is, over the sunset."""
        positions = np.arange(len(self.sunset), dtype=float) + len(self.onset)
        centre, scale = fit.conditions(positions, self.sunset.predictor)
        return summarise(self.sunset.values, centre, scale, fit.error_density, lsl=lsl, usl=usl)


@dataclass(frozen=True)
class Check:
    sides: Sides
    alpha: float
    input_hash: str
    seed: int
    comparison: Comparison

    def explain(self, unit: str, kind: str | None = None) -> tuple[str, int]:
        """What changed, in words, and the time of the reading from about which it did."""
        sides, moments = self.sides, self.sides.readings.times
        explanation = explain(
            self.comparison,
            sides.onset.stretch,
            sides.sunset.stretch,
            adjacent=sides.adjacent,
            kind=kind,
            unit=unit,
            label=lambda position: times.in_words(int(moments[position])),
        )
        return explanation.text, int(moments[explanation.since])


def split(window: Readings, rules: Rules, reference: Readings | None) -> Sides:
    """The onset, which is `reference` if there is one, and the sunset."""
    onset, sunset = window[: rules.onset] if reference is None else reference, window[-rules.sunset :]
    adjacent = reference is None and rules.onset + rules.sunset == len(window)
    stuck = _stuck(window.values, rules)
    if stuck is None:
        return Sides(onset, sunset, adjacent)
    if stuck[-1]:
        run = len(stuck) - int(np.flatnonzero(np.r_[True, window.values != window.values[-1]])[-1])
        raise Stuck(
            f"The last {run} readings are all {window.values[-1]:g}{' ' * bool(rules.unit)}{rules.unit}."
        )
    sunset = sunset[~stuck[-rules.sunset :]]
    if reference is None:
        onset = onset[~stuck[: rules.onset]]
    if min(len(onset), len(sunset)) < MIN_SIDE:
        raise NoVerdict("The sensor was stuck for too much of the window.")
    return Sides(onset, sunset, adjacent, int(stuck.sum()))


def judge(sides: Sides, rules: Rules, alpha: float, method: int = METHOD_VERSION) -> Check:
    input_hash = sides.readings.digest()
    seed = int(input_hash[:12], 16)
    comparison = assess(
        sides.onset.stretch,
        sides.sunset.stretch,
        adjacent=sides.adjacent,
        trend=rules.trend,
        alpha=alpha,
        min_effect=rules.min_effect,
        seed=seed,
        method=method,
    )
    return Check(sides, alpha, input_hash, seed, comparison)


def budget_for(window: Readings, rules: Rules) -> Budget:
    """The false-alarm budget, at the pace at which this window's readings came."""
    if isinstance(rules.false_alarm_every, int):
        readings = float(rules.false_alarm_every)
    else:
        readings = _duration(rules.false_alarm_every) / (usual_interval(window.times) or times.SECOND)
    return _budget(float(f"{max(readings, 1):.3g}"), rules.onset, rules.sunset, rules.step)


_duration = lru_cache(maxsize=256)(times.parse_duration)


@lru_cache(maxsize=4096)
def _budget(readings: float, onset: int, sunset: int, step: int) -> Budget:
    return split_budget(readings, onset=onset, sunset=sunset, step=step)


def _stuck(values: Values, rules: Rules) -> NDArray[np.bool_] | None:
    """Which readings belong to a run of one value that is far too long for this sensor."""
    changes = np.flatnonzero(values[1:] != values[:-1])
    if len(changes) == len(values) - 1:
        return None
    runs = np.diff(changes, prepend=-1, append=len(values) - 1)
    # Coarse gauges and analysers repeat values all the time, so the measure is the sensor's own habit.
    habit = np.sort(runs)[int(0.95 * (len(runs) - 2))] if len(runs) > 2 else 1
    too_long = runs >= min(len(values), rules.stuck_after or max(30, 8 * int(habit)))
    return np.repeat(too_long, runs) if too_long.any() else None
