"""`spcmon check`: read what each monitor would read, say what looks odd, and hint at keys that would help."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from spcmon import times
from spcmon.config.draft import line
from spcmon.config.entry import Monitor
from spcmon.config.schema import Config
from spcmon.daemon.cluster import check_settings
from spcmon.daemon.delivery import check_destination
from spcmon.daemon.feeds import Feeds, place_of
from spcmon.daemon.tracking import batch_size, monitor_name
from spcmon.database import DatabaseError, Unreachable
from spcmon.errors import SpcmonError, suggest
from spcmon.learning.hints.history import Hint
from spcmon.learning.normal import Normal
from spcmon.learning.words import describe
from spcmon.monitoring.readings import Readings, Rows, usual_interval
from spcmon.monitoring.tags import PlainTag, Tag, plain
from spcmon.services.chart_advice import advise
from spcmon.services.entries import baseline_oddities, entry_oddities, reads
from spcmon.services.hinting import Hinter, Placed, in_circles, own_name
from spcmon.services.neighbours import Neighbours
from spcmon.services.oddities import far_notes, far_values, oddities, pause_of, paused
from spcmon.services.preview import baseline_of, pasts_of, preview
from spcmon.services.unit_preview import preview_unit
from spcmon.sources.censored import censored_notes
from spcmon.sources.feed import Feed
from spcmon.sources.queries import Layout
from spcmon.store import migrate
from spcmon.store.connection import Store
from spcmon.store.outbox import matches

Row = dict[str, Any]
_Followers = defaultdict[
    object, list[tuple[str, Hint, Row]]
]  # for each table, the tags with a predictor's hint
_MOST_PREVIEWS = 100  # of one entry, since each reads its whole history
NOT_PREVIEWED = (
    f"It will learn from its history. This command reads that of an entry's first {_MOST_PREVIEWS} tags."
)
TOO_SHORT = "It has too little history to learn from, or to back the false-alarm budget."


def check_config(config: Config) -> tuple[list[Row], list[SpcmonError]]:
    """A row for each monitor, and every error met on the way."""
    config.insist_on_monitors()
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
        down, neighbours, followers = set(), Neighbours(), _Followers(list)
        for entry in config.monitors:
            try:
                rows += (
                    _check_entry(feeds.open(entry), entry, neighbours, followers)
                    if place_of(entry) not in down
                    else []
                )
            except Unreachable as error:
                down.add(error.place)
                errors.append(error)
            except DatabaseError as error:
                errors.append(SpcmonError(f"monitors[{entry.name!r}]: {error}"))
            except SpcmonError as error:
                errors.append(error)
    for group in followers.values():
        _break_circles(group)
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


def _check_entry(feed: Feed, entry: Monitor, neighbours: Neighbours, followers: _Followers) -> list[Row]:
    tags, size, hinter = feed.tags(), batch_size(entry), Hinter(feed, entry, neighbours)
    shared, checked = list(entry_oddities(feed, entry, tags)), dict[Tag, Row]()
    far: dict[Tag, dict[float, int]] = {}
    if not tags:
        checked[None] = _row(entry, feed, None, Rows(Readings(np.empty(0, np.int64), np.empty(0))), None)
    while tags:
        found = {tag: rows for tag, (_, rows) in feed.latest(tags[:size], entry.window).items()}
        previewed = list(found)[: max(_MOST_PREVIEWS - len(checked), 0)]
        pasts = pasts_of(feed, {tag: found[tag].readings for tag in previewed})
        for tag, rows in found.items():
            if entry.values:
                words = preview_unit(feed, entry, tag, pasts[tag] + rows.readings) if tag in pasts else None
                learned = words or (TOO_SHORT if tag in previewed else NOT_PREVIEWED)
                checked[tag] = _row(entry, feed, tag, rows, None) | {"learned": learned, "last_value": None}
                continue
            normal = preview(feed, entry, tag, pasts[tag], rows.readings) if tag in pasts else None
            checked[tag] = _row(entry, feed, tag, rows, normal)
            checked[tag]["learned"] = _learned(entry, normal, tag in previewed)
            if tag in pasts and (entry.chart or entry.spec_alerts):
                history = pasts[tag] + rows.readings
                checked[tag]["classical"], warnings = advise(
                    tag, entry.rules, history, baseline_of(feed, entry, tag), normal
                )
                checked[tag]["oddities"] += warnings
        histories = {tag: past + found[tag].readings for tag, past in pasts.items()}
        hinter.look_at(histories)
        far |= {tag: far_values(entry, histories.get(tag, rows.readings)) for tag, rows in found.items()}
        tags = list(dict.fromkeys([*tags[size:], *(feed.lookalikes - checked.keys())]))
    placed, own = hinter.placed(), followers[place_of(entry), entry.table, entry.query]
    if entry.predictors:
        # What the config already says comes before any hint.
        given = Hint("predictor", entry.predictors, "", weight=np.inf)
        own += [(own_name(feed, entry, plain(tag)), given, {"hints": []}) for tag in placed]
    for tag, hints in _hints(feed.layout, placed, checked).items():
        checked[tag]["hints"] = hints
        for hint in (one.hint for one in placed[tag] if one.hint.key == "predictor"):
            own.append((own_name(feed, entry, plain(tag)), hint, checked[tag]))
    for tag, values in far.items():
        has_stops = any(hint["key"] == "running" for hint in checked[tag]["hints"])
        checked[tag]["oddities"] += far_notes(values, has_stops=has_stops)
    first, *_ = checked.values()
    first["oddities"][:0] = shared
    return list(checked.values())


def _break_circles(followers: list[tuple[str, Hint, Row]]) -> None:
    circular = in_circles({name: hint for name, hint, _ in sorted(followers, key=lambda one: one[1].weight)})
    for name, _, row in followers:
        if name in circular:
            # The hints that came after it were found in what it left.
            row["hints"] = list(takewhile(lambda hint: hint["key"] != "predictor", row["hints"]))


def _row(entry: Monitor, feed: Feed, tag: Tag, rows: Rows, normal: Normal | None) -> Row:
    readings = rows.readings
    interval = usual_interval(readings.times)
    return {
        "monitor": monitor_name(entry, tag),
        "reads": reads(entry, feed.found, tag),
        "readings": len(readings),
        "window": entry.window,
        "interval_seconds": interval and interval / times.SECOND,
        "window_seconds": interval and interval * entry.window / times.SECOND,
        "last_reading": times.to_datetime(readings.times[-1]) if len(readings) else None,
        "last_value": float(readings.values[-1]) if len(readings) else None,
        "oddities": [
            *oddities(entry, rows, interval, normal),
            *baseline_oddities(entry, feed, tag),
            *censored_notes(feed, tag, readings),
        ],
        "learned": None,
        "classical": None,
        "entry": entry.name,
        "pause": pause_of(rows),
        "paused_rows": paused(rows),
        "hints": [],
    }


def _hints(
    layout: Layout, hints: Mapping[Tag, list[Placed]], rows: Mapping[Tag, Row]
) -> dict[Tag, list[Row]]:
    """Tags that need the same keys of their own share a section."""
    wants = {tag: repr([(one.hint.key, one.hint.value) for one in own]) for tag, own in hints.items()}
    apart = {plain(tag) for tag, own in hints.items() if not all(one.is_for_entry for one in own)}
    rest = [plain(tag) for tag, row in rows.items() if row["readings"] and plain(tag) not in apart]

    def where(tags: list[PlainTag]) -> str | None:
        tags = list(dict.fromkeys(tags))
        return line("where", {**layout.where, layout.each: tags}) if 0 < len(tags) <= _MOST_PREVIEWS else None

    def row(tag: Tag, one: Placed) -> Row:
        is_apart = plain(tag) in apart
        return {
            "key": one.hint.key,
            "line": line(one.hint.key, one.hint.value),
            "reason": one.hint.reason,
            "where": where([plain(t) for t in hints if wants[t] == wants[tag]]) if is_apart else None,
            "where_for_the_rest": where(rest) if is_apart else None,
        }

    return {tag: [row(tag, one) for one in own] for tag, own in hints.items()}


def _learned(entry: Monitor, normal: Normal | None, previewed: bool) -> str | None:
    if not entry.learn:
        return None
    if not previewed:
        return NOT_PREVIEWED
    return TOO_SHORT if normal is None else describe(normal, entry.reading_unit)
