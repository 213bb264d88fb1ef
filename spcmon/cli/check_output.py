"""What `spcmon check` prints: each monitor, then the notes that several share, then the lines to paste."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Sequence

from spcmon.cli import output
from spcmon.services.check import NOT_PREVIEWED, TOO_SHORT, Row
from spcmon.text import printable, some
from spcmon.times import SECOND, as_number, describe_duration, from_datetime

_MOST_NAMES = 8
# Notes that differ only in their figures are told apart for up to so many monitors.
_MOST_VARIANTS = 3
_FIGURE = re.compile(r"\d[\d,.]*(?: (?:s|min|h|days|years)\b)?")
_PAUSES = {
    "stopped": "Its machine is stopped now.",
    "settling": "It is settling now.",
    "idle": "It is idle now, while another mode runs.",
}


def say_monitors(rows: Sequence[Row]) -> None:
    shared = _shared_notes(rows)
    said = {note for group in shared for _, note in group}
    for row in rows:
        _say_monitor(row, said)
    by_monitors = defaultdict(list)
    for group in shared:
        by_monitors[tuple(dict.fromkeys(name for name, _ in group))].append([note for _, note in group])
    for names, notes in by_monitors.items():
        which = f"all {len(rows):,} monitors" if len(names) == len(rows) else _listed(names)
        output.say(f"Note{'s' * (len(notes) > 1)} on {which}:")
        for wordings in notes:
            output.say(
                wordings[0] + f" (The figures are those of {names[0]}.)" * (len(set(wordings)) > 1), "  "
            )
        output.say()
    _say_hints(rows)


def _listed(names: Sequence[str]) -> str:
    return f"{len(names):,} monitors ({some(names[:_MOST_NAMES], len(names))})"


def _shared_notes(rows: Sequence[Row]) -> list[list[tuple[str, str]]]:
    """Groups of monitors, each with its own wording of one note."""
    alike = defaultdict(list)
    for row in rows:
        for note in [*row["oddities"], *{row["learned"]} & {NOT_PREVIEWED, TOO_SHORT}]:
            # A value to list in `sentinels` is the whole point of its note.
            value = note.partition(" ")[0] if "`sentinels`" in note else ""
            alike[value + _FIGURE.sub("", note)].append((row["monitor"], note))
    groups = []
    for group in alike.values():
        wordings = dict.fromkeys(note for _, note in group)
        if len(wordings) > _MOST_VARIANTS:
            groups.append(group)
        else:
            groups += [[pair for pair in group if pair[1] == note] for note in wordings]
    return [group for group in groups if len(group) > 1]


def _say_monitor(row: Row, said_later: set[str]) -> None:
    output.say(row["monitor"])
    output.say(f"Reads {row['reads']}.", "  ")
    if row["last_reading"] and as_number(from_datetime(row["last_reading"])):
        output.say(f"The readings are ordered by number, and a window holds {row['window']:,}.", "  ")
    elif row["interval_seconds"]:
        interval, window = (
            describe_duration(row[key] * SECOND) for key in ("interval_seconds", "window_seconds")
        )
        lasts = f"holds {window} of running" if row["paused_rows"] else f"lasts {window}"
        output.say(f"A reading every {interval}, so a window of {row['window']:,} {lasts}.", "  ")
    if row["last_reading"]:
        value = "" if row["last_value"] is None else f": {output.cell(row['last_value'])}"
        last = f"Last reading{value} at {output.cell(row['last_reading'])}."
        output.say(f"{last} {_PAUSES.get(row['pause'], '')}".rstrip(), "  ")
    if row["paused_rows"]:
        counts = [f"{count:,} {reason}" for reason, count in row["paused_rows"].items()]
        output.say(f"Of its latest rows, {' and '.join(counts)} ones do not count.", "  ")
    if row["learned"] and row["learned"] not in said_later:
        output.say(row["learned"], "  ")
    if row["classical"]:
        output.say(row["classical"], "  ")
    for oddity in row["oddities"]:
        if oddity not in said_later:
            output.say(f"Note: {oddity}", "  ")
    output.say()


def _say_hints(rows: Sequence[Row]) -> None:
    """By the section that they go into. A line that several tags ask for is given once."""
    entries: dict[str, dict[str | None, list[tuple[str, Row]]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        for hint in row["hints"]:
            entries[row["entry"]][hint["where"]].append((row["monitor"], hint))
    for entry, sections in entries.items():
        for where, hints in sorted(sections.items(), key=lambda pair: pair[0] is None):
            if where:
                names = list(dict.fromkeys(name for name, _ in hints))
                which = some(names[:_MOST_NAMES], len(names))
                output.say(
                    f"Hint for {which} only. Copy the section {entry} under a new name, and add there:"
                )
                print(f"    {where}")
            else:
                output.say(f"Hint for {entry}. Add to its [[monitors]] section:")
            _say_lines(entry, hints)
        if apart := [hints[0][1] for where, hints in sections.items() if where]:
            if rest := apart[0]["where_for_the_rest"]:
                output.say(f"Then keep the section {entry} to its other tags. A new tag must be added here:")
                print(f"    {rest}")
            else:
                output.say(f"Then take those tags out of the section {entry}, as docs/hints.md describes.")
            output.say()


def _say_lines(entry: str, hints: Sequence[tuple[str, Row]]) -> None:
    askers = defaultdict(list)
    for monitor, hint in hints:
        askers[hint["line"]].append((monitor, hint["reason"]))
    for line, ((monitor, reason), *more) in askers.items():
        who = f"{monitor}{f', like {len(more):,} more' * bool(more)}: " * (monitor != entry)
        # As comments, so that each reason can be pasted with its line.
        for part in textwrap.wrap(printable(who + reason), 100, break_on_hyphens=False):
            print(f"    # {part}")
        print(f"    {line}")
    output.say()
