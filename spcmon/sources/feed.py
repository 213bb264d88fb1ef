"""One entry's readings, for many tags at a time."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from spcmon import times
from spcmon.config.schema import Monitor
from spcmon.errors import InputError
from spcmon.monitoring.readings import Rows
from spcmon.monitoring.state import EARLIEST, LATEST
from spcmon.sources import catalog, cleaning
from spcmon.sources.cleaning import Raw
from spcmon.sources.paging import CLOCK_SLACK, Pager, Slice, as_tag
from spcmon.sources.plant import Plant
from spcmon.sources.queries import MAX_TAGS, Tag
from spcmon.sources.timestamps import UNREADABLE, TimeColumn, recognise

MAX_READINGS = 5_000_000
_PAGE = 200_000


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
        self._column: TimeColumn | None = None

    def tags(self, since: int | None = None) -> list[Tag]:
        """All tags, or those with a row from `since` on."""
        if not self.layout.each:
            return [None]
        column = self.time_column()
        low = column.bound(since, -1) if column and since is not None else None
        tags = {as_tag(tag) for (tag,) in self.plant.fetch(self.layout.tags(low))} | self.lookalikes
        if len(tags) > MAX_TAGS:
            raise InputError(
                f"monitors[{self.entry.name!r}].each: column {self.layout.each!r} has over {MAX_TAGS:,} "
                "different values. Name the column that holds the tag, or narrow it with `where`."
            )
        # The tag that serves as everyone's predictor is not monitored against itself.
        shared = self.found.predictor.where.get(self.layout.each) if self.found.predictor else None
        return sorted(tags - {None, *(shared if isinstance(shared, list) else [shared])}, key=str)

    def time_column(self) -> TimeColumn | None:
        """None while there are no rows to tell by."""
        if self._column is None and (
            sample := [row[0] for row in self.plant.fetch(self.layout.some_times())]
        ):
            if isinstance(sample[0], str):
                # The spelling may have changed over the years, and the newest rows matter most.
                one = [as_tag(row[-1]) for row in self.plant.fetch(self.layout.rows([], None, None, 1))]
                newest = self.layout.some_times(one if self.layout.tag_leads_index else [], newest=True)
                sample += [row[0] for row in self.plant.fetch(newest)]
            zone = ZoneInfo("UTC") if self.found.always_utc else self.plant.zone
            self._column = recognise(
                sample, zone, self.entry.time_unit, f"monitors[{self.entry.name!r}].time"
            )
        return self._column

    def read(self, known: Mapping[Tag, int], since: int, want: int) -> Page:
        """These tags' rows from `since` on, until there are about `want` newer than the times `known`."""
        for page in self._pages(list(known), since, None, max(20_000, 2 * want)):
            if page.end is None or _news(page, known) >= want:
                break
        return page

    def between(self, tags: Sequence[Tag], first: int, last: int) -> dict[Tag, Rows]:
        """All rows of a period that is over."""
        for page in self._pages(tags, first, min(last, LATEST) + 1 + (self.entry.resample or 0), _PAGE):
            if sum(len(rows.readings) for rows in page.rows.values()) > MAX_READINGS:
                raise InputError(
                    f"monitors[{self.entry.name!r}]: there are over {MAX_READINGS:,} readings from "
                    f"{times.iso(first)} to {times.iso(last)}. Choose a shorter period."
                )
        return {tag: rows.between(first, last) for tag, rows in page.rows.items()}

    def latest(self, tags: Sequence[Tag], count: int) -> dict[Tag, Rows]:
        """Each tag's rows from its last `count` readings on, or all of them if it has fewer."""
        found: dict[Tag, Rows] = {}
        waiting, back, together = list(tags), count + count // 10, True
        while waiting:
            # Tags of one table mostly keep the same pace, so what suits the first is tried for all.
            leader, since = waiting[0], self._time_back(waiting[0], back)
            page = next(self._pages(waiting, since, None, _PAGE)) if together else None
            if page is None or page.end is not None:
                page, together = deque(self._pages([leader], since, None, _PAGE), maxlen=1)[0], False
            for tag, rows in page.rows.items():
                if len(rows.readings) >= count:
                    found[tag] = rows.between(int(rows.readings.times[-count]), LATEST)
                elif since == EARLIEST:
                    found[tag] = rows
            back = count + count // 10 if leader in found else 4 * back
            waiting = [tag for tag in waiting if tag not in found]
        return found

    def newest(self, tag: Tag) -> int:
        return self._time_back(tag, 0)

    def _time_back(self, tag: Tag, rows: int) -> int:
        if (column := self.time_column()) is None:
            return EARLIEST
        found = self.plant.fetch(self.layout.time_back(tag, column.bound(times.now() + CLOCK_SLACK, 1), rows))
        moments, local = column.decode([row[0] for row in found])
        if not found or moments[0] == UNREADABLE:
            return EARLIEST
        offset = column.zone.utcoffset(times.to_datetime(moments[0])) if column.zone and local else None
        return int(moments[0]) - (round(offset.total_seconds()) * times.SECOND if offset else 0)

    def _pages(self, tags: Sequence[Tag], since: int, stop: int | None, size: int) -> Iterator[Page]:
        """Pages from `since` on, each reaching further than the last."""
        column = self.time_column()
        start = max(EARLIEST, since - cleaning.look_back(self.entry))
        parts: dict[Tag, list[Raw]] = {tag: [] for tag in tags}
        misdated: dict[Tag, Counter[str]] = defaultdict(Counter)
        slices = (
            Pager(self.plant, self.layout, column, self.entry).slices(tags, start, stop, size)
            if column
            else None
        )
        for part in slices or [Slice({}, {}, None)]:
            for tag, raw in self._with_predictor(part, size).items():
                if tag in parts:
                    parts[tag].append(raw)
                    misdated[tag] |= part.misdated.get(tag, Counter())
                else:
                    self.lookalikes.add(tag)
            until = stop if part.end is None else None
            yield Page(
                {tag: self._rows(parts[tag], since, until, dict(misdated[tag])) for tag in tags}, part.end
            )

    def _with_predictor(self, part: Slice, size: int) -> dict[Tag, Raw]:
        layout, tolerance = self.found.predictor, self.entry.predictor_tolerance
        spans = [(int(raw.times[0]), int(raw.times[-1])) for raw in part.rows.values() if len(raw.times)]
        if layout is None or self._column is None:
            return part.rows
        others: dict[Tag, list[Raw]] = defaultdict(list)
        if spans:
            pager = Pager(self.plant, layout, self._column, self.entry, is_predictor=True)
            first, last = min(spans)[0] - tolerance, max(end for _, end in spans)
            for other in pager.slices(list(part.rows), first, last + 1, size):
                for tag, raw in other.rows.items():
                    others[tag].append(raw)
        return {
            tag: cleaning.join_as_of(raw, Raw.join(others[tag if layout.each else None], False), tolerance)
            for tag, raw in part.rows.items()
        }

    def _rows(self, parts: list[Raw], since: int, until: int | None, misdated: dict[str, int]) -> Rows:
        raw = Raw.join(parts, bool(self.layout.predictor or self.found.predictor))
        if self.entry.resample:
            return cleaning.resample(raw, self.entry, until).rows(misdated).between(since, LATEST)
        return raw.rows(misdated)


def _news(page: Page, known: Mapping[Tag, int]) -> int:
    return sum(len(page.rows[tag].between(time + 1, LATEST).all_times()) for tag, time in known.items())
