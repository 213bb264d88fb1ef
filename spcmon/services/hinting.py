"""Hints for an entry's monitors: the recognisers of `learning.hints`, given what is read from the plant."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.database import Refused
from spcmon.errors import InputError
from spcmon.learning import adjustment
from spcmon.learning.hints.history import Hint, History
from spcmon.learning.hints.recognise import is_worth_a_look, recognise, recognise_unit
from spcmon.learning.hints.settling import after_gaps
from spcmon.monitoring.readings import PREDICTOR, Readings
from spcmon.monitoring.tags import PlainTag, Tag, plain
from spcmon.monitoring.unit_readings import column_of
from spcmon.services.neighbours import Neighbours, tag_column
from spcmon.services.tracks import MOST_ROWS, Track
from spcmon.sources import zones
from spcmon.sources.feed import Feed

log = logging.getLogger(__name__)

_KEYS = ("signal", "running", "settle", "mode", "wear", "cycle", "predictor")


@dataclass(frozen=True)
class Placed:
    """Keys apply to all of an entry's tags, so a hint that only some tags share needs a section of its own."""

    hint: Hint
    is_for_entry: bool


class Hinter:
    """Gathers the hints of an entry's tags, a batch at a time."""

    def __init__(self, feed: Feed, entry: Monitor, neighbours: Neighbours) -> None:
        self._feed, self._entry, self._neighbours = feed, entry, neighbours
        self._found: dict[PlainTag, list[Hint]] = {}
        self._speakers: dict[PlainTag, tuple[Tag, int]] = {}

    def look_at(self, histories: Mapping[Tag, Readings]) -> None:
        """Of a tag's modes, the one with the longest history speaks for all."""
        batch = list(dict.fromkeys(map(plain, histories)))
        for tag, readings in sorted(histories.items(), key=lambda pair: -len(pair[1])):
            own = plain(tag)
            is_longest = len(readings) > self._speakers.get(own, (tag, 0))[1]
            if is_longest and _varies(readings, self._entry) and "${" not in str(own):
                self._speakers[own] = tag, len(readings)
                self._found[own] = _hints_for(self._feed, self._entry, own, batch, readings, self._neighbours)

    def placed(self) -> dict[Tag, list[Placed]]:
        return {self._speakers[tag][0]: placed for tag, placed in _place(self._found).items()}


def _varies(readings: Readings, entry: Monitor) -> bool:
    columns = readings.columns.values() if entry.values else [readings.values]
    return any(map(is_worth_a_look, columns))


def _hints_for(
    feed: Feed,
    entry: Monitor,
    tag: PlainTag,
    batch: list[PlainTag],
    readings: Readings,
    neighbours: Neighbours,
) -> list[Hint]:
    """`readings` are the tag's history, as the entry's keys make it."""
    try:
        tracks = neighbours.of(feed, entry, tag, batch)
    except (Refused, InputError) as error:
        log.warning(
            "monitors[%r]: its hints are made without the other columns and tags: %s", entry.name, error
        )
        tracks = {}
    named = [entry.mode, entry.wear, entry.running and entry.running.column, *entry.predictors]
    # A unit's tag can serve as its context only if a pattern took it in.
    named += entry.values or []
    used = {name.casefold() for name in named if name}
    tracks = {name: track for name, track in tracks.items() if name.casefold() not in used}
    readings = _covered(readings[-MOST_ROWS:], tracks)
    given = {n if n != PREDICTOR else adjustment.predictor(""): c for n, c in readings.columns.items()}
    resumed = after_gaps(readings.times)
    midways = readings.times[resumed] - (readings.times[resumed] - readings.times[resumed - 1]) // 2
    history = History(
        own_name(feed, entry, tag),
        readings.times,
        zones.to_local(readings.times, feed.plant.zone),
        readings.values,
        {n: t.as_of(readings.times, entry.predictor_tolerance, entry.sentinels) for n, t in tracks.items()},
        {name: given[name] for name in adjustment.curved(given) if ":" in name and not entry.values},
        {name: track.as_of(midways, 0, []) for name, track in tracks.items() if midways.size},
    )
    settled = {key for key in _KEYS if getattr(entry, key)} | (
        {PREDICTOR} if entry.predictor_where else set()
    )
    with np.errstate(all="ignore"):
        if entry.values:
            members = {member: readings.columns[column_of(member)] for member in feed.found.members}
            return recognise_unit(replace(history, given={}), members, settled)
        return recognise(history, settled, is_angle=entry.signal == "angle")


def _covered(readings: Readings, tracks: Mapping[str, Track]) -> Readings:
    """From where most of the other columns were read."""
    starts = sorted(int(track.times[0]) if track.is_cut else 0 for track in tracks.values())
    later = readings[readings.before(starts[len(starts) // 2]) :] if starts and starts[-1] else readings
    return later if len(later) >= len(readings) // 5 else readings


def own_name(feed: Feed, entry: Monitor, tag: PlainTag) -> str:
    layout = feed.layout
    if entry.series is not None or (key := tag_column(layout)) is None:
        return entry.series or layout.value
    return str(tag if key == layout.each else layout.where[key])


def _place(found: Mapping[PlainTag, list[Hint]]) -> dict[PlainTag, list[Placed]]:
    """`found` has those of an entry's tags that were looked at, and that are measurements."""
    # A tag that serves the others as context gets no monitor once it is named, so it has no say.
    context = {context_of(hint) for hints in found.values() for hint in hints}
    voters = [
        {h.key: h.value for h in hints}
        for tag, hints in found.items()
        if tag is None or str(tag) not in context
    ]
    shared = {
        key: value
        for key, value in (voters[0] if voters else {}).items()
        if key != "settle" and all(own.get(key) == value for own in voters)
    }
    settling = [own for own in voters if "settle" in own]
    if settling and all(key in shared for own in settling for key in ("running", "mode") if key in own):
        # Waiting a little longer than it needs costs a tag next to nothing.
        shared["settle"] = max((own["settle"] for own in settling), key=times.parse_duration)
    gone = {context_of(h) for hints in found.values() for h in hints if h.key in shared}
    return {
        tag: [
            Placed(replace(hint, value=shared[hint.key]), True)
            if hint.key in shared and (hint.key == "settle" or hint.value == shared[hint.key])
            else Placed(hint, tag is None)
            for hint in hints
            if tag is None or str(tag) not in gone
        ]
        for tag, hints in found.items()
    }


def in_circles(followers: Mapping[str, Hint]) -> set[str]:
    """Of tags with a hint for predictors, those that would be set against their own effects.

    A predictor hides what goes wrong together with it, so two tags must never be each other's.

    >>> in_circles({"a": Hint("predictor", "b", "", weight=0.9), "b": Hint("predictor", "a", "", weight=0.8)})
    {'b'}
    """
    causes: dict[str, set[str]] = {}
    for name, hint in sorted(followers.items(), key=lambda pair: -pair[1].weight):
        own = set(hint.value) if isinstance(hint.value, list) else {hint.value}
        own = own.union(*(causes.get(cause, ()) for cause in own))
        if name not in own:
            causes = {n: c | own if name in c else c for n, c in causes.items()} | {name: own}
    return followers.keys() - causes.keys()


def context_of(hint: Hint) -> str | None:
    return hint.value.get("column") if hint.key == "running" else hint.column
