"""The answer that `analyze --together` gives: in words, as a record, and as a row for each upset."""

from collections.abc import Iterator, Sequence
from typing import Any

from spcmon.cli import file_options as reading
from spcmon.cli import output
from spcmon.cli.options import Format
from spcmon.files import Export
from spcmon.services.together import Event, Watched
from spcmon.services.unit_rows import FileUnit
from spcmon.services.upset_words import answer, extent, facts, in_mode, sides
from spcmon.text import some

Record = dict[str, Any]
_COLUMNS = (
    "mode",
    "event",
    "kind",
    "since",
    "opened_at",
    "closed_at",
    "tag",
    "how",
    "size",
    "unit",
    "explanation",
)
_MOST_TOLD = 50
_MOST_TAGS = 20


def show(export: Export, unit: FileUnit, found: Sequence[Watched], form: Format) -> None:
    if form is Format.JSON:
        output.print_record(_record(export, unit, found), form)
    elif form is Format.CSV:
        for watched in found:
            if watched.normal is None:
                output.remark(f"No verdict{in_mode(watched)}. {watched.note}")
        output.print_rows(_rows(unit, found), form, _COLUMNS)
    else:
        output.say(f"Tags: {some(unit.tags[:_MOST_TAGS], len(unit.tags))}.")
        for watched in found:
            output.say()
            _say(unit, watched)


def _say(unit: FileUnit, watched: Watched) -> None:
    verdict = {True: "Yes. ", False: "No. ", None: ""}[watched.drift]
    output.say(f"Did any break the pattern{in_mode(watched)}? {verdict}{answer(watched)}")
    for number, event in enumerate(watched.events[:_MOST_TOLD], 1):
        output.say()
        output.say(f"{number}. {extent(unit, watched, event)}")
        output.say(event.explanation, indent="   ")
    if (more := len(watched.events) - _MOST_TOLD) > 0:
        output.say(f"... and {more:,} more. --format csv lists them all.")
    if said := facts(unit, watched):
        output.say()
    for fact in said:
        output.say(fact)


def _record(export: Export, unit: FileUnit, found: Sequence[Watched]) -> Record:
    parts = [_part(unit, watched) for watched in found]
    verdicts = [watched.drift for watched in found if watched.drift is not None]
    own = (
        parts[0]
        if found[0].part.mode is None
        else {"drift": any(verdicts) if verdicts else None, "modes": parts}
    )
    return {"file": export.path.name, "tags": unit.tags} | own | reading.as_record(export.report)


def _part(unit: FileUnit, watched: Watched) -> Record:
    place = unit.places.place
    spans = {
        name: {"count": len(side), "from": place(side.times[0]), "to": place(side.times[-1])}
        for name, side in (sides(watched).items() if watched.normal else ())
    }
    return ({} if watched.part.mode is None else {"mode": watched.part.mode}) | {
        "drift": watched.drift,
        "explanation": answer(watched),
        "learned": watched.note if watched.normal else None,
        "readings": len(watched.part.readings),
        "left_out": watched.part.left_out,
        **(spans or dict.fromkeys(("onset", "watched"))),
        "alerts": [_event(unit, watched, event) for event in watched.events],
    }


def _event(unit: FileUnit, watched: Watched, event: Event) -> Record:
    moments, rows = watched.part.readings.times, (event.since, event.opened, event.closed)
    places = (None if row is None else unit.places.place(moments[row]) for row in rows)
    tags: list[tuple[str, str, float | None]] = [(c.tag, c.how, c.size) for c in event.culprits]
    tags = tags or [(tag, event.kind, None) for tag in event.tags]
    return {
        "kind": event.kind,
        **dict(zip(("since", "opened_at", "closed_at"), places, strict=True)),
        "tags": [
            {
                "tag": tag,
                "how": how,
                "size": size,
                "unit": "" if how in ("noise", "shape") else unit.units[tag],
            }
            for tag, how, size in tags
        ],
        "explanation": event.explanation,
    }


def _rows(unit: FileUnit, found: Sequence[Watched]) -> Iterator[Record]:
    """One for each tag of each event."""
    events = ((watched, event) for watched in found for event in watched.events)
    for number, (watched, event) in enumerate(events, 1):
        record: Record = _event(unit, watched, event) | {"mode": watched.part.mode, "event": number}
        for tag in record["tags"]:
            yield {key: (record | tag)[key] for key in _COLUMNS}
