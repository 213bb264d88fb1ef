"""A control chart of a file: its readings grouped into points, the limits, and capability."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spcmon.charts import kinds
from spcmon.charts.capability import Spec
from spcmon.charts.limits import (
    Design,
    Exclusion,
    Limits,
    fit_limits,
    fixed_limits,
    kept_points,
    within_bounds,
)
from spcmon.charts.samples import Samples, singles, starts_of, subgroups
from spcmon.charts.study import Study, study
from spcmon.errors import InputError
from spcmon.files import Chunk, Export, Options, Places, Upload, open_export
from spcmon.services import specs, worksheet
from spcmon.stats import Array
from spcmon.text import plural

# Beyond this size the range wastes most of a subgroup, and its constants lose their digits.
_LARGEST_FOR_RANGES = 1000
Starts = NDArray[np.intp]
Stage = Callable[[str], Callable[[float], None]]


@dataclass(frozen=True)
class Request:
    """`subgroup` and `size` are each a number, or the name of a column."""

    design: Design
    values: tuple[str, ...]
    subgroup: int | str | None = None
    size: float | str | None = None
    rules: tuple[int, ...] = (1,)
    limits_from: int | None = None
    excluded: tuple[Exclusion, ...] = ()
    centre: float | None = None
    sigma: float | None = None
    spec: Spec = Spec()  # noqa: RUF009 (it is frozen)
    bounds: tuple[float, float] | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        chart = self.design.chart
        kinds.check_rules(chart, self.rules)
        counted, several = chart in kinds.ATTRIBUTES, len(self.values) > 1
        faults = {
            "Several --value columns make a subgroup of each row. Leave out --subgroup.": (
                several and self.subgroup is not None
            ),
            f"--type {chart} needs subgroups. Give --subgroup N or COL, or --value for each column of a row.": (
                self.design.subgrouped and not several and self.subgroup is None
            ),
            "--subgroup must be a column, or 2 or more readings. For single readings use --type individuals.": (
                isinstance(self.subgroup, int) and not 2 <= self.subgroup < 2**31
            ),
            f"--type {chart} needs --size: the column of sample sizes, or one size for all.": (
                chart in kinds.SIZED and self.size is None
            ),
            "--size is for p, np, c and u charts. For subgroups of measurements use --subgroup.": (
                not counted and self.size is not None
            ),
            f"--lsl, --usl, --target and --bounds are for measurements. Leave them out of a {chart} chart.": (
                counted and (self.spec != Spec() or self.bounds is not None)
            ),
            "The sigma of counts follows from their centre. Leave out --sigma.": counted
            and self.sigma is not None,
            "Laney's correction is measured on a baseline. Leave out --centre or --laney.": (
                self.design.laney and self.centre is not None
            ),
            "--limits-from must be 2 or more points. 25 are usual.": self.limits_from is not None
            and self.limits_from < 2,
        }
        for message, found in faults.items():
            if found:
                raise InputError(message)


@dataclass(frozen=True, eq=False)
class Charted:
    """`times` and `lines` are those of each point's first reading, and `labels` its subgroup's name."""

    series: str
    unit: str
    study: Study
    times: NDArray[np.int64]
    lines: NDArray[np.int64]
    labels: list[str] | None
    warnings: list[str]
    places: Places

    @property
    def place_name(self) -> str:
        return "Label" if self.labels else self.places.heading

    def place(self, point: int) -> str:
        return self.labels[point] if self.labels else self.places.cell(int(self.times[point]))

    @property
    def extent(self) -> str:
        study, sizes = self.study, self.study.samples.sizes
        said = plural(len(study.chart), "reading" if study.chart.dispersion else "sample")
        if study.chart.limits.design.subgrouped:
            said = plural(len(study.chart), "subgroup")
        if (sizes != 1).any():
            said += " of " + " to ".join(
                dict.fromkeys(f"{size:,.10g}" for size in (sizes.min(), sizes.max()))
            )
        if self.places.by != "line":
            first, last = (self.places.label(int(end)) for end in (self.times.min(), self.times.max()))
            said += f", from {first} to {last}"
        return said


def chart_file(
    path: Path | Upload, options: Options, request: Request, stage: Stage
) -> tuple[Export, Charted]:
    """`stage` names a stage of the work, and gives the function that is told of its progress."""
    size = (request.size,) if isinstance(request.size, str) else ()
    options = replace(options, values=request.values + size, unbounded=size)

    def attempt(options: Options) -> tuple[Export, Charted]:
        with open_export(path, options, stage("Looking over")) as export:
            columns = export.whole([*options.values, *options.labels], stage("Reading"))
            return export, _chart(export, columns, request, labelled=bool(options.labels))

    if not isinstance(name := request.subgroup, str):
        return attempt(options)
    try:
        return attempt(replace(options, labels=(name,)))
    except InputError as error:
        if f"no column {name!r}" not in str(error):
            raise
        # A column of dates is a clock to the reader, and no label. Readings of one time are then a subgroup.
        return attempt(replace(options, time=name))


def _chart(export: Export, columns: list[Chunk], request: Request, *, labelled: bool) -> Charted:
    report, design, count = export.report, request.design, len(request.values)
    series = worksheet.across(columns[:count], report)
    worksheet.check_magnitude(series)
    unit = report.units.get(series.series, "") if request.unit is None else request.unit
    labels, warnings, bounds = None, list[str](), None
    starts = np.arange(series.values.size)
    if design.chart in kinds.ATTRIBUTES:
        size = columns[count] if isinstance(request.size, str) else request.size
        series, sizes = (series, None) if size is None else worksheet.with_sizes(series, size, report)
        samples, starts = _counts(series, sizes, design.chart), np.arange(series.values.size)
    else:
        if labelled:
            series, codes = worksheet.beside(series, columns[count], "subgroup", report)
            series, starts, labels = _by_label(series, codes.astype(np.intp), columns[count].labels)
        elif isinstance(request.subgroup, int):
            starts = _by_count(series, request.subgroup, export, warnings)
        elif design.subgrouped:
            shares_rows = np.unique(series.lines).size < series.lines.size
            starts = starts_of(series.lines if shares_rows else series.times)
        samples = subgroups(series.values, starts) if design.subgrouped else singles(series.values)
        if design.chart != "xbar-s" and samples.sizes.max() > _LARGEST_FOR_RANGES:
            raise InputError(
                f"A subgroup of {samples.sizes.max():,.0f} is too large for ranges. Use --type xbar-s."
            )
        bounds = worksheet.bounds_of(series, request.bounds, unit)
        (lsl, usl), stated = specs.with_stated(report, series.series, (request.spec.lsl, request.spec.usl))
        request = replace(request, spec=replace(request.spec, lsl=lsl, usl=usl))
        warnings += stated
    warnings += specs.of_censored(report, series.series)

    first = request.limits_from or len(samples)
    if first > len(samples):
        raise InputError(
            f"--limits-from is {first:,}, but the chart has only {len(samples):,} points. Give fewer."
        )
    limits = within_bounds(_limits(request, samples[:first]), bounds, float(samples.sizes.min()))
    studied = np.pad(kept_points(first, request.excluded), (0, len(samples) - first))
    found = study(
        limits,
        samples,
        request.rules,
        studied=studied,
        readings=series.values,
        spec=request.spec,
        bounds=bounds,
    )
    return Charted(
        series.series,
        unit,
        found,
        series.times[starts],
        series.lines[starts],
        labels,
        warnings,
        export.places(series.lines),
    )


def _counts(series: Chunk, sizes: Array | None, chart: str) -> Samples:
    worksheet.check_counts(series, sizes, defectives=chart in kinds.OF_DEFECTIVES)
    if chart == "c" and sizes is not None and np.ptp(sizes):
        raise InputError("A c chart needs samples of one size, and these vary. Use --type u.")
    return singles(series.values, sizes)


def _by_label(
    series: Chunk, codes: NDArray[np.intp], names: tuple[str, ...]
) -> tuple[Chunk, Starts, list[str]]:
    starts = starts_of(codes)
    if starts.size == codes.size:
        # No two neighbours share a label: the columns of a worksheet have been stacked, one under another.
        _, firsts, which = np.unique(codes, return_index=True, return_inverse=True)
        order = np.argsort(firsts[which], kind="stable")
        series, codes = worksheet.take(series, order), codes[order]
        starts = starts_of(codes)
    return series, starts, [names[code] for code in codes[starts].tolist()]


def _by_count(series: Chunk, size: int, export: Export, warnings: list[str]) -> Starts:
    """A missing reading keeps its place, or it would shift every later subgroup."""
    lines, skipped = series.lines, [s for s in export.report.skipped if s.column == series.series]
    missing, steps = sum(entry.count for entry in skipped), np.diff(series.lines)
    if missing:
        first = min(int(lines.min()), *(entry.lines[0] for entry in skipped))
        if ((steps > 0).all() or (steps < 0).all()) and lines.max() - first < lines.size + missing:
            return starts_of((lines - first) // size)
        warnings.append(
            f"Subgroups of {size} were counted off without the skipped readings, which may have shifted them. "
            "A column that names each reading's subgroup is safer."
        )
    return np.arange(0, lines.size, size)


def _limits(request: Request, baseline: Samples) -> Limits:
    design, centre = request.design, request.centre
    if centre is None and design.chart in kinds.TIME_WEIGHTED:
        centre = request.spec.target
    if centre is not None and (request.sigma is not None or design.chart in kinds.ATTRIBUTES):
        fixed = fixed_limits(design, centre, request.sigma, size=float(baseline.sizes.mean()))
        return replace(fixed, excluded=request.excluded)
    if request.sigma is None:
        return fit_limits(design, baseline, request.excluded, centre=centre)
    return fit_limits(design, baseline, request.excluded, sigma=request.sigma)
