"""Imported series as a feed: the store's readings are read like any other tall table."""

from collections.abc import Iterator, Mapping
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from spcmon.config.entry import Monitor
from spcmon.errors import InputError, suggest
from spcmon.sources import members
from spcmon.sources.catalog import Elsewhere, table_names
from spcmon.sources.cleaning import WHOSE
from spcmon.sources.columns import Wanted, wanted_columns
from spcmon.sources.feed import Feed
from spcmon.sources.plant import Plant
from spcmon.store import tables


class _Labels(Mapping[Any, str]):
    """The text of each code of one series. An import may add to them while a daemon runs."""

    def __init__(self, store: Plant, series_id: int) -> None:
        labels = tables.labels.c
        self._query = sa.select(labels.code, labels.label).where(labels.series_id == series_id)
        self._store, self._known = store, dict[Any, str]()

    def __getitem__(self, code: Any) -> str:
        if code not in self._known:
            self._known = dict(self._store.fetch(self._query))
        return self._known[code]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._known)


def ids_of(store: Plant) -> tuple[dict[str, int], set[str], dict[str, str | None]]:
    """The id of each series, those that hold labels, and the zone of each."""
    present, series = table_names(store) if store.exists() else [], tables.series.c
    if tables.series.name not in present:
        return {}, set(), {}
    ids = dict(store.fetch(sa.select(series.name, series.id).order_by("name")))
    if tables.labels.name not in present:  # a store of the first format, which reading does not migrate
        return ids, set(), {}
    worded = sa.select(series.name).where(series.id.in_(sa.select(tables.labels.c.series_id)))
    return (
        ids,
        {name for (name,) in store.fetch(worded)},
        dict(store.fetch(sa.select(series.name, series.zone))),
    )


def series_feed(store: Plant, entry: Monitor) -> Feed:
    ids, worded, zones = ids_of(store)
    others = [one for one in wanted_columns(entry).values() if one.column]
    for one in others if entry.values else [Wanted("series", entry.series), *others]:
        _check(entry, one, ids, worded)
    keys: dict[str, object] = {
        "table": tables.readings.name,
        "time": "time_us",
        "time_unit": "us",
        "order": "repeat",
        "value": "value",
    }
    context = {str(one.column) for one in others}
    if entry.values:
        names = members.choose(entry, list(ids), ids.keys() - context - worded, "imported series")
        for name in names:
            _check(entry, Wanted("values", name), ids, worded)
        keys |= {"values": names}
        where = {"series_id": [ids[name] for name in names]}
        known = {WHOSE: Elsewhere(where, {ids[name]: name for name in names})}
    else:
        keys, known = keys | {"where": {"series_id": ids[str(entry.series)]}}, {}
    for name in context:
        known[name] = Elsewhere({"series_id": ids[name]}, _Labels(store, ids[name]) if name in worded else {})
    zone = zones.get(str(entry.series))
    return Feed(store, entry.model_copy(update=keys), known, ZoneInfo(zone) if zone else None)


def _check(entry: Monitor, wanted: Wanted, ids: Mapping[str, int], worded: set[str]) -> None:
    place, name = f"monitors[{entry.name!r}].{wanted.key}", str(wanted.column)
    if name not in ids:
        hint = suggest(name, ids) if ids else "Bring one in with `spcmon import FILE`."
        if ids and wanted.cells != "number":
            hint += " If it is a column of text, import the file again, and it is taken too."
        raise InputError(f"{place}: no series {name!r} has been imported. {hint}")
    if name in worded and wanted.cells == "number":
        raise InputError(
            f"{place}: {name!r} holds labels, not numbers. It can serve another series as its `mode` or "
            f'`wear`, or as in running = {{ column = "{name}", is = "RUN" }}.'
        )
