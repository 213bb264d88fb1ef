"""The readings before a monitor's start, read backwards in slices of bounded cost."""

import logging
from collections.abc import Mapping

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


def read_past(feed: Feed, starts: Mapping[Tag, int]) -> dict[Tag, Readings]:
    """For each tag, its readings before its start, as far back as the entry's `learn` says."""
    if len(starts) > 1 and feed.layout.tag_leads_index and _is_short(feed, starts):
        found = feed.history([Span([tag], _floor(feed, start), start) for tag, start in starts.items()])
        return {tag: rows.readings[-feed.entry.history_readings :] for tag, rows in found.items()}
    groups = _by_tag(starts) if feed.layout.tag_leads_index or not feed.layout.each else _in_step(starts)
    return {tag: readings for group in groups for tag, readings in _read(feed, group).items()}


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


def _read(feed: Feed, starts: Mapping[Tag, int]) -> dict[Tag, Readings]:
    entry, layout = feed.entry, feed.layout
    count = entry.history_readings
    floors = {tag: _floor(feed, start) for tag, start in starts.items()}
    parts: dict[Tag, list[Readings]] = {tag: [] for tag in starts}
    waiting, high = list(starts), max(starts.values())
    shared = bool(layout.each and not layout.tag_leads_index and layout.time_leads_index)
    try:
        for tries in range(_MOST_SLICES):
            wanted = max(count - sum(map(len, parts[tag])) for tag in waiting)
            rows = (
                _OWN_ROWS
                if entry.resample or entry.mode or entry.running or WHOSE in layout.columns
                else min(wanted + 1000, _OWN_ROWS)
            )
            whose, rows = ([], _ALL_ROWS) if shared else (waiting, rows * len(set(map(plain, waiting))))
            floor = min(floors[tag] for tag in waiting)
            if entry.resample:
                # A value that is carried forward makes many readings of few rows.
                floor = max(floor, high - (wanted + 1000) * entry.resample * 8**tries)
            low = max(min(feed.time_back(whose, rows, high, floor), high - 1), floor)
            for tag, found in feed.history([Span(waiting, low, high)]).items():
                parts[tag].insert(0, found.between(floors[tag], starts[tag] - 1).readings)
            waiting = [
                t for t in waiting if floors[t] < low and not _has_enough(entry, parts[t], starts[t] - low)
            ]
            if not waiting:
                break
            high = low
    except Refused as error:
        # Watching the present matters more, and the monitor says how much history it has.
        log.warning(
            "monitors[%r]: its history was not read in full, and it learns from less: %s", entry.name, error
        )
    nothing = Readings(np.empty(0, np.int64), np.empty(0))
    return {tag: Readings.joined(found)[-count:] if found else nothing for tag, found in parts.items()}
