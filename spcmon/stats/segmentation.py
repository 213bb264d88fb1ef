"""Where the mean of a series steps, when it may do so several times and the noise may be autocorrelated.

Candidates are the peaks of moving sums at several widths: B. Eichinger and C. Kirch, "A MOSUM procedure
for the estimation of multiple random change points", Bernoulli 24 (2018). Dynamic programming finds the
best set of each size among them: I. E. Auger and C. E. Lawrence, "Algorithms for the optimal
identification of segment neighborhoods", Bulletin of Mathematical Biology 51 (1989).
"""

import math

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array


def step_at(position: int, length: int) -> Array:
    step = np.zeros(length)
    step[position:] = 1.0
    return step


def best_cut(scores: Array, fitted: Array, *, first: int = 1) -> tuple[int, float]:
    """Where, from `first` on, a step adds most to the orthonormal rows `fitted`, and how many squares."""
    sums = (scores - (fitted @ scores) @ fitted).cumsum()[first - 1 : -1]
    overlaps = fitted.cumsum(axis=1)[:, first - 1 : -1]
    # What is left of each step's squared length once the fitted rows have had their share.
    lengths = np.arange(first, scores.size) - (overlaps * overlaps).sum(axis=0)
    gains = sums * sums / np.maximum(lengths, 0.01)
    place = int(gains.argmax())
    return first + place, float(gains[place])


def variance_cut(squares: Array, low: int, high: int) -> int:
    """Where between `low` and `high` the variance changes, by normal likelihood.

    Least squares would place it well inside the noisier piece, whose readings are often small too.
    """
    sums = squares[low:high].cumsum()
    before = np.arange(3, high - low - 2)
    after = high - low - before
    first, second = sums[before - 1] / before, (sums[-1] - sums[before - 1]) / after
    tiny = 1e-12 * sums[-1] + 1e-300
    return low + int(before[(before * np.log(first + tiny) + after * np.log(second + tiny)).argmin()])


def segment(series: Array, *, shortest: int, most: int) -> list[int]:
    """The first position of each piece after the first: at `most` so many, `shortest` or more apart.

    Their number is by Schwarz's criterion, with first-order autoregressive noise within the pieces.

    >>> noise = np.random.default_rng(0).normal(size=300)
    >>> segment(noise + np.repeat([0, 8, 3], 100), shortest=10, most=8)
    [100, 200]
    """
    n, series = series.size, series - series.mean()
    sums = np.concatenate(([0.0], series.cumsum()))
    edges = np.concatenate(([0], _candidates(sums, shortest, most), [n]))
    # For the piece between any two edges: its squares, and those of its successive differences.
    lengths = edges - edges[:, None]
    squares = np.concatenate(([0.0], (series * series).cumsum()))[edges]
    totals = sums[edges] - sums[edges, None]
    costs = np.where(
        lengths >= shortest, squares - squares[:, None] - totals**2 / np.maximum(lengths, 1), np.inf
    )
    moves = np.diff(series, prepend=series[0], append=series[-1]) ** 2
    roughness, at_edges = float(moves.sum()), moves[edges]

    # `cost` is the least up to each edge with `count` cuts, and `paths` the edge before it, for each count.
    paths: list[list[int]] = []
    best, least, cost = [], math.inf, costs[0]
    by_end, every = np.ascontiguousarray(costs.T), np.arange(edges.size)
    for count in range(min(most, edges.size - 2) + 1):
        if not math.isfinite(cost[-1]):
            break
        chosen = [edges.size - 1]
        for previous in reversed(paths):
            chosen.append(previous[chosen[-1]])
        # Rounding in the sums limits how small a remainder can be told from nothing.
        left = max(float(cost[-1]), 1e-14 * float(squares[-1]), 1e-200)
        phi = min(max(1 - (roughness - float(at_edges[chosen].sum())) / (2 * left), 0.0), 0.9999)
        if (criterion := n * math.log(left * (1 - phi**2)) + 2 * count * math.log(n)) < least:
            best, least = chosen[:0:-1], criterion
        longer = by_end + cost
        before = longer.argmin(axis=1)
        cost = longer[every, before]
        paths.append(before.tolist())
    return [int(edges[index]) for index in best]


def reversals(levels: Array) -> int:
    """How often a run of levels turns from rising to falling, or back."""
    return int(np.count_nonzero(np.diff(np.diff(levels) > 0)))


def _candidates(sums: Array, shortest: int, most: int) -> NDArray[np.intp]:
    """The places where the means on either side differ most, over spans of every scale."""
    from scipy.ndimage import maximum_filter1d

    found, span, n = [np.empty(0, np.intp)], max(shortest // 2, 2), sums.size - 1
    places = np.arange(shortest, n - shortest + 1)
    while span <= n // 3 and places.size:
        before, after = np.minimum(places, span), np.minimum(n - places, span)
        gaps = (sums[places + after] - sums[places]) / after - (sums[places] - sums[places - before]) / before
        scores = gaps * gaps / (1 / before + 1 / after)
        peaks = np.flatnonzero(scores == maximum_filter1d(scores, 2 * span - 1))
        found.append(places[peaks[np.argsort(-scores[peaks], kind="stable")[:most]]])
        span *= 3
    return np.unique(np.concatenate(found))
