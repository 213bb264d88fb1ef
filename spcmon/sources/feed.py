"""One entry's readings, for many tags at a time."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from zoneinfo import ZoneInfo

import numpy as np

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.errors import InputError
from spcmon.monitoring.readings import PREDICTOR, Rows
from spcmon.monitoring.state import EARLIEST, LATEST
from spcmon.sources import catalog, cleaning, zones
from spcmon.sources.cleaning import Raw, Resampler
from spcmon.sources.decoding import Decoder, as_tag
from spcmon.sources.paging import CLOCK_SLACK, Pager, Span
from spcmon.sources.plant import Plant
from spcmon.sources.queries import MAX_TAGS, Tag
from spcmon.sources.timestamps import UNREADABLE, TimeColumn, recognise

MAX_READINGS = 5_000_000
PAGE = 200_000
SMALL_TABLE = 100_000  # rows: so few are searched for tags whole
_LATELY = 1_000_000  # rows
_SPANS_PER_QUERY = 100


@dataclass(frozen=True)
class Page:
    rows: dict[Tag, Rows]  # for every tag asked for
    end: int | None  # rows from this time on were left for later; None if there are none


class Feed:
    """Raises InputError if the entry does not fit the database, and Unreachable or Refused for its faults."""

    def __init__(self, plant: Plant, entry: Monitor) -> None:
        self.plant, self.entry = plant, entry
        self.found = catalog.find(plant, entry)
        self.layout = self.found.layout
        # Tags that came back unasked, because the database's collation takes them for one that was asked for.
        self.lookalikes: set[Tag] = set()
        # A tag that serves as everyone's column, such as a predictor, is not monitored against itself.
        self._not_monitored: set[Tag] = {None}
        for layout in self.found.joined.values():
            shared = layout.where.get(str(self.layout.each))
            self._not_monitored.update(shared if isinstance(shared, list) else [shared])
        self._column: TimeColumn | None = None

    @cached_property
    def signal(self) -> str:
        """Tells which columns and rows are read, wherever the table is. Stores keep it, so it must not change."""
        layouts = filter(None, [self.layout, self.found.joined.get(PREDICTOR)])
        parts = [(x.value, x.columns.get(PREDICTOR), sorted(x.where.items())) for x in layouts]
        resampling = self.entry.resample and (self.entry.resample, self.entry.resample_by)
        return sha256(json.dumps([parts, resampling]).encode()).hexdigest()[:12]

    def is_outdated(self) -> bool:
        """Whether a table has come or gone that the entry's query takes in."""
        return self.found.query != catalog.expand_query(self.plant, self.entry)

    def tags(self, since: int | None = None) -> list[Tag]:
        """The tags with a row from `since` on, by default lately. Where that costs no more, all of them."""
        if not self.layout.each:
            return [None]
        low = None
        if not self._lists_all_tags and (column := self.time_column()):
            if since is None:
                since = self.time_back([], _LATELY) if self.layout.time_leads_index else EARLIEST
            low = column.bound(since, -1) if since > EARLIEST else None
        cells = [cell for (cell,) in self.plant.fetch(self.layout.tags(low))]
        place = f"monitors[{self.entry.name!r}].each: column {self.layout.each!r}"
        if len(cells) > MAX_TAGS:
            raise InputError(
                f"{place} has over {MAX_TAGS:,} different values. "
                "Name the column that holds the tag, or narrow it with `where`."
            )
        if any(isinstance(cell, bytes) for cell in cells):
            raise InputError(f"{place} holds bytes. Turn them into text in a `query`.")
        tags = (set(map(as_tag, cells)) | self.lookalikes) - self._not_monitored
        if len(set(map(str, tags))) < len(tags):
            raise InputError(f"{place} holds a tag both as a number and as text. Cast it in a `query`.")
        return sorted(tags, key=str)

    def time_column(self) -> TimeColumn | None:
        """None while there are no rows to tell by."""
        if self._column is None and (sample := self._some_times(newest=False)):
            # Text may be spelt differently by now, and the first rows of an index may be placeholders.
            if isinstance(sample[0], str) or not sample[-1]:
                sample += self._some_times(newest=True)
            zone = ZoneInfo("UTC") if self.found.always_utc else self.plant.zone
            place = f"monitors[{self.entry.name!r}].time"
            self._column = recognise(sample, zone, self.entry.time_unit, place)
        return self._column

    def read(
        self, spans: Sequence[Span], known: Mapping[Tag, int], want: int, reach: int | None = None
    ) -> Page:
        """Rows until there are about `want` newer than the times `known`, which may be by the time `reach`."""

        def news(tag: Tag, raw: Raw) -> int:
            return len(raw.times) - int(raw.times.searchsorted(known[tag] + 1))

        return self._gather(spans, min(max(PAGE // 10, 2 * want), PAGE), news, max(want // 2, 1), reach)

    def history(self, spans: Sequence[Span]) -> dict[Tag, Rows]:
        """All rows of spans that are over, and that are known to hold no more than a window or so."""
        return self._gather(spans, PAGE).rows

    def between(self, tags: Sequence[Tag], first: int, last: int) -> dict[Tag, Rows]:
        """All rows of a period that is over."""
        page = self._gather([Span(tags, first, min(last, LATEST) + 1)], PAGE, enough=MAX_READINGS)
        if page.end is not None:
            raise InputError(
                f"monitors[{self.entry.name!r}]: there are over {MAX_READINGS:,} readings from "
                f"{times.iso(first)} to {times.iso(last)}. Choose a shorter period."
            )
        return page.rows

    def latest(self, tags: Sequence[Tag], count: int) -> dict[Tag, tuple[int, Rows]]:
        """For each tag, where its last `count` readings begin and its rows from there on."""
        found: dict[Tag, tuple[int, Rows]] = {}
        waiting, back, tried = list(tags), count + count // 10, set[Tag]()
        while waiting:
            # Tags of one table mostly keep the same pace, so what suits one is tried for all.
            leader, since = waiting[0], self.time_back(waiting[:1], back)
            page = self._gather([Span(waiting, since)], PAGE, enough=PAGE if len(waiting) > 1 else None)
            if page.end is not None:
                tried.add(leader)
                busiest = max(waiting, key=lambda tag: len(page.rows[tag]))
                if busiest not in tried:
                    waiting.sort(key=lambda tag: tag != busiest)
                    continue
                page = self._gather([Span([leader], since)], PAGE)
            for tag, rows in page.rows.items():
                if len(rows.readings) >= count:
                    first = int(rows.readings.times[-count])
                    found[tag] = first, rows.between(first, LATEST)
                elif since == EARLIEST or len(rows.flaws) > PAGE:  # a sensor that has long been broken
                    found[tag] = since, rows
            back = count + count // 10 if leader in found else 4 * back
            waiting = [tag for tag in waiting if tag not in found]
        return found

    def newest(self, tag: Tag) -> int:
        return self.time_back([tag], 0)

    @cached_property
    def _lists_all_tags(self) -> bool:
        if self.layout.tag_leads_index or self.found.indexed is False:
            return True
        return bool(self.plant.fetch(self.layout.count_up_to(SMALL_TABLE))[0][0] < SMALL_TABLE)

    @cached_property
    def _pager(self) -> Pager:
        assert self._column
        return Pager(self.plant, Decoder(self.layout, self._column, self.entry))

    @cached_property
    def _joined_pagers(self) -> dict[str, Pager]:
        assert self._column
        return {
            name: Pager(self.plant, Decoder(layout, self._column, self.entry, is_joined=True))
            for name, layout in self.found.joined.items()
        }

    def _some_times(self, *, newest: bool) -> list[object]:
        layout, tags = self.layout, []
        if newest and layout.each and not layout.time_leads_index:
            tags = [as_tag(cell) for (cell,) in self.plant.fetch(layout.some(layout.each, 1))]
        return [cell for (cell,) in self.plant.fetch(layout.some(layout.time, 50, tags, newest=newest))]

    def time_back(self, tags: Sequence[Tag], rows: int, before: int = LATEST) -> int:
        """The time of the row that has so many newer ones, up to about `before`. No tags means all."""
        if (column := self.time_column()) is None:
            return EARLIEST
        high = column.bound(min(before, times.now() + CLOCK_SLACK), 1)
        moments, local = column.decode(
            [t for (t,) in self.plant.fetch(self.layout.time_back(tags, high, rows))]
        )
        if not len(moments) or moments[0] == UNREADABLE:
            return EARLIEST
        return int((zones.to_utc(moments, column.zone) if column.zone and local else moments)[0])

    def _gather(
        self,
        spans: Sequence[Span],
        size: int,
        weigh: Callable[[Tag, Raw], int] = lambda _, raw: len(raw.times),
        enough: int | None = None,
        reach: int | None = None,
    ) -> Page:
        """The spans' rows, slice after slice, until there are no more or their weight is `enough`."""
        entry, column = self.entry, self.time_column()
        span_of = {tag: span for span in spans for tag in span.tags}
        parts: dict[Tag, list[Raw]] = {tag: [] for tag in span_of}
        misdated: dict[Tag, dict[str, int]] = defaultdict(dict)
        resamplers: dict[Tag, Resampler] = defaultdict(lambda: Resampler(entry))
        before, after = cleaning.margins(entry)
        wider = [Span(s.tags, s.start - before, None if s.stop is None else s.stop + after) for s in spans]
        spellings, weight, end = column and column.spellings(), 0, None
        for part in self._pager.slices(wider, size, reach) if column else ():
            self.lookalikes |= part.rows.keys() - span_of.keys() - self._not_monitored
            asked = {tag: raw for tag, raw in part.rows.items() if tag in span_of and len(raw.times)}
            for name in self.found.joined:
                asked = self._join(name, asked, spans)
            for tag, raw in asked.items():
                parts[tag].append(resamplers[tag].add(raw) if entry.resample else raw)
            for tag, counts in part.misdated.items():
                misdated[tag] |= {
                    reason: max(n, misdated[tag].get(reason, 0)) for reason, n in counts.items()
                }
            if (end := part.end) is not None and enough is not None:
                weight += sum(weigh(tag, parts[tag][-1]) for tag in asked)
                if weight >= enough:
                    break
        if column and column.spellings() != spellings:
            # The bounds did not allow for this spelling, and may have cut off rows that have it.
            return self._gather(spans, size, weigh, enough, reach)
        for tag, resampler in resamplers.items():
            if end is None and (stop := span_of[tag].stop) is not None:
                parts[tag].append(resampler.close(min(stop + after, times.now() + CLOCK_SLACK)))
        names = [*self.layout.columns, *self.found.joined]
        rows = {
            tag: Raw.join(parts[tag], names).within(span.start, span.stop).rows(misdated[tag])
            for tag, span in span_of.items()
        }
        return Page(rows, end)

    def _join(self, name: str, rows: dict[Tag, Raw], spans: Sequence[Span]) -> dict[Tag, Raw]:
        layout, tolerance = self.found.joined[name], self.entry.predictor_tolerance
        needed = []
        for span in spans:
            if tags := [tag for tag in span.tags if tag in rows]:
                moments = np.unique(np.concatenate([rows[tag].times for tag in tags]))
                # A daily sample set against a fast sensor needs only the minutes before each sample.
                apart = (np.diff(moments) > 10 * tolerance) & (not layout.each or len(tags) == 1)
                for run in np.split(moments, np.flatnonzero(apart) + 1):
                    needed.append(
                        Span(tags if layout.each else [], int(run[0]) - tolerance, int(run[-1]) + 1)
                    )
        others: dict[Tag, list[Raw]] = defaultdict(list)
        for first in range(0, len(needed), _SPANS_PER_QUERY):
            for part in self._joined_pagers[name].slices(needed[first : first + _SPANS_PER_QUERY], PAGE):
                for tag, raw in part.rows.items():
                    others[tag].append(raw)
        usable = {tag: cleaning.usable_in_order(others[tag]) for tag in (rows if layout.each else [None])}
        return {
            tag: cleaning.join_as_of(raw, name, usable[tag if layout.each else None], tolerance)
            for tag, raw in rows.items()
        }
