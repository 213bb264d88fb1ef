"""A monitor as the daemon holds it between looks, and which monitors can share a query."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from hashlib import sha256

from spcmon.config.schema import Monitor
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.state import State
from spcmon.sources.queries import Tag
from spcmon.store.tables import MAX_NAME
from spcmon.text import printable

_ROWS_PER_QUERY = 75_000
_MOST_TAGS = 100


@dataclass
class Tracked:
    """Everything here can be rebuilt from the store and the source."""

    name: str
    tag: Tag
    state: State
    revision: int
    # From the anchor on. With them, a look between two checks need only read the new rows.
    readings: Readings | None = None
    quiet_looks: int = 0


def monitor_name(entry: Monitor, tag: Tag) -> str:
    if tag is None:
        return entry.name
    whole = f"{entry.name}/{tag}"
    if whole.isprintable() and len(whole) <= MAX_NAME:
        return whole
    # The hash keeps apart tags that would read alike once escaped or cut short.
    return f"{printable(whole).replace(chr(0xA0), ' ')[: MAX_NAME - 9]}~{sha256(ascii(tag).encode()).hexdigest()[:8]}"


def batch_size(entry: Monitor) -> int:
    return max(1, min(_MOST_TAGS, _ROWS_PER_QUERY // entry.window))


def sharing_a_query(
    monitors: Iterable[Tracked], needs: Callable[[State], tuple[int, int]], size: int
) -> Iterator[tuple[int, list[Tracked]]]:
    """Groups of monitors, each with the time from which to read for them all.

    `needs` gives the time from which a monitor needs rows, and how much earlier it can bear to start.
    So a tag that died last year does not drag a year of its neighbours' rows along.
    """
    group: list[Tracked] = []
    since = 0
    for (start, slack), tracked in sorted(
        ((needs(t.state), t) for t in monitors), key=lambda pair: pair[0][0]
    ):
        if group and (len(group) == size or start - since > slack):
            yield since, group
            group = []
        since = since if group else start
        group.append(tracked)
    if group:
        yield since, group


def new_rows(state: State) -> tuple[int, int]:
    tally = state.tally
    return tally.look_from, 2 * (tally.newest - tally.look_from) if tally.newest > tally.look_from else 0


def whole_window(state: State) -> tuple[int, int]:
    return state.anchor, min(
        state.tally.look_from - state.anchor, int(state.held * (state.interval or 0))
    ) // 2
