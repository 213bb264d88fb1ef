"""The paper's own statistic for shape: the plain L2 distance between two Efromovich-Pinsker densities.

Each replicate deals the window's errors anew to the two sides, refits the curves, and estimates both
densities again. It draws without replacement. With replacement, the sample's own noise would be added
to each replicate's, switch on more blocks of coefficients, and make the test far too cautious.

Where too few replicates exceed the statistic to be counted, its square has an exponential tail: see
T. A. Knijnenburg, L. F. A. Wessels, M. J. T. Reinders and I. Shmulevich, "Fewer permutations, more
accurate P-values", Bioinformatics 25 (2009), who fit the more general Pareto law.
"""

import math

import numpy as np

from spcmon.detection.background import Background
from spcmon.detection.bootstrap import Verdict, block_bias, block_length
from spcmon.estimation.density import Density, density_of_ordered, l2_distance
from spcmon.stats import Array
from spcmon.stats.robust import standardised, winsorise
from spcmon.stats.tails import SMALLEST_P

# Replicates drawn by the end of each round, and how near its threshold a distance must be to go on.
_ROUNDS = ((50, 0.35), (120, 0.15), (300, 0.0))
# The share of the replicates to which the tail is fitted.
_TAIL_SHARE = 0.2


def side_densities(series: Array, split: int, *, is_standard: bool = False) -> tuple[Density, Density]:
    """The Efromovich-Pinsker density of each side, brought to mean 0 and sd 1 unless it `is_standard` already."""
    onset, sunset = (unit_density(side, is_standard=is_standard) for side in (series[:split], series[split:]))
    return onset, sunset


def unit_density(side: Array, *, is_standard: bool = False) -> Density:
    ordered = np.sort(side)
    if ordered[0] == ordered[-1]:
        # A flat line far from the rest of its window loses its dither to rounding.
        ordered, is_standard = np.arange(float(side.size)), False
    return density_of_ordered(ordered if is_standard else standardised(ordered))


def paper_test(
    series: Array,
    split: int,
    *,
    persistence: float,
    background: Background | None,
    alpha: float,
    rng: np.random.Generator,
) -> Verdict:
    """The distance between `side_densities`, against its law when nothing has changed."""
    n, distance = series.size, l2_distance(*side_densities(series, split))
    block = block_length(persistence, n, max(split, n - split))
    bias = 1.0 if block == 1 else block_bias(persistence, block, n)
    pool = _pooled(standardised(series[:split]), standardised(series[split:]))
    squares: list[float] = []
    for count, doubt in _ROUNDS:
        while len(squares) < count:
            replicate = _refitted(_shuffled(pool, block, rng), background)
            squares.append(bias * l2_distance(*side_densities(replicate, split), coarse=True) ** 2)
        verdict = _judge(distance, np.sort(squares), alpha)
        if abs(distance / verdict.threshold - 1) > doubt:
            break
    return verdict


def _pooled(onset: Array, sunset: Array) -> Array:
    """Both sides, with the sunset shifted and stretched to match the onset where the density is highest.

    Matching means and sds leaves a sharp edge, as at a physical limit, in two places. The pool would be
    smoother than either side, and its replicates too much alike.
    """
    shares = np.linspace(0, 1, 21)
    first, second = np.quantile(onset, shares), np.quantile(sunset, shares)
    # The sd of a sample quantile is sqrt(p (1 - p)) over the density, up to a constant.
    sds = np.gradient(first + second) * np.sqrt((shares + 0.005) * (1.005 - shares))
    weights = 1 / np.maximum(sds, 1e-3) ** 2
    centres = [np.average(side, weights=weights) for side in (first, second)]
    widths = [
        math.sqrt(weights @ (side - centre) ** 2)
        for side, centre in zip((first, second), centres, strict=True)
    ]
    stretch = min(max(widths[0] / max(widths[1], 1e-30), 0.7), 1 / 0.7)
    return np.concatenate((onset, centres[0] + stretch * (sunset - centres[1])))


def _shuffled(pool: Array, block: int, rng: np.random.Generator) -> Array:
    """The pool as a ring, cut into blocks from a random place on, in random order."""
    n = pool.size
    places = (rng.permutation(math.ceil(n / block))[:, None] * block + np.arange(block)).ravel()
    shuffled: Array = pool[(places[places < n] + rng.integers(n)) % n]
    return shuffled


def _refitted(errors: Array, background: Background | None) -> Array:
    if background is None:
        return errors
    # As in the window itself, spikes do not bend the curves.
    clipped = winsorise(errors)
    refitted: Array = background.refit(clipped[None].astype(np.float32))[0] + (errors - clipped)
    return refitted


def _judge(distance: float, ordered: Array, alpha: float) -> Verdict:
    """Judge by the replicates' squared distances, in rising order.

    The tail's scale is itself estimated. Allowing for that turns the exponential law into Lomax's.
    """
    count = round(_TAIL_SHARE * ordered.size)
    start, share = float(ordered[-count - 1]), (count + 1) / (ordered.size + 1)
    excess = max(float((ordered[-count:] - start).sum()), 1e-30)
    shares = np.arange(ordered.size, 0, -1) / (ordered.size + 1)
    if distance**2 > start:
        p_value = share * (1 + (distance**2 - start) / excess) ** -count
    else:
        p_value = float(np.interp(distance**2, ordered, shares, left=1.0))
    if alpha < share:
        threshold = start + excess * ((share / alpha) ** (1 / count) - 1)
    else:
        threshold = float(np.interp(alpha, shares[::-1], ordered[::-1]))
    return Verdict(distance, math.sqrt(max(threshold, 1e-30)), max(p_value, SMALLEST_P))
