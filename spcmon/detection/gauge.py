"""What the instrument did to the readings: holding one over several rows, and rounding."""

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array
from spcmon.stats.robust import quantile_of


def runs_of(values: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of one value starts, and its length."""
    edges = np.concatenate(([True], values[1:] != values[:-1], [True])).nonzero()[0]
    return edges[:-1], edges[1:] - edges[:-1] if values.size else edges[:-1]


def fresh_positions(values: Array) -> NDArray[np.intp]:
    """Positions of the readings that are new measurements, and not an earlier one held.

    A value that the series keeps coming back to, as on a coarse gauge or at a limit, repeats by
    chance. Its runs are thinned only by the length of hold that nearly all runs share.

    >>> fresh_positions(np.array([4.1, 4.1, 4.1, 3.7, 3.7, 5.2]))
    array([0, 3, 5])
    """
    if not np.count_nonzero(values[1:] == values[:-1]):
        return np.arange(values.size)
    starts, lengths = runs_of(values)
    levels = values[starts]
    ordered = np.sort(levels)
    firsts, returns = runs_of(ordered)
    which = ordered[firsts].searchsorted(levels)
    by_chance = returns[which] >= max(3, starts.size / 12)
    # A sluggish series on a coarse gauge visits many values, but moves a single notch at a time.
    if (
        starts.size > 2
        and returns.max() > 1
        and quantile_of(np.sort(np.abs(which[1:] - which[:-1])), 0.5) <= 2
    ):
        by_chance[:] = True
    hold = int(np.sort(lengths)[lengths.size // 10]) if lengths.size >= 10 else 1
    kept = np.where(by_chance, np.maximum(np.rint(lengths / hold), 1), 1).astype(np.intp)
    ends = kept.cumsum()
    positions: NDArray[np.intp] = (starts - hold * (ends - kept)).repeat(kept) + hold * np.arange(ends[-1])
    return positions


def gauge_step(values: Array) -> float:
    """The step to which the readings are rounded, or 0 if they show no rounding.

    >>> gauge_step(np.array([1.5, 2.0, 1.5, 2.5, 2.0, 2.5, 4.0]))
    0.5
    """
    ordered = np.sort(values)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if repeats.size < values.size / 4:
        return 0.0
    gaps = repeats[1:] - repeats[:-1]
    gaps = np.sort(gaps[gaps > 0])
    return float(gaps[(gaps.size - 1) // 2]) if gaps.size else 0.0


def too_coarse(values: Array) -> float:
    """The gauge's step if it exceeds the readings' sd, and else 0. Ranges then understate the spread."""
    step = gauge_step(values)
    return step if step > values.std() else 0.0


def dither(values: Array, width: float, rng: np.random.Generator) -> Array:
    """Undo rounding to steps of this `width`, by spreading each value evenly over its step."""
    return values + width * (rng.random(values.size) - 0.5)
