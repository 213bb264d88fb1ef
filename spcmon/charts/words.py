"""A chart in words, alike in a terminal, a report and a page."""

from dataclasses import dataclass

import numpy as np

from spcmon.charts import fitness
from spcmon.charts.judge import Chart, Points
from spcmon.charts.kinds import ATTRIBUTES, RULES, TITLES
from spcmon.charts.limits import Design, Limits
from spcmon.charts.rules import Flags
from spcmon.charts.study import Study
from spcmon.stats import Array
from spcmon.text import measured, plural, some

USUAL_BASELINE = 20  # points, below which limits are only a trial
# With a mean count below this, 3-sigma limits are crossed several times more often than they should be.
_FEW_COUNTS = 1.0


@dataclass(frozen=True)
class Signal:
    """Points in a row, counted from 0, that break one rule on one panel. `value` is the furthest out."""

    first: int
    last: int
    panel: str
    rule: int
    value: str
    what: str

    @property
    def points(self) -> str:
        return f"{self.first + 1:,}" + (f" to {self.last + 1:,}" if self.last > self.first else "")


def title(design: Design) -> str:
    return f"Laney {design.chart}\N{PRIME} chart" if design.laney else f"{TITLES[design.chart]} chart"


def figure(panel: Points, value: float) -> str:
    """A value with the digits that matter on this panel."""
    if panel.statistic in ("Defects", "Number defective") and float(value).is_integer():
        return f"{value:,.0f}"
    return measured(value, float(np.nanmax(panel.sds, initial=0.0)))


def signals(chart: Chart, most: int) -> tuple[list[Signal], int]:
    """The first `most` signals, and how many there are in all."""
    runs = [
        (first, last, panel, rule)
        for panel in (chart.points, chart.dispersion)
        if panel
        for rule, flags in panel.broken.items()
        for part in _by_side(panel, rule, flags)
        for first, last in fitness.episodes(part)
    ]
    return [_signal(*run) for run in sorted(runs, key=lambda run: run[0])[:most]], len(runs)


def _by_side(panel: Points, rule: int, flags: Flags) -> list[Flags]:
    """A point above the limits and the next below them are two signals."""
    above = panel.values > panel.centre
    return [flags & above, flags & ~above] if rule == 1 else [flags]


def _signal(first: int, last: int, panel: Points, rule: int) -> Signal:
    furthest = first + int(np.abs(panel.values - panel.centre)[first : last + 1].argmax())
    high = panel.values[furthest] > panel.centre[furthest]
    what = RULES[rule].replace("on one side of", "above" if high else "below")
    if rule == 1:
        what = "above the upper limit" if high else "below the lower limit"
    return Signal(first, last, panel.statistic, rule, figure(panel, panel.values[furthest]), what)


def verdict(study: Study) -> str:
    count, all_points = int(study.chart.signals.sum()), plural(len(study.chart), "point")
    rules = f"rule{'s' * (len(study.rules) > 1)} {some([*map(str, study.rules)], len(study.rules))}"
    if len(study.rules) == len(RULES):
        rules = "Nelson's eight rules"
    if not count:
        return f"None of the {all_points} signals under {rules}."
    said = f"{count:,} of the {all_points} signal{'s' * (count == 1)} under {rules}."
    if study.by_chance >= 0.5:
        said += f" In a process that is in control, about {study.by_chance:,.0f} would by chance."
    return said


def lines(panel: Points) -> tuple[str, str, str]:
    """The lower limit, the centre line and the upper limit. One that varies is given as its range."""

    def span(values: Array) -> str:
        ends = (figure(panel, float(end(values))) for end in (np.nanmin, np.nanmax))
        return " to ".join(dict.fromkeys(ends)) if not np.isnan(values).all() else ""

    return span(panel.low), span(panel.centre), span(panel.high)


def basis(limits: Limits, count: int) -> str:
    """Where the limits of a chart of `count` points come from."""
    design = limits.design
    if not limits.points:
        said = "The limits are fixed"
    else:
        said = "The limits are set by " + (
            "all the points" if limits.points == count else f"points 1 to {limits.points:,}"
        )
        said += f", less {len(limits.excluded):,} excluded" if limits.excluded else ""
        said += ", about a given centre" if limits.centre_given else ""
    if design.chart in ATTRIBUTES:
        return said + (f", and scaled by a sigma z of {limits.overdispersion:.2f}." if design.laney else ".")
    spreads = (
        "subgroup sds"
        if design.chart == "xbar-s"
        else "subgroup ranges"
        if design.subgrouped
        else "moving ranges"
    )
    said += f". Sigma is {measured(limits.sigma, limits.sigma / 10)}" + (
        f", from the {spreads}." if limits.freedom else ", as given."
    )
    if design.chart == "ewma":
        said += f" The newest point has a weight of {design.weight:g}."
    if design.chart == "cusum":
        centre = measured(limits.centre, limits.sigma)
        said += (
            f" The sums are in sigmas from {centre}, with k = {design.slack:g} and h = {design.interval:g}."
        )
    stops = [f"{bound:.12g}" for bound in (design.floor, design.ceiling) if bound is not None]
    return said + (f" No limit goes past {' or '.join(stops)}, where the readings end." if stops else "")


def chart_warnings(study: Study) -> list[str]:
    limits, found = study.chart.limits, []
    design, used = limits.design, limits.points - len(limits.excluded)
    if 0 < used < USUAL_BASELINE:
        found.append(f"These are trial limits, from only {used} points. Set them again from 25 or more.")
    if (correlation := study.autocorrelation) is not None:
        found.append(
            f"Neighbouring points are correlated ({correlation:.2f}), which this chart does not allow for: "
            + (
                "unless the process has moved, it signals too often. Sample less often, or take out the cause."
                if correlation > 0
                else "it can miss real changes. Look for over-adjustment, or for two streams in turn."
            )
        )
    if study.coarse_step:
        found.append(coarse_gauge(study.coarse_step))
    elif study.skewness and design.chart == "individuals" and not study.in_control:
        found.append(
            f"The readings are skewed towards {'high' if study.skewness > 0 else 'low'} values, so some of the "
            "signals on that side are only the long tail. Subgroup means or an EWMA chart suffer less from it."
        )
    if fitness.is_overdispersed(limits) and not design.laney:
        law, chart = ("binomial", "p") if "p" in design.chart else ("Poisson", "u")
        found.append(
            f"The counts vary {limits.overdispersion:.1f} times as much as {law} ones would. Unless special "
            f"causes explain that, they are overdispersed: use Laney's {chart}\N{PRIME} chart."
        )
    if design.chart in ATTRIBUTES:
        mean = limits.centre * (float(np.median(study.samples.sizes)) if design.chart in ("p", "u") else 1)
        if mean < _FEW_COUNTS:
            found.append(
                f"A sample has only {mean:.2g} defects on average, so the upper limit is crossed by chance "
                "more often than it should be. Take larger samples."
            )
    return found


def coarse_gauge(step: float) -> str:
    return (
        f"The readings move in steps of {step:.6g}, more than their sd. Control limits from so coarse a gauge "
        "are too narrow, and ordinary readings fall beyond them. Record another digit if you can."
    )
