"""What stands beside a tag: the other columns of its rows, the other tags of its table, or other series.

Every read is of a bounded number of the latest rows, and serves all the entries on that table.
"""

from bisect import bisect_left
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import sqlalchemy as sa

from spcmon.config.entry import Monitor
from spcmon.learning.hints import names
from spcmon.monitoring.tags import PlainTag
from spcmon.services.tracks import Track, read_tracks
from spcmon.sources import catalog
from spcmon.sources.cleaning import WHOSE
from spcmon.sources.feed import Feed
from spcmon.sources.queries import Layout, everything, from_query, from_table
from spcmon.store import tables

MOST_COLUMNS, MOST_TAGS = 60, 24
_KEPT_CELLS = 5_000_000
_NO_CONTEXT = ("id", "unit", "units", "uom", "comment", "description")  # not worth a query
_REACH = 250  # tags


class Neighbours:
    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Any, int]] = {}

    def of(self, feed: Feed, entry: Monitor, tag: PlainTag, batch: Sequence[PlainTag]) -> dict[str, Track]:
        """By the name that the config would give each. The tags of the `batch` will be asked for too."""
        if entry.is_imported:
            found = self._series(feed, entry.series or feed.found.members[0])
        else:
            columns = self._remember(feed, "columns", lambda: _column_names(feed))
            tags = self._tags(feed, tag, batch)
            # A name is taken for a column before it is looked for among the tags.
            taken = {name.casefold() for name in columns}
            found = {name: track for name, track in tags.items() if name.casefold() not in taken}
            found |= self._columns(feed, tag, batch, columns)
        return {
            name: track
            for name, track in found.items()
            if len(track.times) and all(map(_can_be_written, [name, *track.labels[:100]]))
        }

    def _remember(self, feed: Feed, what: Hashable, read: Callable[[], Any]) -> Any:
        entry = feed.entry
        key = (id(feed.plant), entry.table, entry.query, feed.layout.time, entry.time_unit, what)
        if (kept := self._kept.pop(key, None)) is None:
            found = read()
            tracks = found.values() if isinstance(found, dict) else ()
            kept = found, sum(len(track.times) for track in tracks) + len(found)
            while self._kept and sum(size for _, size in self._kept.values()) > _KEPT_CELLS:
                del self._kept[next(iter(self._kept))]
        self._kept[key] = kept
        return kept[0]

    def _columns(
        self, feed: Feed, tag: PlainTag, batch: Sequence[PlainTag], columns: list[str]
    ) -> dict[str, Track]:
        layout = feed.layout
        taken = (layout.time, layout.each, layout.quality, layout.order, *layout.where)
        others = [name for name in columns if name not in taken and name.casefold() not in _NO_CONTEXT]
        if not set(others) - {layout.value}:
            return {}
        others = sorted(others, key=lambda name: not names.is_context(name))[:MOST_COLUMNS]
        tags = [tag] if layout.tag_leads_index else batch

        def read() -> dict[tuple[PlainTag, str], Track]:
            wide = replace(
                layout, origin=_origin(feed, columns), columns={n: n for n in others}, quality=None
            )
            return read_tracks(feed, wide, tags, wide.column_roles())

        found = self._remember(feed, ("rows", repr(layout.where), layout.each, tuple(tags), *others), read)
        itself = None if feed.found.members and WHOSE not in layout.columns else layout.value
        return {name: track for (own, name), track in found.items() if own == tag and name != itself}

    def _tags(self, feed: Feed, tag: PlainTag, batch: Sequence[PlainTag]) -> dict[str, Track]:
        layout = feed.layout
        if (key := layout.columns.get(WHOSE) or tag_column(layout)) is None:
            return {}
        own = tag if key == layout.each else layout.where[key]
        near = own[0] if isinstance(own, list) and own else own
        # Under each = "line" and where = { tag = ... }, every line has tags of its own.
        fixed = {layout.each: tag} if layout.each and key != layout.each else {}
        where = {name: wanted for name, wanted in layout.where.items() if name != key}
        keys = dict.fromkeys(("running", "mode", "wear", "predictor", "resample", "settle", "values"))
        entry = feed.entry.model_copy(
            update=keys | {"value": layout.value, "each": key, "where": where | fixed, "predictor_where": {}}
        )
        place = (layout.value, layout.quality, key, repr(entry.where))
        (table,) = self._remember(feed, ("feed", *place), lambda: [Feed(feed.plant, entry)])
        every = self._remember(feed, ("tags", *place), table.tags)
        if table.layout.tag_leads_index:
            reads = [[other] for other in nearest(every, str(near))]
        else:
            # Each query passes over the rows of all tags, so one must serve for the whole entry.
            reads = [sorted(nearest(every, str(batch[0] if key == layout.each else near)), key=str)]
        found: dict[tuple[PlainTag, str], Track] = {}
        for tags in filter(None, reads):
            found |= self._remember(feed, (*place, *tags), partial(read_tracks, table, table.layout, tags))
        owned = set(map(str, own if isinstance(own, list) else [own]))
        return {str(other): track for (other, _), track in found.items() if str(other) not in owned}

    def _series(self, feed: Feed, own: str) -> dict[str, Track]:
        listing = partial(feed.plant.fetch, sa.select(*tables.series.c["name", "id"]))
        ids, found = dict(self._remember(feed, "series", listing)), dict[str, Track]()
        for name in nearest(sorted(ids), own):
            layout = replace(feed.layout, where={"series_id": ids[name]}, columns={})
            if name != own:
                tracks = self._remember(feed, ("series", name), partial(read_tracks, feed, layout, [None]))
                found |= {name: tracks[None, ""]} if tracks else {}
        return found


def tag_column(layout: Layout) -> str | None:
    """Of the columns that pick an entry's rows, the one that holds the tag."""
    keys = [key for key in (layout.each, *layout.where) if key]
    named = [key for key in keys if catalog.TAG_NAME.search(key)]
    return next(iter(named or (keys if layout.value.casefold() in catalog.VALUE_NAMES else [])), None)


def nearest(tags: Sequence[Any], own: str) -> list[Any]:
    """Of sorted `tags`: half by a name that sounds like context, and the rest by a name that starts like the tag's own.

    >>> tags = sorted(f"L{line}.{name}" for line in range(90) for name in ("speed", "weight"))
    >>> nearest(tags, "L7.weight")[:2]
    ['L7.speed', 'L70.speed']
    """
    if len(tags) <= MOST_TAGS:
        return list(tags)
    # In the order of the alphabet, those are the tags on either side of it.
    place = bisect_left(tags, own, key=str)
    ranked = sorted(tags[max(place - _REACH, 0) : place + _REACH], key=lambda tag: -_in_common(str(tag), own))
    context = islice((tag for tag in ranked if names.is_context(str(tag))), MOST_TAGS // 2)
    return list(dict.fromkeys([*context, *ranked[:MOST_TAGS]]))[:MOST_TAGS]


def _in_common(one: str, other: str) -> int:
    return next(
        (i for i, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other))
    )


def _can_be_written(name: str) -> bool:
    """In a config, which would read ${...} from the environment."""
    return bool(name.strip()) and name.isprintable() and len(name) <= 120 and "${" not in name


def _origin(feed: Feed, columns: Sequence[str]) -> sa.FromClause:
    dialect = feed.layout.dialect
    if feed.entry.table is None:
        return from_query(str(feed.found.query), columns, dialect)
    return from_table(*catalog.find_table(feed.plant, feed.entry.table, "table"), columns, dialect)


def _column_names(feed: Feed) -> list[str]:
    return [name for name, _ in feed.plant.describe(everything(_origin(feed, []), 0))[0]]
