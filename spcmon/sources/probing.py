"""Finding out what a table holds, and from when, without making the database go through all of it.

An index takes a search straight to a table's newest rows. Behind a view or a query there may be a join to sort or
a union to copy, so there the search goes back from the present in growing spans of time.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.monitoring.state import EARLIEST, LATEST
from spcmon.monitoring.tags import Tag
from spcmon.sources import zones
from spcmon.sources.labels import as_tag
from spcmon.sources.plant import Plant
from spcmon.sources.queries import MAX_TAGS, Layout, Range, Statement
from spcmon.sources.timestamps import UNREADABLE, TimeColumn, recognise

# The plant's clock may run this far ahead of ours before its rows count as dated in the future.
CLOCK_SLACK = 5 * times.MINUTE
# The rows in which tags are looked for. Those of a view or a query are counted first, and mostly joined too.
_LATELY_IN_TABLE, _LATELY_IN_VIEW = 1_000_000, 200_000
_FIRST_SPAN, _GROWTH = times.HOUR, 8
_FEW = 1000  # rows: so many may be counted or sorted for nothing
_SAMPLE = 50


def gather(
    plant: Plant, parts: Sequence[Layout], ask: Callable[[Layout, int], Statement], limit: int
) -> list[Any]:
    """The rows of one part after another, until there are `limit`. `ask` is told how many are missing."""
    rows: list[Any] = []
    for part in parts:
        rows += plant.fetch(ask(part, limit - len(rows)))
        if len(rows) >= limit:
            break
    return rows


def rows_in(plant: Plant, layout: Layout, ranges: Sequence[Range], limit: int, **how: bool) -> list[Any]:
    lows, highs = [low for _, low, _ in ranges], [high for *_, high in ranges]
    parts = layout.parts(None if None in lows else min(lows), None if None in highs else max(highs))
    return gather(plant, parts, lambda part, missing: part.rows(ranges, missing, **how), limit)


def distinct(
    plant: Plant, layout: Layout, low: Any, ask: Callable[[Layout], Statement], limit: int
) -> list[Any]:
    """The different rows that the parts from `low` on give. It stops once there are `limit`."""
    rows: list[Any] = []
    for part in layout.parts(low, None):
        if len(rows) < limit:
            # By their spelling, which any cell has and which tells 7 from "7".
            rows = list({repr(row): row for row in [*rows, *plant.fetch(ask(part))]}.values())
    return rows


def tags_from(plant: Plant, layout: Layout, low: Any) -> list[Any]:
    return [cell for (cell,) in distinct(plant, layout, low, lambda part: part.tags(low), MAX_TAGS + 1)]


def lately(plant: Plant, layout: Layout, column: TimeColumn) -> int:
    """From when on to look for tags. Without an index on time, going back would cost as much as listing all."""
    if layout.is_table and not layout.time_leads_index:
        return EARLIEST
    return time_back(
        plant, layout, column, [], _LATELY_IN_TABLE if layout.is_table else _LATELY_IN_VIEW, LATEST
    )


def low_bound(layout: Layout, column: TimeColumn, moment: int) -> Any:
    """None only where that is safe: asked for no period, a historian's view may give just its last hour."""
    if moment <= EARLIEST and (layout.is_table or column.kind == "digits"):
        return None
    return column.bound(max(moment, EARLIEST), -1)


def some(
    plant: Plant, layout: Layout, name: str, limit: int, tags: Sequence[Tag] = (), *, newest: bool = False
) -> list[Any]:
    """Some of a column's cells that are not NULL, when it is not yet known how times are written."""
    for spans in [*_recent_spans(layout), []]:
        lowest = min((low for low, _ in spans), default=None)
        # No table can be ruled out by a number of unknown unit, but the newest is asked first.
        parts = layout.parts(None if isinstance(lowest, int) else lowest, None)[::-1]
        if layout.partitions and spans:
            parts = parts[:1]
        for part in parts:
            if rows := plant.fetch(part.some(name, limit, tags, spans, newest=newest)):
                return [cell for (cell,) in rows]
    return []


def _recent_spans(layout: Layout) -> Iterator[list[tuple[Any, Any]]]:
    """Ever longer spans up to now, each in every spelling that the column's type allows."""
    now, width = times.now() // times.SECOND * times.SECOND, _FIRST_SPAN
    while layout.time_type and not layout.is_table and width < 40 * times.YEAR:
        low = times.to_datetime(now - width).replace(tzinfo=None)
        if layout.time_type == "number":
            first, last = (now - width) // times.SECOND, (now + times.DAY) // times.SECOND
            yield [(first * unit, last * unit) for unit in (1, 10**3, 10**6, 10**9)]
        else:
            yield [(low if layout.time_type == "time" else f"{low - timedelta(days=1):%Y-%m-%d}", None)]
        width *= _GROWTH


def time_column(plant: Plant, layout: Layout, entry: Monitor, zone: ZoneInfo) -> TimeColumn | None:
    """None while there are no rows to tell by."""
    if not (sample := some(plant, layout, layout.time, _SAMPLE)):
        return None
    # Text may be spelt differently by now, and the first rows of an index may be placeholders.
    if isinstance(sample[0], str) or not sample[-1]:
        one = some(plant, layout, layout.each, 1) if layout.each and not layout.time_leads_index else []
        sample += some(plant, layout, layout.time, _SAMPLE, list(map(as_tag, one)), newest=True)
    return recognise(sample, zone, entry.time_unit, f"monitors[{entry.name!r}].time")


def has_fewer(plant: Plant, layout: Layout, column: TimeColumn | None, rows: int) -> bool:
    if column is None:
        return True
    if layout.is_table:
        return bool(plant.fetch(layout.count_up_to(rows))[0][0] < rows)
    high, width = times.now() + CLOCK_SLACK, _FIRST_SPAN
    while rows > 0 and high > EARLIEST:
        rows -= _count(plant, layout, (), _ends(layout, column, high - width, high), rows)
        high, width = high - width, _GROWTH * width
    return rows > 0


def time_back(
    plant: Plant,
    layout: Layout,
    column: TimeColumn,
    tags: Sequence[Tag],
    rows: int,
    before: int,
    floor: int = EARLIEST,
) -> int:
    """The time of the row that has so many newer ones, up to about `before`. No tags means all.

    EARLIEST if there is none, and perhaps if it lies before `floor`. For thousands of rows of a view or a query
    the time may be up to half as many rows earlier, which spares the database a sort.
    """
    high = min(before, times.now() + CLOCK_SLACK)
    if layout.is_table:
        return _moment(column, plant.fetch(layout.time_back(tags, column.bound(high, 1), rows)))
    upper, width, found = column.bound(high, 1), _FIRST_SPAN, 0
    crowded = None  # a moment from which on there are too many rows to count at one go
    while high > floor:
        low = max(high - width if crowded is None else (high + crowded) // 2, floor)
        lower, missing = low_bound(layout, column, low), rows + 1 - found
        # After a long gap, a span may run into far more rows than are wanted. A short count finds that out.
        most = min(missing + rows // 2, 2 * _GROWTH * found) + _FEW if high - low > times.SECOND else missing
        count = _count(plant, layout, tags, (lower, upper), most)
        if count >= most and high - low > times.SECOND:
            crowded = low
            continue
        if count >= missing:
            # A bound on text may let in hours more than were asked for.
            is_near_enough = rows > 2 * _FEW and column.kind != "text"
            return low if is_near_enough else _nth(plant, layout, column, tags, (lower, upper), missing - 1)
        # As far as should hold the rest, if the rows keep their pace.
        growth = min(_GROWTH, 1.2 * (missing - count) / count) if count else _GROWTH
        width = int((high - low) * growth) + times.SECOND
        high, upper, found = low, lower, found + count
        crowded = None if count or (crowded is not None and high <= crowded) else crowded
    return EARLIEST


def _ends(layout: Layout, column: TimeColumn, low: int, high: int) -> tuple[Any, Any]:
    """Rounded alike, so that spans which meet have no row in common."""
    return low_bound(layout, column, low), column.bound(high, -1)


def _count(plant: Plant, layout: Layout, tags: Sequence[Tag], ends: tuple[Any, Any], most: int) -> int:
    count = 0
    for part in layout.parts(*ends)[::-1]:
        if count < most:
            count += plant.fetch(part.count_up_to(most - count, tags, *ends))[0][0]
    return count


def _nth(
    plant: Plant, layout: Layout, column: TimeColumn, tags: Sequence[Tag], ends: tuple[Any, Any], n: int
) -> int:
    """The time of the row that has `n` newer ones within the span."""
    parts = layout.parts(*ends)
    while len(parts) > 1 and (count := _count(plant, parts[-1], tags, ends, n + 1)) <= n:
        parts, n = parts[:-1], n - count
    return _moment(column, plant.fetch(parts[-1].time_back(tags, ends[1], n, ends[0])))


def _moment(column: TimeColumn, rows: list[Any]) -> int:
    moments, local = column.decode([time for (time,) in rows])
    if not len(moments) or moments[0] == UNREADABLE:
        return EARLIEST
    return int((zones.to_utc(moments, column.zone) if column.zone and local else moments)[0])
