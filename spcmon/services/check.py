"""`spcmon check`: read what each monitor would read, and say what looks odd."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.config.schema import Config
from spcmon.daemon.cluster import check_settings
from spcmon.daemon.delivery import check_destination
from spcmon.daemon.feeds import Feeds, place_of
from spcmon.daemon.tracking import batch_size, monitor_name
from spcmon.database import DatabaseError, Unreachable
from spcmon.detection.gauge import runs_of
from spcmon.detection.sizes import MIN_SIDE
from spcmon.errors import SpcmonError, suggest
from spcmon.learning.normal import Normal
from spcmon.learning.words import describe
from spcmon.monitoring.health import longest_silence
from spcmon.monitoring.readings import PREDICTOR, Readings, Rows, usual_interval
from spcmon.monitoring.state import EARLIEST, LATEST, Rest, State
from spcmon.monitoring.stuck import rests_of
from spcmon.monitoring.tags import Tag
from spcmon.services.preview import preview
from spcmon.sources.feed import Feed
from spcmon.sources.queries import Layout
from spcmon.store import migrate
from spcmon.store.connection import Store
from spcmon.store.outbox import matches
from spcmon.text import plural

Row = dict[str, Any]
_MOST_TAGS_BY_TIME = 500
_MOST_PREVIEWS = 100  # of one entry, since each reads its whole history
_REMEDIES = {
    "not_a_number": "Does `value` name the right column? Text with a decimal comma must be converted in a `query`.",
    "bad_quality": "Does good_quality list the right codes?",
    "out_of_range": "Is valid_range in the right unit?",
    "duplicate": 'If they are separate readings, set duplicates = "keep".',
}


def check_config(config: Config) -> tuple[list[Row], list[SpcmonError]]:
    """A row for each monitor, and every error met on the way."""
    for destination in config.notify:
        check_destination(destination)
    if config.dask:
        check_settings(config.dask)
    rows: list[Row] = []
    errors: list[SpcmonError] = []
    try:
        _try_store(config)
    except SpcmonError as error:
        errors.append(error)
    with Feeds(config) as feeds:
        down = set()
        for entry in config.monitors:
            try:
                rows += _check_entry(feeds.open(entry), entry) if place_of(entry) not in down else []
            except Unreachable as error:
                down.add(error.place)
                errors.append(error)
            except DatabaseError as error:
                errors.append(SpcmonError(f"monitors[{entry.name!r}]: {error}"))
            except SpcmonError as error:
                errors.append(error)
    return rows, errors


def idle_routes(config: Config, rows: list[Row]) -> Iterator[str]:
    """A warning for each pattern in [[notify]] that fits no monitor. It may yet fit a tag that is to come."""
    names = [row["monitor"] for row in rows] + [entry.name for entry in config.monitors]
    names += [f"sources.{name}" for name in config.sources]
    for destination in config.notify:
        for pattern in destination.monitors:
            if names and not any(matches(name, pattern) for name in names):
                place = f"notify[{destination.name!r}].monitors"
                yield f"{place}: {pattern!r} matches no monitor, so it sends nothing. {suggest(pattern, names)}"


def _try_store(config: Config) -> None:
    with Store(config.store) as store:
        store.check_folder()
        if store.path is None or store.path.exists():
            with store.read() as connection:
                migrate.version_of(connection)


def _check_entry(feed: Feed, entry: Monitor) -> Iterator[Row]:
    shared, size = list(_entry_oddities(feed, entry)), batch_size(entry)
    tags, done = feed.tags(), set[Tag]()
    if len(tags) > _MOST_TAGS_BY_TIME and feed.found.indexed and not feed.layout.tag_leads_index:
        wanted = f"({feed.layout.each}, {feed.layout.time})"
        shared.append(f"With so many tags, an index on {wanted} would spare the database much work.")
    if not tags:
        yield _row(entry, feed, None, Rows(Readings(np.empty(0, np.int64), np.empty(0))), shared, None) | {
            "learned": None
        }
    while tags:
        found = {tag: rows for tag, (_, rows) in feed.latest(tags[:size], entry.window).items()}
        previewed = list(found)[: max(_MOST_PREVIEWS - len(done), 0)]
        normals = preview(feed, entry, {tag: found[tag].readings for tag in previewed})
        for tag, rows in found.items():
            row = _row(entry, feed, tag, rows, shared, normals.get(tag))
            yield row | {"learned": _learned(entry, normals.get(tag), tag in previewed)}
            shared = []
        done.update(tags[:size])
        tags = list(dict.fromkeys([*tags[size:], *(feed.lookalikes - done)]))


def _row(entry: Monitor, feed: Feed, tag: Tag, rows: Rows, shared: list[str], normal: Normal | None) -> Row:
    readings = rows.readings
    interval = usual_interval(readings.times)
    return {
        "monitor": monitor_name(entry, tag),
        "reads": _reads(entry, feed.layout, tag),
        "readings": len(readings),
        "window": entry.window,
        "interval_seconds": interval and interval / times.SECOND,
        "window_seconds": interval and interval * entry.window / times.SECOND,
        "last_reading": times.to_datetime(readings.times[-1]) if len(readings) else None,
        "last_value": float(readings.values[-1]) if len(readings) else None,
        "oddities": [
            *shared,
            *_oddities(entry, rows, interval),
            *_stuck(entry, readings, normal),
            *_baseline_oddities(entry, feed, tag),
        ],
    }


def _learned(entry: Monitor, normal: Normal | None, previewed: bool) -> str | None:
    if not entry.learn:
        return None
    if not previewed:
        return f"It will learn from its history. This command reads that of an entry's first {_MOST_PREVIEWS} tags."
    if normal is None:
        return "It has too little history to learn from, or to back the false-alarm budget."
    return describe(normal, entry.reading_unit)


def _stuck(entry: Monitor, readings: Readings, normal: Normal | None) -> Iterator[str]:
    if len(readings) > 1:
        starts, lengths = runs_of(readings.values)
        rest = Rest(float(readings.values[-1]), int(lengths[-1])).in_words(entry.reading_unit)
        rests = rests_of(entry, normal, readings[: int(starts[-1])])
        if rests.stuck_in(readings.values)[-1]:
            yield f"The sensor looks stuck. {rest}"
        elif starts.size == 1 and not rests.stuck_after and len(readings) >= entry.window:
            yield f"{rest} It has not been seen to vary, so that counts as normal. If it should vary, set stuck_after."


def _reads(entry: Monitor, layout: Layout, tag: Tag) -> str:
    if entry.series is not None:
        return f"the imported series {entry.series}" + (
            f", against {entry.predictor}" if entry.predictor else ""
        )
    where = {**layout.where, **({layout.each: tag} if layout.each and tag is not None else {})}
    words = f"{layout.value} by {layout.time} from {entry.table or 'its query'} in {entry.source}"
    words += f" where {_conditions(where)}" if where else ""
    if entry.predictor_where:
        return (
            f"{words}, against {entry.predictor or layout.value} where {_conditions(entry.predictor_where)}"
        )
    return f"{words}, against {layout.columns[PREDICTOR]}" if PREDICTOR in layout.columns else words


def _conditions(where: dict[str, Any]) -> str:
    return " and ".join(f"{name} = {value!r}" for name, value in where.items())


def _entry_oddities(feed: Feed, entry: Monitor) -> Iterator[str]:
    layout, column = feed.layout, feed.time_column()
    if feed.found.indexed is False:
        wanted = ", ".join(filter(None, [*layout.where, layout.each, layout.time]))
        yield f"No index serves its time range, so every look scans the table. Ask for an index on ({wanted})."
    if column is None:
        yield from _unmatched(feed, layout)
        return
    if (other := feed.found.joined.get(PREDICTOR)) and not feed.plant.fetch(other.some(other.time, 1)):
        yield from _unmatched(feed, other)
    if column.is_local() and layout.order in (None, "ctid") and _changes_clocks(feed.plant.zone):
        yield (
            "Times are local, and no column says in which order rows were written, which tells the two passes "
            "of the repeated autumn hour apart. If there is one, name it with `order`."
        )


def _unmatched(feed: Feed, layout: Layout) -> Iterator[str]:
    """Why a `where` may find no rows."""
    for name, wanted in layout.where.items() if feed.entry.series is None else ():
        if not feed.plant.fetch(replace(layout, where={name: wanted}).some(name, 1)):
            seen = {str(cell) for (cell,) in feed.plant.fetch(replace(layout, where={}).some(name, 10_000))}
            yield f"No row has {name} = {wanted!r}. {suggest(str(wanted), sorted(seen))}"


def _changes_clocks(zone: ZoneInfo) -> bool:
    year = times.to_datetime(times.now()).year
    return len({zone.utcoffset(datetime(year, month, 1)) for month in (1, 7)}) > 1


def _oddities(entry: Monitor, rows: Rows, interval: float | None) -> Iterator[str]:
    readings = rows.readings
    if left_out := rows.left_out(EARLIEST, LATEST):
        yield f"Left out: {', '.join(f'{count:,} {reason}'.replace('_', ' ') for reason, count in left_out.items())}."
    if future := rows.misdated.get("future"):
        yield f"{plural(future, 'row')} dated in the future will be passed over. Is the source's timezone right?"
    if unreadable := rows.misdated.get("bad_time"):
        yield f"{plural(unreadable, 'row')} with no readable time will be passed over."
    if len(rows.flaws) > len(readings) and (
        remedy := _remedy(entry, max(left_out, key=left_out.__getitem__))
    ):
        yield f"That is most of the rows. {remedy}"
    if isinstance(entry.start, int) and entry.start > times.now():
        yield f"Its start is in the future, so nothing is read until {times.in_words(entry.start)}."
    if len(readings) < entry.window:
        yield f"It will be warming up: there are {len(readings):,} of {entry.window:,} readings."
    if len(readings) > 1:
        yield from _time_oddities(entry, readings, interval)
        yield from _value_oddities(readings)


def _remedy(entry: Monitor, reason: str) -> str | None:
    if reason != "no_predictor":
        return _REMEDIES.get(reason)
    if entry.predictor_where or entry.series is not None:
        return "If the predictor is written rarely, lengthen predictor_tolerance."
    return "Does `predictor` name a column of numbers? For one in rows of its own, set predictor_where."


def _time_oddities(entry: Monitor, readings: Readings, interval: float | None) -> Iterator[str]:
    steps, age = np.diff(readings.times), times.now() - int(readings.times[-1])
    if (limit := longest_silence(State(interval=interval), entry)) and age > limit:
        yield f"The last reading is {times.describe_duration(age)} old."
    if entry.max_gap and (gaps := int((steps > entry.max_gap).sum())) > 2:
        yield (
            f"The latest readings have {gaps:,} gaps longer than max_gap, and the monitor warms up again after "
            "each, so it may never make a check. Lengthen max_gap or shorten window."
        )
    if np.mean(steps == 0) > 0.2:
        yield "Many readings share a timestamp. If they are from several tags, part them with `each` or `where`."
    elif interval and steps.max() > 20 * interval and not entry.max_gap:
        gap = times.describe_duration(int(steps.max()))
        yield f"There is a gap of {gap}. If the process starts afresh after a stop, set max_gap."


def _value_oddities(readings: Readings) -> Iterator[str]:
    values, counts = np.unique(readings.values, return_counts=True)
    if 1 < len(values) <= 5 and len(readings) > 50:
        yield f"There are only {len(values)} different values. Is it a state or a count, not a measurement?"
    low, middle, high = np.quantile(readings.values, [0.1, 0.5, 0.9])
    wild = (abs(values - middle) > 20 * (high - low)) & (high > low)
    if (wild & (counts > 1)).any() or (wild & (abs(values) >= 999)).any():
        value = values[wild][counts[wild].argmax()]
        yield f"{value:g} lies far from the other readings. If it marks a fault, list it in `sentinels`."


def _baseline_oddities(entry: Monitor, feed: Feed, tag: Tag) -> Iterator[str]:
    if entry.baseline and (tag is None) != bool(entry.each):
        count = len(feed.between([tag], entry.baseline.start, entry.baseline.end)[tag].readings)
        if count < MIN_SIDE:
            yield f"The baseline period holds {plural(count, 'reading')}, and needs at least {MIN_SIDE}."
