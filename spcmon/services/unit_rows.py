"""The tags of a file that make a unit: choosing them, and lining their readings up in time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon.config.entry import Monitor
from spcmon.config.rules import MAX_MEMBERS
from spcmon.errors import InputError, suggest
from spcmon.estimation.arrays import LARGEST
from spcmon.files import Chunk, Export, Options, Places, words
from spcmon.monitoring.state import Pace
from spcmon.monitoring.unit_readings import column_of
from spcmon.services.situation import Situated, Situation, rows_of, situate
from spcmon.sources import members
from spcmon.sources.catalog import ROW_NUMBER
from spcmon.sources.cleaning import WHOSE, Raw
from spcmon.sources.joining import in_order
from spcmon.sources.labels import code_of
from spcmon.sources.lining_up import LineUp, pace_of

ALL = "all"


@dataclass(frozen=True)
class FileUnit:
    tags: list[str]
    units: Mapping[str, str]
    places: Places
    parts: list[Situated]


def to_read(options: Options, wanted: Sequence[str], situation: Situation) -> Options:
    if situation.running and not situation.running.column:
        raise InputError(
            '--running needs a column here, since a unit has no one reading. Write it like "speed>10".'
        )
    named = () if any(map(_is_pattern, wanted)) else tuple(wanted)
    return replace(situation.to_read(options, named), numbered=not situation.labels)


def read_unit(
    export: Export, wanted: Sequence[str], situation: Situation, progress: Callable[[float], None]
) -> FileUnit:
    names = _matching(export, wanted, situation, progress) if any(map(_is_pattern, wanted)) else wanted
    _check_count(len(set(names)))
    chunks = export.whole([*names, *situation.columns], progress)
    tags = list({chunk.series: chunk for chunk in chunks[: len(names)]}.values())
    _check_count(len(tags))
    # The square of a collector's fault code must not overflow.
    tags = [tag._replace(values=np.where(np.abs(tag.values) > LARGEST, np.nan, tag.values)) for tag in tags]
    raw = _by_row(tags) if export.is_wide else _lined_up(export, tags)
    others = dict(zip(situation.columns, chunks[len(names) :], strict=True))
    lines = np.unique(np.concatenate([tag.lines for tag in tags]))
    series = [tag.series for tag in tags]
    units = {name: export.report.units.get(name, "") for name in series}
    return FileUnit(series, units, export.places(lines), situate(export, situation, raw, others))


def _is_pattern(name: str) -> bool:
    return name.casefold() == ALL or members.is_pattern(name)


def _matching(
    export: Export, wanted: Sequence[str], situation: Situation, progress: Callable[[float], None]
) -> list[str]:
    """As in a config, a pattern passes over row ids, part numbers and the columns that another option names."""
    numeric = export.numeric_series(progress)
    context = {numeric[at] for name in situation.numbers for at in words.find(name, numeric)}
    ids = {name for name in numeric if ROW_NUMBER.search(name) or words.is_named(name, words.NUMBERING)}
    fit = [name for name in numeric if name not in context and name not in ids]
    names = []
    for name in wanted:
        found = (
            fit if name.casefold() == ALL else members.matching(name, fit) if _is_pattern(name) else [name]
        )
        if not found:
            raise InputError(f"--together: no column or tag matches {name!r}. {suggest(name, fit)}")
        names += found
    return list(dict.fromkeys(names))


def _check_count(count: int) -> None:
    if not 2 <= count <= MAX_MEMBERS:
        remedy = "Judge one with --value." if count < 2 else "Split the unit, or name fewer."
        raise InputError(f"--together takes 2 to {MAX_MEMBERS} tags, and this is {count:,}. {remedy}")


def _by_row(tags: Sequence[Chunk]) -> Raw:
    lines = np.unique(np.concatenate([tag.lines for tag in tags]))
    moments, columns = np.zeros(lines.size, np.int64), {}
    for tag in tags:
        rows, column = lines.searchsorted(tag.lines), np.full(lines.size, np.nan)
        moments[rows], column[rows] = tag.times, tag.values
        columns[column_of(tag.series)] = column
    return rows_of(moments, np.zeros(lines.size), lines, columns)[np.argsort(moments, kind="stable")]


def _lined_up(export: Export, tags: Sequence[Chunk]) -> Raw:
    if not export.timed:
        raise InputError(
            "--together cannot tell which readings of these tags belong together. "
            "Name the column of times or part numbers with --time."
        )
    parts = [rows_of(*tag[1:4], {WHOSE: np.full(tag.times.size, code_of(tag.series))}) for tag in tags]
    raw = in_order(parts, parts[0].columns)
    pace = pace_of(raw) or Pace(1, shared=True)
    line_up = LineUp(Monitor.model_construct(name="file"), [tag.series for tag in tags], pace)
    ready = line_up.add(raw)
    return Raw.join([ready, line_up.close(int(raw.times[-1]) + pace.interval)], ready.columns)
