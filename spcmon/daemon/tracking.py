"""A monitor as the daemon holds it between looks, and which rows to ask for on its behalf."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from spcmon.config.entry import Monitor
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.state import LATEST, State
from spcmon.monitoring.tags import InMode, Tag, plain
from spcmon.sources.paging import Span
from spcmon.store.tables import MAX_NAME
from spcmon.text import printable

_ROWS_PER_QUERY = 75_000
_MOST_TAGS, _MOST_UNITS = 100, 8
# In usual intervals: a pause that is worth a query of its own to skip, and how far into it late rows are looked for.
_LONG_PAUSE, _MARGIN = 5000, 100
_MOST_PIECES = 20


@dataclass
class Tracked:
    """Everything here can be rebuilt from the store and the source."""

    name: str
    tag: Tag
    state: State
    revision: int
    # From the anchor on. With them, a look between two checks need only read the new rows.
    readings: Readings | None = None
    # A few from before the anchor, so that monitors whose windows nearly coincide can share a span of checksums.
    margin: Readings | None = None
    rereads: int = 0  # checks that are to go straight to the rows, since the checksums lately differed
    quiet_looks: int = 0
    abreast: bool = False  # the last look reached its newest row

    def hold(self, readings: Readings, window: int) -> None:
        """Of those that brought it to its state. They are copied, so that no page is kept alive for its tail."""
        is_held = readings.times >= self.state.anchor
        self.readings = readings[is_held]
        if passed := len(readings) - len(self.readings):
            self.margin = readings[np.arange(max(passed - window // 8, 0), passed)]


def monitor_name(entry: Monitor, tag: Tag) -> str:
    if tag is None:
        return entry.name
    parts = [part for part in (tag if isinstance(tag, InMode) else [tag]) if part is not None]
    whole = "/".join([entry.name, *map(str, parts)])
    # Tag "a/b" in mode "c" is not tag "a" in mode "b/c".
    if whole.isprintable() and len(whole) <= MAX_NAME and not (len(parts) > 1 and "/" in str(parts[1])):
        return whole
    # The hash keeps apart tags that would read alike once escaped or cut short.
    return f"{printable(whole).replace(chr(0xA0), ' ')[: MAX_NAME - 9]}~{sha256(ascii(tag).encode()).hexdigest()[:8]}"


def fits(entry: Monitor, tag: Tag) -> bool:
    """Whether the entry, with `each` and `mode` as they are now, could have such a monitor."""
    return (plain(tag) is not None, isinstance(tag, InMode)) == (bool(entry.each), bool(entry.mode))


def batch_size(entry: Monitor) -> int:
    return max(1, min(_MOST_UNITS if entry.values else _MOST_TAGS, _ROWS_PER_QUERY // entry.window))


def chunks(monitors: list[Tracked], size: int) -> Iterator[list[Tracked]]:
    return (monitors[start : start + size] for start in range(0, len(monitors), size))


class Need(NamedTuple):
    start: int
    stop: int | None
    slack: int  # how much more it can bear to be read at either end


def new_rows(tracked: Tracked) -> Need:
    tally = tracked.state.tally
    return Need(tally.look_from, None, max(0, tally.newest - tally.look_from))


def older_rows(tracked: Tracked) -> Need:
    state = tracked.state
    length = min(state.tally.look_from - state.anchor, int(state.held * (state.interval or 0)))
    return Need(state.anchor, state.tally.look_from, length // 8)


def held_rows(tracked: Tracked) -> Need:
    """The older rows, and no more before them than the monitor holds."""
    need, margin = older_rows(tracked), tracked.margin
    return need._replace(slack=min(need.slack, need.start - int(margin.times[0])) if margin else 0)


def older_pieces(tracked: Tracked) -> list[Span] | None:
    """Where the older readings are, if long stops or other modes lie between them."""
    state, readings = tracked.state, tracked.readings
    if readings is None or not len(readings) or not state.interval:
        return None
    margin, stop = round(_MARGIN * state.interval), state.tally.look_from
    moments = np.append(readings.times[: readings.before(stop)], stop)
    runs = np.split(moments, np.flatnonzero(np.diff(moments) > _LONG_PAUSE * state.interval) + 1)
    if not 1 < len(runs) <= _MOST_PIECES:
        return None
    starts = [state.anchor, *(int(run[0]) - margin for run in runs[1:])]
    return [
        Span([tracked.tag], start, min(int(run[-1]) + margin, stop))
        for start, run in zip(starts, runs, strict=True)
    ]


def spans_for(monitors: Iterable[Tracked], need_of: Callable[[Tracked], Need]) -> list[Span]:
    """Monitors that need about the same period share a span.

    The others get their own, so a tag that died last year does not drag a year of its neighbours' rows along.
    """
    groups: list[list[tuple[Need, Tag]]] = []
    stop = bearable = 0
    for need, tag in sorted(((need_of(t), t.tag) for t in monitors), key=lambda pair: pair[0].start):
        own = LATEST if need.stop is None else need.stop
        stop, bearable = max(stop, own), min(bearable, own + need.slack)
        if not groups or need.start - groups[-1][0][0].start > need.slack or stop > bearable:
            groups.append([])
            stop, bearable = own, own + need.slack
        groups[-1].append((need, tag))
    return [
        Span(
            [tag for _, tag in group],
            group[0][0].start,
            max((need.stop for need, _ in group if need.stop is not None), default=None),
        )
        for group in groups
    ]
