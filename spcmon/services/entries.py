"""What an entry reads, and what looks odd in its keys and its table, for `spcmon check`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from spcmon import times
from spcmon.config.entry import Monitor, Running
from spcmon.detection.sizes import MIN_SIDE
from spcmon.errors import suggest
from spcmon.learning import adjustment
from spcmon.monitoring.readings import PREDICTOR
from spcmon.monitoring.tags import Tag, mode_of, plain
from spcmon.sources import probing
from spcmon.sources.catalog import Found
from spcmon.sources.cleaning import WHOSE
from spcmon.sources.columns import wanted_columns
from spcmon.sources.feed import Feed
from spcmon.sources.queries import Layout
from spcmon.text import plural, some

_MOST_TAGS_BY_TIME = 500
_MOST_NAMES = 8


def reads(entry: Monitor, found: Found, tag: Tag) -> str:
    layout, members = (
        found.layout,
        some(found.members[:_MOST_NAMES], len(found.members)) if found.members else "",
    )
    if entry.is_imported:
        words = f"the imported series {members or entry.series}"
    else:
        where = {
            **layout.where,
            **({layout.each: plain(tag)} if layout.each and plain(tag) is not None else {}),
        }
        where.pop(layout.columns.get(WHOSE, ""), None)
        words = (
            f"{members or layout.value} by {layout.time} from {entry.table or 'its query'} in {entry.source}"
        )
        words += f" where {_conditions(where)}" if where else ""
    signal = {"counter": "as a rate per hour", "angle": "as an angle"}.get(str(entry.signal))
    whiles = [_running(entry.running)] if entry.running else []
    whiles += [] if mode_of(tag) is None else [f"{entry.mode} is {mode_of(tag)!r}"]
    against = _against(entry, layout)
    parts = [
        words,
        "as one unit" if members else signal,
        whiles and f"while {' and '.join(whiles)}",
        entry.settle
        and (entry.running or entry.mode)
        and f"after {times.describe_duration(entry.settle)} to settle",
        against and f"against {some(against, len(against))}",
    ]
    return ", ".join(part for part in parts if isinstance(part, str) and part)


def _running(running: Running) -> str:
    limits = (("above", running.above), ("below", running.below))
    test = " and ".join(f"{side} {limit:g}" for side, limit in limits if limit is not None)
    return f"{running.column or 'it'} is {test or ' or '.join(map(repr, running.states))}"


def _against(entry: Monitor, layout: Layout) -> list[str]:
    if entry.predictor_where:
        names = [f"{next(iter(entry.predictors), layout.value)} where {_conditions(entry.predictor_where)}"]
    else:
        names = [layout.columns[PREDICTOR]] if PREDICTOR in layout.columns else entry.predictors
    curves = [entry.cycle and adjustment.cycle(entry.cycle), entry.wear and adjustment.wear(entry.wear)]
    return [*names, *(adjustment.in_words(curve) for curve in curves if isinstance(curve, str))]


def _conditions(where: dict[str, Any]) -> str:
    return " and ".join(f"{name} = {value!r}" for name, value in where.items())


def entry_oddities(feed: Feed, entry: Monitor, tags: Sequence[Tag]) -> Iterator[str]:
    layout, column = feed.layout, feed.time_column()
    if feed.found.indexed is False:
        index = ", ".join(filter(None, [*layout.where, layout.each, layout.time]))
        yield f"No index serves its time range, so every look scans the table. Ask for an index on ({index})."
    if len(tags) > _MOST_TAGS_BY_TIME and feed.found.indexed and not layout.tag_leads_index:
        yield f"With so many tags, an index on ({layout.each}, {layout.time}) would spare the database much work."
    if column is None:
        yield from _unmatched(feed, layout)
        return
    for name, other in feed.found.joined.items():
        if not probing.some(feed.plant, other, other.value, 1):
            wanted = wanted_columns(entry)[name]
            yield from list(_unmatched(feed, other)) or [
                f"{wanted.key} names {wanted.column or other.value!r}, which has no row with a value."
            ]
    if entry.mode:
        yield from _mode_oddities(entry, tags)
    if column.is_local() and layout.order in (None, "ctid") and _changes_clocks(feed.plant.zone):
        yield (
            "Times are local, and no column says in which order rows were written, which tells the two passes "
            "of the repeated autumn hour apart. If there is one, name it with `order`."
        )


def _mode_oddities(entry: Monitor, tags: Sequence[Tag]) -> Iterator[str]:
    if not (modes := sorted({str(mode_of(tag)) for tag in tags})):
        yield f"No row has a value of {entry.mode!r}, so there is no mode to watch yet."
        return
    for key in ("lsl", "usl", "target"):
        for mode in by_mode if isinstance(by_mode := getattr(entry, key), dict) else ():
            if mode not in modes:
                yield f"{key} has a value for {mode!r}, which {entry.mode} has not been lately. {suggest(mode, modes)}"


def _unmatched(feed: Feed, layout: Layout) -> Iterator[str]:
    """Why a `where` may find no rows."""
    for name, wanted in layout.where.items() if not feed.entry.is_imported else ():
        if not probing.some(feed.plant, replace(layout, where={name: wanted}), name, 1):
            seen = set(map(str, probing.some(feed.plant, replace(layout, where={}), name, 10_000)))
            yield f"No row has {name} = {wanted!r}. {suggest(str(wanted), sorted(seen))}"


def _changes_clocks(zone: ZoneInfo) -> bool:
    year = times.to_datetime(times.now()).year
    return len({zone.utcoffset(datetime(year, month, 1)) for month in (1, 7)}) > 1


def baseline_oddities(entry: Monitor, feed: Feed, tag: Tag) -> Iterator[str]:
    if entry.baseline and (tag is None) != entry.is_group:
        count = len(feed.between([tag], entry.baseline.start, entry.baseline.end)[tag].readings)
        if count < MIN_SIDE:
            yield f"The baseline period holds {plural(count, 'reading')}, and needs at least {MIN_SIDE}."
