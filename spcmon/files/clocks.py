"""The columns that say when a row was read: text, a date and a time apart, or a count since some epoch."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon.errors import InputError
from spcmon.files import preamble, words
from spcmon.files.cells import Kind
from spcmon.files.dates import MISSING, Flags, Ints, read_dates, spelling
from spcmon.files.numbers import Notation, read_numbers
from spcmon.files.options import DateOrder, Options
from spcmon.files.sheet import Batch
from spcmon.files.survey import Column, sample_of
from spcmon.times import DAY, HOUR, MAX_NUMBER, MINUTE, NUMBER_ZERO, SECOND

_SERIAL_1970 = 25_569  # spreadsheets count days from 1899-12-30
_ANY_MARK = (Notation(("point", "comma")), Notation(("comma", "point")))


@dataclass(frozen=True)
class Count:
    """Time as a number. The ranges do not overlap, so the size of the number tells which count it is."""

    name: str
    tick: float  # microseconds
    low: float
    high: float
    serial: bool = False
    zero: int = 0  # the moment from which it counts
    zoned: bool = True


_SERIAL = Count("spreadsheet day numbers", DAY, 20_000, 80_000, serial=True)
_NUMBERS = Count("numbers, not times", SECOND, 0, MAX_NUMBER, zero=NUMBER_ZERO)
_TICKS = {"ms": 1000, "s": SECOND, "sec": SECOND, "seconds": SECOND, "min": MINUTE, "h": HOUR}
_COUNTS = [
    _SERIAL,
    Count("WinCC day numbers", DAY / 1e6, 2e10, 8e10, serial=True),
    Count("epoch seconds", SECOND, 3e8, 4.2e9),
    Count("epoch milliseconds", 1e3, 3e11, 4.2e12),
    Count("epoch microseconds", 1, 3e14, 4.2e15),
    Count("epoch nanoseconds", 1e-3, 3e17, 4.2e18),
]


@dataclass(frozen=True)
class Clock:
    date: Column
    count: Count | None = None
    parts: tuple[Column, ...] = ()  # month, day, hour and so on, if `date` holds only the year
    time_of_day: Column | None = None
    milliseconds: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [column for column in (self.date, *self.parts, self.time_of_day, self.milliseconds) if column]

    @property
    def name(self) -> str:
        names = " + ".join(repr(column.name) for column in self.columns)
        return f"{names} ({self.count.name})" if self.count else names

    @property
    def written(self) -> bool:
        """Whether the column is plainly dates, rather than numbers taken for them."""
        return self.date.mostly(Kind.DATE)

    @property
    def numbered(self) -> bool:
        return self.count is _NUMBERS

    def cells(self, batch: Batch) -> Sequence[str]:
        if not self.parts:
            return batch.columns[self.date.index]
        pattern = "{}-{}-{} {}:{}:{}"[: 3 * len(self.parts) + 2]
        return list(map(pattern.format, *(batch.columns[part.index] for part in (self.date, *self.parts))))

    def read(self, batch: Batch, order: DateOrder) -> tuple[Ints, Flags]:
        """Each row's time, or MISSING, and whether it is in UTC already."""
        cells = self.cells(batch)
        moments, zoned = _read_counts(cells, self.count) if self.count else read_dates(cells, order)
        known = moments != MISSING
        if self.time_of_day:
            clock, zoned = read_dates(_with_colons(self.time_of_day, batch), order, dated=False)
            moments, known = moments + clock, known & (clock != MISSING)
        if self.milliseconds:
            extra = read_numbers(batch.columns[self.milliseconds.index], Notation())
            moments = moments + np.where((extra >= 0) & (extra < 1000), extra * 1000, 0).astype(np.int64)
        return np.where(known, moments, MISSING), zoned

    def stated_offset(self) -> int | None:
        """The offset from UTC that the header gives, as in "Time (UTC)" or "Date Time, GMT-05:00"."""
        heading = " ".join(f"{column.heading} {column.unit}" for column in self.columns)
        if match := re.search(r"(?:utc|gmt) ?([+-])(\d\d?):?(\d\d)?", heading, re.IGNORECASE):
            return int(match[1] + "1") * (int(match[2]) * HOUR + int(match[3] or 0) * HOUR // 60)
        return 0 if {"utc", "gmt"} & set(words.tokens(heading)) else None

    def zone_names(self) -> list[str]:
        """Abbreviations in the cells that do not say how far from UTC they are."""
        found = (spelling(shape) for column in self.columns for shape in column.shapes)
        return sorted({each.zone.upper() for each in found if each and each.zone and not each.zoned})


def find_clocks(columns: list[Column], named: list[int]) -> list[Clock]:
    """Every time in a row, from left to right. `named` are the columns a person said hold the time."""
    sample = sample_of(columns)
    written = [Clock(column) for column in columns if column.mostly(Kind.DATE)]
    written = [clock for clock in written if _fits(clock, sample)]
    counted = [
        clock
        for column in columns
        if column.mostly(Kind.NUMBER) and (clock := _counted(column, sample, column.index in named))
        # Beside a written date, "Run time" may be anything: a number must show the same time to be one.
        if not written or column.index in named or any(_agree(clock, other, sample) for other in written)
    ]
    clocks = sorted(written + counted, key=lambda clock: clock.date.index) or list(_in_parts(columns, sample))
    # 18.00.00 has the shape of a date, until it is found to be the time of day of another.
    clocks = [_completed(clock, columns, sample) for clock in clocks]
    return [clock for clock in clocks if not any(clock.date is other.time_of_day for other in clocks)]


def stand_in(columns: list[Column], named: list[int], above: preamble.Rows, options: Options) -> list[Clock]:
    """For want of dates: the time elapsed since a stated start, or else a part or shot number."""
    sample = sample_of(columns)
    offered = [c for c in columns if c.mostly(Kind.NUMBER) and (c.index in named or not named)]
    for column in offered:
        tick = _TICKS.get(column.unit or "s")
        meant = named or words.is_named(column.heading, words.ELAPSED)
        steps = np.diff(read_numbers(column.sample, _ANY_MARK[0]))
        rising = np.sum(steps < 0) < len(steps) / 10 and not is_numbering(column)
        if tick and meant and rising and (start := preamble.start(above, options.date_order)):
            name = f"{column.unit or 's'} since the stated start"
            return [Clock(column, Count(name, tick, -1e7, 3e8, zero=start[0], zoned=start[1]))]
    for column in offered:
        whole = all(shape.strip().isdigit() for shape in column.shapes_of(Kind.NUMBER))
        meant = (named and not words.mentions_time(column.heading)) or (
            options.numbered and is_numbering(column)
        )
        # Where each tag has its own run of numbers, they fall back now and then.
        steps = np.diff(read_numbers(column.sample, _ANY_MARK[0]))
        ordered = 4 * min(np.sum(steps < 0), np.sum(steps > 0)) < np.count_nonzero(steps)
        if whole and meant and ordered and _fits(clock := Clock(column, _NUMBERS), sample, 0.9):
            return [clock]
    return []


def is_numbering(column: Column) -> bool:
    return column.mostly(Kind.NUMBER) and words.is_named(column.heading, words.NUMBERING)


def readings_of(clock: Clock, sample: Batch) -> Ints:
    """The sample's times under whichever order of day and month reads most of them."""
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    return max((clock.read(sample, order)[0] for order in orders), key=lambda times: np.sum(times != MISSING))


def share_near(these: Ints, those: Ints) -> float:
    """How often two columns show the same time, give or take a zone or a missing time of day."""
    both = (these != MISSING) & (those != MISSING)
    return float(np.mean(np.abs(these[both] - those[both]) <= 26 * HOUR)) if both.any() else 0.0


def _agree(counted: Clock, written: Clock, sample: Batch) -> bool:
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    times = counted.read(sample, "dmy")[0]
    return any(share_near(times, written.read(sample, order)[0]) > 0.9 for order in orders)


def _fits(clock: Clock, sample: Batch, share: float = 0.5) -> bool:
    filled = sum(any(map(str.isdigit, cell)) for cell in sample.columns[clock.date.index])
    return bool(np.sum(readings_of(clock, sample) != MISSING) >= share * filled) and (
        filled > 0 or clock.written
    )


def _counted(column: Column, sample: Batch, named: bool) -> Clock | None:
    if is_numbering(column):
        return None
    # T is a temperature, and data is a date only in some languages.
    sure = named or (words.means_time(column.heading) and column.heading not in ("T", "data", "Data"))
    hinted = sure or words.mentions_time(column.heading)
    if not hinted and (column.index > 0 or column.heading):
        return None
    for clock in (Clock(column), *(Clock(column, count) for count in _COUNTS)):
        if (sure or clock.count is not _SERIAL) and _fits(clock, sample, 0.9):
            times = readings_of(clock, sample)
            if sure or np.sum(times[1:] < times[:-1]) < len(times) / 10:
                _check_precision(column)
                return clock
    return None


def _check_precision(column: Column) -> None:
    shape = column.shapes_of(Kind.NUMBER)[0]
    if re.fullmatch(r"\s*0([.,]0{1,5})?E\+00\s*", shape):
        line, cell = column.examples[shape]
        raise InputError(
            f"line {line}, column {column.name!r}: the time {cell!r} has lost its last digits, as happens in "
            "a spreadsheet. Use the original export, or format the column as a whole number before saving."
        )


def _in_parts(columns: list[Column], sample: Batch) -> Iterator[Clock]:
    parts: list[Column] = []
    for pattern in words.DATE_PARTS:
        if not (found := [column for column in columns if words.is_named(column.heading, pattern)]):
            break
        parts.append(found[0])
    if len(parts) >= 3 and _fits(clock := Clock(parts[0], parts=tuple(parts[1:])), sample):
        yield clock


def _completed(clock: Clock, columns: list[Column], sample: Batch) -> Clock:
    """The clock with its time of day and milliseconds, where those have columns of their own."""
    times, at = readings_of(clock, sample), clock.date.index
    times = times[times != MISSING]
    if not np.any(times % DAY):
        nearest = sorted(columns, key=lambda column: abs(column.index - at - 0.1))
        of_day = [column for column in nearest if column.mostly(Kind.TIME_OF_DAY)]
        beside = [column for column in nearest if abs(column.index - at) == 1]
        fitting = (
            [column for column in of_day if words.means_time(column.heading)]
            or [
                c
                for c in beside
                if c.mostly(Kind.TIME_OF_DAY) and not words.is_named(c.heading, words.DURATION)
            ]
            or [c for c in nearest if c is not clock.date and _is_bare_time(c, sample, c in beside)]
        )
        clock = replace(clock, time_of_day=next(iter(fitting), None))
    following = columns[max(column.index for column in clock.columns) + 1 :][:1]
    if following and words.is_named(following[0].heading, words.MILLISECONDS) and not np.any(times % SECOND):
        clock = replace(clock, milliseconds=following[0])
    return clock


def _is_bare_time(column: Column, sample: Batch, beside: bool) -> bool:
    """Whether a column holds times of day without colons: 14, 1420, 142005, 14.20 or 14.20.05."""
    shapes = [shape.strip() for shape in column.shapes if "0" in shape]
    timely = words.means_time(column.heading)
    if shapes and all(re.fullmatch(r"00?([-.h]00){1,2}", shape) for shape in shapes):
        called = timely and words.is_named(column.heading, words.TIME_OF_DAY)
        fitting = called or (beside and column.mostly(Kind.DATE) and not _fits(Clock(column), sample))
    else:
        hours = words.is_named(column.heading, words.DATE_PARTS[3])
        whole = beside and column.mostly(Kind.NUMBER) and all(map(str.isdigit, shapes))
        fitting = whole and (hours or (timely and max(map(len, shapes)) > 2))
    cells = [cell for cell in _with_colons(column, sample) if cell[:1].isdigit()] if fitting else []
    return bool(cells) and bool(np.all(read_dates(cells, "dmy", dated=False)[0] != MISSING))


def _with_colons(column: Column, batch: Batch) -> Sequence[str]:
    cells = batch.columns[column.index]
    if column.mostly(Kind.TIME_OF_DAY):
        return cells
    if not any(shape.strip().isdigit() for shape in column.shapes):
        return [re.sub("[-.h]", ":", cell.strip()) for cell in cells]
    digits = max(len(shape.strip()) for shape in column.shapes_of(Kind.NUMBER))
    padded = (cell.strip().zfill(digits + digits % 2).ljust(6, "0") if cell.strip() else "" for cell in cells)
    return [f"{cell[:2]}:{cell[2:4]}:{cell[4:]}" for cell in padded]


def _read_counts(cells: Sequence[str], count: Count) -> tuple[Ints, Flags]:
    numbers = read_numbers(cells, _ANY_MARK[any("," in cell for cell in cells[:20])])
    known = (numbers >= count.low) & (numbers <= count.high)
    moments = np.where(known, numbers, count.low) * count.tick
    if count.serial:
        # A day number cut to a few decimals means the nearest second; in full, the nearest millisecond.
        days, seconds = moments / DAY, np.round(moments / SECOND) * SECOND
        cut = np.any([np.abs(np.round(seconds / DAY, n) - days) < 3e-11 for n in (5, 6, 7, 8)], axis=0)
        moments = np.where(cut, seconds, np.round(moments / 1000) * 1000) - _SERIAL_1970 * DAY
    zoned = np.full(len(cells), count.zoned and not count.serial)
    return np.where(known, np.round(moments).astype(np.int64) + count.zero, MISSING), zoned
