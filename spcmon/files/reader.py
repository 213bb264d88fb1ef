"""A file's readings as a stream of chunks, in the order they were written."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from spcmon import censoring, times
from spcmon.errors import InputError
from spcmon.files import words
from spcmon.files.dates import Ints
from spcmon.files.formats import Upload, open_sheet
from spcmon.files.header import find_header
from spcmon.files.options import Options
from spcmon.files.places import Places, by_line
from spcmon.files.plan import Part, Plan, make_plan
from spcmon.files.report import Report, listed
from spcmon.files.rows import Floats, RowReader, Rows
from spcmon.files.sentinels import Suspects
from spcmon.files.sheet import Progress
from spcmon.sources import zones

_GATHERED_CELLS = 250_000  # enough that each of a thousand tags gets a chunk worth handling


class Chunk(NamedTuple):
    """Some readings of one series. In a file without times, the line stands in for the time."""

    series: str
    times: Ints
    values: Floats
    lines: Ints
    labels: tuple[str, ...] = ()  # in a series of labels, each value is a position in these


class Export:
    """A file whose layout is known. Its report is complete once `chunks` has run to the end."""

    def __init__(self, path: Path, plan: Plan, report: Report) -> None:
        self.path, self.report, self._plan, self._planned = path, report, plan, report
        self.timed = all(part.table.clock for part in plan.parts)
        self.is_wide = len(plan.parts) == 1 and not plan.parts[0].table.tags
        self.wordy, self.columns = plan.wordy, plan.header.columns
        # The plant's, as given or as stated above the header.
        self.zone = plan.options.timezone or (plan.zone if isinstance(plan.zone, ZoneInfo) else None)
        self._origins: dict[str, list[str]] = {}

    def places(self, wanted: Ints) -> Places:
        """How to name the readings on the `wanted` lines."""
        plan = self._plan
        if self.timed:
            return Places(
                "number" if any(p.table.clock and p.table.clock.numbered for p in plan.parts) else "time"
            )
        if plan.numbering is None:
            return Places("line")
        read = [(batch.lines, plan.numbering.read(batch, plan.order)[0]) for batch in plan.batches()]
        lines, moments = map(np.concatenate, zip(*read, strict=True))
        own = np.isin(lines, wanted)
        places = by_line(lines[own], moments[own])
        if places.by == "number" and moments[own][0] > moments[own][-1]:
            name = plan.numbering.date.name
            self.report.warnings.append(
                f"The numbers in {name!r} fall, but the rows were taken in the order of the file. "
                f"If the newest part comes first, give --time {name!r}."
            )
        return places

    def chunks(self, progress: Progress | None = None) -> Iterator[Chunk]:
        self.report = report = deepcopy(self._planned)
        streams = [_Stream(self._plan, part, report) for part in self._plan.parts]
        with _naming(self.path):
            for batch in self._plan.batches(progress):
                report.skip("more cells than the header", batch.overfull)
                report.skip("cut short at the end of the file", batch.cut_short)
                for stream in streams:
                    stream.gathered.append(stream.reader.read(batch))
                    if stream.is_ready(_GATHERED_CELLS // len(streams)):
                        yield from stream.flush()
            for stream in streams:
                stream.reader.finish()
                yield from stream.flush()
                report.warnings += stream.warnings()
                self._origins |= stream.origins
            self._check_found(streams)

    def whole(self, names: list[str], progress: Progress | None = None) -> list[Chunk]:
        """All the readings of each of these columns or tags, in time order."""
        gathered, labels = defaultdict(list), {}
        for chunk in self.chunks(progress):
            gathered[chunk.series].append(chunk[1:4])
            labels[chunk.series] = chunk.labels
        found = []
        for series in map(self._series_meant, names):
            moments, values, lines = map(np.concatenate, zip(*gathered[series], strict=True))
            order = np.argsort(moments, kind="stable")
            found.append(Chunk(series, moments[order], values[order], lines[order], labels[series]))
        return found

    def numeric_series(self, progress: Progress | None = None) -> list[str]:
        """The names of the series of numbers that the options select, which by default is all of them."""
        return list(dict.fromkeys(chunk.series for chunk in self.chunks(progress) if not chunk.labels))

    def _series_meant(self, name: str) -> str:
        series = list(self._origins)
        owners = [(at, alias) for at, aliases in enumerate(self._origins.values()) for alias in aliases]
        by_alias = {owners[index][0] for index in words.find(name, [alias for _, alias in owners])}
        found = words.find(name, series) or sorted(by_alias)
        if not found:
            skipped = (f"{entry}." for entry in self.report.skipped[:3])
            raise InputError(" ".join([f"{self.path}: there are no readings of {name!r}.", *skipped]))
        if len(found) > 1:
            raise InputError(
                f"{self.path}: {name!r} covers {len(found):,} series. Name one of "
                f"{listed(series[index] for index in found)}, or take them together with --tag none."
            )
        return series[found[0]]

    def _check_found(self, streams: list["_Stream"]) -> None:
        names = [name for stream in streams for name in stream.names()]
        for name in self._plan.tags:
            words.choose(name, names, "column or tag")
        if not self.report.readings:
            raise InputError(
                " ".join(["there are no readings.", *(f"{s}." for s in self.report.skipped[:3])])
            )


@contextmanager
def open_export(
    file: Path | Upload, options: Options | None = None, progress: Progress | None = None
) -> Iterator[Export]:
    """Look a file over, or raise InputError saying why it cannot be read for certain."""
    options, report = options or Options(), Report()
    path = Path(file.name) if isinstance(file, Upload) else file
    with ExitStack() as stack:
        with _naming(path):
            sheet = stack.enter_context(open_sheet(file, options, report))
            plan = make_plan(sheet, options, report, progress)
        yield Export(path, plan, report)


def columns_of(file: Path | Upload, options: Options) -> list[str]:
    """By the header alone, so that they can be offered even if the rest cannot be read for certain."""
    with open_sheet(file, options, Report()) as sheet:
        return find_header(sheet.head(), sheet.extent.width, options.header_row).columns


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Stream:
    """Gathers the rows of one table, brings their times to UTC and deals them out to their series."""

    def __init__(self, plan: Plan, part: Part, report: Report) -> None:
        self.plan, self.part, self.report = plan, part, report
        self.reader = RowReader(plan, part, report)
        self.gathered: list[Rows] = []
        self.suspects: defaultdict[str, Suspects] = defaultdict(Suspects)
        self.origins: dict[str, list[str]] = {}  # the column of each series, its tag, and the parts of that
        self.first_censored: dict[str, tuple[int, float]] = {}  # line and substitute
        self.latest = (0, 0)  # time and line
        self.offset = part.table.clock.stated_offset() if part.table.clock else None
        # "UTC+1" in a header often names the winter offset of a zone, so --timezone outranks it.
        self.zone = None if self.offset == 0 else plan.options.timezone
        if self.offset is None and isinstance(plan.zone, ZoneInfo):
            self.zone = plan.zone
        elif self.offset is None and isinstance(plan.zone, int):
            self.offset = plan.zone

    def is_ready(self, cells: int) -> bool:
        if sum(rows.values.size for rows in self.gathered) < cells:
            return False
        # Both passes of a repeated hour must be seen together to be told apart.
        last = self.gathered[-1].times[-1:]
        return self.zone is None or (len(last) > 0 and not zones.doubtful(last, self.zone).any())

    def flush(self) -> Iterator[Chunk]:
        if not any(len(rows.lines) for rows in self.gathered):
            return
        rows, self.gathered = Rows.join(self.gathered), []
        order = np.argsort(rows.tags, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(rows.tags[order])) + 1)
        moments = self._in_utc(rows, groups)
        self.latest = max(self.latest, (int(moments.max()), int(rows.lines[moments.argmax()])))
        tags = list(self.reader.tags)
        for at, column in enumerate(self.part.columns):
            if column in self.part.labels and len(kept := np.flatnonzero(~np.isnan(rows.values[:, at]))):
                yield self._chunk("", at, rows, moments, kept)
        for group in groups:
            for at, column in enumerate(self.part.columns):
                if column not in self.part.labels and len(kept := group[~np.isnan(rows.values[group, at])]):
                    yield self._chunk(tags[rows.tags[group[0]]], at, rows, moments, kept)

    def _chunk(self, tag: str, at: int, rows: Rows, moments: Ints, kept: Ints) -> Chunk:
        column, values, lines = self.part.columns[at], rows.values[kept, at], rows.lines[kept]
        name = self.part.series(tag, column)
        self.origins[name] = [column.name, tag, *self.reader.tag_parts.get(tag, ())]
        self.report.readings[name] = self.report.readings.get(name, 0) + len(values)
        if labels := self.reader.labels.get(name):
            return Chunk(name, moments[kept], values, lines, tuple(labels.codes))
        unit = self.reader.units.first.get(self.reader.tags[tag])
        if unit := unit or self.plan.notations[column.index].unit or column.unit:
            self.report.units[name] = unit
        if (censored := rows.censored[kept, at]).any():
            self.report.censored[name] = self.report.censored.get(name, 0) + int(censored.sum())
            self.first_censored.setdefault(name, (lines[censored][0], values[censored][0]))
        self.suspects[name].watch(values[~censored], lines[~censored])
        return Chunk(name, moments[kept], values, lines)

    def names(self) -> list[str]:
        table = self.part.table
        series = [table.series(tag, column) for tag in self.reader.tags for column in self.part.columns]
        return [
            *series,
            *self.reader.tags,
            *chain(*self.reader.tag_parts.values()),
            *(column.name for column in table.columns),
        ]

    def warnings(self) -> list[str]:
        found = [text for name, suspects in self.suspects.items() for text in suspects.warnings(name)]
        found += [
            f"{name!r} has {self.report.censored[name]:,} of {self.report.readings[name]:,} readings censored, "
            f"that is, known only to lie beyond a limit. They enter all figures as {censoring.RULE}: "
            f"line {line} as {value:.10g}."
            for name, (line, value) in self.first_censored.items()
        ]
        moment, line = self.latest
        if moment > times.now() + times.DAY:
            found.append(f"Line {line} is dated in the future, {times.iso(moment)}. It was kept.")
        return found

    def _in_utc(self, rows: Rows, groups: list[Ints]) -> Ints:
        if rows.zoned.all():
            if self.part.table.clock and not self.part.table.clock.numbered:
                self.report.decisions.setdefault("time zone", "as each time states")
            return rows.times
        if self.zone is None:
            self.report.decisions["time zone"] = (
                "none stated, so UTC (for local times give --timezone)"
                if self.offset is None
                else "as the header states"
            )
            return np.where(rows.zoned, rows.times, rows.times - (self.offset or 0))
        self.report.decisions["time zone"] = str(self.zone)
        moments = zones.to_utc(rows.times, self.zone)
        if len(groups) > 1:
            repeated = zones.doubtful(rows.times, self.zone)
            for group in groups:
                if repeated[group].any():
                    moments[group] = zones.to_utc(rows.times[group], self.zone)
        return np.where(rows.zoned, rows.times, moments)
