"""The readings before a monitor's start, read backwards in slices of bounded cost."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.database import Refused
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.state import EARLIEST
from spcmon.monitoring.tags import Tag, plain
from spcmon.monitoring.unit_readings import history_limit
from spcmon.sources.cleaning import WHOSE
from spcmon.sources.feed import Feed
from spcmon.sources.paging import Span

log = logging.getLogger(__name__)

# The rows of the table that one slice goes through: of the tags themselves, or of all where no index parts them.
_OWN_ROWS, _ALL_ROWS = 100_000, 1_000_000
_MOST_SLICES = 10
# Of each tag, where several are read side by side. The pages that hold so many stay in any database's cache.
_ROWS_SIDE_BY_SIDE = 1000


def read_past(feed: Feed, starts: Mapping[Tag, int]) -> dict[Tag, Readings]:
    """For each tag, its readings before its start, as far back as the entry's `learn` says."""
    if len(starts) > 1 and feed.layout.tag_leads_index and _is_short(feed, starts):
        found = feed.history([Span([tag], _floor(feed, start), start) for tag, start in starts.items()])
        return {tag: rows.readings[-feed.entry.history_readings :] for tag, rows in found.items()}
    if feed.layout.each and not feed.layout.tag_leads_index:
        reads = [[group] for group in _in_step(starts)]
    elif _suits_short_slices(feed):
        reads = [_by_tag(group) for group in _in_step(starts)]
    else:
        reads = [[group] for group in _by_tag(starts)]
    return {tag: readings for groups in reads for tag, readings in _read(feed, groups).items()}


def _has_row_for_reading(feed: Feed) -> bool:
    entry = feed.entry
    return not (entry.resample or entry.mode or entry.running or WHOSE in feed.layout.columns)


def _suits_short_slices(feed: Feed) -> bool:
    """Otherwise each would have to look back for a state, or its bounds would let in hours of other rows."""
    column = feed.time_column()
    return _has_row_for_reading(feed) and column is not None and column.is_spelt_alike()


def _is_short(feed: Feed, starts: Mapping[Tag, int]) -> bool:
    """Whether all of these tags' past fits into one query, as in a young table."""
    if (column := feed.time_column()) is None:
        return True
    highs = {tag: column.bound(start, 1) for tag, start in starts.items()}
    return bool(feed.plant.fetch(feed.layout.count_before(highs, _OWN_ROWS))[0][0] < _OWN_ROWS)


def _floor(feed: Feed, start: int) -> int:
    duration = feed.entry.history_duration if isinstance(feed.entry.learn, str) else None
    return max(start - duration, EARLIEST) if duration else EARLIEST


def _has_enough(entry: Monitor, parts: list[Readings], span: int) -> bool:
    count = sum(map(len, parts))
    most = history_limit(entry, parts[0]) if parts else entry.history_readings
    return count >= most or (count >= entry.least_history and span >= (entry.history_duration or 0))


def _by_tag(starts: Mapping[Tag, int]) -> list[dict[Tag, int]]:
    """One read serves all the modes of a tag."""
    groups: dict[Tag, dict[Tag, int]] = {}
    for tag, start in starts.items():
        groups.setdefault(plain(tag), {})[tag] = start
    return list(groups.values())


def _in_step(starts: Mapping[Tag, int]) -> list[dict[Tag, int]]:
    """A tag that died last year must not drag a year of its neighbours' rows along."""
    groups: list[dict[Tag, int]] = []
    for tag, start in sorted(starts.items(), key=lambda pair: pair[1]):
        if not groups or start - next(iter(groups[-1].values())) > times.DAY:
            groups.append({})
        groups[-1][tag] = start
    return groups


def _read(feed: Feed, groups: Sequence[Mapping[Tag, int]]) -> dict[Tag, Readings]:
    """The tags of a group go back together, and each group at its own pace."""
    entry, starts = feed.entry, {tag: start for group in groups for tag, start in group.items()}
    floors = {tag: _floor(feed, start) for tag, start in starts.items()}
    parts: dict[Tag, list[Readings]] = {tag: [] for tag in starts}

    def span_before(tags: list[Tag], high: int, tries: int) -> Span:
        wanted = max(entry.history_readings - sum(map(len, parts[tag])) for tag in tags)
        floor = min(floors[tag] for tag in tags)
        if entry.resample:
            # A value that is carried forward makes many readings of few rows.
            floor = max(floor, high - (wanted + 1000) * entry.resample * 8**tries)
        return Span(tags, max(min(_time_back(feed, tags, wanted, high, floor), high - 1), floor), high)

    def wants_more(tag: Tag, low: int) -> bool:
        return floors[tag] < low and not _has_enough(entry, parts[tag], starts[tag] - low)

    waiting = [(list(group), max(group.values())) for group in groups]
    try:
        for tries in range(_MOST_SLICES):
            spans = [span_before(tags, high, tries) for tags, high in waiting]
            for some in _side_by_side(feed, spans):
                for tag, found in feed.history(some).items():
                    parts[tag].insert(0, found.between(floors[tag], starts[tag] - 1).readings)
            left = (([tag for tag in span.tags if wants_more(tag, span.start)], span.start) for span in spans)
            if not (waiting := [(tags, low) for tags, low in left if tags]):
                break
    except Refused as error:
        # Watching the present matters more, and the monitor says how much history it has.
        log.warning(
            "monitors[%r]: its history was not read in full, and it learns from less: %s", entry.name, error
        )
    nothing, count = Readings(np.empty(0, np.int64), np.empty(0)), entry.history_readings
    return {tag: Readings.joined(found)[-count:] if found else nothing for tag, found in parts.items()}


def _time_back(feed: Feed, tags: Sequence[Tag], wanted: int, high: int, floor: int) -> int:
    """Where a slice begins that should hold the `wanted` readings of each tag, if it can."""
    layout = feed.layout
    if layout.each and not layout.tag_leads_index and layout.time_leads_index:
        return feed.time_back([], _ALL_ROWS, high, floor)
    rows = min(wanted + 1000, _OWN_ROWS) if _has_row_for_reading(feed) else _OWN_ROWS
    return feed.time_back(tags, rows * len(set(map(plain, tags))), high, floor)


def _side_by_side(feed: Feed, spans: Sequence[Span]) -> Iterator[Sequence[Span]]:
    """The same spans in short slices of time, the newest first.

    A tall table holds the rows of one moment together. One tag's history read at a go would take a page from
    the disk for every row, and the next tag's would take the same pages again.
    """
    if len(spans) == 1:
        yield spans
        return
    high = max(span.stop or 0 for span in spans)
    # The fastest tag has the shortest span, and sets the pace until that is read.
    for leader in sorted(spans, key=lambda span: -span.start):
        while leader.start < high:
            low = feed.time_back(leader.tags, _ROWS_SIDE_BY_SIDE, high, leader.start)
            if not leader.start < low < high:
                break
            if some := _clipped(spans, low, high):
                yield some
            high = low
    if rest := _clipped(spans, EARLIEST, high):
        yield rest


def _clipped(spans: Sequence[Span], low: int, high: int) -> list[Span]:
    """What lies of the spans between the two, as few spans."""
    tags: dict[tuple[int, int], list[Tag]] = defaultdict(list)
    for span in spans:
        tags[max(span.start, low), high if span.stop is None else min(span.stop, high)] += span.tags
    return [Span(own, start, stop) for (start, stop), own in tags.items() if start < stop]
