"""Onset and sunset laid end to end, and made fit for testing."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.gauge import dither, fresh_positions, gauge_step
from spcmon.detection.rests import FEWEST_MOVES, SHORTEST_EXACT, SHORTEST_NOISY, is_stepwise, resting
from spcmon.detection.stretch import Stretch
from spcmon.errors import InputError
from spcmon.estimation.curves import predictor_range
from spcmon.stats import Array
from spcmon.stats.robust import clip, median, quantile_sd, winsorised_sd

# The fewest fresh readings on which a side is judged.
FEWEST_FRESH = 12
# Flat lines are given noise this wide, as a share of the typical move, so that they have a scale.
_FLAT_WIDTH = 0.01
# The least dither, in the window's units.
_TRACE = 1e-9


class NoVerdict(InputError):
    """The readings are valid, but say too little to be judged."""


@dataclass(frozen=True, eq=False)
class Window:
    """The readings that are judged: the first `split` are the onset's, the rest the sunset's.

    A reading is `origin + unit * value`, give or take its dither, and `positions` says where it stood
    among all `length` readings. `outside` is the share of the sunset at a predictor value that the
    onset did not see; those are left out, unless too few would remain (`extrapolating`).

    `flat_width` is the width of the dither that stands in for noise on a flat line. If all the readings
    lie on such lines, the window is `exact`.
    """

    values: Array
    predictor: Array | None
    positions: NDArray[np.intp]
    split: int
    length: int
    adjacent: bool
    origin: float
    unit: float
    outside: float
    extrapolating: bool
    method: int
    flat_width: float
    exact: bool

    @property
    def shortest_piece(self) -> int:
        """The fewest readings that count as a level of their own, and not as a burst."""
        return (
            SHORTEST_EXACT if self.exact else min(max(self.values.size // 10, SHORTEST_EXACT), SHORTEST_NOISY)
        )


def prepare(
    onset: Stretch, sunset: Stretch, *, adjacent: bool, method: int, rng: np.random.Generator | int
) -> Window:
    """Drop held and out-of-range readings, remove units and offset, and undo the gauge's rounding.

    A caller that draws nothing more gives a seed for `rng`. Seeding is slow, and most windows can do without.
    """
    # Halving first keeps the difference of any two floats finite.
    readings = np.concatenate((onset.values, sunset.values)) / 2
    positions, flat, exact = _counted(readings, len(onset), method)

    predictor, outside, extrapolating = None, 0.0, False
    if onset.predictor is not None and sunset.predictor is not None:
        predictor = np.concatenate((onset.predictor, sunset.predictor))
        predictor /= np.abs(predictor).max() or 1.0
        unseen = _unseen(predictor, len(onset))
        outside = float(unseen.sum()) / len(sunset)
        overlap = _overlap(predictor, positions[~unseen[positions]])
        sides = int(overlap.searchsorted(len(onset)))
        extrapolating = outside > 0.8 or min(sides, overlap.size - sides) < FEWEST_FRESH
        positions = positions if extrapolating else overlap
        predictor = predictor[positions]

    counted = readings if positions.size == readings.size else readings[positions]
    origin = median(counted)
    deviations = counted - origin
    unit = _unit(deviations)
    values = clip(deviations, min(1e12 * unit, 1e308)) / unit
    split = int(positions.searchsorted(len(onset)))
    flat_width = _flat_width(values, exact) if flat else 0.0
    width = flat_width if exact else max(flat_width, _dither_width(values, rare_events=not flat))
    return Window(
        values=(
            values + _fixed_trace(values.size)
            if width == _TRACE and isinstance(rng, int)
            else dither(values, width, np.random.default_rng(rng))
        ),
        predictor=predictor,
        positions=positions,
        split=split,
        length=readings.size,
        adjacent=adjacent,
        origin=2 * origin,
        unit=2 * unit,
        outside=outside,
        extrapolating=extrapolating,
        method=method,
        flat_width=width if flat else _TRACE,
        exact=exact,
    )


@lru_cache(maxsize=8)
def _fixed_trace(size: int) -> Array:
    return dither(np.zeros(size), _TRACE, np.random.default_rng(0))


def _counted(readings: Array, split: int, method: int) -> tuple[NDArray[np.intp], bool, bool]:
    """The positions of the readings that count, and whether some, and all, of them lie on flat lines."""
    positions = fresh = fresh_positions(readings)
    if method >= 2 and fresh.size < readings.size:
        rests = resting(readings)
        positions = np.union1d(fresh, rests) if rests.size else fresh
    try:
        _require_variation(readings)
        _require_fresh(positions, split)
    except NoVerdict:
        if method == 1 or not is_stepwise(readings):
            raise
        return np.arange(readings.size), True, True
    return positions, positions.size > fresh.size, False


def _require_variation(readings: Array) -> None:
    moves = np.count_nonzero(readings[1:] != readings[:-1])
    if moves == 0:
        raise NoVerdict(f"All {readings.size} readings are {2 * readings[0]:g}.")
    if moves < FEWEST_MOVES:
        times = "once" if moves == 1 else f"{moves} times"
        raise NoVerdict(f"The readings are nearly constant: the value changes only {times}.")


def _require_fresh(positions: NDArray[np.intp], split: int) -> None:
    in_onset = int(positions.searchsorted(split))
    for side, count in (("onset", in_onset), ("sunset", positions.size - in_onset)):
        if count < FEWEST_FRESH:
            raise NoVerdict(
                f"The {side} mostly repeats held values: fresh readings number {count}, "
                f"and {FEWEST_FRESH} are needed."
            )


def _unseen(predictor: Array, split: int) -> NDArray[np.bool_]:
    """Which readings lie beyond the onset's range of the predictor, or deep in a gap of it."""
    seen = np.sort(predictor[:split])
    low, high = predictor_range(seen)
    above = np.clip(seen.searchsorted(predictor), 1, split - 1)
    nearest = np.minimum(np.abs(seen[above] - predictor), np.abs(predictor - seen[above - 1]))
    unseen: NDArray[np.bool_] = (predictor < seen[0]) | (predictor > seen[-1]) | (nearest > (high - low) / 8)
    return unseen


def _overlap(predictor: Array, positions: NDArray[np.intp]) -> NDArray[np.intp]:
    """The positions less those of wild predictor values, where no curve can be fitted."""
    values = predictor[positions]
    low, high = predictor_range(values)
    return positions[(values >= low) & (values <= high)]


def _unit(deviations: Array) -> float:
    sizes = np.abs(deviations)
    rank = 9 * (sizes.size - 1) // 10
    sizes.partition(rank)
    if unit := float(sizes[rank]):
        return unit
    if not sizes.any():
        raise NoVerdict("The readings are constant wherever the two sides share a predictor value.")
    return median(sizes[sizes > 0])


def _flat_width(values: Array, exact: bool) -> float:
    moves = np.abs(np.diff(values))
    moves = moves[moves > 0]
    # Where all is exact, the smallest step is as real as the largest.
    return (
        max(_FLAT_WIDTH * (float(moves.min()) if exact else median(moves)), _TRACE) if moves.size else _TRACE
    )


def _dither_width(values: Array, *, rare_events: bool) -> float:
    """The gauge's step where it is coarse enough to matter; else a trace, so that no fit is exact."""
    if rare_events and np.count_nonzero(values) <= values.size / 10:
        # Rare events on a flat line: without some width to the line, every event is a spike.
        return gauge_step(values) or 1.0
    step = gauge_step(values)
    if step and step > 0.1 * min(winsorised_sd(np.diff(values)), quantile_sd(values)):
        return step
    return _TRACE
