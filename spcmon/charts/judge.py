"""Points held against limits. They may come in any number of pieces, with the same result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from spcmon.charts.constants import spread_moments
from spcmon.charts.kinds import ATTRIBUTES, SPANS, TIME_WEIGHTED, check_rules
from spcmon.charts.limits import Limits, plotted
from spcmon.charts.rules import ON_THE_LINE, Flags, breaks
from spcmon.charts.samples import Samples
from spcmon.stats import Array

SIGMAS = 3
_REMEMBERED = max(SPANS.values()) - 1


@dataclass(frozen=True)
class Carry:
    """What the next points need to know of those before. Start a new one with new limits."""

    values: tuple[float, ...] = ()  # the last points, for the run rules and the moving range
    scores: tuple[float, ...] = ()  # the same, in sigmas from the centre line
    ewma: float = 0.0  # from the centre line
    ewma_variance: float = 0.0
    upper: float = 0.0  # the CUSUM's two sums, in sigmas
    lower: float = 0.0

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"values": list(self.values), "scores": list(self.scores)}

    @staticmethod
    def from_json(record: Mapping[str, Any]) -> "Carry":
        return Carry(**{**record, "values": tuple(record["values"]), "scores": tuple(record["scores"])})


@dataclass(frozen=True, eq=False)
class Points:
    """One panel of a chart, with an entry for each point. A value is NaN where there is no range to plot.

    `broken` says, for each rule in force, which points complete it. A CUSUM is in sigmas about 0: `sums`
    holds its upper and its lower sum, and `values` whichever is further out.
    """

    statistic: str
    values: Array
    centre: Array
    sds: Array
    low: Array
    high: Array
    broken: Mapping[int, Flags]
    sums: tuple[Array, Array] | None = None

    @property
    def signals(self) -> Flags:
        flags: Flags = np.logical_or.reduce(list(self.broken.values()))
        return flags

    def rules_at(self, point: int) -> list[int]:
        return [rule for rule, flags in self.broken.items() if flags[point]]


@dataclass(frozen=True, eq=False)
class Chart:
    """`dispersion` is the R, S or moving range chart, under rule 1 alone. Counts have none."""

    limits: Limits
    points: Points
    dispersion: Points | None
    carry: Carry

    def __len__(self) -> int:
        return self.points.values.size

    @property
    def signals(self) -> Flags:
        """The points that break a rule on either panel."""
        return self.points.signals | self.dispersion.signals if self.dispersion else self.points.signals


def judge(limits: Limits, samples: Samples, rules: Sequence[int] = (1,), carry: Carry | None = None) -> Chart:
    """Chart these samples. To go on later, pass the result's `carry` with the next ones.

    >>> from spcmon.charts.limits import Design, fixed_limits
    >>> from spcmon.charts.samples import singles
    >>> limits = fixed_limits(Design("individuals"), centre=50, sigma=1)
    >>> first = judge(limits, singles(np.array([50.0, 52.5])), [1, 5])
    >>> judge(limits, singles(np.array([53.5])), [1, 5], first.carry).points.rules_at(0)
    [1, 5]
    """
    chart, before = limits.design.chart, carry or Carry()
    check_rules(chart, rules)
    values, (centre, sds) = plotted(chart, samples), limits.at(samples.sizes)
    scores = (values - centre) / sds
    all_values, all_scores = np.append(before.values, values), np.append(before.scores, scores)
    after = replace(
        before,
        values=tuple(all_values[-_REMEMBERED:].tolist()),
        scores=tuple(all_scores[-_REMEMBERED:].tolist()),
    )
    if chart in TIME_WEIGHTED:
        points, after = (
            _ewma(limits, values, sds, after) if chart == "ewma" else _cusum(limits, scores, after)
        )
    else:
        points = _within(_statistic(limits), values, centre, sds, *_possible(limits, samples))
        broken = {
            rule: points.broken[1]
            if rule == 1
            else breaks(rule, all_values, all_scores)[len(before.values) :]
            for rule in sorted(set(rules))
        }
        points = replace(points, broken=broken)
    dispersion = None if chart in ATTRIBUTES else _dispersion(limits, samples, before)
    if dispersion and 1 not in rules:
        dispersion = replace(dispersion, broken={1: np.zeros(len(samples), bool)})
    return Chart(limits, points, dispersion, after)


def _within(
    name: str, values: Array, centre: Array, sds: Array, floor: float, ceiling: float | Array
) -> Points:
    low, high = np.maximum(centre - SIGMAS * sds, floor), np.minimum(centre + SIGMAS * sds, ceiling)
    beyond = (values < low - ON_THE_LINE * sds) | (values > high + ON_THE_LINE * sds)
    return Points(name, values, centre, sds, low, high, {1: beyond})


def _statistic(limits: Limits) -> str:
    names = {"p": "Proportion defective", "np": "Number defective", "c": "Defects", "u": "Defects per unit"}
    return names.get(
        limits.design.chart, "Reading" if limits.design.chart == "individuals" else "Subgroup mean"
    )


def _possible(limits: Limits, samples: Samples) -> tuple[float, float | Array]:
    chart = limits.design.chart
    if chart in ATTRIBUTES:
        return 0.0, samples.sizes if chart == "np" else 1.0 if chart == "p" else math.inf
    return _bounds(limits)


def _bounds(limits: Limits) -> tuple[float, float]:
    floor, ceiling = limits.design.floor, limits.design.ceiling
    return -math.inf if floor is None else floor, math.inf if ceiling is None else ceiling


def _dispersion(limits: Limits, samples: Samples, before: Carry) -> Points:
    by_sd = limits.design.chart == "xbar-s"
    if limits.design.subgrouped:
        name, values = ("Subgroup sd", samples.sds) if by_sd else ("Subgroup range", samples.ranges)
        means, sds = spread_moments(samples.sizes, by_sd=by_sd)
    else:
        name, values = "Moving range", np.abs(np.diff(samples.values, prepend=before.values[-1:] or math.nan))
        means, sds = spread_moments(np.full(len(samples), 2.0), by_sd=False)
    floor, ceiling = _bounds(limits)
    return _within(name, values, limits.sigma * means, limits.sigma * sds, 0.0, ceiling - floor)


def _ewma(limits: Limits, values: Array, sds: Array, carry: Carry) -> tuple[Points, Carry]:
    """With exact limits, which open out over the first points and follow the subgroup sizes.

    See S. W. Roberts, "Control chart tests based on geometric moving averages", Technometrics 1 (1959).
    """
    weight = limits.design.weight
    means = _fading(weight * (values - limits.centre), 1 - weight, carry.ewma)
    variances = _fading((weight * sds) ** 2, (1 - weight) ** 2, carry.ewma_variance)
    centre = np.full(values.size, limits.centre)
    points = _within("EWMA", centre + means[1:], centre, np.sqrt(variances[1:]), *_bounds(limits))
    return points, replace(carry, ewma=float(means[-1]), ewma_variance=float(variances[-1]))


def _fading(terms: Array, kept: float, start: float) -> Array:
    return np.array(list(accumulate(terms.tolist(), lambda total, term: kept * total + term, initial=start)))


def _cusum(limits: Limits, scores: Array, carry: Carry) -> tuple[Points, Carry]:
    """The tabular CUSUM of E. S. Page, "Continuous inspection schemes", Biometrika 41 (1954).

    A signal does not reset the sums.
    """
    slack, interval = limits.design.slack, np.full(scores.size, limits.design.interval)
    upper, lower = (
        np.array(list(accumulate(terms.tolist(), lambda total, term: max(total + term, 0.0), initial=start)))
        for terms, start in ((scores - slack, carry.upper), (-scores - slack, carry.lower))
    )
    sums = upper[1:], 0.0 - lower[1:]
    values = np.where(sums[0] >= -sums[1], *sums)
    broken = {1: np.abs(values) > interval + ON_THE_LINE}
    zeros = np.zeros(scores.size)
    points = Points("Cumulative sum", values, zeros, zeros + 1, -interval, interval, broken, sums)
    return points, replace(carry, upper=float(upper[-1]), lower=float(lower[-1]))
