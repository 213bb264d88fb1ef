"""The report that `analyze --together` writes: the score, the heat map, and each upset's tags."""

from collections.abc import Sequence

import numpy as np

from spcmon.files import Export
from spcmon.services import unit_scores
from spcmon.services import upset_words as upsets
from spcmon.services.together import RULES, Event, Watched
from spcmon.services.unit_rows import FileUnit
from spcmon.units.blame import blame
from spcmon.units.scores import Scores
from spcmon.web import report, zones
from spcmon.web.report import UnitEvent, UnitSection
from spcmon.web.unit_view import UnitView

_MOST_DRAWN = 8  # upsets in a mode; a browser slows down with many more charts
_MOST_LISTED = 200
_MUCH_WORSE, _LATELY = 2, 30  # a score at which to ask again which tag is off, and over how many readings
_AROUND, _LONGEST = 150, 3000  # readings before an upset, and of it


def upsets_report(export: Export, unit: FileUnit, found: Sequence[Watched]) -> str | None:
    """None without a verdict."""
    if all(watched.normal is None for watched in found):
        return None
    drawn = report.worth_drawing([watched.drift for watched in found])
    most = max(_MOST_DRAWN // max(sum(bool(watched.drift) for watched in found), 1), 1)
    sections = [_section(unit, watched, most * (n in drawn)) for n, watched in enumerate(found)]
    source = {"File": export.path.name, "SHA-256": export.report.sha256, "Tags": ", ".join(unit.tags)}
    title = f"{len(unit.tags)} tags in {export.path.name}"
    with zones.showing(export.zone):
        return report.unit_report(title, sections, export.report.warnings[:10], source)


def _section(unit: FileUnit, watched: Watched, most: int) -> UnitSection:
    readings, events = watched.part.readings, watched.events
    places = unit.places.numbers(readings.times)
    ends = [(event, len(readings) - 1 if event.closed is None else event.closed) for event in events]
    shaded = [(int(places[event.since]), int(places[end])) for event, end in ends if event.culprits]

    def unit_of(tag: str) -> str:
        """Unless its name has it already."""
        return "" if tag.endswith((f"({unit.units[tag]})", f"[{unit.units[tag]}]")) else unit.units[tag]

    def view(scores: Scores, rows: slice, named: Sequence[str] = ()) -> UnitView:
        timed = unit.places.by == "time"
        return UnitView(scores, places[rows], RULES.sunset, unit_of, named, shaded, timed)

    def detail(event: Event, end: int) -> UnitView:
        stop = min(end + 1, event.since + _LONGEST)
        # The limit for shape is that of a whole sunset.
        start = min(event.since - max(_AROUND, (stop - event.since) // 2), stop - RULES.sunset)
        rows = slice(max(start, 0), stop)
        return view(unit_scores.scores_at(watched, rows, event.since), rows, event.tags)

    def overtaken(event: Event, end: int) -> str:
        """Tags are named when an upset is found, so a worse fault that begins during it would go untold."""
        own = score[event.opened - watched.onset : end + 1 - watched.onset]
        if (peak := event.opened + int(own.argmax())) - event.opened < _LATELY or own.max() < _MUCH_WORSE:
            return ""
        start = max(peak - RULES.window, 0)
        then = unit_scores.scores_at(watched, slice(start, peak + 1), event.since)
        # Not by contributions, where a partner of the tag that is off may come first.
        worst = blame(then, peak - _LATELY - start).culprits[0].tag
        when = unit.places.label(int(readings.times[peak]))
        return "" if worst in event.tags else f" At its worst, at {when}, it is {worst} that is furthest off."

    scores = unit_scores.as_watched(watched) if most else None
    score = scores.score if scores else np.empty(0)
    drawn = [event for event in events if event.culprits][:most]
    listed = [
        UnitEvent(
            upsets.extent(unit, watched, event),
            event.explanation + (overtaken(event, end) if event in drawn else ""),
            detail(event, end) if event in drawn else None,
        )
        for event, end in ends[:_MOST_LISTED]
    ]
    facts = upsets.facts(unit, watched)
    if len(events) > _MOST_LISTED:
        facts.append(
            f"Only the first {_MOST_LISTED} of {len(events):,} are listed. --format csv has them all."
        )
    whole = view(scores, slice(watched.onset, None)) if scores else None
    return UnitSection(watched.part.mode, bool(watched.drift), upsets.answer(watched), facts, whole, listed)
