"""What `analyze --together` found, in words, alike in a terminal and a report."""

from spcmon.findings.joint import JOINT
from spcmon.monitoring.readings import Readings
from spcmon.services.situation import left_out_in_words
from spcmon.services.together import Event, Watched
from spcmon.services.unit_rows import FileUnit
from spcmon.text import plural


def in_mode(watched: Watched) -> str:
    return "" if watched.part.mode is None else f" in mode {watched.part.mode!r}"


def answer(watched: Watched) -> str:
    if watched.normal is None:
        return f"No verdict. {watched.note}"
    upsets = sum(event.kind == JOINT for event in watched.events)
    silent = len({tag for event in watched.events if event.kind != JOINT for tag in event.tags})
    said = f"{plural(upsets, 'upset')}." if upsets else "No upset: the tags keep to their pattern."
    return f"{said} {plural(silent, 'tag')} fell silent." if silent else said


def sides(watched: Watched) -> dict[str, Readings]:
    assert watched.normal
    readings = watched.part.readings
    return {
        "onset": readings[watched.onset - watched.normal.readings : watched.onset],
        "watched": readings[watched.onset :],
    }


def facts(unit: FileUnit, watched: Watched) -> list[str]:
    said = []
    for name, side in sides(watched).items() if watched.normal else ():
        start, end = (unit.places.label(int(moment)) for moment in side.times[[0, -1]])
        said.append(f"{name.capitalize()}: {plural(len(side), 'reading')}, {start} to {end}.")
    said += [left_out_in_words(watched.part.left_out), watched.note if watched.normal else ""]
    return list(filter(None, said))


def extent(unit: FileUnit, watched: Watched, event: Event) -> str:
    def label(row: int) -> str:
        return unit.places.label(int(watched.part.readings.times[row]))

    end = "lasts to the end of the file" if event.closed is None else f"ends at {label(event.closed)}"
    return (
        f"{'An upset' if event.kind == JOINT else 'A silence'} is found at {label(event.opened)}, and {end}."
    )
