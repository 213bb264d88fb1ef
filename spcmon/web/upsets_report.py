"""The report that `analyze --together` writes: the score, the heat map, and each upset's tags."""

from collections.abc import Sequence

from spcmon.files import Export
from spcmon.services import unit_scores
from spcmon.services import upset_words as upsets
from spcmon.services.together import RULES, Event, Watched
from spcmon.services.unit_rows import FileUnit
from spcmon.units.scores import Scores
from spcmon.web import report, zones
from spcmon.web.report import UnitEvent, UnitSection
from spcmon.web.unit_view import UnitView

_MOST_DRAWN = 8  # upsets in a mode; a browser slows down with many more charts
_MOST_LISTED = 200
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

    drawn = [event for event in events if event.culprits][:most]
    listed = [
        UnitEvent(
            upsets.extent(unit, watched, event),
            event.explanation,
            detail(event, end) if event in drawn else None,
        )
        for event, end in ends[:_MOST_LISTED]
    ]
    facts = upsets.facts(unit, watched)
    if len(events) > _MOST_LISTED:
        facts.append(
            f"Only the first {_MOST_LISTED} of {len(events):,} are listed. --format csv has them all."
        )
    whole = view(unit_scores.as_watched(watched), slice(watched.onset, None)) if most else None
    return UnitSection(watched.part.mode, bool(watched.drift), upsets.answer(watched), facts, whole, listed)
