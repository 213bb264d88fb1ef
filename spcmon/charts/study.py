"""A chart of a whole period, with its capability and the doubts that go with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, pdtrc

from spcmon.charts import fitness
from spcmon.charts.capability import Capability, Spec, capability
from spcmon.charts.judge import Chart, Points, judge
from spcmon.charts.kinds import ATTRIBUTES
from spcmon.charts.limits import Limits, plotted
from spcmon.charts.samples import Samples
from spcmon.charts.sigma import within_sigma
from spcmon.detection.bounds import Bounds
from spcmon.detection.gauge import too_coarse
from spcmon.detection.wild import find_wild
from spcmon.stats import Array

# Where fewer signals than this are due by chance, as in a study of 25 subgroups, any one counts.
_FEW_BY_CHANCE = 0.3
# A single point counts if a stable process would go so far out in only this share of studies.
_FAR = 0.005


@dataclass(frozen=True, eq=False)
class Study:
    """`stable` says that the signals among the `studied` points are no more than chance would give."""

    chart: Chart
    samples: Samples
    rules: tuple[int, ...]
    studied: NDArray[np.bool_]
    stable: bool
    in_control: bool  # the same of all the points
    by_chance: float  # how many of all the points would signal if the process were in control
    autocorrelation: float | None  # if it spoils the chart
    capability: Capability | None
    coarse_step: float  # the gauge's step if it is too coarse for a chart, and else 0
    skewness: float  # of the studied points, wild ones aside


def study(
    limits: Limits,
    samples: Samples,
    rules: Sequence[int],
    *,
    studied: NDArray[np.bool_] | None = None,
    readings: Array | None = None,
    spec: Spec | None = None,
    bounds: Bounds | None = None,
) -> Study:
    """Chart all the samples. Given their `readings` and a `spec`, capability is of the `studied` ones."""
    chart, design = judge(limits, samples, rules), limits.design
    studied = np.ones(len(samples), bool) if studied is None else studied
    size = max(int(np.median(samples.sizes)), 2) if design.subgrouped else 1
    chance = fitness.chance_chart(design, rules, size=size)
    stable, in_control = (_is_stable(chart, chance, part) for part in (studied, np.ones(len(chart), bool)))
    found = None
    if spec and readings is not None:
        within = within_sigma(samples, studied, by_sd=design.chart == "xbar-s")
        chosen = readings[np.repeat(studied, samples.sizes.astype(int))]
        found = capability(chosen, within, spec, stable=stable, bounds=bounds)
    correlation = fitness.unfit_autocorrelation(limits, samples[studied])
    by_chance = float(chance.signals.mean()) * len(chart)
    points = plotted(design.chart, samples)[studied]
    coarse = too_coarse(readings) if readings is not None and not (bounds and bounds.counted) else 0.0
    return Study(
        chart,
        samples,
        tuple(sorted(set(rules))),
        studied,
        stable,
        in_control,
        by_chance,
        correlation,
        found,
        0.0 if design.chart in ATTRIBUTES else coarse,
        _skewness(points),
    )


def _skewness(values: Array) -> float:
    """0 unless it is evident. The median of stretches, since a late step would skew the whole."""
    stretches = np.array_split(values[~find_wild(values)], min(max(values.size // 30, 1), 5))
    if len(stretches) < 3 or not all(np.ptp(stretch) for stretch in stretches):
        return 0.0
    skewness = float(np.median([np.mean(((part - part.mean()) / part.std()) ** 3) for part in stretches]))
    return skewness if abs(skewness) > max(0.7, 3 * (6 / values.size) ** 0.5) else 0.0


def _is_stable(chart: Chart, chance: Chart, part: NDArray[np.bool_]) -> bool:
    design, points = chart.limits.design, chart.points
    far = -float(ndtri(_FAR / 2 / len(chart))) * (
        1.25 if design.chart in ATTRIBUTES else 1
    )  # counts are skewed
    if design.chart == "cusum":
        far = 2 * design.interval + math.log(len(chart)) / 2
    if (points.signals & (np.abs(points.values - points.centre) > far * points.sds))[part].any():
        return False
    if chart.dispersion and chance.dispersion:
        # A moving range belongs to two points, and is so skewed that one in a hundred signals by chance.
        ranges = part if design.subgrouped else part & np.roll(part, 1)
        if not _by_chance(chart.dispersion, chance.dispersion, ranges, strict=design.subgrouped):
            return False
    return _by_chance(points, chance.points, part, strict=True)


def _by_chance(panel: Points, chance: Points, studied: NDArray[np.bool_], *, strict: bool) -> bool:
    signals = panel.signals[studied]
    if not signals.any():
        return True
    episodes = max(len(fitness.episodes(chance.signals)), 1)
    expected = episodes * signals.size / chance.values.size
    if strict and expected < _FEW_BY_CHANCE:
        return False
    # One long episode is as telling as many short ones.
    usual_length = max(chance.signals.sum() / episodes, 1)
    seen = max(len(fitness.episodes(signals)), int(signals.sum() / usual_length / 2))
    return bool(pdtrc(seen - 1, expected) > (0.02 if strict else 0.002))
