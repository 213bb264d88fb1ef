"""What `analyze` looks at: the readings of a file, what kind of number they are, and what goes with them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spcmon import times
from spcmon.detection.bounds import Bounds
from spcmon.detection.compare import NoVerdict
from spcmon.detection.counts import fit_counts, normal_scores
from spcmon.detection.rates import Counts
from spcmon.errors import InputError
from spcmon.files import Chunk, Export, Options, Report
from spcmon.monitoring.readings import PREDICTOR, Readings, Values, usual_interval
from spcmon.services import worksheet

SIZE = "size"
_TOLERANCE = 5 * times.MINUTE  # as for a monitor


@dataclass(frozen=True)
class Selection:
    """Which columns to read, and what is known of them. `size` is a column, or one size for all."""

    values: tuple[str, ...]
    predictor: str | None = None
    signal: str | None = None
    size: float | str | None = None
    bounds: tuple[float, float] | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.size is not None and self.bounds:
            raise InputError("Counts with a --size have bounds of their own. Leave out --bounds.")

    @property
    def others(self) -> list[str]:
        return [name for name in (self.predictor, self.size) if isinstance(name, str)]

    def to_read(self, options: Options) -> Options:
        return replace(options, values=(*self.values, *self.others), unbounded=tuple(self.others))


@dataclass(frozen=True)
class Subject:
    """Unless it is `timed`, the readings' lines stand in for their times. `signal` is given, or evident."""

    file: Path
    series: str
    predictor: str | None
    unit: str
    timed: bool
    readings: Readings
    signal: str | None
    bounds: Bounds
    columns: int = 1  # with several, each row is a subgroup

    def label(self, moment: int) -> str:
        return times.in_words(moment) if self.timed else f"line {moment}"

    def place(self, moment: int) -> str | int:
        return times.iso(moment) if self.timed else int(moment)

    @property
    def sized(self) -> bool:
        return SIZE in self.readings.columns

    def values(self, readings: Readings) -> Values:
        """What limits and specs are about: the readings, or each count over its sample size."""
        return readings.values / readings.columns[SIZE] if self.sized else readings.values

    def counts(self, readings: Readings) -> Counts | None:
        if self.sized:
            return Counts(readings.values, readings.columns[SIZE], self.signal == "proportion")
        return (
            Counts(readings.values, np.ones(len(readings)), self.bounds.high == 1)
            if self.bounds.counted
            else None
        )

    def comparable(self, readings: Readings) -> Readings:
        """What stands in for the readings when onset and sunset are compared."""
        if not (self.sized and (seen := self.counts(readings))):
            return readings
        if not np.ptp(rates := self.values(readings)):
            raise NoVerdict(f"All {len(readings):,} samples have a rate of {rates[0]:g}.")
        model = fit_counts(seen.counts, seen.sizes, proportion=seen.proportion)
        # Not seed 0, from which the comparison draws its own numbers.
        uniforms = np.random.default_rng([0, 1]).random(len(readings))
        return replace(readings, values=normal_scores(model, seen.counts, seen.sizes, uniforms))


def read_subject(
    export: Export, chosen: Selection, progress: Callable[[float], None] | None = None
) -> Subject:
    columns = export.whole([*chosen.values, *chosen.others], progress)
    report, others = export.report, dict(zip(chosen.others, columns[len(chosen.values) :], strict=True))
    series = worksheet.across(columns[: len(chosen.values)], report)
    unit = report.units.get(series.series, "") if chosen.unit is None else chosen.unit
    if chosen.size is None:
        readings, bounds = Readings(series.times, series.values), _bounds(series, chosen, unit)
        signal = chosen.signal or ("count" if bounds.counted else None)
    else:
        size = others[chosen.size] if isinstance(chosen.size, str) else chosen.size
        series, sizes = worksheet.with_sizes(series, size, report)
        could_be_units = (series.values <= sizes).all() and (sizes == np.rint(sizes)).all()
        signal = chosen.signal or ("proportion" if could_be_units else "count")
        worksheet.check_counts(series, sizes, defectives=signal == "proportion")
        readings = Readings(series.times, series.values, {SIZE: sizes})
        bounds = Bounds(0.0, 1.0 if signal == "proportion" else np.inf)
    predictor = None if chosen.predictor is None else others[chosen.predictor]
    if predictor:
        readings = _with_predictor(series, readings, predictor, report)
    against = predictor.series if predictor else None
    return Subject(
        export.path, series.series, against, unit, export.timed, readings, signal, bounds, len(chosen.values)
    )


def _bounds(series: Chunk, chosen: Selection, unit: str) -> Bounds:
    given = chosen.bounds
    if chosen.signal == "proportion":
        if series.values.max() > 1 and not given:
            raise InputError(
                "--signal proportion needs --size, the column of sample sizes, when --value is the number "
                "defective. For percentages give --bounds 0 100 instead."
            )
        given = given or (0.0, 1.0)
    if chosen.signal != "count":
        return worksheet.bounds_of(series, given, unit)
    worksheet.check_counts(series, None, defectives=False)
    return replace(worksheet.bounds_of(series, given or (0.0, np.inf), unit), counted=True)


def _with_predictor(series: Chunk, readings: Readings, predictor: Chunk, report: Report) -> Readings:
    """The readings that have a predictor, with it.

    The predictor comes from the same row if the two share rows, and is otherwise the latest at the time.
    """
    if predictor.series == series.series:
        raise InputError(f"--value and --predictor are both {series.series!r}. Leave --predictor out.")
    by_line = np.argsort(predictor.lines)
    at = by_line.take(np.searchsorted(predictor.lines[by_line], series.lines), mode="clip")
    same_line = predictor.lines[at] == series.lines
    found = same_line & (predictor.times[at] == series.times)
    if not found.any() or found.sum() < same_line.sum():
        at = np.searchsorted(predictor.times, series.times, "right") - 1
        tolerance = max(_TOLERANCE, 2 * (usual_interval(predictor.times) or 0))
        found = (at >= 0) & (series.times - predictor.times[at] <= tolerance)
    report.skip("no predictor at the time", series.lines[~found], series.series)
    return replace(readings, columns={**readings.columns, PREDICTOR: predictor.values[at]})[found]
