"""Whether a chart suits a tag: how often it signals on the tag's history, and whether the points are independent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, ndtri

from spcmon.charts.judge import Chart, judge
from spcmon.charts.kinds import ATTRIBUTES, SPANS, TIME_WEIGHTED
from spcmon.charts.limits import Design, Limits, fixed_limits, plotted
from spcmon.charts.rules import Flags
from spcmon.charts.samples import Samples, singles, subgroups
from spcmon.stats import Array
from spcmon.stats.robust import winsorise

# At this correlation between neighbours, moving ranges understate sigma by 13%, and an individuals chart
# signals three and a half times as often as it should.
_HARMFUL = 0.25
# Laney's correction is advised from this sigma z on, at which a chart signals eight times too often.
_OVERDISPERSED = 1.3
_SIMULATED = 40_000


@dataclass(frozen=True)
class SignalRate:
    """`signals` of the `points` break a rule. They fall into `episodes`, and `by_rule` counts them singly."""

    points: int
    signals: int
    episodes: int
    by_rule: dict[int, int]

    @property
    def per_point(self) -> float:
        """Episodes for each point: the inverse of the average run length."""
        return self.episodes / self.points if self.points else 0.0


def signal_rate(chart: Chart, *, quiet: int = 1) -> SignalRate:
    """How often a chart signalled, on either panel. An episode ends after `quiet` points without a signal."""
    by_rule = {rule: int(flags.sum()) for rule, flags in chart.points.broken.items()}
    return SignalRate(len(chart), int(chart.signals.sum()), len(episodes(chart.signals, quiet)), by_rule)


def chance_chart(design: Design, rules: Sequence[int], *, size: int = 1) -> Chart:
    """The chart of a simulated process in control: independent normal readings, in subgroups of `size`.

    Its `signal_rate` is what the rules cost in false alarms at best.
    """
    size = min(size, 25)  # larger ones signal alike
    values = np.random.default_rng(0).standard_normal(_SIMULATED * size)
    samples = subgroups(values, np.arange(0, values.size, size)) if size > 1 else singles(values)
    counted = design.chart in ATTRIBUTES
    design = Design("individuals") if counted else replace(design, floor=None, ceiling=None)
    chart = judge(fixed_limits(design, 0, 1), samples, rules)
    return replace(chart, dispersion=None) if counted else chart


def episodes(signals: Flags, quiet: int = 1) -> list[tuple[int, int]]:
    """The first and last point of each run of signals.

    >>> episodes(np.array([0, 1, 1, 0, 1, 0, 0, 1], bool), quiet=2)
    [(1, 4), (7, 7)]
    """
    at = np.flatnonzero(signals)
    runs = np.split(at, np.flatnonzero(np.diff(at) > quiet) + 1) if at.size else []
    return [(int(run[0]), int(run[-1])) for run in runs]


def onset_of(chart: Chart, point: int) -> int:
    """The earliest point that has a part in the rules broken at `point`. Negative if in an earlier piece."""
    if chart.limits.design.chart in TIME_WEIGHTED:
        return point
    return point + 1 - max((SPANS[rule] for rule in chart.points.rules_at(point)), default=1)


def unfit_autocorrelation(limits: Limits, samples: Samples) -> float | None:
    """The correlation between neighbouring points, if it is both real and enough to spoil the chart."""
    centre, sds = limits.at(samples.sizes)
    return harmful_autocorrelation((plotted(limits.design.chart, samples) - centre) / sds)


def harmful_autocorrelation(values: Array) -> float | None:
    """A step also makes neighbours alike, and is what a chart is for. So this is the median over stretches."""
    if values.size < 20:
        return None
    stretches = np.array_split(values, min(max(values.size // 30, 1), 9))
    if len(stretches) < 3:
        stretches = [_without_step(values)]
    correlation = float(np.median([_lag_one(stretch) for stretch in stretches]))
    # A median is a quarter less precise than a mean.
    chance = 1.25 * float(ndtri(0.99)) / math.sqrt(values.size)
    return correlation if abs(correlation) > max(_HARMFUL, chance) else None


def is_overdispersed(limits: Limits) -> bool:
    """Whether the baseline's counts vary more from one to the next than binomial or Poisson ones would."""
    if limits.design.chart not in ATTRIBUTES or not limits.freedom:
        return False
    chance = math.sqrt(chdtri(limits.freedom, 0.01) / limits.freedom)
    return limits.overdispersion > max(_OVERDISPERSED, chance)


def _lag_one(values: Array) -> float:
    deviations = winsorise(values - np.median(values))
    deviations = deviations - deviations.mean()
    if not (energy := float(deviations @ deviations)) > 1e-100:
        return 0.0
    correlation = float(deviations[1:] @ deviations[:-1]) / energy
    # Taking out the mean biases it by -(1 + 3 r) / n.
    return max(min(correlation + (1 + 3 * correlation) / values.size, 0.99), -0.99)


def _without_step(values: Array) -> Array:
    counts = np.arange(1, values.size)
    sums = np.cumsum(values - values.mean())[:-1]
    cut = int(np.argmax(sums**2 / (counts * (values.size - counts)))) + 1
    return np.concatenate([part - part.mean() for part in np.split(values, [cut])])
