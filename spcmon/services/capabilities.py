"""The capability of several monitors over one period, with a bound on what is read for each."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass

from spcmon import times
from spcmon.charts.capability import Capability
from spcmon.config.entry import Monitor
from spcmon.config.schema import Config
from spcmon.daemon.feeds import Feeds, place_of
from spcmon.database import Unreachable
from spcmon.errors import InputError, SpcmonError
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.state import State
from spcmon.monitoring.tags import plain
from spcmon.services.monitor_chart import chart_of
from spcmon.sources.feed import Feed
from spcmon.text import plural

MOST_ROWS = 100_000  # for a monitor; a week at one reading in 10 s is 60,480


@dataclass(frozen=True)
class Studied:
    """Without a `capability`, `reason` says why."""

    monitor: str
    state: State
    capability: Capability | None = None
    reason: str = ""
    cut_at: int | None = None  # the period's readings before this time were too many, and were left out

    @property
    def is_numbered(self) -> bool:
        return bool(self.state.last_reading is not None and times.as_number(self.state.last_reading))


def capabilities(
    config: Config, monitors: Mapping[str, tuple[Monitor, State]], start: int, end: int
) -> Generator[Studied, None, None]:
    """One at a time, so that the caller can stop when its time is up."""
    opened: dict[str, Feed] = {}
    down: dict[str, str] = {}
    with Feeds(config) as feeds:
        for name, (entry, state) in monitors.items():
            if reason := down.get(place_of(entry)) or _without_spec(entry, state):
                yield Studied(name, state, reason=reason)
                continue
            try:
                if entry.name not in opened:
                    opened[entry.name] = feeds.open(entry)
                readings, cut_at = _read(opened[entry.name], state, start, end)
            except SpcmonError as error:
                if isinstance(error, Unreachable):
                    down[place_of(entry)] = str(error)
                yield Studied(name, state, reason=str(error))
                continue
            yield Studied(name, state, *_capability(readings, entry, state), cut_at)


def _without_spec(entry: Monitor, state: State) -> str:
    return "This mode has no spec limit." if entry.rules.spec(state.mode)[:2] == (None, None) else ""


def _read(feed: Feed, state: State, start: int, end: int) -> tuple[Readings, int | None]:
    if state.last_reading is not None and times.as_number(state.last_reading):
        start, end = state.anchor, state.last_reading  # the latest window, as in `spcmon capability`
    first = max(feed.time_back([plain(state.tag)], MOST_ROWS, end, start), start)
    readings = feed.between([state.tag], first, end)[state.tag].readings
    return readings, first if first > start else None


def _capability(readings: Readings, entry: Monitor, state: State) -> tuple[Capability | None, str]:
    if len(readings) < 2:
        return None, f"{plural(len(readings), 'reading') if len(readings) else 'No readings'} in this period."
    try:
        return chart_of(readings, entry.rules, state).capability, ""
    except InputError as error:
        return None, str(error).removeprefix("This period gives no control limits. ")
