"""Readings as they would have been under usual conditions, so that any two stretches can be compared.

An angle is turned to lie near its usual direction. What predictors, a cycle and wear account for is taken
off. The rate of a counter over a short interval, which is the noisier for it, is drawn in, and so is a
proportion from a small sample.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.detection.counts import CountModel, fit_counts, normal_scores
from spcmon.detection.gauge import runs_of
from spcmon.estimation.additive import FOLDS, Additive, Fitted, extent_of, fit_additive
from spcmon.estimation.terms import Mask
from spcmon.stats import Array
from spcmon.stats.circular import mean_direction, turn
from spcmon.stats.robust import winsorise

# The names of the columns that readings carry for this. Stores keep them.
SIZE, TURN = "size", "turn"
_PREDICTOR, _CYCLE, _WEAR = "predictor:", "cycle:", "wear:"

# More readings than this add cost to the curves, and next to no precision.
_MOST_FOR_CURVES = 10_000
_FEWEST = 20
# An angle has no usual direction if one reading in twenty is this far from its mean, and keeps none down to
# the second. The far side of the circle is then within a few sds.
_ALL_ROUND = 80, 60
_FEWEST_CYCLES = 1.98
_GOLDEN = (5**0.5 - 1) / 2


def predictor(name: str) -> str:
    return _PREDICTOR + name


def wear(name: str) -> str:
    return _WEAR + name


def cycle(period: int) -> str:
    return f"{_CYCLE}{period}"


def period_of(column: str) -> int | None:
    return int(column.removeprefix(_CYCLE)) if column.startswith(_CYCLE) else None


def in_words(column: str) -> str:
    """
    >>> [in_words(name) for name in (predictor("load"), wear("tool"), cycle(times.DAY), cycle(8 * times.HOUR))]
    ['load', 'the age of the tool', 'the time of day', 'the time in the cycle of 8 h']
    """
    if period := period_of(column):
        named = {times.DAY: "the time of day", 7 * times.DAY: "the time of week"}
        return named.get(period, f"the time in the cycle of {times.describe_duration(period)}")
    name = column.partition(":")[2] or "the predictor"
    return f"the age of the {name}" if column.startswith(_WEAR) else name


def listed(columns: Iterable[str], conjunction: str) -> str:
    names = sorted(map(in_words, columns))
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _has_curve(name: str) -> bool:
    return name.startswith((_PREDICTOR.rstrip(":"), _CYCLE, _WEAR))


def curved(names: Iterable[str]) -> list[str]:
    """The columns that get curves. A lone predictor gets none here, since each check fits its own."""
    names = sorted(filter(_has_curve, names))
    return names if any(":" in name for name in names) else []


@dataclass(frozen=True)
class Sample:
    times: NDArray[np.int64]
    values: Array
    columns: Mapping[str, Array]

    def __add__(self, later: "Sample") -> "Sample":
        columns = {name: np.concatenate([own, later.columns[name]]) for name, own in self.columns.items()}
        return Sample(
            np.concatenate([self.times, later.times]), np.concatenate([self.values, later.values]), columns
        )

    def __getitem__(self, which: Mask | NDArray[np.intp] | slice) -> "Sample":
        return Sample(self.times[which], self.values[which], {n: c[which] for n, c in self.columns.items()})


@dataclass(frozen=True)
class Adjustment:
    """Stored as JSON for good, so fields only ever gain defaults."""

    centre: float  # what a usual reading becomes
    is_angle: bool = False
    curves: Additive | None = None
    gauge: float = 0.0  # the readings' rounding, which would leave a comb in what remains of them
    # Of a rate: the usual interval, and the share of its variance that longer intervals average out.
    size: float = 0.0
    averaging: float = 0.0
    bearing: float = 0.0
    by_turns: bool = False  # an angle that goes all round is judged by its turn since the reading before
    # The curves lie nearer to the readings that they were fitted to, up to this time, than to later ones:
    # by about the share `leverage` of the variance either way.
    fitted_until: int = 0
    leverage: float = 0.0
    # Of samples of any size, which become scores as of one of the usual `size`.
    counts: CountModel | None = None

    def conditions(self, sample: Sample) -> tuple[Array, Array]:
        """Each reading's expected value, and its sd as a multiple of the usual."""
        mean, factor = np.full(sample.values.size, self.centre), np.ones(sample.values.size)
        if self.curves:
            mean, factor = (
                self.curves.mean(sample.columns),
                self.curves.scale(sample.columns) / self.curves.sd,
            )
        if self.leverage:
            factor = factor * np.sqrt(1 + np.where(sample.times <= self.fitted_until, -1, 1) * self.leverage)
        if self.averaging:
            ratio = np.sqrt(1 - self.averaging + self.averaging * self.size / sample.columns[SIZE])
            factor = factor * np.where(np.abs(ratio - 1) < 0.02, 1.0, ratio)
        return mean, factor

    def unwrapped(self, values: Array) -> Array:
        """By whole turns, so that equal readings stay equal. A run on the far side keeps the side that it began on."""
        if not self.is_angle:
            return values
        values = values - 360 * np.floor((values - self.bearing) / 360 + 0.5)
        sides, is_far = np.sign(values - self.bearing), np.abs(values - self.bearing) > 120
        began = np.maximum.accumulate(np.where(is_far & np.roll(is_far, 1), 0, np.arange(values.size)))
        return np.asarray(values + 180 * (sides[began] - sides) * is_far)

    def signal(self, sample: Sample) -> Array:
        """What the curves are of."""
        return sample.columns[TURN] if self.by_turns else self.unwrapped(sample.values)

    def apply(self, sample: Sample) -> tuple[Array, Mask]:
        """The adjusted readings, and which of them were taken under conditions that the curves know."""
        if self.counts:
            sizes, sd = sample.columns[SIZE], float(np.sqrt(self.counts.variance(np.array(self.size))))
            scores = normal_scores(
                self.counts, np.rint(sample.values * sizes), sizes, _scrambled(sample.times)
            )
            return self.centre + sd * scores, np.ones(sizes.size, bool)
        values = self.signal(sample)
        known = self.curves.knows(sample.columns) if self.curves else np.ones(values.size, bool)
        mean, factor = self.conditions(sample)
        if self.gauge:
            values = values + self.gauge * (_scrambled(sample.times) - 0.5)
        untouched = (mean == self.centre) & (factor == 1)
        return np.where(untouched, values, self.centre + (values - mean) / factor), known

    def words(self) -> str:
        return listed(self.curves.terms if self.curves else (), "and")


def is_needed(names: Iterable[str], *, is_angle: bool) -> bool:
    return is_angle or SIZE in (names := list(names)) or bool(curved(names))


def learn_adjustment(
    history: Sample, quiet: Mask, *, signal: str | None, previous: Adjustment | None = None
) -> tuple[Adjustment, Array, Mask]:
    """From the `quiet` readings. Also gives all readings as adjusted by curves that have not seen them.

    Limits that are learned from those allow for the error of the curves themselves.
    """
    # One pass of a cycle cannot tell its pattern from what happened that day.
    if any(np.ptp(history.times) < (period_of(name) or 0) * _FEWEST_CYCLES for name in history.columns):
        return Adjustment(0.0), history.values, np.zeros(quiet.size, bool)
    picks = np.flatnonzero(quiet) if np.count_nonzero(quiet) >= _FEWEST else np.arange(quiet.size)
    folds = np.searchsorted(picks[np.arange(1, FOLDS) * picks.size // FOLDS], np.arange(quiet.size), "right")
    if picks.size > _MOST_FOR_CURVES:
        # Evenly, but with no period of its own, which might beat with a cycle.
        picks = picks[np.arange(picks.size) * _GOLDEN % 1 < _MOST_FOR_CURVES / picks.size]
    adjustment, fitted = _fit(history[picks], folds[picks], signal, previous)
    if adjustment.curves:
        terms = 1 + sum(len(term.mean) for term in adjustment.curves.terms.values())
        adjustment = replace(
            adjustment, fitted_until=int(history.times[-1]), leverage=min(terms / picks.size, 0.5)
        )
    if previous and adjustment.curves and previous.by_turns == adjustment.by_turns:
        # A creep must show as a move from the old centre, and not vanish into the new curves.
        (old, knew), (new, knows) = previous.apply(history[picks]), adjustment.apply(history[picks])
        if np.count_nonzero(both := knew & knows) >= _FEWEST:
            adjustment = replace(adjustment, centre=adjustment.centre + float(np.median((old - new)[both])))
    if fitted is None:
        return adjustment, *adjustment.apply(history)
    parts = [
        replace(adjustment, curves=other, fitted_until=int(history.times[0]) - 1).apply(history[folds == k])
        for k, other in enumerate(fitted.others)
    ]
    return adjustment, np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def adjust_window(onset: Sample, sunset: Sample, *, signal: str | None) -> tuple[Adjustment | None, float]:
    """Without a history: curves from both sides together, where the onset knows the conditions.

    None if it knows too few. Also gives the factor by which the curves' error adds to the variance of a shift.
    """
    names = curved(onset.columns)
    if not names:
        # An error in one side's rate would pass for a change wherever the size of the samples changes.
        return _fit(
            onset + sunset if signal in ("count", "proportion") else onset, np.zeros(0, np.intp), signal, None
        )[0], 1.0
    extent = extent_of({name: onset.columns[name] for name in names}, list(filter(period_of, names)))
    seen = sunset[extent.knows(sunset.columns)]
    if seen.values.size < max(_FEWEST, sunset.values.size // 5):
        return None, 1.0
    both = onset + seen
    positions = np.arange(both.values.size)
    picks = positions[positions * _GOLDEN % 1 < _MOST_FOR_CURVES / positions.size]
    folds = picks * 2 * FOLDS // positions.size % FOLDS
    adjustment, fitted = _fit(both[picks], folds, signal, None, apart=picks >= onset.values.size)
    assert fitted
    terms = {
        name: replace(term, known=_rescaled(extent, name, fitted.model))
        for name, term in fitted.model.terms.items()
    }
    return replace(adjustment, curves=replace(fitted.model, terms=terms)), fitted.inflation


def _rescaled(extent: Additive, name: str, model: Additive) -> tuple[tuple[float, float], ...]:
    """What `extent` knows of a predictor, in the units of `model`."""
    own, other = extent.terms[name], model.terms[name]
    ends = other.unit(own.low + np.array(own.known) * (own.high - own.low or abs(own.low) or 1.0))
    return tuple((low, high) for low, high in ends.tolist())


def _fit(
    sample: Sample,
    folds: NDArray[np.intp],
    signal: str | None,
    previous: Adjustment | None,
    apart: Mask | None = None,
) -> tuple[Adjustment, Fitted | None]:
    is_angle = signal == "angle"
    if (
        signal in ("count", "proportion")
        and SIZE in sample.columns
        and not any(map(_has_curve, sample.columns))
    ):
        sizes = sample.columns[SIZE]
        counts = fit_counts(np.rint(sample.values * sizes), sizes, proportion=signal == "proportion")
        # The usual size stays, or the spread would seem to change with it.
        return Adjustment(
            counts.rate,
            size=previous.size if previous and previous.size else float(np.median(sizes)),
            counts=counts,
        ), None
    bearing = mean_direction(sample.values) % 360 if is_angle else 0.0
    if is_angle and previous:
        bearing = previous.bearing + float(turn(np.array(bearing - previous.bearing)))
    reach = float(np.quantile(np.abs(turn(sample.values - bearing)), 0.95)) if TURN in sample.columns else 0.0
    by_turns = reach > _ALL_ROUND[bool(previous and previous.by_turns)]
    adjustment = Adjustment(0.0, is_angle, bearing=bearing, by_turns=by_turns)
    values, fitted = adjustment.signal(sample), None
    adjustment = replace(adjustment, centre=float(np.median(values)))
    if names := curved(sample.columns):
        columns = {name: sample.columns[name] for name in names}
        fitted = fit_additive(columns, values, folds, periodic=list(filter(period_of, names)), apart=apart)
        gauge = gauge_of(values)
        is_coarse = fitted.model.sd / 4 < gauge < 4 * fitted.model.sd
        adjustment = replace(adjustment, curves=fitted.model, gauge=gauge if is_coarse else 0.0)
    if SIZE in sample.columns and values.size >= _FEWEST:
        sizes = sample.columns[SIZE]
        residuals = winsorise(adjustment.apply(sample)[0] - adjustment.centre)
        adjustment = replace(adjustment, size=float(np.median(sizes)), averaging=_averaging(residuals, sizes))
    return adjustment, fitted


def _averaging(residuals: Array, sizes: Array) -> float:
    """The share of the variance that is fresh at each reading, by the mean square of successive differences."""
    if not (largest := float(np.abs(residuals).max())):
        return 0.0
    residuals = residuals / largest - np.mean(residuals / largest)
    # A counter that is written at each count has rates that are nothing but its intervals.
    ranks = np.argsort(np.argsort(sizes, kind="stable"))
    is_uneven = np.ptp(np.quantile(np.log(sizes), [0.1, 0.9])) > 0.1
    if not residuals.any() or (is_uneven and abs(np.corrcoef(ranks, residuals)[0, 1]) > 0.3):
        return 0.0
    return round(min(float(np.mean(np.diff(residuals) ** 2) / 2 / np.mean(residuals**2)), 1.0), 2)


def gauge_of(values: Array) -> float:
    """The step to which the readings are rounded, or 0. On a flat line with rare events, an event's size."""
    ordered = np.sort(values)
    firsts, counts = runs_of(ordered)
    levels = ordered[firsts]
    if levels.size < 2 or counts[counts > 1].sum() < values.size / 2:
        return 0.0
    repeated = levels[counts > 1]
    gaps = np.sort(np.diff(repeated if repeated.size > 2 else levels))
    return float(gaps[(gaps.size - 1) // 2])


def _scrambled(moments: NDArray[np.int64]) -> Array:
    """As good as uniform from 0 to 1, and the same for a reading in every check (the finaliser of SplitMix64)."""
    bits = moments.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((bits ^ (bits >> np.uint64(31))) / 2.0**64)
