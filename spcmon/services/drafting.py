"""`spcmon init URL`: the survey's sections, with the keys that their history makes unmistakable."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from spcmon.config.draft import Draft, render
from spcmon.config.entry import Monitor
from spcmon.config.file import parse
from spcmon.daemon.feeds import Feeds
from spcmon.errors import SpcmonError
from spcmon.learning.hints.history import Hint
from spcmon.monitoring.tags import Tag
from spcmon.services.hinting import Hinter, Placed, context_of
from spcmon.services.neighbours import Neighbours
from spcmon.services.preview import pasts_of
from spcmon.sources.feed import Feed
from spcmon.sources.survey import survey, uniquely_named
from spcmon.text import plural

_MOST_HISTORIES = 200  # in all
_MOST_TAGS = 100  # of one table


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
    return render(url, timezone, uniquely_named(sections or drafts)), remarks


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


def _with(draft: Draft, hints: Sequence[Hint]) -> Draft:
    return replace(
        draft,
        keys={**draft.keys, **{hint.key: hint.value for hint in hints}},
        reasons={**draft.reasons, **{hint.key: hint.reason for hint in hints}},
    )
