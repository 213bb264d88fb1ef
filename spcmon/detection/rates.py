"""The rate behind counts: whether it has changed, a change in words, and limits."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from spcmon.detection.counts import deviance, fit_counts
from spcmon.detection.finding import Finding
from spcmon.detection.limits import PREDICTION_COVERAGE, THREE_SIGMA, Summary
from spcmon.stats import Array
from spcmon.stats.tails import normal_score
from spcmon.text import measured

# Below this mean count most readings are 0, and the dither that a comparison adds drowns the rest.
RARE = 1.0
_SHORTEST = 10  # samples on either side of a change
_BATCHES = 30


@dataclass(frozen=True, eq=False)
class Counts:
    """Defective units if they are a `proportion`, or else defects, in samples of these sizes."""

    counts: Array
    sizes: Array
    proportion: bool

    def __getitem__(self, part: slice) -> "Counts":
        return Counts(self.counts[part], self.sizes[part], self.proportion)

    @property
    def rate(self) -> float:
        return float(self.counts.sum() / self.sizes.sum())

    @property
    def is_rare(self) -> bool:
        return min(self.counts.mean(), (self.sizes - self.counts).mean() if self.proportion else RARE) < RARE


def find_rate_change(seen: Counts, alpha: float) -> tuple[Finding, int]:
    """The likeliest step in the rate, and where it is. The counts must not all be alike.

    The likelihood ratio is scaled by the scatter of batches, since defects come in bursts. Its maximum is
    judged as in R. Miller and D. Siegmund, "Maximally selected chi square statistics", Biometrics 38 (1982).
    """
    rates = seen.counts / seen.sizes
    if np.ptp(seen.sizes):
        # Where the rate varies from sample to sample, a large one tells less than its size suggests.
        worth = 1 / (
            1 + fit_counts(seen.counts, seen.sizes, proportion=seen.proportion).overdispersion * seen.sizes
        )
        seen = Counts(seen.counts * worth, seen.sizes * worth, seen.proportion)
    n, rate, counts, sizes = seen.counts.size, seen.rate, seen.counts.cumsum(), seen.sizes.cumsum()
    cuts = np.arange(_SHORTEST, n - _SHORTEST + 1)
    early, size = counts[cuts - 1], sizes[cuts - 1]
    gains = deviance(early, size, rate, seen.proportion)
    gains += deviance(counts[-1] - early, sizes[-1] - size, rate, seen.proportion)
    cut = int(cuts[gains.argmax()])
    before, after = seen[:cut].rate, seen[cut:].rate

    fitted = np.where(np.arange(n) < cut, before, after)
    batches = np.linspace(0, n, min(_BATCHES, n // 2), endpoint=False).astype(int)
    misses = np.add.reduceat(seen.counts - fitted * seen.sizes, batches)
    expected = float((seen.sizes * fitted * (1 - fitted * seen.proportion)).sum())
    freedom = batches.size - 2
    scatter = float(misses @ misses) * batches.size / freedom / expected if expected else 1.0
    z = math.sqrt(gains.max())
    z = max(min(z, -float(ndtri(stdtr(freedom, -z / math.sqrt(max(scatter, 1e-9)))))), 1.0)
    height = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    p_value = min(max(height * ((z - 1 / z) * 2 * math.log(n / _SHORTEST - 1) + 4 / z), 1e-300), 1.0)
    effect = (after - before) / float(rates[:cut].std() or rates.std())
    return Finding(normal_score(p_value), normal_score(alpha), p_value, effect), cut


def describe_rate(seen: Counts, start: int, kind: str, *, sized: bool, wider: bool = True) -> str:
    """A change of this `kind` at `start`, in the counts' own figures. `wider` is the way a spread went."""
    before, after = seen[:start].rate, seen[start:].rate
    scale, sign = (100, "%") if seen.proportion else (1, "")
    gap = 10 * scale * max(abs(after - before), max(before, after) / 1000)
    was, now = (measured(scale * rate, min(gap, 10 * scale * rate)) + sign for rate in (before, after))
    subject = "the rate per unit" if sized else "the mean count"
    if seen.proportion:
        subject = "the proportion defective" if sized else "the share of readings that are 1"
    if kind == "level":
        return f"{subject} is {now}, {'up' if after > before else 'down'} from {was}"
    how = "in another pattern" if kind == "shape" else "more widely" if wider else "less widely"
    return f"the samples scatter {how}, allowing for their sizes; {subject} is {now}, and was {was}"


def summarise_rates(seen: Counts, *, lsl: float | None = None, usl: float | None = None) -> Summary:
    """Limits of count / size, for a sample as large as the last. A rate has no Ppk."""
    model, last = fit_counts(seen.counts, seen.sizes, proportion=seen.proportion), seen.sizes[-1:]
    size, sd = float(last[0]), math.sqrt(model.variance(last)[0])

    def quantile(share: float) -> float:
        counts = range(int(min(size if seen.proportion else size * (model.rate + 50 * sd) + 50, 2**62)) + 1)
        return bisect_left(counts, share, key=lambda k: model.tails(np.array([float(k)]), last)[0][0]) / size

    expected = observed = None
    if lsl is not None or usl is not None:
        low, high = max(lsl or 0.0, 0.0), 1e30 if usl is None else min(usl, 1e30)
        fewest, most = np.ceil(low * seen.sizes - 1e-9), np.floor(high * seen.sizes + 1e-9)
        expected = float(np.mean(model.tails(fewest - 1, seen.sizes)[0] + model.tails(most, seen.sizes)[1]))
        observed = float(np.mean((seen.counts < fewest) | (seen.counts > most)))
    tail = (1 - PREDICTION_COVERAGE) / 2
    return Summary(
        centre=seen.rate,
        low=max(seen.rate - 3 * sd, 0.0),
        high=min(seen.rate + 3 * sd, 1.0 if seen.proportion else math.inf),
        density_low=quantile(THREE_SIGMA),
        density_high=quantile(1 - THREE_SIGMA),
        prediction_low=quantile(tail),
        prediction_high=quantile(1 - tail),
        expected_out_of_spec=expected,
        observed_out_of_spec=observed,
        basis="counts",
    )
