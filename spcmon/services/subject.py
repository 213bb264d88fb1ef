"""What `analyze` looks at: the readings of a file, what kind of number they are, and what goes with them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from spcmon.detection.bounds import Bounds
from spcmon.detection.compare import NoVerdict
from spcmon.detection.counts import fit_counts, normal_scores
from spcmon.detection.rates import Counts
from spcmon.errors import InputError
from spcmon.files import Chunk, Export, Options, Places
from spcmon.files.sentinels import forget_absent
from spcmon.learning import adjustment
from spcmon.monitoring.readings import PREDICTOR, Readings, Values
from spcmon.services import worksheet
from spcmon.services.situation import Situated, Situation, rows_of, situate
from spcmon.stats.circular import mean_direction

SIZE = "sample size"


@dataclass(frozen=True)
class Selection:
    """Which columns to read, and what is known of them. `size` is a column, or one size for all."""

    values: tuple[str, ...]
    situation: Situation = field(default_factory=Situation)
    size: float | str | None = None
    bounds: tuple[float, float] | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.size is not None and self.bounds:
            raise InputError("Counts with a --size have bounds of their own. Leave out --bounds.")
        if self.signal in ("counter", "angle") and self.size is not None:
            raise InputError(
                f"--size is for counts and proportions, not --signal {self.signal}. Leave one out."
            )
        if self.signal == "angle" and self.bounds:
            raise InputError("An angle wraps round, and so has no bounds. Leave out --bounds.")
        if self.signal == "counter" and len(self.values) > 1:
            raise InputError("--signal counter takes one --value. Judge the counters one at a time.")

    @property
    def signal(self) -> str | None:
        return self.situation.signal

    @property
    def sizes(self) -> tuple[str, ...]:
        return (self.size,) if isinstance(self.size, str) else ()

    def to_read(self, options: Options) -> Options:
        options = self.situation.to_read(replace(options, unbounded=self.sizes), self.values)
        return replace(options, values=(*options.values, *self.sizes))


@dataclass(frozen=True)
class Subject:
    """One series, in one `mode` if there are modes. `signal` is given, or evident."""

    file: Path
    series: str
    predictors: tuple[str, ...]
    unit: str
    places: Places
    readings: Readings
    signal: str | None
    bounds: Bounds
    columns: int = 1  # with several, each row is a subgroup
    mode: str | None = None
    left_out: Mapping[str, int] | None = None  # None unless something was said of the plant's doings

    def label(self, moment: int) -> str:
        return self.places.label(moment)

    @property
    def predictor(self) -> str | None:
        """A lone one, which the comparison fits by itself."""
        return self.predictors[0] if PREDICTOR in self.readings.columns and not self.curved else None

    @property
    def curved(self) -> list[str]:
        """The columns by which the readings are adjusted before they are compared."""
        return adjustment.curved(self.readings.columns.keys() - {SIZE})

    @property
    def allowed_for(self) -> str:
        return self.predictor or adjustment.listed(self.curved, "and")

    @property
    def sized(self) -> bool:
        return SIZE in self.readings.columns

    def turned_to(self, direction: float) -> "Subject":
        """Angles, by whole turns, so that they lie near a spec."""
        if not len(values := self.readings.values):
            return self
        turns = round((direction - float(np.median(values))) / 360)
        return replace(self, readings=self.readings.with_values(values + 360 * turns))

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
        scores = normal_scores(model, seen.counts, seen.sizes, uniforms)
        return Readings(readings.times, scores, {n: c for n, c in readings.columns.items() if n != SIZE})


def read_subjects(
    export: Export, chosen: Selection, progress: Callable[[float], None] | None = None
) -> list[Subject]:
    """One for each mode, or else just one."""
    situation, count = chosen.situation, len(chosen.values)
    names = [*situation.columns, *chosen.sizes]
    columns = export.whole([*chosen.values, *names], progress)
    report, others = export.report, dict(zip(names, columns[count:], strict=True))
    series = worksheet.across(columns[:count], report)
    predictors = tuple(others[name].series for name in situation.predictors)
    if series.series in predictors:
        raise InputError(f"--value and --predictor are both {series.series!r}. Leave --predictor out.")
    if len(set(predictors)) < len(predictors):
        raise InputError(f"--predictor names {max(predictors, key=predictors.count)!r} twice. Give it once.")
    unit = report.units.get(series.series, "") if chosen.unit is None else chosen.unit
    signal, beside = chosen.signal, {}
    if signal == "counter":
        unit = f"{unit} per hour".lstrip()
    if chosen.size is not None:
        size = others[chosen.size] if isinstance(chosen.size, str) else chosen.size
        series, sizes = worksheet.with_sizes(series, size, report)
        could_be_units = (series.values <= sizes).all() and (sizes == np.rint(sizes)).all()
        signal, beside = signal or ("proportion" if could_be_units else "count"), {SIZE: sizes}
        worksheet.check_counts(series, sizes, defectives=signal == "proportion")
    places = export.places(series.lines)

    def subject(part: Situated) -> Subject:
        readings = _unwrapped(part.readings) if signal == "angle" else part.readings
        if beside:
            bounds = Bounds(0.0, 1.0 if signal == "proportion" else np.inf)
        else:
            bounds = _bounds(Chunk(series.series, readings.times, readings.values, part.lines), chosen, unit)
        evident = signal or ("count" if bounds.counted else None)
        known = (export.path, series.series, predictors, unit, places)
        return Subject(
            *known, readings, evident, bounds, count, part.mode, None if situation.is_plain else part.left_out
        )

    parts = situate(export, situation, rows_of(*series[1:4], beside), others, series.series)
    if situation.running and signal != "counter":
        forget_absent(report, series.series, np.concatenate([part.readings.values for part in parts]))
    return list(map(subject, parts))


def _unwrapped(readings: Readings) -> Readings:
    bearing = mean_direction(readings.values) % 360 if len(readings) else 0.0
    return readings.with_values(adjustment.Adjustment(0.0, True, bearing=bearing).unwrapped(readings.values))


def _bounds(series: Chunk, chosen: Selection, unit: str) -> Bounds:
    given = chosen.bounds
    if chosen.signal == "angle" or not series.values.size:
        return Bounds()
    if chosen.signal == "counter":
        return replace(worksheet.bounds_of(series, given or (0.0, np.inf), unit), counted=False)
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
