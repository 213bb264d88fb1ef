"""What the plant was doing at each reading of a file. The rules are a monitor's, from `sources.context`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from spcmon import times
from spcmon.config.entry import MAX_PREDICTORS, Monitor, Running
from spcmon.errors import InputError, suggest
from spcmon.files import Chunk, Export, Options, words
from spcmon.monitoring.readings import Flaw, Readings, Times, Values, usual_interval
from spcmon.sources import joining
from spcmon.sources.cleaning import MODE, RUNNING, Raw
from spcmon.sources.columns import Wanted, is_state, wanted_columns
from spcmon.sources.context import Context
from spcmon.sources.labels import as_label, as_state, code_of
from spcmon.sources.modes import MAX_MODES

LINE = "line"  # a column of the rows, until they are readings
_TOLERANCE = 5 * times.MINUTE  # as for a monitor
_FEW_MODES = 20
_REASONS = {
    "stopped": "while stopped",
    "settling": "while settling",
    "no_context": "whose state, mode or age of tool is unknown",
    "no_predictor": "without a predictor",
    "no_rate": "with no earlier total to give a rate",
    "counter_reset": "at a reset of the counter",
    "null": "without a value of any tag",
}


@dataclass(frozen=True)
class Situation:
    """Named like the config's keys. Only a `signal` of "counter" matters here."""

    predictors: tuple[str, ...] = ()
    running: Running | None = None
    settle: int | None = None
    mode: str | None = None
    cycle: int | None = None
    wear: str | None = None
    signal: str | None = None

    def __post_init__(self) -> None:
        if self.settle and not (self.running or self.mode):
            raise InputError("--settle counts from a start or a changeover. Add --running or --mode.")
        if len(self.predictors) > MAX_PREDICTORS:
            raise InputError(f"--predictor can name {MAX_PREDICTORS} columns. Keep those that matter most.")
        if both := [name for name in self.labels if words.find(name, self.numbers)]:
            raise InputError(f"{both[0]!r} is named both for its labels and for its numbers. Leave one out.")

    @cached_property
    def entry(self) -> Monitor:
        keys = {key: getattr(self, key) for key in ("running", "settle", "mode", "cycle", "wear")}
        signal = "counter" if self.signal == "counter" else None
        return Monitor.model_construct(name="file", predictor=list(self.predictors), signal=signal, **keys)

    @property
    def is_plain(self) -> bool:
        """Whether it says no more than the paper's model has, which is one predictor."""
        keys = (self.running, self.mode, self.cycle, self.wear, self.entry.signal)
        return len(self.predictors) < 2 and not any(keys)

    @property
    def wanted(self) -> dict[str, Wanted]:
        return wanted_columns(self.entry)

    @property
    def numbers(self) -> list[str]:
        return [str(one.column) for one in self.wanted.values() if one.cells == "number"]

    @property
    def labels(self) -> list[str]:
        return [str(one.column) for one in self.wanted.values() if one.cells != "number"]

    @property
    def columns(self) -> list[str]:
        return [*self.numbers, *self.labels]

    def to_read(self, options: Options, judged: tuple[str, ...]) -> Options:
        """With no `judged` columns, all numbers are read."""
        for one in self.wanted.values():
            if one.cells != "number" and words.find(str(one.column), judged):
                flag = one.key.partition(".")[0]
                raise InputError(f"--{flag} names {one.column!r}, which holds the readings. Name another.")
        beside = tuple(name for name in self.numbers if not words.find(name, judged))
        return replace(
            options,
            values=judged and (*judged, *self.numbers),
            labels=tuple(self.labels),
            unbounded=(*options.unbounded, *beside),
            unscreened=tuple(name for name in beside if name not in self.predictors),
        )


@dataclass(frozen=True)
class Situated:
    """The readings that count, in one mode if there are modes, with their `lines`."""

    mode: str | None
    readings: Readings
    lines: Times
    left_out: Mapping[str, int] = field(default_factory=dict)  # by the name of the flaw


def left_out_in_words(left_out: Mapping[str, int]) -> str:
    said = ", ".join(f"{count:,} {_REASONS[reason]}" for reason, count in left_out.items())
    return said and f"Readings left out: {said}."


def rows_of(moments: Times, values: Values, lines: Times, columns: Mapping[str, Values]) -> Raw:
    return Raw(moments, values, np.zeros(moments.size, np.uint8), {**columns, LINE: lines.astype(float)})


def situate(
    export: Export, situation: Situation, raw: Raw, others: Mapping[str, Chunk], series: str | None = None
) -> list[Situated]:
    """`raw` is from `rows_of`, and `others` has each of the situation's columns."""
    _check_times(export, situation)
    chunks = {name: others[str(one.column)] for name, one in situation.wanted.items()}
    coded = {name: _coded(chunks[name], one) for name, one in situation.wanted.items()}
    if (running := situation.running) and RUNNING in coded:
        _check_states(running, chunks[RUNNING])
        states = rows_of(*coded[RUNNING][1:4], {})
        raw = joining.with_switches(raw, running, states, int(states.times[0]), int(raw.times[-1]))
    for name, other in coded.items():
        raw = raw.with_column(name, _held(raw, other) if is_state(name) else _recent(raw, other))
    missing = raw.columns[LINE][raw.flaws == Flaw.NO_PREDICTOR].astype(np.int64)
    export.report.skip("no predictor at the time", missing, series)
    context = Context(situation.entry, export.zone or ZoneInfo("UTC"))
    raw = context.with_phase(context.apply(raw))
    # The marks of starts and stops have done their work, and are no rows of the file.
    raw = raw[~np.isnan(raw.columns[LINE])]
    if running and (raw.flaws == Flaw.STOPPED).all():
        raise InputError(
            "By --running the machine never ran, so no reading counts. Check its column and value."
        )
    if (falls := raw.columns[LINE][raw.flaws == Flaw.COUNTER_RESET]).size > max(len(raw) / 4, 2):
        raise InputError(
            f"--signal counter: {series!r} falls in {falls.size:,} of {len(raw):,} rows, first on line "
            f"{falls[0]:.0f}, so it is no running total. Leave the option out."
        )
    if not situation.mode:
        return [_situated(None, raw)]
    names = {code_of(as_label(label)): as_label(label) for label in chunks[MODE].labels}
    codes = raw.columns[MODE]
    seen = list(dict.fromkeys(codes[~np.isnan(codes)].tolist()))
    _check_modes(chunks[MODE].series, len(seen), len(raw))
    # Rows from before the first mode is known are told of with the first.
    codes = np.nan_to_num(codes, nan=seen[0])
    return [_situated(names[code], raw[codes == code]) for code in seen]


def _situated(mode: str | None, raw: Raw) -> Situated:
    counts, usable = np.bincount(raw.flaws), raw[raw.flaws == 0]
    left_out = {Flaw(flaw).name.lower(): int(count) for flaw, count in enumerate(counts) if flaw and count}
    columns = {name: column for name, column in usable.columns.items() if name not in (LINE, MODE)}
    lines = usable.columns[LINE].astype(np.int64)
    return Situated(mode, Readings(usable.times, usable.values, columns), lines, left_out)


def _check_times(export: Export, situation: Situation) -> None:
    given = {
        "--settle": situation.settle,
        "--cycle": situation.cycle,
        "--signal counter": situation.entry.signal,
    }
    if not export.timed and (flag := next((flag for flag, value in given.items() if value), None)):
        raise InputError(
            f"{flag} needs times, and no column holds dates. Name one with --time, or leave it out."
        )


def _check_states(running: Running, states: Chunk) -> None:
    seen = set(map(as_state, states.labels))
    for state in running.states:
        if as_state(state) not in seen:
            raise InputError(
                f"--running: {states.series!r} is never {state!r}. {suggest(str(state), states.labels)}"
            )


def _check_modes(column: str, modes: int, rows: int) -> None:
    if not modes:
        raise InputError(f"--mode: {column!r} has no value before the last reading. Name another column.")
    if modes > MAX_MODES or (modes >= _FEW_MODES and 2 * modes > rows):
        raise InputError(
            f"--mode: {column!r} has {modes:,} different values in {rows:,} rows, as a serial or batch number "
            f"would. Name a column whose values come round again, such as the product, with {MAX_MODES} at most."
        )


def _coded(chunk: Chunk, wanted: Wanted) -> Chunk:
    if wanted.cells == "number":
        return chunk
    spelt = as_state if wanted.cells == "state" else as_label
    codes = np.array([code_of(spelt(label)) for label in chunk.labels])
    return chunk._replace(values=codes[chunk.values.astype(np.intp)])


def _same_row(raw: Raw, other: Chunk) -> tuple[Values, int]:
    """The other's value in each row, where it has the row's time. Also how many rows it has at all."""
    by_line, lines = np.argsort(other.lines), raw.columns[LINE]
    at = by_line.take(np.searchsorted(other.lines[by_line], lines), mode="clip")
    shared = other.lines[at] == lines
    return np.where(shared & (other.times[at] == raw.times), other.values[at], np.nan), int(shared.sum())


def _held(raw: Raw, other: Chunk) -> Values:
    """A state holds until the next, however long ago it was written."""
    own, _ = _same_row(raw, other)
    return np.where(np.isnan(own), joining.as_of(raw.times, rows_of(*other[1:4], {})), own)


def _recent(raw: Raw, other: Chunk) -> Values:
    """A predictor comes from the same row if the two share rows, and is otherwise the latest at the time."""
    own, shared = _same_row(raw, other)
    if 0 < shared == np.count_nonzero(~np.isnan(own)):
        return own
    tolerance = max(_TOLERANCE, 2 * (usual_interval(other.times) or 0))
    return joining.as_of(raw.times, rows_of(*other[1:4], {}), tolerance)
