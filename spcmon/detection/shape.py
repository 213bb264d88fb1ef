"""Whether the density of the errors has changed, and that of their innovations if they have memory."""

import math
from dataclasses import dataclass

import numpy as np

from spcmon.detection.background import Background
from spcmon.detection.bootstrap import Sieve
from spcmon.detection.distance import differences, distance, independent_covariance, plain_distance
from spcmon.detection.finding import Finding
from spcmon.detection.memory import block_length, fit_memory
from spcmon.detection.robust import SPIKE, clip, standardised
from spcmon.detection.stretch import Array
from spcmon.detection.tails import NormLaw, norm_law, portion, smallest_of

# Replicates drawn by the end of each round. Only a window that may be drifting gets past the first.
_ROUNDS = (32, 160, 800)
# For independent errors the large-sample covariance is as good as about this many replicates.
_THEORY_WORTH = 300
FREEDOM = 1.0


@dataclass(frozen=True, eq=False)
class View:
    """A series whose two sides are compared: the errors, or their innovations."""

    values: Array
    split: int


@dataclass(frozen=True, eq=False)
class Shape:
    """The finding, and the view in which the change shows most."""

    finding: Finding
    view: View
    in_innovations: bool


def by_side(values: Array, split: int) -> Array:
    """Each side brought to mean 0 and sd 1."""
    return np.concatenate((standardised(values[:split]), standardised(values[split:])))


def find_shape(
    errors: Array, split: int, background: Background, *, alpha: float, floor: float, rng: np.random.Generator
) -> Shape:
    """Test errors that are standardised by side. No distance under `floor` drifts."""
    tame = clip(errors, SPIKE)
    memory = fit_memory(tame, split)
    views = [View(tame, split)]
    innovations = tame
    if memory.order:
        innovations = clip(by_side(memory.innovations(tame), split - memory.order), SPIKE)
    if memory.strong:
        views.append(View(innovations, split - memory.order))
    sieve = Sieve(innovations, block_length(innovations), memory, background)
    distances = [distance(view.values, view.split) for view in views]
    share = 1 / len(views)
    laws = _null_laws(sieve, views, distances, portion(alpha, share), rng)

    # Distances are put on the scale of the first view, so that one threshold serves both.
    thresholds = [max(law.threshold(portion(alpha, share)), floor) for law in laws]
    scaled = [found * (thresholds[0] / limit) for found, limit in zip(distances, thresholds, strict=True)]
    leading = scaled.index(max(scaled))
    p_value = smallest_of((law.p_value(found), share) for law, found in zip(laws, distances, strict=True))
    effect = plain_distance(views[leading].values, views[leading].split)
    return Shape(Finding(scaled[leading], thresholds[0], p_value, effect), views[leading], leading == 1)


def _null_laws(
    sieve: Sieve, views: list[View], distances: list[float], alpha: float, rng: np.random.Generator
) -> list[NormLaw]:
    """The law of each view's distance when nothing changed, made sharper only while the verdict is open."""
    theories = [independent_covariance(view.values, view.split) for view in views]
    sums = [np.zeros_like(theory) for theory in theories]
    independent = [sieve.block == 1 and not sieve.memory.strong, sieve.block == 1]
    freedoms = _freedoms(sieve)
    drawn = 0
    for total in _ROUNDS:
        for batch in sieve.replicates(total - drawn, rng):
            for index, view in enumerate(views):
                vectors = differences(batch[index], view.split)
                sums[index] += vectors.T @ vectors
        drawn = total
        laws = [
            norm_law(_blend(sums[index], drawn, theories[index], independent[index]), freedoms[index])
            for index in range(len(views))
        ]
        nearness = max(found / law.threshold(alpha) for found, law in zip(distances, laws, strict=True))
        if abs(math.log(max(nearness, 1e-9))) > 2 / math.sqrt(drawn) + 0.05:
            break
    return laws


def _blend(total: Array, count: int, theory: Array, independent: bool) -> Array:
    """The covariance of the replicates, steadied by theory while they are few."""
    if independent:
        return (total + _THEORY_WORTH * theory) / (count + _THEORY_WORTH)
    # Under dependence theory gives only the rough form, and the replicates must give the size.
    size = total.trace() / count / max(theory.trace(), 1e-30)
    blended: Array = (total + 16 * size * theory) / (count + 16)
    return blended


def _freedoms(sieve: Sieve) -> tuple[float, float]:
    """How many independent observations the null law of each view rests on."""
    n = sieve.innovations.size
    blocks = FREEDOM * n / sieve.block if sieve.block > 1 else math.inf
    return blocks, blocks
