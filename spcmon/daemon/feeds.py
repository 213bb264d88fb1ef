"""The config's sources, opened, and a feed for each entry. Imported series are read like any other table."""

import sqlalchemy as sa

from spcmon.config.entry import Monitor
from spcmon.config.schema import Config, Source
from spcmon.errors import InputError, suggest
from spcmon.monitoring.state import Pace
from spcmon.sources import members
from spcmon.sources.catalog import Elsewhere, table_names
from spcmon.sources.cleaning import WHOSE
from spcmon.sources.columns import wanted_columns
from spcmon.sources.feed import Feed
from spcmon.sources.plant import Plant
from spcmon.store import tables


def place_of(entry: Monitor) -> str:
    """The config section of the database that an entry reads."""
    return "store" if entry.is_imported else f"sources.{entry.source}"


class Feeds:
    def __init__(self, config: Config) -> None:
        sources = {f"sources.{name}": source for name, source in config.sources.items()}
        if any(entry.is_imported for entry in config.monitors):
            sources["store"] = Source(url=config.store.url)
        self.plants = {place: Plant(source, place) for place, source in sources.items()}

    def __enter__(self) -> "Feeds":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self, entry: Monitor, pace: Pace | None = None) -> Feed:
        """`pace` is that of the monitor whose readings are wanted, if it has one."""
        if (plant := self.plants.get(place_of(entry))) is None:
            raise InputError(f"monitors[{entry.name!r}]: its source {entry.source!r} is not in the config.")
        feed = _series_feed(plant, entry) if entry.is_imported else Feed(plant, entry)
        feed.resume(pace)
        return feed

    def interrupt(self) -> None:
        for plant in self.plants.values():
            plant.database.interrupt()

    def close(self) -> None:
        for plant in self.plants.values():
            plant.close()


def _series_feed(store: Plant, entry: Monitor) -> Feed:
    ids: dict[str, int] = {}
    if store.exists() and tables.series.name in table_names(store):
        ids = dict(store.fetch(sa.select(*tables.series.c["name", "id"]).order_by("name")))
    others = [(one.key, one.column) for one in wanted_columns(entry).values() if one.column]
    for key, name in others if entry.values else [("series", str(entry.series)), *others]:
        if name not in ids:
            hint = suggest(name, ids) if ids else "Bring one in with `spcmon import FILE`."
            raise InputError(f"monitors[{entry.name!r}].{key}: no series {name!r} has been imported. {hint}")
    keys: dict[str, object] = {
        "table": tables.readings.name,
        "time": "time_us",
        "time_unit": "us",
        "order": "repeat",
        "value": "value",
    }
    if entry.values:
        names = members.choose(entry, list(ids), ids.keys() - dict(others).values(), "imported series")
        keys |= {"values": names}
        where = {"series_id": [ids[name] for name in names]}
        known = {WHOSE: Elsewhere(where, {ids[name]: name for name in names})}
    else:
        keys, known = keys | {"where": {"series_id": ids[str(entry.series)]}}, {}
    known |= {name: Elsewhere({"series_id": ids[name]}) for _, name in others}
    return Feed(store, entry.model_copy(update=keys), known)
