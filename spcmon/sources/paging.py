"""Fetching rows a slice of time at a go, so that no query returns more than a page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon import times
from spcmon.database import Refused
from spcmon.monitoring.state import EARLIEST
from spcmon.monitoring.tags import Tag
from spcmon.sources import probing
from spcmon.sources.cleaning import Mask, Raw
from spcmon.sources.decoding import Decoded, Decoder, OrderNeeded
from spcmon.sources.plant import Plant
from spcmon.sources.probing import CLOCK_SLACK as CLOCK_SLACK
from spcmon.sources.queries import Range

PAGE = 200_000
LARGEST_PAGE = 1_000_000


class Crowded(Refused):
    """Even the shortest slice of time holds too many rows."""


@dataclass(frozen=True)
class Span:
    """The rows of some tags from `start` to before `stop`. One query serves many spans."""

    tags: Sequence[Tag]
    start: int
    stop: int | None = None


@dataclass(frozen=True)
class Slice:
    rows: dict[Tag, Raw]  # they may reach a little beyond their spans, and be of tags that were not asked for
    misdated: dict[Tag, dict[str, int]]
    end: int | None  # where the next slice begins; None if nothing follows


class Pager:
    def __init__(self, plant: Plant, decoder: Decoder) -> None:
        self._plant, self.decoder = plant, decoder
        self.layout, self._column = decoder.layout, decoder.column
        self._with_order = False  # most tables never need it, and it would slow every read

    def slices(self, spans: Sequence[Span], page: int, first_end: int | None = None) -> Iterator[Slice]:
        """All rows of the spans. `first_end` is a guess at how far the first page will reach."""
        horizon = times.now() + CLOCK_SLACK
        limit = min(horizon, max(horizon if span.stop is None else span.stop for span in spans))
        low = min(span.start for span in spans)
        high = self._end(first_end, low, limit)
        overflows, measured = 0, False
        ahead: dict[Tag, dict[str, int]] = {}
        while True:
            # An unsorted page can mislead about where the rows begin; a sorted one cannot.
            by_time = overflows > 1
            found = self._fetch(_clipped(spans, low, high), page, horizon, by_time)
            moments = found.raw.times
            inside = (moments >= low) & (moments < (limit if high is None else high))
            if len(moments) >= page:
                overflows, measured = overflows + 1, True
                if not ahead and high is None and np.count_nonzero(moments >= horizon) > page // 2:
                    ahead = found.misdated(horizon)
                    spans = _clipped(spans, low, horizon)
                elif np.count_nonzero(inside) > page // 2 and (
                    earlier := self._end(_earlier(found, inside, spans), low, limit if high is None else high)
                ):
                    high = earlier
                else:
                    page = self._larger(page, int(np.median(moments[inside])) if inside.any() else low)
                continue
            if by_time:
                overflows = 0  # read again, since sorting shuffles the rows that share a time
                continue
            if high is not None or all(span.stop is not None for span in spans):
                found = replace(found, unsettled=np.zeros_like(found.unsettled))
            yield Slice(found.by_tag(inside & ~found.unsettled), ahead | found.misdated(horizon), high)
            if high is None:
                return
            following = None
            if measured and inside.any():
                # As far as would fill most of a page, if the rows keep their pace.
                growth = min(8, 0.7 * page / np.count_nonzero(inside), 1 + 0.7 * page / len(moments))
                following = high + int((high - int(moments[inside].min())) * growth) + 1
            low, high, overflows = high, self._end(following, high, limit), 0

    def time_back(self, tags: Sequence[Tag], rows: int, before: int, floor: int = EARLIEST) -> int:
        return probing.time_back(self._plant, self.layout, self._column, tags, rows, before, floor)

    def time_before(self, tags: Sequence[Tag], moment: int) -> int:
        """A time from which on there is a row before `moment`, and not many."""
        rows = 0
        while (found := self.time_back(tags, rows, moment)) >= moment:
            rows = 8 * rows + 1  # a bound may let in some later rows
        return found

    def _end(self, wanted: int | None, low: int, limit: int) -> int | None:
        """Where a slice can end, if that is before `limit`."""
        if wanted is None or not low < wanted < limit:
            return None
        end = self._column.next_cut(wanted)
        return end if end < limit else None

    def _fetch(self, spans: Sequence[Span], page: int, horizon: int, by_time: bool) -> Decoded:
        bound = self._column.bound
        ranges: list[Range] = [
            (
                span.tags,
                probing.low_bound(self.layout, self._column, span.start),
                None if span.stop is None else bound(min(span.stop, horizon), 1),
            )
            for span in spans
        ]
        while True:
            try:
                rows = probing.rows_in(
                    self._plant, self.layout, ranges, page, with_order=self._with_order, by_time=by_time
                )
                return self.decoder.decode(rows, self._with_order, horizon)
            except OrderNeeded:
                self._with_order = True

    def _larger(self, page: int, near: int) -> int:
        if page >= LARGEST_PAGE:
            raise Crowded(
                self._plant.database.place,
                f"over {page:,} rows have about the same time, near {times.iso(near)}. "
                "Check that `time` names the right column.",
            )
        return min(4 * page, LARGEST_PAGE)


def _clipped(spans: Sequence[Span], low: int, high: int | None) -> list[Span]:
    """What lies of the spans between the two. If that is nothing, still something to ask for."""
    clipped = [Span(span.tags, max(span.start, low), _earliest(span.stop, high)) for span in spans]
    return [span for span in clipped if span.stop is None or span.start < span.stop] or clipped[:1]


def _earliest(*ends: int | None) -> int | None:
    return min((end for end in ends if end is not None), default=None)


def _earlier(overflowed: Decoded, inside: Mask, spans: Sequence[Span]) -> int:
    """An end that should leave the slice within a page."""
    moments = np.sort(overflowed.raw.times[inside])
    # The page may hold all tags for a short time, or a few of them for a long one.
    asked = {tag for span in spans if span.start <= moments[-1] for tag in span.tags}
    share = min(1, len(overflowed.tags) / max(len(asked), 1))
    return max(int(moments[int(0.6 * share * len(moments))]), int(moments[0]) + 1)
