"""The law of the distance when nothing has changed, from resamples of the window's own errors.

Replicates are not counted against the statistic, which would take a million of them for an alpha of
1e-5. They estimate the covariance of the vector whose length is the distance, and the tail follows
from that.

Dependent errors are drawn in circular blocks, of the length in D. N. Politis and H. White, "Automatic
block-length selection for the dependent bootstrap", Econometric Reviews 23 (2004).
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcmon import tuning
from spcmon.detection.background import Background
from spcmon.detection.distance import FINE, differences
from spcmon.stats import Array
from spcmon.stats.robust import runs_of_width
from spcmon.stats.tails import NormLaw, RoughNormLaw, norm_law, sidak_alpha, sidak_p_value

# Batches of about this many numbers stay in the processor's cache, and bound the memory used.
_BATCH_NUMBERS = 40_000
# Replicates drawn by the end of each round. Only a distance near its threshold gets past the first.
_ROUNDS_SINGLY = (16, 128, 640)
_ROUNDS_IN_BLOCKS = (48, 192, 768)
# For independent errors the large-sample covariance is as good as about this many replicates.
_THEORY_WORTH = 200


class Verdict(NamedTuple):
    statistic: float
    threshold: float
    p_value: float


def bootstrap(
    errors: Array,
    split: int,
    *,
    theory: Array,
    persistence: float,
    background: Background | None,
    observed: Array,
    alpha: float,
    rng: np.random.Generator,
) -> Verdict:
    """Resample the difference between the sides, for as long as the verdict on `observed` is open.

    `theory` is the covariance for independent errors, which steadies the first few replicates. With any
    `persistence`, errors are drawn in blocks. Each replicate refits `background`, mean and sd.
    """
    n = errors.size
    block = block_length(persistence, n, max(split, n - split))
    total, drawn = np.zeros_like(theory), 0
    for count in _ROUNDS_SINGLY if block == 1 else _ROUNDS_IN_BLOCKS:
        for batch in _replicates(errors, split, block, count - drawn, rng):
            vectors = differences(background.refit(batch) if background else batch, split)
            total += vectors.T @ vectors
        drawn = count
        if block == 1:
            covariance = (total + _THEORY_WORTH * theory) / (drawn + _THEORY_WORTH)
            verdict = _judge(observed, covariance, norm_law, alpha)
            doubt = 0.2 if drawn == _ROUNDS_SINGLY[0] else 0.1
        else:
            # Theory gives only the rough form here, and the replicates must give the size.
            form = theory * (total.trace() / drawn / max(theory.trace(), 1e-30))
            covariance = (total + 16 * form) / (drawn + 16)
            law = partial(norm_law, freedom=1.5 * n / block)
            verdict = _judge(observed, covariance * block_bias(persistence, block, n), law, alpha)
            doubt = 2 / math.sqrt(drawn)
        if abs(verdict.statistic / verdict.threshold - 1) > doubt:
            break
    return verdict


def by_theory(observed: Array, theory: Array, persistence: float, n: int, alpha: float) -> Verdict:
    """With no replicates at all, for a first look.

    Once mean and sd are refitted, the distance rests on moments from the third on. For a normal series
    those correlate as the cube of the errors' correlation, at most (Mehler's formula).
    """
    cubed = min(persistence, 1 - 1 / n) ** 3
    return _judge(observed, theory * min((1 + cubed) / (1 - cubed), n / 6), RoughNormLaw.of, alpha)


def _judge(
    observed: Array, covariance: Array, law: Callable[[Array], NormLaw | RoughNormLaw], alpha: float
) -> Verdict:
    """The statistic is the broad distance. Where the fine view sees more, it lowers the threshold."""
    broad, distance = law(covariance), math.sqrt(observed.dot(observed))
    threshold = broad.threshold(sidak_alpha(alpha, 1 - tuning.FINE_SHARE))
    tests = [(broad.p_value(distance), 1 - tuning.FINE_SHARE)]
    sharp = math.sqrt(observed**2 @ FINE**2)
    # Most are too near their mean to matter, and the law is the dearest part of a quiet check.
    if sharp**2 > 2 * covariance.diagonal() @ FINE**2:
        fine = law(covariance * np.outer(FINE, FINE))
        threshold = min(threshold, distance / sharp * fine.threshold(sidak_alpha(alpha, tuning.FINE_SHARE)))
        tests.append((fine.p_value(sharp), tuning.FINE_SHARE))
    return Verdict(distance, threshold, sidak_p_value(tests))


def block_length(persistence: float, n: int, longer_side: int) -> int:
    """The block that best balances bias and noise for a first-order series."""
    if persistence < tuning.LEAST_PERSISTENCE:
        return 1
    best = (1.5 * n) ** (1 / 3) * (2 * _correlation_span(persistence)) ** (2 / 3)
    return max(round(min(best, longer_side / 3)), 2)


def _correlation_span(persistence: float) -> float:
    return persistence / max(1 - persistence**2, 1e-6)


def block_bias(persistence: float, block: int, n: int) -> float:
    """What blocks lose of the variance: the dependence across their ends, and the mean of their side."""
    return (1 + min(_correlation_span(persistence) / block, 0.5)) / (1 - 2 * block / n)


def _replicates(
    errors: Array, split: int, block: int, count: int, rng: np.random.Generator
) -> Iterator[NDArray[np.float32]]:
    """Batches of windows in which nothing changed, `count` rows in all."""
    n, pool = errors.size, errors.astype(np.float32)
    sources = [(pool, count)]
    if block > 1:
        # A whole replicate comes from one side, or a real change would pass for dependence between blocks.
        from_onset = round(count * split / n)
        sources = [(pool[:split], from_onset), (pool[split:], count - from_onset)]
    for source, wanted in sources:
        most = max(_BATCH_NUMBERS // n, 1)
        for done in range(0, wanted, most):
            starts = rng.integers(source.size, size=(min(most, wanted - done), math.ceil(n / block)))
            if block == 1:
                yield source.take(starts)
            else:
                blocks = runs_of_width(np.resize(source, source.size + block), block)
                yield blocks[starts].reshape(len(starts), -1)[:, :n]
