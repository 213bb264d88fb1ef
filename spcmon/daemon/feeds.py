"""The config's sources, opened, and a feed for each entry. Imported series are read like any other table."""

import sqlalchemy as sa

from spcmon.config.entry import Monitor
from spcmon.config.schema import Config, Source
from spcmon.errors import InputError, suggest
from spcmon.sources.catalog import table_names
from spcmon.sources.feed import Feed
from spcmon.sources.plant import Plant
from spcmon.store import tables


def place_of(entry: Monitor) -> str:
    """The config section of the database that an entry reads."""
    return "store" if entry.series is not None else f"sources.{entry.source}"


class Feeds:
    def __init__(self, config: Config) -> None:
        sources = {f"sources.{name}": source for name, source in config.sources.items()}
        if any(entry.series is not None for entry in config.monitors):
            sources["store"] = Source(url=config.store.url)
        self.plants = {place: Plant(source, place) for place, source in sources.items()}

    def __enter__(self) -> "Feeds":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self, entry: Monitor) -> Feed:
        if (plant := self.plants.get(place_of(entry))) is None:
            raise InputError(f"monitors[{entry.name!r}]: its source {entry.source!r} is not in the config.")
        return Feed(plant, entry if entry.series is None else _as_table(plant, entry))

    def interrupt(self) -> None:
        for plant in self.plants.values():
            plant.database.interrupt()

    def close(self) -> None:
        for plant in self.plants.values():
            plant.close()


def _as_table(store: Plant, entry: Monitor) -> Monitor:
    known: dict[str, int] = {}
    if store.exists() and tables.series.name in table_names(store):
        known = dict(store.fetch(sa.select(*tables.series.c["name", "id"]).order_by("name")))
    for key, name in (("series", entry.series), ("predictor", entry.predictor or None)):
        if name is not None and name not in known:
            hint = suggest(name, known) if known else "Bring one in with `spcmon import FILE`."
            raise InputError(f"monitors[{entry.name!r}].{key}: no series {name!r} has been imported. {hint}")
    keys = {
        "table": tables.readings.name,
        "time": "time_us",
        "time_unit": "us",
        "order": "repeat",
        "value": "value",
        "where": {"series_id": known[str(entry.series)]},
        "predictor": None,
        "predictor_where": {"series_id": known[entry.predictor]} if entry.predictor else {},
    }
    return entry.model_copy(update=keys)
