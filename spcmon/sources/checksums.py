"""Whether rows that were read earlier are still the same, by sums that the database works out.

A window shares nine tenths of its rows with the last, and fetching them again would be a quarter of a check's cost.
Sums that differ, for whatever reason, only mean that the rows are read again.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sqlalchemy as sa

from spcmon.database import Refused
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.tags import Tag
from spcmon.sources.decoding import Decoder
from spcmon.sources.labels import as_tag
from spcmon.sources.paging import Span
from spcmon.sources.plant import Plant
from spcmon.sources.queries import Layout
from spcmon.sources.timestamps import TimeColumn
from spcmon.sources.zones import wall_bound
from spcmon.stats import Array
from spcmon.times import SECOND

# Times are rounded to whole seconds. SQLite has already rounded them to milliseconds, so the edge lies between two.
_ROUNDING = 500_500  # microseconds
_JULIAN_DAY_OF_1970 = 2440587.5
# The database adds in its own order. Of a sum of n terms, up to this many roundings are allowed for.
_MOST_ROUNDINGS = 256
# SQLite goes through one tag after another, and each visits the same pages. Those of a slice of time stay in the
# processor's cache, which saves a third in a table of 10,000 tags.
_TAGS_PER_SLICE, _MOST_SLICES = 25, 4


def can_sum(layout: Layout, column: TimeColumn) -> bool:
    """Whether the database can tell each row's time as spcmon reads it."""
    if column.kind == "text":
        return (
            layout.summable and layout.dialect == "sqlite" and column.dash == "-" and column.is_spelt_alike()
        )
    return layout.summable and column.kind != "digits"


def unchanged(
    plant: Plant, decoder: Decoder, spans: Sequence[Span], held: Mapping[Tag, Readings]
) -> set[Tag]:
    """The tags whose rows in their span are all readings, and just those that are `held`. Spans must have a stop."""
    layout, column = decoder.layout, decoder.column
    # Bounds are whole seconds in any case.
    whole = [(s.tags, s.start // SECOND * SECOND, -(-(s.stop or 0) // SECOND) * SECOND) for s in spans]
    origin = min(start for _, start, _ in whole) - SECOND
    on_its_clock = wall_bound(origin, -1, column.zone) if column.zone and column.is_local() else origin
    seconds, good = _seconds_since(on_its_clock, layout, column), list(decoder.good_codes)
    count = min(1 + len(held) // _TAGS_PER_SLICE, _MOST_SLICES) if layout.dialect == "sqlite" else 1
    sliced = [[(tags, *ends) for ends in _slices(column, start, stop, count)] for tags, start, stop in whole]
    sums: dict[Tag, Array] = defaultdict(lambda: np.zeros(4))
    try:
        for ranges in zip(*sliced, strict=True):
            for row in plant.fetch(layout.sums(ranges, seconds, good, len(held) + 1)):
                sums[as_tag(row[-1]) if layout.each else None] += np.array(row[:4], float)
    except Refused:  # as PostgreSQL is by a square that overflows
        return set()
    return {
        tag
        for tags, start, stop in whole
        for tag in tags
        for readings in [held[tag]]
        if tag in sums and _agree(sums[tag], readings[readings.before(start) : readings.before(stop)], origin)
    }


def _slices(column: TimeColumn, start: int, stop: int, count: int) -> Iterable[tuple[Any, Any]]:
    """The bounds of so many parts of a period, which lies between whole seconds."""
    lows = (column.bound(start + 1 + (stop - start) * part // count, -1) for part in range(count))
    return pairwise([*lows, column.bound(stop - 1, 1)])


def _seconds_since(origin: int, layout: Layout, column: TimeColumn) -> sa.ColumnElement[Any]:
    """Whole seconds."""
    time, start = layout.origin.c[layout.time], (origin - _ROUNDING) / SECOND
    seconds: sa.ColumnElement[Any]
    if column.kind == "number":
        seconds = time * sa.literal(column.microseconds / SECOND, sa.Double)
    elif layout.dialect == "sqlite":
        seconds, start = sa.func.julianday(time) * 86400.0, start + _JULIAN_DAY_OF_1970 * 86400
    elif layout.dialect == "postgresql":
        seconds = sa.func.date_part(sa.literal_column("'epoch'"), time)
    else:
        seconds = sa.func.timestampdiff(sa.literal_column("MICROSECOND"), "1970-01-01", time) * 1e-6
    since = seconds - sa.literal(start, sa.Double)
    return sa.cast(since, sa.Integer) if layout.dialect == "sqlite" else sa.func.floor(since)


def _agree(sums: Array, readings: Readings, origin: int) -> bool:
    """Weighted by time, the sum shows two values that were swapped. The squares show edits that cancel in it."""
    rows, usable, of_products, of_squares = sums.tolist()
    if not rows == usable == len(readings):
        return False
    values, seconds = readings.values, ((readings.times - (origin - _ROUNDING)) // SECOND).astype(float)
    rounding, squares = min(rows, _MOST_ROUNDINGS) * sys.float_info.epsilon, float(values.dot(values))
    most = math.sqrt(squares * float(seconds.dot(seconds)))  # of the products' sizes, by Cauchy-Schwarz
    return bool(
        abs(of_squares - squares) <= rounding * squares
        and abs(of_products - float(values.dot(seconds))) <= rounding * most
    )
