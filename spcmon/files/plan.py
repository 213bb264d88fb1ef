"""Every decision about a file, made before a reading is taken from it and written into the report."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from spcmon.errors import InputError
from spcmon.files import date_order, preamble, words
from spcmon.files.cells import Kind
from spcmon.files.clocks import Clock, readings_of, stand_in
from spcmon.files.dates import MISSING
from spcmon.files.decimals import settle_notations
from spcmon.files.header import Header, find_header
from spcmon.files.layout import Table, find_tables
from spcmon.files.numbers import Notation
from spcmon.files.options import DateOrder, Options
from spcmon.files.report import Report, listed
from spcmon.files.sheet import Batch, Progress, Sheet
from spcmon.files.survey import Column, sample_of, survey
from spcmon.files.text import WESTERN, looks_garbled
from spcmon.files.wordy import series_of_text
from spcmon.times import DAY


@dataclass(frozen=True)
class Part:
    """What is read from one table."""

    table: Table
    whole: set[Column]  # read for every tag
    columns: list[Column]  # those, and the ones read only for the tags asked for
    labels: tuple[Column, ...] = ()  # those among them that are read as text

    def series(self, tag: str, column: Column) -> str:
        return column.name if column in self.labels else self.table.series(tag, column)


@dataclass(frozen=True)
class Plan:
    sheet: Sheet
    options: Options
    header: Header
    parts: list[Part]
    tags: list[str]  # values asked for that name no column, and so must name a series of a tall table
    notations: dict[int, Notation]
    order: DateOrder
    zone: ZoneInfo | int | None  # or the offset from UTC, as stated above the header
    wordy: list[str]  # columns and tags of a few repeated words, which are not read
    numbering: Clock | None  # in a file without times, a column of part numbers that may name its rows

    def batches(self, progress: Progress | None = None) -> Iterator[Batch]:
        return self.sheet.batches(len(self.header.above), len(self.header.names), progress)


def make_plan(sheet: Sheet, options: Options, report: Report, progress: Progress | None) -> Plan:
    header = find_header(sheet.head(), sheet.extent.width, options.header_row)
    columns = survey(sheet, header, progress)
    above = header.above[: header.row]
    tables, clocks = find_tables(columns, above, options)
    texts = series_of_text(tables)
    expected = [name for name in options.labels_if_text if name in texts and name not in options.labels]
    options = replace(options, labels=(*options.labels, *expected))
    parts, tags = _select(tables, columns, options)
    parts, label_tags = _with_labels(parts, tables, options)
    tags += label_tags
    wanted = [column for part in parts for column in part.columns if column not in part.labels]
    _check_names(parts, report)
    notations = settle_notations(wanted, columns, sheet.separator, options.decimal)

    if "format" not in report.decisions:
        report.decisions["header"] = "none" if header.row is None else f"row {header.row + 1}"
    report.decisions["layout"] = "; ".join(_describe(part, len(tables) > 1) for part in parts[:3])
    if sheet.extent.width is None:
        marks = {notations[c.index].marks[0] for c in wanted if {".", ","} & set("".join(c.shapes))}
        report.decisions["decimal mark"] = " and ".join(sorted(marks)) or "none seen"
    used = [part.table.clock for part in parts if part.table.clock]
    order = _settle_dates(sheet, header, used, clocks, options, report)
    if not options.values:
        read = {c.index for part in parts for c in part.columns}
        read |= {c.index for clock in used for c in clock.columns}
        read |= {tag.index for table in tables for tag in table.tags}
        read |= {unit.index for t in tables if t.tags and (unit := t.column_named(words.UNIT))}
        if unread := [c.name for c in columns if c.index not in read and (c.filled or c.heading)]:
            report.decisions["columns not read"] = listed(unread)
    report.warnings += filter(None, (_quality_warning(part.table) for part in parts))
    report.warnings += filter(None, (_midnight_warning(part.table, columns) for part in parts))
    local = any(not clock.read(sample_of(columns), order)[1].all() for clock in used)
    zone = preamble.zone(above) if local and options.timezone is None else None
    wordy = [
        name
        for name, repeats in texts.items()
        if repeats and not any(words.find(n, [name]) for n in options.labels)
    ]
    numbering = [] if used else stand_in(columns, [], [], replace(options, numbered=True))
    return Plan(
        sheet, options, header, parts, tags, notations, order, zone, wordy, next(iter(numbering), None)
    )


def _select(tables: list[Table], columns: list[Column], options: Options) -> tuple[list[Part], list[str]]:
    if not options.values:
        if parts := [Part(table, set(table.values), table.values) for table in tables if table.values]:
            return parts, []
        raise InputError(
            f"no column holds numbers; the columns are {listed(column.name for column in columns)}. "
            "Check that the export has a row for each time and a header above the readings."
        )
    offered = [column for table in tables for column in table.columns]
    names = [column.name for column in offered]
    asked, tags = set(), []
    for name in options.values:
        if name in options.labels:
            continue
        if not words.find(name, names) and any(table.tags for table in tables):
            tags.append(name)
            continue
        if not words.find(name, names) and words.find(name, [column.name for column in columns]):
            raise InputError(
                f"the column {name!r} holds times, or belongs to another time column than --time. "
                f"Choose from {listed(column.name for column in offered if column.numeric)}."
            )
        for index in words.choose(name, names, "column"):
            asked.add(_with_numbers(offered[index]).index)
    parts = []
    for table in tables:
        whole = [column for column in table.columns if column.index in asked]
        rest = [column for column in table.values if tags and table.tags and column.index not in asked]
        if whole or rest:
            parts.append(Part(table, set(whole), whole + rest))
    return parts, tags


def _with_labels(parts: list[Part], tables: list[Table], options: Options) -> tuple[list[Part], list[str]]:
    """The parts with the columns of labels that were asked for, and the labels that must be tags."""
    offered = [column for table in tables for column in table.columns]
    names = [column.name for column in offered]
    tall = any(table.tags for table in tables)
    tags = [name for name in options.labels if tall and not words.find(name, names)]
    asked = {offered[words.choose(name, names, "column")[0]] for name in options.labels if name not in tags}
    found = []
    for table in tables:
        part = next((part for part in parts if part.table is table), Part(table, set(), []))
        labels = tuple(column for column in table.columns if column in asked)
        columns = dict.fromkeys([*part.columns, *labels, *(table.values if tags and table.tags else ())])
        if columns:
            found.append(replace(part, whole={*part.whole, *labels}, columns=list(columns), labels=labels))
    return found, tags


def _with_numbers(column: Column) -> Column:
    if column.kinds[Kind.NUMBER]:
        return column
    line, cell = min((found for found in column.examples.values() if found[1]), default=(0, ""))
    seen = f"line {line} has {cell[:60]!r}" if line else "it is empty"
    raise InputError(f"the column {column.name!r} holds no numbers: {seen}. Choose another.")


def _check_names(parts: list[Part], report: Report) -> None:
    names = [column.name for part in parts for column in part.columns]
    names += [label for part in parts for tag in part.table.tags for label in set(tag.sample)]
    if report.decisions.get("encoding") == WESTERN and (garbled := sorted(filter(looks_garbled, names))):
        raise InputError(
            f"the text is neither UTF-8 nor Western European: a name reads {garbled[0]!r}. Give --encoding, "
            "such as cp1251 (Cyrillic), gbk (Chinese), shift_jis (Japanese) or cp1252 (to keep it so)."
        )


def _describe(part: Part, among_several: bool) -> str:
    table = part.table
    time = f"time in {table.clock.name}" if table.clock else "no time column"
    if table.tags:
        return f"a row for each reading, tags in {listed(tag.name for tag in table.tags)}, {time}"
    if among_several:
        return f"{listed((column.name for column in part.columns), 3)} with {time}"
    return f"a column for each series, {time}"


def _settle_dates(
    sheet: Sheet, header: Header, used: list[Clock], clocks: list[Clock], options: Options, report: Report
) -> DateOrder:
    for clock in used:
        if (names := clock.zone_names()) and options.timezone is None:
            raise InputError(
                f"the times in {clock.name} are marked {names[0]}, which does not say how far from UTC they "
                "are. Give --timezone with a name such as America/Chicago or Europe/London."
            )
    if not any(map(date_order.is_open, used)):
        return "dmy"
    if options.date_order:
        report.decisions["dates"] = f"{date_order.NAMES[options.date_order]} (as given)"
        return options.date_order
    extent = len(header.above), len(header.names)
    order, why = date_order.settle_order(sheet.batches(*extent), used, clocks)
    for clock in used:
        date_order.check_not_half_converted(sheet.batches(*extent), clock, order)
    report.decisions["dates"] = f"{date_order.NAMES[order]} ({why})"
    return order


def _midnight_warning(table: Table, columns: list[Column]) -> str | None:
    if table.clock is None or table.clock.time_of_day:
        return None
    moments = readings_of(table.clock, sample_of(columns))
    if (moments[moments != MISSING] % DAY).any():
        return None
    for column in columns:
        likely = column.mostly(Kind.TIME_OF_DAY) or words.is_named(column.heading, words.DATE_PARTS[3])
        likely |= words.means_time(column.heading) and words.is_named(column.heading, words.TIME_OF_DAY)
        if likely and column.filled and column not in table.clock.columns:
            return (
                f"Every reading is put at midnight, though {column.name!r} may hold the time of day. "
                "To have it used, call it Time and write it like 14:20:00."
            )
    return None


def _quality_warning(table: Table) -> str | None:
    """Good is 0 in one historian and 192 in the next, so quality codes are shown and not applied."""
    quality = table.column_named(words.QUALITY) if table.tags else None
    if quality is None or len(codes := Counter(cell.strip() for cell in quality.sample)) < 2:
        return None
    return (
        f"The column {quality.name!r} varies ({listed(code for code, _ in codes.most_common())}), but "
        "readings of every quality were kept. To leave bad ones out, filter them in the export."
    )
