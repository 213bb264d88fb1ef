"""One predictor's part in an additive model: its series, and the values at which it is known."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon.estimation.curves import predictor_range
from spcmon.stats import Array
from spcmon.stats.robust import quantile_sd

Mask = NDArray[np.bool_]
Intervals = tuple[tuple[float, float], ...]

# As shares of the range: how far a curve is trusted beyond its readings, and the widest gap that it bridges.
_REACH, _GAP = 0.02, 1 / 8
_REACH_IN_CYCLE, _GAP_IN_CYCLE = 0.01, 1 / 24
_CUTOFFS = (0, 1, 2, 4, 6, 10, 18)
# Up to one an hour in a week.
_HARMONICS = (0, 1, 2, 3, 5, 8, 12, 21, 35, 56, 84)
_MOST_EDGES = 48
_CHUNK = 8192


@dataclass(frozen=True)
class Term:
    """With z the predictor mapped to [0, 1], the functions are z - 1/2, (z - 1/2)^2 and cos(pi j z), as in `Curve`.

    If `periodic`, they are a sawtooth for each of the `edges`, at which the level may step, then cos(2 pi j z)
    and sin(2 pi j z). It is stored as JSON for good, so fields only ever gain defaults.
    """

    low: float
    high: float
    periodic: bool
    known: Intervals  # in z
    edges: tuple[float, ...] = ()
    mean: tuple[float, ...] = ()  # a coefficient for each function, as far as any is used
    scale: tuple[float, ...] = ()

    def unit(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((x - self.low) / (self.high - self.low or abs(self.low) or 1.0), -1, 2)

    def knows(self, x: Array) -> Mask:
        return np.asarray(np.searchsorted(np.ravel(self.known), self.unit(x)) % 2 == 1)

    def basis(self, x: Array, count: int) -> Array:
        """The first `count` functions, one in each row."""
        z = np.clip(self.unit(x), -_REACH, 1 + _REACH)
        if not self.periodic:
            cosines = np.cos(math.pi * np.arange(1, max(count - 1, 1))[:, None] * z)
            return np.vstack([z - 0.5, (z - 0.5) ** 2, cosines])[:count]
        teeth = (z - np.array(self.edges)[:, None]) % 1 - 0.5
        harmonics = max(count - len(self.edges) + 1, 0) // 2
        waves = np.cumprod(np.broadcast_to(np.exp(2j * math.pi * z), (harmonics, z.size)), axis=0)
        return np.vstack([teeth, np.stack([waves.real, waves.imag], axis=1).reshape(-1, z.size)])[:count]

    def series(self, coefficients: tuple[float, ...], x: Array) -> Array:
        if not coefficients or not x.size:
            return np.zeros(x.size)
        parts = (x[start : start + _CHUNK] for start in range(0, x.size, _CHUNK))
        return np.concatenate(
            [np.array(coefficients) @ self.basis(part, len(coefficients)) for part in parts]
        )

    def cutoffs(self, x: Array, most: int) -> list[int]:
        """The numbers of functions worth trying. Few different values need no more than to give each its own."""
        enough = np.unique(x.round(9) if self.periodic else x).size - 1
        if self.periodic:
            counts = [0, *(len(self.edges) + 2 * harmonics for harmonics in _HARMONICS)]
        else:
            counts = list(_CUTOFFS)
        return sorted({min(count, enough, most) for count in counts})

    def roughness(self, count: int) -> Array:
        """The frequency of each function, squared."""
        if self.periodic:
            return np.concatenate([np.zeros(len(self.edges)), (np.arange(count) // 2 + 1.0) ** 2])[:count]
        return np.concatenate([np.zeros(2), np.arange(1.0, count + 1) ** 2])[:count]


def term_for(x: Array, *, periodic: bool) -> Term:
    """A periodic predictor runs from 0 to 1."""
    low, high = (0.0, 1.0) if periodic else predictor_range(x)
    term = Term(low, high, periodic, ())
    return Term(low, high, periodic, intervals_of(term, x))


def intervals_of(term: Term, x: Array) -> Intervals:
    """Where these values lie close enough together for a curve through them to be trusted."""
    z = np.sort(term.unit(x[(x >= term.low) & (x <= term.high)]))
    if not z.size:
        return ()
    reach, gap = (_REACH_IN_CYCLE, _GAP_IN_CYCLE) if term.periodic else (_REACH, _GAP)
    z = np.concatenate([z[-1:] - 1, z, z[:1] + 1]) if term.periodic else z
    cuts = np.flatnonzero(np.diff(z) > gap)
    firsts, lasts = z[np.append(0, cuts + 1)] - reach, z[np.append(cuts, -1)] + reach
    return tuple(zip(firsts.round(5).tolist(), lasts.round(5).tolist(), strict=True))


def find_edges(phases: Array, values: Array) -> tuple[float, ...]:
    """The phases at which a cycle steps, as at a change of shift. A smooth series would ring about them.

    At each phase, four neighbouring means give the step between the middle two, less the slope on either side.
    """
    slots, where, counts = np.unique(phases.round(6), return_inverse=True, return_counts=True)
    if slots.size <= 2 * _HARMONICS[-1]:
        return ()
    width = max(slots.size // 500, math.ceil(8 * slots.size / phases.size))
    if 16 * width > slots.size:
        return ()

    def total(column: Array) -> Array:
        sums = np.concatenate(([0.0], column, column[:width])).cumsum()
        return np.asarray(sums[width:-1] - sums[: -width - 1])

    means = total(np.bincount(where, values).astype(float)) / total(counts.astype(float))
    steps = 1.5 * (means - np.roll(means, width)) - 0.5 * (np.roll(means, -width) - np.roll(means, 2 * width))
    sizes, least, edges = np.abs(steps), 6 * quantile_sd(steps, 80), list[float]()
    while len(edges) < _MOST_EDGES and sizes[at := int(sizes.argmax())] > max(least, 1e-9):
        # Just before the first reading after it, since shifts change on the stroke of the clock.
        edges.append(float(slots[at]) - 1e-6)
        sizes[np.arange(at - 2 * width, at + 2 * width + 1) % slots.size] = 0
    return tuple(sorted(edges))
