"""Onset and sunset laid end to end, and made fit for testing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.gauge import fresh_positions, gauge_step
from spcmon.detection.stretch import Stretch
from spcmon.errors import InputError
from spcmon.estimation.curves import predictor_range
from spcmon.stats import Array
from spcmon.stats.robust import clip, median, quantile_sd, winsorised_sd

# The fewest fresh readings on which a side is judged.
FEWEST_FRESH = 12
_FEWEST_MOVES = 8


class NoVerdict(InputError):
    """The readings are valid, but say too little to be judged."""


@dataclass(frozen=True, eq=False)
class Window:
    """The readings that are judged: the first `split` are the onset's, the rest the sunset's.

    A reading is `origin + unit * value`, give or take its dither, and `positions` says where it stood
    among all `length` readings. `outside` is the share of the sunset at a predictor value that the
    onset did not see; those are left out, unless too few would remain (`extrapolating`).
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


def prepare(onset: Stretch, sunset: Stretch, *, adjacent: bool, rng: np.random.Generator) -> Window:
    """Drop held and out-of-range readings, remove units and offset, and undo the gauge's rounding."""
    # Halving first keeps the difference of any two floats finite.
    readings = np.concatenate((onset.values, sunset.values)) / 2
    _require_variation(readings)
    positions = fresh_positions(readings)
    _require_fresh(positions, len(onset))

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

    origin = median(readings[positions])
    deviations = readings[positions] - origin
    unit = _unit(deviations)
    values = clip(deviations, min(1e12 * unit, 1e308)) / unit
    split = int(positions.searchsorted(len(onset)))
    return Window(
        values=values + _dither_width(values) * (rng.random(values.size) - 0.5),
        predictor=predictor,
        positions=positions,
        split=split,
        length=readings.size,
        adjacent=adjacent,
        origin=2 * origin,
        unit=2 * unit,
        outside=outside,
        extrapolating=extrapolating,
    )


def _require_variation(readings: Array) -> None:
    moves = np.count_nonzero(readings[1:] != readings[:-1])
    if moves == 0:
        raise NoVerdict(f"All {readings.size} readings are {2 * readings[0]:g}.")
    if moves < _FEWEST_MOVES:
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
    if unit := float(np.partition(sizes, rank)[rank]):
        return unit
    if not sizes.any():
        raise NoVerdict("The readings are constant wherever the two sides share a predictor value.")
    return median(sizes[sizes > 0])


def _dither_width(values: Array) -> float:
    """The gauge's step where it is coarse enough to matter; else a trace, so that no fit is exact."""
    if np.count_nonzero(values) <= values.size / 10:
        # Rare events on a flat line: without some width to the line, every event is a spike.
        return gauge_step(values) or 1.0
    step = gauge_step(values)
    if step and step > 0.1 * min(winsorised_sd(np.diff(values)), quantile_sd(values)):
        return step
    return 1e-9
