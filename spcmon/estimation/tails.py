"""The far ends of a density, as generalised Pareto tails.

Where readings are few, a Fourier series shows only its own ripples: harmless in L2, but useless
for a 0.135% limit or a share out of spec. So the outermost few percent come from a tail fit.
"""

import math
from typing import NamedTuple

import numpy as np

from spcmon.stats import Array

# The series hands over to the tail as the mass further out falls from this share to a quarter of it.
HANDOVER = 0.04
# The handover begins and ends within these distances, in the units of the series, which repeats beyond.
LATEST_START, LATEST_END = 5.0, 6.0
# The shape is pulled towards an exponential tail with the weight of this many readings.
PRIOR_READINGS = 20
SMALLEST_MASS = 1e-12


class Tail(NamedTuple):
    """The upper tail of a law: `mass` lies beyond `start`. A lower tail is that of the negated readings."""

    start: float
    mass: float
    scale: float
    shape: float

    def beyond(self, mass: Array) -> Array:
        """The points with that much mass further out."""
        depth = np.log(self.mass / mass)
        return self.start + self.scale * (np.expm1(self.shape * depth) / self.shape if self.shape else depth)

    def table(self, count: int) -> tuple[Array, Array]:
        """Rising points and the density at each, close enough to be joined by straight lines."""
        masses = self.mass * (SMALLEST_MASS / self.mass) ** (np.arange(count) / (count - 1))
        return self.beyond(masses), masses / self.scale * (masses / self.mass) ** self.shape

    def handover(self) -> tuple[float, float]:
        """Where the tail begins to count, and where it counts alone."""
        share = min(HANDOVER, self.mass)
        begin, end = self.beyond(np.array([share, share / 4])).tolist()
        return min(begin, LATEST_START), min(end, LATEST_END)


def fit_tail(ordered: Array) -> Tail:
    """Fit the upper end of a sorted, standardised sample by probability-weighted moments.

    See J. R. M. Hosking and J. R. Wallis, "Parameter and quantile estimation for the generalized Pareto
    distribution", Technometrics 29 (1987).
    """
    n = ordered.size
    count = max(1, min(n // 5, round(1.5 * math.sqrt(n))))
    start = float(ordered[-count - 1])
    if start > LATEST_START:
        start, count = LATEST_START, int(np.count_nonzero(ordered > LATEST_START))
    # Plain floats: for a few dozen values they beat numpy's overhead.
    top = ordered[-count:].tolist()
    # A wild reading counts as a far one, so that it cannot stretch the whole tail.
    cap = 1 + 12 * (top[(count - 1) // 2] - start)
    total = weighted = excess = 0.0
    for rank, value in enumerate(top):
        excess = value - start if value - start < cap else cap
        total += excess
        weighted += excess * (count - rank - 0.65)
    # Ties, as from a coarse gauge, can leave no excess at all.
    mean = max(total / count, 0.01)
    moment = weighted / count**2
    shape = (2 - mean / (mean - 2 * moment)) * count / (count + PRIOR_READINGS)
    if excess > mean:
        # A bounded tail must reach past the furthest reading.
        shape = max(shape, -mean / (excess * (1 + 1 / count) - mean))
    shape = min(max(shape, -0.9), 0.7)
    return Tail(start, (count + 1) / (n + 1), mean * (1 - shape) * count / (count + 1), shape)
