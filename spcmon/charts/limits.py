"""A chart's limits: fitted once to a baseline, or fixed, and small enough to keep as JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcmon.charts.kinds import ATTRIBUTES, OF_DEFECTIVES, SUBGROUPED, TIME_WEIGHTED, TITLES
from spcmon.charts.samples import Samples
from spcmon.charts.sigma import Sigma, moving_range_sigma, within_sigma
from spcmon.detection.bounds import Bounds
from spcmon.errors import InputError
from spcmon.stats import Array


class NoLimits(InputError):
    """The baseline is valid, but too short or too even to set limits. More readings may mend that."""


class Exclusion(NamedTuple):
    """A point of the baseline, counted from 0, that is charted but has no say in the limits."""

    point: int
    cause: str


@dataclass(frozen=True)
class Design:
    """The choices behind a chart. `floor` and `ceiling` are what a reading can possibly be."""

    chart: str
    subgrouped: bool = False  # always so for an Xbar chart; an EWMA or a CUSUM may be
    laney: bool = False
    weight: float = 0.2  # of the newest point in an EWMA
    slack: float = 0.5  # a CUSUM's reference value k, in sigmas
    interval: float = 5.0  # a CUSUM's decision interval h, in sigmas
    floor: float | None = None
    ceiling: float | None = None

    def __post_init__(self) -> None:
        if self.chart not in TITLES:
            raise InputError(f"There is no {self.chart!r} chart. Choose from {', '.join(TITLES)}.")
        if self.chart in SUBGROUPED:
            object.__setattr__(self, "subgrouped", True)
        elif self.subgrouped and self.chart not in TIME_WEIGHTED:
            raise InputError(f"The {self.chart} chart takes no subgroups. Use xbar-r, xbar-s, ewma or cusum.")
        if self.laney and self.chart not in ("p", "u"):
            raise InputError(
                "Laney's correction is for p and u charts. Choose one of those, or leave it out."
            )
        if not 0 < self.weight <= 1:
            raise InputError(
                f"An EWMA's weight must be above 0 and at most 1, such as 0.2, not {self.weight:g}."
            )
        if not (0 <= self.slack < math.inf and 0 < self.interval < math.inf):
            raise InputError("A CUSUM's slack must be 0 or more and its interval above 0, such as 0.5 and 5.")


@dataclass(frozen=True)
class Limits:
    """`centre` is in the units of the chart's points, and `sigma` is that of one reading or one unit.

    On an np chart both are for a sample of `size`, or of any size if that is None. `overdispersion` is
    Laney's sigma z, which widens the limits only if the design says so. `points` is the length of the
    baseline and `freedom` the degrees of freedom of its sigma; both are 0 for fixed limits.
    """

    design: Design
    centre: float
    sigma: float
    size: float | None = None
    overdispersion: float = 1.0
    points: int = 0
    freedom: float = 0.0
    excluded: tuple[Exclusion, ...] = ()
    centre_given: bool = False

    def at(self, sizes: Array) -> tuple[Array, Array]:
        """The centre line, and the sd of a point, for samples of these sizes."""
        if self.design.chart in ("np", "c"):
            ratios = sizes / self.size if self.size else np.ones(sizes.size)
            return self.centre * ratios, self.sigma * np.sqrt(ratios)
        widening = self.overdispersion if self.design.laney else 1.0
        return np.full(sizes.size, self.centre), widening * self.sigma / np.sqrt(sizes)

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"excluded": [exclusion._asdict() for exclusion in self.excluded]}

    @staticmethod
    def from_json(record: Mapping[str, Any]) -> "Limits":
        excluded = tuple(Exclusion(**entry) for entry in record["excluded"])
        return Limits(**{**record, "design": Design(**record["design"]), "excluded": excluded})


def fit_limits(
    design: Design,
    baseline: Samples,
    excluded: Sequence[Exclusion] = (),
    *,
    centre: float | None = None,
    sigma: float | None = None,
) -> Limits:
    """Limits from a baseline. A `centre`, or for measurements a `sigma`, may be given. Raises NoLimits.

    >>> from spcmon.charts.samples import singles
    >>> limits = fit_limits(Design("c"), singles(np.array([3.0, 5, 40, 4])), [Exclusion(2, "new inspector")])
    >>> limits.centre, limits.sigma
    (4.0, 2.0)
    """
    kept = kept_points(len(baseline), excluded)
    if kept.sum() < 2:
        raise NoLimits(f"Limits need at least 2 points, and the baseline has {kept.sum()}. 25 are usual.")
    if design.chart in ATTRIBUTES:
        limits = _of_counts(design, baseline, kept, centre)
    else:
        value, freedom = _sigma(design, baseline, kept) if sigma is None else (sigma, 0.0)
        mean = float(np.average(baseline.values[kept], weights=baseline.sizes[kept]))
        limits = replace(fixed_limits(design, mean if centre is None else centre, value), freedom=freedom)
    return replace(
        limits, points=len(baseline), excluded=tuple(sorted(excluded)), centre_given=centre is not None
    )


def fixed_limits(
    design: Design, centre: float, sigma: float | None = None, *, size: float | None = None
) -> Limits:
    """Limits from a standard. The sigma of counts follows from the centre, and on an np chart its `size`."""
    if not math.isfinite(centre):
        raise InputError(f"The centre must be a number, not {centre:g}.")
    if design.chart in ATTRIBUTES:
        most = {"p": 1.0, "np": size or math.inf}.get(design.chart, math.inf)
        if not 0 < centre < most:
            below = f" and below {most:g}" if most < math.inf else ""
            raise InputError(
                f"The centre of this {design.chart} chart must be above 0{below}, not {centre:g}."
            )
        if sigma is None and (design.chart != "np" or size):
            sigma = math.sqrt(centre * (1 - centre / most))
    if sigma is None or not 0 < sigma < math.inf:
        raise InputError("Fixed limits need a sigma above 0: the sd of single readings.")
    return Limits(design, centre, sigma, size if design.chart == "np" else None)


def within_bounds(limits: Limits, bounds: Bounds | None, smallest: float) -> Limits:
    """With those bounds that a limit would otherwise pass, for the `smallest` sample."""
    if bounds is None or limits.design.chart == "cusum":
        return limits
    reach = 3 * limits.sigma / math.sqrt(smallest)
    floor = bounds.low if limits.centre - reach < bounds.low <= limits.centre else None
    ceiling = bounds.high if limits.centre + reach > bounds.high >= limits.centre else None
    return replace(limits, design=replace(limits.design, floor=floor, ceiling=ceiling))


def kept_points(count: int, excluded: Sequence[Exclusion]) -> NDArray[np.bool_]:
    kept = np.ones(count, bool)
    for point, cause in excluded:
        if not 0 <= point < count:
            raise InputError(f"Point {point + 1} cannot be excluded: the baseline is points 1 to {count}.")
        if not cause.strip():
            raise InputError(f"Point {point + 1} can be excluded only for a cause. Say what it was.")
        if not kept[point]:
            raise InputError(f"Point {point + 1} is excluded twice. Give it one cause.")
        kept[point] = False
    return kept


def plotted(chart: str, samples: Samples) -> Array:
    """The statistic of each sample, before any weighting over time."""
    return samples.values / samples.sizes if chart in ("p", "u") else samples.values


def _sigma(design: Design, baseline: Samples, kept: NDArray[np.bool_]) -> Sigma:
    if design.subgrouped and np.isnan(baseline.ranges[kept]).all():
        raise NoLimits("No subgroup of the baseline has two readings. Use an individuals chart.")
    sigma = within_sigma(baseline, kept, by_sd=design.chart == "xbar-s")
    if not sigma.value > 0:
        where = "within its subgroups" if design.subgrouped else "from one to the next"
        raise NoLimits(
            f"The baseline's readings do not vary {where}, so they give no sigma. "
            "Take a longer baseline or a finer gauge, or fix the centre and sigma."
        )
    return sigma


def _of_counts(design: Design, baseline: Samples, kept: NDArray[np.bool_], centre: float | None) -> Limits:
    """See D. B. Laney, "Improved control charts for attributes", Quality Engineering 14 (2002)."""
    chart, counts, sizes = design.chart, baseline.values[kept], baseline.sizes[kept]
    if centre is None:
        if not counts.any() or (chart in OF_DEFECTIVES and (counts == sizes).all()):
            raise NoLimits(
                f"{'Every' if counts.any() else 'No'} unit of the baseline has a defect, so it gives no limits. "
                "Take a longer baseline, or fix the centre."
            )
        centre = float(counts.sum() / sizes.sum() if chart in ("p", "u") else counts.mean())
    limits = fixed_limits(design, centre, size=float(sizes.mean()))
    centres, sds = limits.at(baseline.sizes)
    overdispersion, freedom = moving_range_sigma((plotted(chart, baseline) - centres) / sds, kept)
    if design.laney and not overdispersion > 0:
        raise NoLimits("The baseline's points do not vary, so Laney's correction has nothing to go by.")
    return replace(limits, overdispersion=overdispersion, freedom=freedom)
