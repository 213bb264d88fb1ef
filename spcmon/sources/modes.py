"""A tag in each of its modes is a monitor of its own, to which the rows of the other modes are idle time."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spcmon.config.entry import Monitor
from spcmon.errors import InputError
from spcmon.monitoring.readings import Flaw
from spcmon.monitoring.state import EARLIEST
from spcmon.monitoring.tags import InMode, Tag, plain
from spcmon.sources import probing
from spcmon.sources.cleaning import MODE, Raw
from spcmon.sources.labels import as_label, as_tag, code_of
from spcmon.sources.paging import Pager, Span
from spcmon.sources.plant import Plant

MAX_MODES = 200  # of one tag
_FEW_MODES = 20


def too_many_modes(entry: Monitor, found: str = f"over {MAX_MODES} different values") -> InputError:
    return InputError(
        f"monitors[{entry.name!r}].mode: {entry.mode!r} has {found}, as a serial or batch number would. Name a "
        f"column whose values come round again, such as the product. A tag can have {MAX_MODES} modes; end "
        "those that are gone for good with `spcmon retire`."
    )


def list_modes(plant: Plant, pager: Pager, tags: Sequence[Tag], new: Collection[Tag], since: int) -> set[Tag]:
    """The modes that the tags have been in from `since` on. Of the `new` ones, none is known yet.

    `pager` reads the table that holds the mode.
    """
    layout, entry, is_joined = pager.layout, pager.decoder.entry, pager.decoder.joined_as is not None
    if is_joined and since > EARLIEST:
        # A mode that is stored on change may have been set long ago.
        groups = [[tag] for tag in new] if layout.each else [[]] * bool(new)
        since = min([since, *(t for own in groups if (t := pager.time_before(own, since)) > EARLIEST)])
    low = probing.low_bound(layout, pager.decoder.column, since)
    limit = (MAX_MODES + 2) * (len(tags) if layout.each else 1)
    name = layout.value if is_joined else layout.columns[MODE]
    rows = probing.distinct(plant, layout, low, lambda part: part.modes(name, low, limit), limit)
    labels: dict[Tag, set[str]] = defaultdict(set)
    for cell, *tag in rows:
        labels[as_tag(tag[0]) if tag else None].add(as_label(layout.labels.get(cell, cell)))
    most = max((len(own - {""}) for own in labels.values()), default=0)
    if most > MAX_MODES:
        raise too_many_modes(entry)
    if (
        most >= _FEW_MODES
        and not is_joined
        and probing.has_fewer(plant, layout, pager.decoder.column, 2 * len(rows))
    ):
        raise too_many_modes(entry, "another value in nearly every row")
    return {InMode(plain(tag), mode) for tag in tags for mode in labels[tag if layout.each else None] if mode}


def met_in(rows: Mapping[Tag, Raw], labels: Collection[str]) -> set[Tag]:
    """A search misses a mode that the database's collation takes for another, or that was set long ago."""
    by_code = {code_of(label): label for label in labels}
    return {
        InMode(plain(tag), by_code[code])
        for tag, raw in rows.items()
        for code in np.unique(raw.columns[MODE])[: MAX_MODES + 1].tolist()
        if code in by_code
    }


def plain_spans(spans: Sequence[Span]) -> list[Span]:
    """Each tag once, for as long as any of its modes needs."""
    ends: dict[Tag, tuple[int, int | None]] = {}
    for span in spans:
        for tag in map(plain, span.tags):
            start, stop = ends.get(tag, (span.start, span.stop))
            ends[tag] = (
                min(start, span.start),
                None if stop is None or span.stop is None else max(stop, span.stop),
            )
    groups = defaultdict(list)
    for one, own in ends.items():
        groups[own].append(one)
    return [Span(tags, *own) for own, tags in groups.items()]


def in_mode(raw: Raw, mode: str) -> Raw:
    modes = raw.columns[MODE]
    rest = replace(raw, columns={name: column for name, column in raw.columns.items() if name != MODE})
    return rest.overrule((modes != code_of(mode)) & ~np.isnan(modes), Flaw.IDLE)
