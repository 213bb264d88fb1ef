"""The latest rows of columns and tags that may turn out to be numbers or labels, in one bounded query."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from operator import itemgetter
from typing import Any
from uuid import UUID

import numpy as np

from spcmon import times
from spcmon.learning.hints.history import Column
from spcmon.monitoring.readings import Times, Values
from spcmon.monitoring.state import EARLIEST, LATEST
from spcmon.monitoring.tags import PlainTag
from spcmon.sources import probing, zones
from spcmon.sources.feed import Feed
from spcmon.sources.labels import as_label, as_state, as_tag
from spcmon.sources.paging import CLOCK_SLACK
from spcmon.sources.queries import Layout, Statement
from spcmon.sources.timestamps import UNREADABLE, to_floats

MOST_ROWS = 50_000  # of one tag
_MOST_CELLS = 1_000_000  # in one query


@dataclass(frozen=True)
class Track:
    """A column's own rows, in time order."""

    times: Times
    values: Values
    labels: tuple[str, ...]
    is_cut: bool  # whether it has earlier rows, which were not read

    def as_of(self, moments: Times, tolerance: int, sentinels: Sequence[float]) -> Column:
        latest = self.times.searchsorted(moments, "right") - 1
        values = np.where(latest >= 0, self.values[latest], np.nan)
        if not self.labels:
            values[np.isin(values, [s for s in sentinels if s]) | ~(np.abs(values) < 1e100)] = np.nan
        return Column(values, self.labels, bool(np.mean(moments - self.times[latest] <= tolerance) >= 0.95))


def read_tracks(
    feed: Feed, layout: Layout, tags: Sequence[PlainTag], roles: Mapping[str, str] = {"value": ""}
) -> dict[tuple[PlainTag, str], Track]:
    """By tag, and by the name that `roles` gives each of the layout's columns."""
    if (column := feed.time_column()) is None:
        return {}
    limit, since = min(MOST_ROWS * len(tags), _MOST_CELLS // len(roles)), EARLIEST
    if layout.each and layout.time_leads_index and not layout.tag_leads_index:
        # Or the search for a tag that seldom writes would go through the whole table.
        since = feed.time_back([], _MOST_CELLS)
    elif not layout.is_table:
        since = probing.time_back(feed.plant, layout, column, tags, limit, LATEST)
    moments, cells = _latest(feed, layout, tags, probing.low_bound(layout, column, since), limit)
    places = {tag: place for place, tag in enumerate(tags)}
    owners = np.zeros(len(moments), int)
    if layout.each:
        known = {cell: places.get(as_tag(cell), -1) for cell in set(cells["tag"])}
        owners = np.fromiter(map(known.__getitem__, cells["tag"]), int)
    is_cut = since > EARLIEST or len(moments) >= limit
    found: dict[tuple[PlainTag, str], Track | None] = {}
    for tag, place in places.items():
        own = np.flatnonzero(owners == place)
        found |= {(tag, name): _track(moments[own], cells[role][own], is_cut) for role, name in roles.items()}
    return {key: track for key, track in found.items() if track}


def _latest(
    feed: Feed, layout: Layout, tags: Sequence[PlainTag], low: Any, limit: int
) -> tuple[Times, dict[str, Any]]:
    """The newest rows in time order, as an array of cells for each role."""
    column = feed.time_column()
    assert column
    layout = replace(layout, binary=False)
    high = column.bound(times.now() + CLOCK_SLACK, 1)

    def newest(part: Layout, count: int) -> Statement:
        return part.rows([(tags, low, high)], count).order_by(part.origin.c[part.time].desc())

    rows = probing.gather(feed.plant, layout.parts(low, high)[::-1], newest, limit)[::-1]
    cells = {role: np.fromiter(map(itemgetter(i), rows), object) for i, role in enumerate(layout.roles())}
    moments, local = column.decode(cells["time"].tolist(), layout.time_as_seconds)
    if local is not None and column.zone:
        moments[local] = zones.to_utc(moments[local], column.zone)
    order = np.argsort(moments, kind="stable")
    order = order[moments[order] != UNREADABLE]
    if layout.quality:
        good = set(map(as_state, feed.entry.good_quality))
        bad = {code: as_state(code) not in good for code in set(cells["quality"])}
        cells["value"][np.fromiter(map(bad.__getitem__, cells["quality"]), bool)] = None
    return moments[order], {role: own[order] for role, own in cells.items()}


def _track(moments: Times, cells: Any, is_cut: bool) -> Track | None:
    """None for cells such as JSON and times, which are neither numbers nor labels."""
    present = [cell for cell in cells[:: max(len(cells) // 200, 1)] if cell is not None]
    if not all(isinstance(cell, str | int | float | Decimal | UUID) for cell in present):
        return None
    if np.count_nonzero(np.isnan(to_floats(present)[0])) <= len(present) / 10:
        return Track(moments, to_floats(cells.tolist())[0], (), is_cut)
    try:
        spelt = {cell: as_label(cell) for cell in set(cells)}
    except TypeError:  # a stray array or JSON document
        return None
    labels = tuple(sorted(set(spelt.values()) - {""}))
    places = {label: float(place) for place, label in enumerate(labels)} | {"": np.nan}
    codes = {cell: places[label] for cell, label in spelt.items()}
    return Track(moments, np.fromiter(map(codes.__getitem__, cells), float), labels, is_cut)
