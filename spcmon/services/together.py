"""A file's tags as one unit: learned from its first rows, and watched over the rest by a monitor's own code."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.errors import InputError, SpcmonError
from spcmon.files import Places
from spcmon.findings.joint import JOINT
from spcmon.monitoring import baselines
from spcmon.monitoring.advance import Job, advance
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change, remembered_by
from spcmon.monitoring.state import State
from spcmon.monitoring.unit_readings import table_of
from spcmon.services.situation import Situated
from spcmon.services.unit_rows import FileUnit
from spcmon.units import words
from spcmon.units.blame import Culprit
from spcmon.units.learn import FEWEST_READINGS
from spcmon.units.normal import UnitNormal

FEWEST_WATCHED = 10
MOST_WATCHED = 500_000
RULES = Rules(values=["*"])


@dataclass(frozen=True)
class Event:
    """An upset ("joint") or silent tags ("stuck", "stale"). Its places are positions among the readings."""

    kind: str
    since: int
    opened: int
    closed: int | None
    explanation: str
    tags: tuple[str, ...]
    culprits: tuple[Culprit, ...] = ()


@dataclass(frozen=True)
class Watched:
    """The first `onset` readings were there to learn from. Without a `normal`, `note` says why not."""

    part: Situated
    onset: int
    normal: UnitNormal | None
    note: str
    events: tuple[Event, ...] = ()

    @property
    def drift(self) -> bool | None:
        return None if self.normal is None else any(event.kind == JOINT for event in self.events)


def watch_unit(
    unit: FileUnit, onset: int | None, alpha: float, min_effect: float, progress: Callable[[float], None]
) -> list[Watched]:
    """One for each mode. `alpha` is the chance of a false alarm over all that is watched."""
    splits = [(part, onset or len(part.readings) // 2) for part in unit.parts]
    counts = [max(len(part.readings) - first, 0) for part, first in splits]
    if onset and max(counts) < FEWEST_WATCHED:
        most = max(len(part.readings) for part in unit.parts)
        raise InputError(
            f"--onset {onset:,} leaves fewer than {FEWEST_WATCHED} of the {most:,} readings to watch. Give less."
        )
    if sum(counts) > MOST_WATCHED:
        raise InputError(
            f"--together watches {MOST_WATCHED:,} readings at most, and there are {sum(counts):,}. Give a larger "
            "--onset, or import the file and use `spcmon replay`."
        )
    # False alarms come as a Poisson process.
    budget = math.ceil(min(max(sum(counts), 1) / -math.log1p(-alpha), 1e15))
    rules = RULES.model_copy(
        update={"false_alarm_every": budget, "min_effect": min_effect, "unit": dict(unit.units)}
    )
    found = []
    for done, (part, first) in enumerate(splits):
        progress(done / len(splits))
        found.append(_watch(part, first, rules, unit.places))
    return found


def _watch(part: Situated, onset: int, rules: Rules, places: Places) -> Watched:
    count = len(part.readings)
    if onset < FEWEST_READINGS or count - onset < FEWEST_WATCHED:
        need = f"{FEWEST_READINGS} readings to learn from and {FEWEST_WATCHED} to watch"
        have = f"{min(onset, count):,} and {max(count - onset, 0):,}"
        return Watched(part, onset, None, f"A unit needs {need}, and there are {have}.")
    # The budget is in readings, so positions can stand in for times that repeat or are missing.
    readings = replace(part.readings, times=np.arange(count) * times.MINUTE)
    start = max(onset - rules.window, 0)
    state, pinned = baselines.pin(State.starting_at(start * times.MINUTE), readings[:onset], rules, "")
    outcome = advance(Job("file", rules, state, Rows(readings[start:]), {}, remembered_by(pinned)[1]))
    changes = [record for record in outcome.records if isinstance(record, Change)]
    if failed := [change for change in changes if change.kind == "failing"]:
        raise SpcmonError(failed[0].note)
    normal = next((item for change in changes for item in change.keep if isinstance(item, UnitNormal)), None)
    if normal is None:
        return Watched(part, onset, None, "None of the tags varies in the onset.")
    events: list[Event] = []
    for change in changes:
        at = change.at // times.MINUTE
        if change.action == "opened":
            events.append(
                _event(change, readings, normal, lambda row: places.label(int(part.readings.times[row])))
            )
        elif change.kind:
            which = (n for n, e in enumerate(events) if e.kind == change.kind and e.closed is None)
            ended = next(which)
            events[ended] = replace(events[ended], closed=at)
    # The positions have no duration.
    note = re.sub(r", from [^(]*\(([\d,]+ readings)\)", r", from \1", words.describe(normal), count=1)
    return Watched(part, onset, normal, note, tuple(events))


def _event(change: Change, readings: Readings, normal: UnitNormal, label: Callable[[int], str]) -> Event:
    at, kind = change.at // times.MINUTE, str(change.kind)
    if kind == JOINT:
        began = times.parse_moment(change.detail["since"])
        text = change.note.replace(times.in_words(began), label(began // times.MINUTE), 1)
        culprits = tuple(Culprit(**culprit) for culprit in change.detail["tags"])
        return Event(kind, began // times.MINUTE, at, None, text, tuple(c.tag for c in culprits), culprits)
    table = table_of(readings[: at + 1], normal.tags)
    silent = (normal.silences.frozen(table)[1] if kind == "stuck" else normal.silences.missing(table))[-1]
    tags = tuple(tag for tag, is_silent in zip(normal.tags, silent, strict=True) if is_silent)
    own = table[:, silent]
    is_alive = ~np.isnan(own) if kind == "stale" else (own != own[-1]) & ~np.isnan(own)
    since = min(int(np.flatnonzero(is_alive.any(axis=1)).max(initial=-1)) + 1, at)
    trouble = "been stuck on one value" if kind == "stuck" else "had no usable reading"
    text = f"Since {label(since)} {words.listed(tags)} {'have' if len(tags) > 1 else 'has'} {trouble}."
    return Event(
        kind,
        since,
        at,
        None,
        f"{text} The other tags are judged without {'them' if len(tags) > 1 else 'it'}.",
        tags,
    )
