"""Where the readings start, under titles and rows of units, and what their columns are called."""

import re
from collections import Counter
from dataclasses import dataclass

from spcmon.errors import InputError
from spcmon.files import preamble, words
from spcmon.files.cells import Kind, kind_of
from spcmon.files.report import listed

Row = list[str]

_DATE_FORMAT = re.compile(r"dd.?mm|mm.?dd|hh.?mm", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    names: list[str]  # empty where a column has none
    units: list[str]
    row: int | None  # that holds the names, counting from 0
    above: list[Row]  # every row before the readings, tidied

    @property
    def columns(self) -> list[str]:
        """The names that options know them by."""
        return [name or f"column {number}" for number, name in enumerate(self.names, 1)]


@dataclass(frozen=True)
class _Body:
    """The columns that mostly hold dates, and those that mostly hold numbers."""

    dates: list[int]
    numbers: list[int]

    def is_reading(self, kinds: list[Kind]) -> bool:
        if self.dates:
            return self.is_dated(kinds) and (Kind.NUMBER in kinds or not self.numbers)
        return 2 * sum(kinds[column] is Kind.NUMBER for column in self.numbers) > len(self.numbers)

    def is_dated(self, kinds: list[Kind]) -> bool:
        return any(kinds[column] is Kind.DATE for column in self.dates)


def find_header(head: list[Row], width: int | None, given: int | None = None) -> Header:
    widest = width or max(map(len, head), default=0)
    rows = [row + [""] * (widest - len(row)) for row in head]
    kinds = [list(map(kind_of, row)) for row in rows]
    if not any(Kind.NUMBER in row or Kind.DATE in row for row in kinds):
        last = next((row for row in reversed(head) if any(row)), None)
        cause = f"no cell is a number, as in the row {listed(last, 4)}" if last else "the file is empty"
        raise InputError(f"there are no readings: {cause}. Check the export.")
    skipped = given or 0
    if not any(Kind.NUMBER in row or Kind.DATE in row for row in kinds[skipped:]):
        raise InputError(
            f"no readings follow row {given} within the first {len(head):,} rows. Check --header-row."
        )
    body = _find_body(kinds[skipped:])
    first = skipped + _first_reading(head[skipped:], kinds[skipped:], body)
    above = [list(map(words.tidy, row)) for row in rows[:first]]
    at = _names_row(above, kinds, body) if given is None else given - 1 if given else None
    if at is None:
        start = next((index for index in range(first) if _could_be_reading(kinds[index], body)), first)
        width = width or max(map(len, head[first:]))
        names = _over_times(above[:start] if given is None else [], body, width)
        return Header(names, [""] * width, None, [row[:width] for row in above[:start]])

    start = at + 1
    while start < first and not _could_be_reading(kinds[start], body):
        start += 1
    names = _tell_apart(above[at], above[:at], above[at + 1 : start], body)
    names[0] = names[0].lstrip("#; ")  # some headers are written as a comment
    in_names = [words.split_unit(name)[1] for name in names]
    beneath = next((row for row in above[at + 1 : start] if _holds_units(row, body)), in_names)
    if beneath is in_names:
        beneath = _stated_units(above[:at], body) or in_names
    units = [unit or cell.strip("[]()- ") for unit, cell in zip(in_names, beneath, strict=True)]
    width = width or len(head[at])
    return Header(names[:width], units[:width], at, [row[:width] for row in above[:start]])


def _stated_units(over: list[Row], body: _Body) -> Row:
    """From above the names: a row with a unit for each column, or "Unit: mm" over a single one."""
    for row in over:
        if said := preamble.stated([row], "units?|einheit"):
            if len(body.numbers) == 1 and words.is_unit(said):
                return [said * (column in body.numbers) for column in range(len(row))]
            if sum(map(bool, row)) > 2:
                return ["", *row[1:]]
    return []


def _over_times(above: list[Row], body: _Body, width: int) -> Row:
    """Historian add-ins write each tag over a pair of columns, its times and its values."""
    names = [""] * width
    if body.numbers == [column + 1 for column in body.dates] and body.numbers[-1] < width:
        tags = next((row for row in above if all(row[column] for column in body.dates)), None)
        if tags and len({tags[column] for column in body.dates}) == len(body.dates):
            for column in body.dates:
                names[column + 1] = "" if words.means_time(tags[column]) else tags[column]
    return names


def _find_body(kinds: list[list[Kind]]) -> _Body:
    typed = [row for row in kinds if Kind.NUMBER in row or Kind.DATE in row]
    dated = [row for row in typed if Kind.DATE in row]
    # A few dates at the top are export details; a few at the end are a short table under many details.
    timed = len(dated) >= min(5, len(typed) / 2) or (len(dated) > 1 and dated[-1] is typed[-1])
    rows = dated if timed and any(Kind.NUMBER in row for row in dated) else typed
    counts = [Counter(column) for column in zip(*rows, strict=True)]

    def rich_in(kind: Kind, share: float) -> list[int]:
        most = max(count[kind] for count in counts)
        return [column for column, count in enumerate(counts) if count[kind] > share * most]

    dates = [n for n in rich_in(Kind.DATE, 0.4) if timed and counts[n][Kind.DATE] >= counts[n][Kind.NUMBER]]
    return _Body(dates, [column for column in rich_in(Kind.NUMBER, 0.25) if column not in dates])


def _first_reading(head: list[Row], kinds: list[list[Kind]], body: _Body) -> int:
    readings = [index for index, row in enumerate(kinds) if body.is_reading(row)]
    # A tag may have been bad for all of the rows in view.
    readings = readings or [
        index for index, row in enumerate(kinds) if body.is_dated(row) or Kind.NUMBER in row
    ]
    # Export details such as "Serial,4711" can pass for readings, but a header set apart follows them.
    for earlier, index in enumerate(readings[: min(40, (len(readings) + 1) // 2)]):
        for at in range(max(readings[earlier - 1] + 1, index - 3), index) if earlier else ():
            named = all(kinds[at][column] is Kind.TEXT for column in body.dates + body.numbers)
            apart = not "".join(head[at - 1]).strip() or len(head[readings[0]]) != len(head[at])
            timed = not body.dates or not any(map(words.means_time, head[max(readings[0] - 1, 0)]))
            if named and apart and timed and head[at] not in head[:at] and not _is_faulty(head[at]):
                return index
    return readings[0]


def _could_be_reading(kinds: list[Kind], body: _Body) -> bool:
    numbers = kinds.count(Kind.NUMBER)
    return body.is_dated(kinds) or (numbers > 0 and numbers >= kinds.count(Kind.TEXT))


def _is_faulty(row: Row) -> bool:
    filled = [cell for cell in row if cell.strip()]
    return bool(filled) and all(words.FAULT.fullmatch(cell.strip()) for cell in filled)


def _names_row(above: list[Row], kinds: list[list[Kind]], body: _Body) -> int | None:
    """The row that names most of the columns; of several, the one that names the time, then the lowest."""
    columns = body.numbers or body.dates

    last = max(n for n, kind in enumerate(kinds[len(above)]) if kind is not Kind.EMPTY)

    def names_time(index: int) -> bool:
        return any(words.mentions_time(above[index][column]) for column in body.dates)

    def covered(index: int) -> int:
        # Beside a name for the time, numbers are names too: tags are often numbered.
        allowed = (Kind.TEXT, Kind.NUMBER) if names_time(index) else (Kind.TEXT,)
        return sum(kinds[index][column] in allowed for column in columns)

    candidates = [
        index
        for index, row in enumerate(above)
        if covered(index) and not body.is_dated(kinds[index]) and not _is_faulty(row)
    ]
    if not candidates:
        return None
    most = max(map(covered, candidates))
    candidates = [index for index in candidates if covered(index) > 0.75 * most]

    def gives_units(index: int) -> bool:
        upper = [other for other in candidates if index - 3 <= other < index]
        # "Time, rpm, pH" under a full row of titles is names, however much it looks like units.
        titled = names_time(index) and all(above[n][body.dates[0]] and not names_time(n) for n in upper)
        return bool(upper) and not titled and _holds_units(above[index], body)

    candidates = [index for index in candidates if not gives_units(index)]

    # A logger's table of settings is over once a title such as "Data" is followed by a name for the time.
    titles = [index for index, row in enumerate(above) if sum(map(bool, row)) == 1]
    if titles and any(index > titles[-1] and names_time(index) for index in candidates):
        candidates = [index for index in candidates if index > titles[-1]]

    def merit(index: int) -> tuple[bool, ...]:
        row = above[index]
        over_time = [row[column] for column in body.dates]
        # What stands above a blank line is a title, unless it plainly heads the times.
        adjoins = all(any(between) for between in above[index : candidates[-1]])
        return (
            any(row[last:]),
            adjoins or (any(map(words.means_time, over_time)) and not above[candidates[-1]][body.dates[0]]),
            any(words.is_named(cell, words.TAG) for cell in over_time),
            names_time(index) or (not body.dates and any(map(words.means_time, row))),
            all(over_time),
            len({row[column] for column in columns}) == len(columns),
        )

    return max(reversed(candidates), key=merit)


def _holds_units(row: Row, body: _Body) -> bool:
    cells = [row[column] for column in body.numbers if row[column]]
    # Single letters name columns as often as they are units.
    known = sum(1 if len(cell) > 1 or not cell.isalpha() else 0.5 for cell in cells if words.is_unit(cell))
    under_time = [row[column] for column in body.dates]
    if any(_DATE_FORMAT.search(cell) and not words.mentions_time(cell) for cell in under_time):
        return True
    if row[0].casefold().rstrip(":") in ("unit", "units", "einheit"):
        return True
    return known > 0 and (3 * known >= len(cells) if not any(map(words.means_time, row)) else known >= 1)


def _tell_apart(names: Row, over: list[Row], under: list[Row], body: _Body) -> Row:
    """Names that repeat take the group they stand under, or else a number."""
    names = list(names)
    for column in body.dates:
        names[column] = names[column] or next((row[column] for row in over[-1:]), "")
    counts = Counter(names[column] for column in range(len(names)) if column not in body.dates)
    repeated = [n for n, name in enumerate(names) if name and counts[name] > 1 and n not in body.dates]
    groups = [_fill_right(row) for row in reversed(over[-6:])]
    for extra, pattern in [*((row, "{1} {0}") for row in groups), *((row, "{0} {1}") for row in under)]:
        longer = {column: pattern.format(names[column], extra[column]).strip() for column in repeated}
        if len(set(longer.values())) == len(repeated):
            return [longer.get(column, name) for column, name in enumerate(names)]
    seen: Counter[str] = Counter()
    for column in repeated:
        seen[name := names[column]] += 1
        if seen[name] > 1:
            names[column] = f"{name} ({seen[name]})"
    return names


def _fill_right(groups: Row) -> Row:
    """A group's name stands over its first column only."""
    last = ""
    return [last := cell or last for cell in groups]
