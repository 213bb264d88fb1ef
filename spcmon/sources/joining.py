"""Columns that are tags of their own, joined as of each reading."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon import times
from spcmon.config.entry import Running
from spcmon.monitoring.readings import Flaw, Times, Values
from spcmon.monitoring.state import EARLIEST
from spcmon.monitoring.tags import Tag
from spcmon.sources import context
from spcmon.sources.cleaning import Raw
from spcmon.sources.paging import PAGE, Pager, Span

_SPANS_PER_QUERY = 100
_RECENT = 2 * times.MINUTE  # within which a state that is logged steadily has a row


@dataclass(frozen=True)
class Joined:
    """One such column. If its rows are not parted by `each`, they serve every tag."""

    name: str
    pager: Pager
    by_tag: bool

    def add_recent(self, rows: Mapping[Tag, Raw], spans: Sequence[Span], tolerance: int) -> dict[Tag, Raw]:
        """For a measurement: its last usable value, if that is no older than `tolerance`."""
        needed = []
        for span in spans:
            if tags := [tag for tag in span.tags if tag in rows]:
                moments = np.unique(np.concatenate([rows[tag].times for tag in tags]))
                # A daily sample set against a fast sensor needs only the minutes before each sample.
                apart = (np.diff(moments) > 10 * tolerance) & (not self.by_tag or len(tags) == 1)
                for run in np.split(moments, np.flatnonzero(apart) + 1):
                    needed.append(Span(self._own(tags), int(run[0]) - tolerance, int(run[-1]) + 1))
        found = {tag: raw[raw.flaws == 0] for tag, raw in self._read(needed).items()}
        return {
            tag: raw.with_column(self.name, as_of(raw.times, self.of(tag, found), tolerance))
            for tag, raw in rows.items()
        }

    def held(self, spans: Sequence[Span]) -> dict[Tag, Raw]:
        """For a state, which holds until the next row: the rows of these spans, and the last before each."""
        wanted = [Span(self._own(span.tags), span.start - _RECENT, span.stop) for span in spans]
        found, earlier = self._read(wanted), []
        for span in wanted:
            for tag in span.tags or [None]:
                own, tags = self.of(tag, found), self._own([tag])
                if span.start > EARLIEST and not (own and own.times[0] < span.start + _RECENT):
                    last = self.pager.time_before(tags, span.start)
                    earlier += [Span(tags, last, span.start)] * (last > EARLIEST)
        for tag, raw in self._read(earlier).items():
            found[tag] = in_order([raw, self.of(tag, found)], ())
        return {
            tag: replace(rows, values=np.where(rows.flaws == 0, rows.values, np.nan))
            for tag, raw in found.items()
            for rows in [raw[raw.flaws != Flaw.DUPLICATE]]
        }

    def of(self, tag: Tag, found: Mapping[Tag, Raw]) -> Raw:
        return found.get(tag if self.by_tag else None) or Raw.join([], ())

    def _own(self, tags: Sequence[Tag]) -> Sequence[Tag]:
        return tags if self.by_tag else []

    def _read(self, spans: Sequence[Span]) -> dict[Tag, Raw]:
        parts: dict[Tag, list[Raw]] = defaultdict(list)
        for first in range(0, len(spans), _SPANS_PER_QUERY):
            for part in self.pager.slices(spans[first : first + _SPANS_PER_QUERY], PAGE):
                for tag, raw in part.rows.items():
                    parts[tag].append(raw)
        return {tag: in_order(found, ()) for tag, found in parts.items()}


def in_order(parts: list[Raw], names: Iterable[str]) -> Raw:
    raw = Raw.join(parts, names)
    return raw[np.argsort(raw.times, kind="stable")]


def as_of(moments: Times, other: Raw, tolerance: float = np.inf) -> Values:
    """The other tag's latest value at each moment, or NaN if it has none that is recent enough."""
    latest = other.times.searchsorted(moments, side="right") - 1
    found = latest >= 0
    found[found] = moments[found] - other.times[latest[found]] <= tolerance
    column = np.full(len(moments), np.nan)
    column[found] = other.values[latest[found]]
    return column


def with_switches(raw: Raw, running: Running, states: Raw, start: int, stop: int) -> Raw:
    """With a row for each start and stop of the machine, since a stopped one may write no rows of its own."""
    moments = states.times[context.switches(running, states)]
    moments = np.unique(moments[(moments >= start) & (moments < stop)])
    moments = moments[~np.isin(moments, raw.times)]
    blank = np.full(moments.size, np.nan)
    marks = Raw(
        moments, blank, np.full(moments.size, Flaw.STARTED, np.uint8), dict.fromkeys(raw.columns, blank)
    )
    return in_order([raw, marks], raw.columns) if moments.size else raw
