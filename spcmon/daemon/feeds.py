"""The config's sources, opened, and a feed for each entry. Imported series are read like any other table."""

from spcmon.config.entry import Monitor
from spcmon.config.schema import Config, Source
from spcmon.daemon.imported import series_feed
from spcmon.errors import InputError
from spcmon.monitoring.state import Pace
from spcmon.sources.feed import Feed
from spcmon.sources.plant import Plant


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
        feed = series_feed(plant, entry) if entry.is_imported else Feed(plant, entry)
        feed.resume(pace)
        return feed

    def interrupt(self) -> None:
        for plant in self.plants.values():
            plant.database.interrupt()

    def close(self) -> None:
        for plant in self.plants.values():
            plant.close()
