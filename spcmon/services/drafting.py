"""`spcmon init URL`: the survey's sections, with the keys that their history makes unmistakable."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from spcmon import times
from spcmon.config.draft import Draft, render
from spcmon.config.entry import Monitor
from spcmon.config.file import parse
from spcmon.config.rules import MAX_MEMBERS
from spcmon.daemon.feeds import Feeds
from spcmon.errors import SpcmonError
from spcmon.learning.hints.history import Hint
from spcmon.monitoring.tags import Tag
from spcmon.services.hinting import Hinter, Placed, context_of
from spcmon.services.neighbours import Neighbours
from spcmon.services.preview import pasts_of
from spcmon.sources.feed import Feed
from spcmon.sources.members import is_pattern
from spcmon.sources.survey import survey, uniquely_named
from spcmon.text import plural

_MOST_HISTORIES = 200  # in all
_MOST_TAGS = 100  # of one table
_FEWEST_IN_A_UNIT = 3
_OF_A_TABLE = ("table", "time", "each", "quality", "good_quality")
_OFFER = (
    "If these columns are of one machine, one monitor can watch how they follow each other.",
    "To switch it on, remove the # from the lines below.",
)


@dataclass(frozen=True)
class _Seen:
    tags: Sequence[Tag]
    hints: Mapping[Tag, list[Placed]]


def draft_config(url: str, tables: Sequence[str], timezone: str) -> tuple[str, list[str]]:
    """The text of a config, and remarks for the person who asked."""
    url, drafts, remarks = survey(url, tables, timezone)
    seen = _look_at(drafts, {"url": url, "timezone": timezone})
    context = {
        (draft.keys["table"], one.hint.column): one.hint.key
        for draft, own in zip(drafts, seen, strict=True)
        for one in _certain(own)
        if one.hint.column
    }
    sections, unwritten = list[Draft](), 0
    for draft, own in zip(drafts, seen, strict=True):
        table, value = draft.keys["table"], draft.keys["value"]
        if key := context.get((table, value)):
            remarks.append(f"{table}.{value} gets no monitor, since it serves the others as `{key}`.")
            continue
        sections += _sections(draft, own)
        unwritten += any(not one.hint.certain for placed in own.hints.values() for one in placed)
    if unwritten:
        remarks.append(
            f"`spcmon check` has hints for {plural(unwritten, 'section')}, which need your judgement."
        )
    sections = sections or drafts
    named = uniquely_named([*sections, *_units(sections)])
    return render(url, timezone, named[: len(sections)], named[len(sections) :]), remarks


def _look_at(drafts: Sequence[Draft], source: Mapping[str, str]) -> list[_Seen]:
    seen, room, neighbours = [], _MOST_HISTORIES, Neighbours()
    written = {"sources": {"plant": dict(source)}}
    with Feeds(parse(written, Path.cwd())) as feeds:
        for draft in drafts:
            own = _Seen([], {})
            try:
                if room > 0:
                    (entry,) = parse(written | {"monitors": [dict(draft.keys)]}, Path.cwd()).monitors
                    own = _look(feeds.open(entry), entry, neighbours)
            except SpcmonError:
                pass  # the section is written without hints, and `check` says what is wrong with it
            seen.append(own)
            room -= len(own.tags)
    return seen


def _look(feed: Feed, entry: Monitor, neighbours: Neighbours) -> _Seen:
    # What some tags of a larger table share says too little about the rest.
    if len(tags := feed.tags()) > _MOST_TAGS:
        return _Seen([], {})
    latest = {tag: rows.readings for tag, (_, rows) in feed.latest(tags, entry.window).items()}
    hinter = Hinter(feed, entry, neighbours)
    hinter.look_at({tag: past + latest[tag] for tag, past in pasts_of(feed, latest).items()})
    return _Seen(tags, hinter.placed())


def _certain(seen: _Seen) -> list[Placed]:
    return [one for placed in seen.hints.values() for one in placed if one.hint.certain]


def _sections(draft: Draft, seen: _Seen) -> Iterator[Draft]:
    """One for each tag that needs keys of its own, and one for the rest."""
    shared = _with(draft, [one.hint for one in _certain(seen) if one.is_for_entry])
    apart = {
        tag: [one.hint for one in placed if one.hint.certain]
        for tag, placed in seen.hints.items()
        if any(one.hint.certain and not one.is_for_entry for one in placed)
    }
    if not apart or any("${" in str(tag) for tag in seen.tags):
        yield shared
        return
    each = draft.keys["each"]
    context = {context_of(one.hint) if one.is_for_entry else one.hint.column for one in _certain(seen)}
    if rest := [tag for tag in seen.tags if tag not in apart and str(tag) not in context]:
        reason = (
            "The other tags have sections of their own, or serve as context. Add any new tag to this list."
        )
        yield replace(
            shared, keys={**shared.keys, "where": {each: rest}}, reasons={**shared.reasons, "where": reason}
        )
    for tag, hints in apart.items():
        keys = {key: value for key, value in draft.keys.items() if key != "each"}
        keys |= {"name": f"{keys['name']}.{tag}", "where": {each: tag}}
        yield _with(replace(draft, keys=keys), hints)


def _units(sections: Sequence[Draft]) -> Iterator[Draft]:
    """For each wide table, one monitor over its columns. A total or an angle follows no other tag."""
    tables = defaultdict(list)
    for keys in (section.keys for section in sections):
        if "where" not in keys and "signal" not in keys and not is_pattern(keys["value"]):
            tables[keys["table"]].append(keys)
    for table, members in tables.items():
        if not _FEWEST_IN_A_UNIT <= len(members) <= MAX_MEMBERS:
            continue
        keys = {"name": table} | {key: members[0][key] for key in _OF_A_TABLE if key in members[0]}
        stops = [own["running"] for own in members if "column" in own.get("running", ())]
        modes, settles = ([own[key] for own in members if key in own] for key in ("mode", "settle"))
        if stops:
            keys["running"] = max(stops, key=stops.count)
        if 3 * len(modes) >= len(members):
            keys["mode"] = max(modes, key=modes.count)
        if settles and keys.keys() & {"running", "mode"}:
            keys["settle"] = max(settles, key=times.parse_duration)
        context = (keys.get("running", {}).get("column"), keys.get("mode"))
        keys["values"] = [own["value"] for own in members if own["value"] not in context]
        yield Draft(keys, _OFFER)


def _with(draft: Draft, hints: Sequence[Hint]) -> Draft:
    return replace(
        draft,
        keys={**draft.keys, **{hint.key: hint.value for hint in hints}},
        reasons={**draft.reasons, **{hint.key: hint.reason for hint in hints}},
    )
