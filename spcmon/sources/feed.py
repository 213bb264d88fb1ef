"""One entry's readings, for many tags at a time."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from zoneinfo import ZoneInfo

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.errors import InputError
from spcmon.monitoring.readings import PREDICTOR, Readings, Rows
from spcmon.monitoring.state import EARLIEST, LATEST, Pace
from spcmon.monitoring.tags import InMode, Tag, plain
from spcmon.monitoring.unit_readings import column_of
from spcmon.sources import catalog, checksums, modes, probing
from spcmon.sources.catalog import Elsewhere
from spcmon.sources.cleaning import MODE, WHOSE, Raw
from spcmon.sources.columns import wanted_columns
from spcmon.sources.context import Context
from spcmon.sources.decoding import Decoder
from spcmon.sources.joining import Joined
from spcmon.sources.labels import as_tag
from spcmon.sources.lining_up import LineUp, pace_of
from spcmon.sources.paging import PAGE, Pager, Span
from spcmon.sources.pipeline import Pipeline
from spcmon.sources.plant import Plant
from spcmon.sources.queries import MAX_TAGS, Layout
from spcmon.sources.timestamps import TimeColumn

MAX_READINGS = 5_000_000
SMALL_TABLE = 100_000  # rows: so few are searched for tags whole
_PACE_ROWS = 50  # for each tag
_PACE_UNITS = 20  # of an entry with `each`, whose pace is looked at


@dataclass(frozen=True)
class Page:
    rows: dict[Tag, Rows]  # for every tag asked for
    end: int | None  # rows from this time on were left for later; None if there are none


class Feed:
    """Raises InputError if the entry does not fit the database, and Unreachable or Refused for its faults."""

    def __init__(
        self,
        plant: Plant,
        entry: Monitor,
        known: Mapping[str, Elsewhere] = {},
        zone: ZoneInfo | None = None,
        *,
        method_1: bool = False,
    ) -> None:
        """`zone` is the plant's, if not the source's."""
        self.plant, self.entry, self._known, self._method_1 = plant, entry, known, method_1
        self.found = catalog.find(plant, entry, known, method_1=method_1)
        self.layout = self.found.layout
        self._context = Context(entry, zone or plant.zone)
        # Tags that came back unasked, because the database's collation takes them for one that was asked for.
        self._unasked: set[Tag] = set()
        self._modes_met: set[Tag] = set()
        # A tag that serves as everyone's column, such as a predictor, is not monitored against itself.
        self._not_monitored: set[str] = set()
        for layout in self.found.joined.values():
            shared = layout.where.get(str(self.layout.each), [])
            self._not_monitored.update(map(str, shared if isinstance(shared, list) else [shared]))
        self._column: TimeColumn | None = None
        self.pace: Pace | None = None

    def as_method_1(self) -> "Feed":
        """Reads the cells as method 1 did, faults and all, so that its snapshots can be reproduced."""
        return Feed(self.plant, self.entry, self._known, self._context.zone, method_1=True)

    @property
    def lookalikes(self) -> set[Tag]:
        """Monitors that reading has turned up, and that a search may not."""
        return self._modes_met if self.entry.mode else self._unasked

    @cached_property
    def signal(self) -> str:
        """Tells which columns and rows are read, wherever the table is. Stores keep it, so it must not change."""
        predictors = [name for name in wanted_columns(self.entry) if name.startswith(PREDICTOR)]
        lone = predictors[0] if len(predictors) == 1 else PREDICTOR
        layouts = filter(None, [self.layout, self.found.joined.get(lone)])
        parts = [(x.value, x.columns.get(lone), sorted(x.where.items())) for x in layouts]
        if self.found.members:
            # Which tags a unit has is a matter of `context`, so that a new one does not cost it its baseline.
            parts = [
                (
                    "",
                    None,
                    sorted(x for x in self.layout.where.items() if x[0] != self.layout.columns.get(WHOSE)),
                )
            ]
        resampling = self.entry.resample and (self.entry.resample, self.entry.resample_by)
        return sha256(json.dumps([parts, resampling]).encode()).hexdigest()[:12]

    def is_outdated(self) -> bool:
        """Whether a table has come or gone that the entry's query takes in. To be asked before each look."""
        if self.layout.partitions:
            self.layout.partitions.forget()
        return self.found.query != catalog.expand_query(self.plant, self.entry)

    @cached_property
    def context(self) -> tuple[str, str]:
        """Like `signal`, for the keys that say what readings are set against, and which of them count."""
        entry, several = self.entry, self.entry.predictors if len(self.entry.predictors) > 1 else None
        against: list[object] = [
            entry.signal if entry.signal != "count" or entry.size else None,  # a bare count is read as it is
            several,
            entry.mode,
            entry.wear,
            entry.cycle and (entry.cycle, self._context.zone.key),
        ]
        against += [entry.size, isinstance(entry.subgroup, str) and entry.subgroup, *self.found.members]
        counted = [entry.running and entry.running.model_dump(), self._context.settle]
        first, second = (
            sha256(json.dumps(keys).encode()).hexdigest()[:8] * any(keys) for keys in (against, counted)
        )
        return first, second

    def tags(self, since: int | None = None) -> list[Tag]:
        """The tags with a row from `since` on, by default lately. Where that costs no more, all of them."""
        tags = self._plain_tags(since)
        if not self.entry.mode:
            return tags
        if not tags or self.time_column() is None:
            return []
        since = self.time_back([], SMALL_TABLE * min(len(tags), 10)) if since is None else since
        new = set(tags) - set(map(plain, self._modes_met))
        self._modes_met |= modes.list_modes(self.plant, self._mode_pager, tags, new, since)
        return sorted(self._modes_met, key=str)

    def _plain_tags(self, since: int | None) -> list[Tag]:
        if not self.layout.each:
            return [None]
        low = None
        if not self.layout.is_table and self.time_column() is None:
            return []
        if not (self.layout.is_table and self._lists_all_tags) and (column := self.time_column()):
            if self._lists_all_tags:
                since = EARLIEST
            elif since is None:
                since = probing.lately(self.plant, self.layout, column)
            low = probing.low_bound(self.layout, column, since)
        cells = probing.tags_from(self.plant, self.layout, low)
        place = f"monitors[{self.entry.name!r}].each: column {self.layout.each!r}"
        if len(cells) > MAX_TAGS:
            raise InputError(
                f"{place} has over {MAX_TAGS:,} different values. "
                "Name the column that holds the tag, or narrow it with `where`."
            )
        if any(isinstance(cell, bytes) for cell in cells):
            raise InputError(f"{place} holds bytes. Turn them into text in a `query`.")
        tags = {
            t for t in map(as_tag, cells) if t is not None and str(t) not in self._not_monitored
        } | self._unasked
        if len(set(map(str, tags))) < len(tags):
            raise InputError(f"{place} holds a tag both as a number and as text. Cast it in a `query`.")
        return sorted(tags, key=str)

    def time_column(self) -> TimeColumn | None:
        """None while there are no rows to tell by."""
        if self._column is None:
            zone = ZoneInfo("UTC") if self.found.always_utc else self.plant.zone
            self._column = probing.time_column(self.plant, self.layout, self.entry, zone)
        return self._column

    def read(
        self, spans: Sequence[Span], known: Mapping[Tag, int], want: int, reach: int | None = None
    ) -> Page:
        """Rows until there are about `want` newer than the times `known`, which may be by the time `reach`."""
        earliest: dict[Tag, int] = {}
        for tag, moment in known.items():
            earliest[plain(tag)] = min(moment, earliest.get(plain(tag), moment))

        def news(tag: Tag, raw: Raw) -> int:
            return len(raw.times) - int(raw.times.searchsorted(earliest[tag] + 1))

        size = min(max(PAGE // 10, 2 * want), PAGE)
        return self._gather(spans, size, news, max(want // 2, 1), reach, note_modes=True)

    def history(self, spans: Sequence[Span]) -> dict[Tag, Rows]:
        """All rows of spans that are over, and that are known to hold no more than a window or so."""
        return self._gather(spans, PAGE).rows

    @property
    def has_checksums(self) -> bool:
        """Whether each reading is a row as it stands, and the database can sum those up."""
        is_plain = not (self._columns or self._names or self.entry.resample or self._context.is_needed)
        return is_plain and self._column is not None and checksums.can_sum(self.layout, self._column)

    def unchanged(self, spans: Sequence[Span], held: Mapping[Tag, Readings]) -> set[Tag]:
        """The tags for which `history` would give just the readings that are `held`, and no other row."""
        return checksums.unchanged(self.plant, self._pipeline.pager.decoder, spans, held)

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
        rows_each = len(self.found.members) if WHOSE in self.layout.columns else 1
        waiting, back, tried = list(tags), rows_each * (count + count // 10), set[Tag]()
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
            back = rows_each * (count + count // 10) if leader in found else 4 * back
            waiting = [tag for tag in waiting if tag not in found]
        return found

    @property
    def has_met_censored(self) -> bool:
        return self._column is not None and bool(self._pipeline.pager.decoder.stand_ins)

    def newest(self, tag: Tag) -> int:
        return self.time_back([tag], 0)

    @cached_property
    def _lists_all_tags(self) -> bool:
        if self.layout.tag_leads_index or self.found.indexed is False:
            return True
        return probing.has_fewer(self.plant, self.layout, self.time_column(), SMALL_TABLE)

    @cached_property
    def _pipeline(self) -> Pipeline:
        def pager(layout: Layout, name: str | None = None) -> Pager:
            assert self._column
            decoder = Decoder(layout, self._column, self.entry, name, takes_censored=not self._method_1)
            return Pager(self.plant, decoder)

        joined = [Joined(name, pager(own, name), bool(own.each)) for name, own in self.found.joined.items()]
        line_up = self._line_up if WHOSE in self.layout.columns else None
        return Pipeline(
            self.entry, pager(self.layout), joined, self._context, self._names, self._note_unasked, line_up
        )

    @cached_property
    def _names(self) -> list[str]:
        return [*wanted_columns(self.entry), *map(column_of, self.found.members)]

    def resume(self, pace: Pace | None) -> None:
        """Line a unit's tags up as its monitor has so far."""
        self.pace = pace or self.pace

    def _line_up(self) -> LineUp:
        return LineUp(self.entry, self.found.members, self.pace or Pace(1, shared=True))

    def _has_pace(self) -> bool:
        """Whether readings can be made. The pace of a unit's tags is taken from their latest rows."""
        if WHOSE in self.layout.columns and self.pace is None:
            units = [[tag] for tag in self._plain_tags(None)[:_PACE_UNITS]] if self.layout.each else [[]]
            # The fastest, or a slow unit would cost the others readings.
            paces = filter(None, map(self._pace_of, units))
            self.pace = min(paces, key=lambda pace: pace.interval, default=None)
            return self.pace is not None
        return True

    def _pace_of(self, unit: Sequence[Tag]) -> Pace | None:
        pager = self._pipeline.pager
        since = pager.time_back(unit, _PACE_ROWS * len(self.found.members), LATEST)
        rows = [raw for part in pager.slices([Span(unit, since)], PAGE) for raw in part.rows.values()]
        return pace_of(Raw.join(rows, self.layout.columns))

    def _note_unasked(self, tags: set[Tag]) -> None:
        self._unasked |= {tag for tag in tags if tag is not None and str(tag) not in self._not_monitored}

    @property
    def _mode_pager(self) -> Pager:
        return next((j.pager for j in self._pipeline.joined if j.name == MODE), self._pipeline.pager)

    def time_back(self, tags: Sequence[Tag], rows: int, before: int = LATEST, floor: int = EARLIEST) -> int:
        """The time of the row that has so many newer ones, up to about `before`. No tags means all."""
        return self._pipeline.pager.time_back(tags, rows, before, floor) if self.time_column() else EARLIEST

    def _gather(
        self,
        spans: Sequence[Span],
        size: int,
        weigh: Callable[[Tag, Raw], int] = lambda _, raw: len(raw.times),
        enough: int | None = None,
        reach: int | None = None,
        *,
        note_modes: bool = False,
    ) -> Page:
        """The spans' rows, slice after slice, until there are no more or their weight is `enough`."""
        column = self.time_column()
        parts: dict[Tag, list[Raw]] = defaultdict(list)
        misdated: dict[Tag, dict[str, int]] = defaultdict(dict)
        spellings, weight, end = column and column.spellings(), 0, None
        asked = modes.plain_spans(spans) if self.entry.mode else spans
        size = max(size // max(len(self.layout.columns) // 10, 1), min(size, 2000))
        for part in self._pipeline.slices(asked, size, reach) if column and self._has_pace() else ():
            for tag, raw in part.rows.items():
                parts[tag].append(raw)
            for tag, counts in part.misdated.items():
                misdated[tag] |= {
                    reason: max(n, misdated[tag].get(reason, 0)) for reason, n in counts.items()
                }
            if (end := part.end) is not None and enough is not None:
                weight += sum(weigh(tag, raw) for tag, raw in part.rows.items())
                if weight >= enough:
                    break
        if column and column.spellings() != spellings:
            # The bounds did not allow for this spelling, and may have cut off rows that have it.
            return self._gather(spans, size, weigh, enough, reach, note_modes=note_modes)
        whole = {tag: Raw.join(parts[tag], self._columns) for span in asked for tag in span.tags}
        if note_modes and self.entry.mode and column:
            self._modes_met |= modes.met_in(whole, self._mode_pager.decoder.modes)
        rows = {}
        for span in spans:
            for tag in span.tags:
                raw = whole[plain(tag)].within(span.start, span.stop)
                raw = modes.in_mode(raw, tag.mode) if isinstance(tag, InMode) else raw
                rows[tag] = raw.rows(misdated[plain(tag)])
        return Page(rows, end)

    @cached_property
    def _columns(self) -> list[str]:
        read = Raw.join([], self._names)
        return list(self._context.with_phase(self._context.apply(read)).columns)
