"""Fetching rows a slice of time at a go, so that no query returns more than a page."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import count
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.config.schema import Monitor
from spcmon.database import Refused
from spcmon.monitoring.readings import Flaw, Times
from spcmon.monitoring.state import EARLIEST
from spcmon.sources import zones
from spcmon.sources.cleaning import Raw, flag_values, in_order
from spcmon.sources.plant import Plant
from spcmon.sources.queries import Layout, Tag
from spcmon.sources.timestamps import UNREADABLE, TimeColumn, to_floats

# The plant's clock may run this far ahead of ours before its rows count as dated in the future.
CLOCK_SLACK = 5 * times.MINUTE
_LARGEST_PAGE = 2_000_000


@dataclass(frozen=True)
class Slice:
    rows: dict[Tag, Raw]
    misdated: dict[Tag, Counter[str]]
    end: int | None  # where the next slice begins; None if nothing follows


@dataclass(frozen=True)
class Pager:
    plant: Plant
    layout: Layout
    column: TimeColumn
    entry: Monitor
    is_predictor: bool = False

    def slices(self, tags: Sequence[Tag], start: int, stop: int | None, page: int) -> Iterator[Slice]:
        """All rows from `start` to before `stop`."""
        horizon = times.now() + CLOCK_SLACK
        limit = horizon if stop is None else min(stop, horizon)
        low, high, overflows = start, stop, 0
        while True:
            rows = self._fetch(tags, low, high, page)
            if len(rows) >= page:
                high, page = self._narrow(rows, len(tags), low, high, limit, overflows)
                overflows += 1
                continue
            if self.layout.order and self._needs_order(rows):
                rows = self._fetch(tags, low, high, 2 * page, in_order=True)
            last = high is None or high >= limit
            part = self._split(rows, low, high, horizon, None if last else high)
            yield part
            if high is None or last:
                return
            first = min((int(raw.times[0]) for raw in part.rows.values() if len(raw.times)), default=low)
            span = (high - (first if low == start else low)) * (1 if len(rows) > page // 3 else 2)
            low, high, overflows = high, high + span if high + span < limit else stop, 0

    def _fetch(
        self, tags: Sequence[Tag], low: int, high: int | None, page: int, in_order: bool = False
    ) -> list[Any]:
        lower = self.column.bound(low, -1) if low > EARLIEST else None
        upper = None if high is None else self.column.bound(high, 1)
        return self.plant.fetch(self.layout.rows(tags, lower, upper, page, in_order=in_order))

    def _narrow(
        self, rows: list[Any], tags: int, low: int, high: int | None, limit: int, overflows: int
    ) -> tuple[int, int]:
        """After a page overflowed, an earlier end for the slice, or failing that a larger page."""
        moments, local = self.column.decode(_column(rows, 0))
        if local is not None and self.column.zone:
            moments[local] = zones.to_utc(moments[local], self.column.zone)
        end, page = high or limit, len(rows)
        inside = np.sort(moments[(moments >= low) & (moments < end)])
        if high is None and not len(inside):
            return end, page
        if len(inside) > page // 2 or high is None:
            # The page may hold all tags for a short time, or a few of them for a long one.
            share = min(1, len(set(_column(rows, -1))) / tags) if self.layout.each else 1
            earlier = max(int(inside[int(0.6 * share * len(inside))]), int(inside[0]) + 1)
            if overflows > 1:
                earlier = min(earlier, (low + end + 1) // 2)
            if high is None or earlier < high:
                return earlier, page
        if page >= _LARGEST_PAGE:
            raise Refused(
                self.plant.database.place,
                f"over {page:,} rows have about the same time, near "
                f"{times.iso(end)}. Check that `time` names the right column.",
            )
        return end, 2 * page

    def _needs_order(self, rows: list[Any]) -> bool:
        if self.column.zone is None:
            return False
        moments, local = self.column.decode(_column(rows, 0))
        return local is not None and bool(zones.doubtful(moments[local], self.column.zone).any())

    def _split(self, rows: list[Any], low: int, high: int | None, horizon: int, end: int | None) -> Slice:
        at = {role: i for i, role in enumerate(self.layout.columns)}
        moments, local = self.column.decode(_column(rows, 0))
        table = self._values(rows, at, moments)
        found: dict[Tag, Raw] = {}
        misdated: dict[Tag, Counter[str]] = defaultdict(Counter)
        for tag, own in _by_tag(rows, at.get("tag")):
            raw = table[own]
            if local is not None and self.column.zone:
                raw.times[local[own]] = zones.to_utc(raw.times[local[own]], self.column.zone)
            raw = in_order(raw, self.entry)
            unreadable, first, last, future = raw.times.searchsorted(
                [UNREADABLE + 1, low, high or horizon, horizon]
            )
            found[tag] = raw[first : min(last, future)]
            if unreadable or future < len(raw.times):
                misdated[tag] = +Counter(bad_time=int(unreadable), future=len(raw.times) - int(future))
        return Slice(found, misdated, end)

    def _values(self, rows: list[Any], at: dict[str, int], moments: Times) -> Raw:
        values, null = to_floats(_column(rows, 1))
        predictor = to_floats(_column(rows, at["predictor"]))[0] if "predictor" in at else None
        raw = Raw(moments, values, np.zeros(len(rows), np.uint8), predictor)
        if "quality" in at:
            codes, good = _column(rows, at["quality"]), set(map(_code, self.entry.good_quality))
            bad = {code: _code(code) not in good for code in set(codes)}
            raw = raw.flag(np.fromiter(map(bad.__getitem__, codes), bool, len(rows)), Flaw.BAD_QUALITY)
        if null is not None:
            raw = raw.flag(null, Flaw.NULL)
        # Adding zero turns -0.0 into 0.0, which not every database tells apart.
        return flag_values(replace(raw, values=values + 0.0), self.entry, is_predictor=self.is_predictor)


def as_tag(value: Any) -> Tag:
    if isinstance(value, float | Decimal) and value % 1 == 0:
        return int(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return value if value is None or isinstance(value, str | int) else str(value)


def _column(rows: list[Any], position: int) -> list[Any]:
    return list(map(itemgetter(position), rows))


def _by_tag(rows: list[Any], position: int | None) -> Iterator[tuple[Tag, NDArray[np.intp]]]:
    """Tags are told apart here, since the database may take "Flow" and "flow" for one."""
    if position is None:
        yield None, np.arange(len(rows))
        return
    numbers: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(numbers.__getitem__, map(itemgetter(position), rows)), np.int32, len(rows))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    yield from zip(map(as_tag, numbers), groups, strict=False)


def _code(quality: Any) -> str:
    """So that 192, 192.0 and "192" are one code, as are NULL and blank."""
    tag = as_tag(quality)
    return "" if tag is None else str(int(tag) if isinstance(tag, bool) else tag).strip().casefold()
