"""From the rows of a table to each tag's rows in context, slice after slice.

rows --> predictors joined --> carried forward or lined up --> states joined --> context --> means --> phase
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.monitoring.state import EARLIEST
from spcmon.monitoring.tags import Tag
from spcmon.sources import cleaning, joining
from spcmon.sources.cleaning import RUNNING, Raw, Resampler
from spcmon.sources.columns import is_state
from spcmon.sources.context import Context
from spcmon.sources.joining import Joined
from spcmon.sources.lining_up import LineUp
from spcmon.sources.paging import CLOCK_SLACK, PAGE, Pager, Slice, Span

_FIRST_LEAD_IN = 8  # rows, and eight times as many at each further try


@dataclass(frozen=True)
class Pipeline:
    entry: Monitor
    pager: Pager
    joined: Sequence[Joined]
    context: Context
    names: Sequence[str]  # of the columns that are read
    on_unasked: Callable[[set[Tag]], None]
    line_up: Callable[[], LineUp] | None = None  # for a unit in a tall table, in place of any resampling

    def slices(self, spans: Sequence[Span], size: int, reach: int | None) -> Iterator[Slice]:
        """Only rows of the tags that were asked for. Those before a span's start are to be dropped."""
        entry, context = self.entry, self.context
        by_mean = bool(entry.resample) and entry.resample_by == "mean" and not self.line_up
        margin = entry.resample if by_mean and entry.resample else 0
        wider = [replace(span, stop=None if span.stop is None else span.stop + margin) for span in spans]
        tails = self._lead_ins(wider) if context.looks_back else {}
        means: dict[Tag, Resampler] = defaultdict(lambda: Resampler(entry))
        for part in self._plain_slices(wider, size, reach):
            rows = dict(part.rows)
            for tag, raw in rows.items() if context.is_needed else ():
                both = Raw.join([tails[tag], raw], self.names) if tag in tails else raw
                rows[tag] = context.apply(both)[len(both) - len(raw) :]
                if context.looks_back:
                    tails[tag] = both[context.lead_in(both, int(both.times[-1])) :]
            if by_mean:
                rows = _resampled(rows, means, wider, part.end)
            yield replace(part, rows={tag: context.with_phase(raw) for tag, raw in rows.items()})

    def _plain_slices(self, spans: Sequence[Span], size: int, reach: int | None) -> Iterator[Slice]:
        """With every column that is read, and nothing made of them yet."""
        entry, span_of = self.entry, {tag: span for span in spans for tag in span.tags}
        carries = bool(entry.resample) and entry.resample_by == "last"
        carries |= self.line_up is not None
        before, after = self.line_up().margins if self.line_up else (cleaning.longest_carry(entry), 0)
        wider = [Span(s.tags, s.start - before, None if s.stop is None else s.stop + after) for s in spans]
        carriers: dict[Tag, Resampler | LineUp] = defaultdict(
            lambda: self.line_up() if self.line_up else Resampler(entry)
        )
        reached = {tag: span.start for tag, span in span_of.items()}
        for part in self.pager.slices(wider if carries else spans, size, reach):
            self.on_unasked(part.rows.keys() - span_of.keys())
            rows = {tag: raw for tag, raw in part.rows.items() if tag in span_of and len(raw)}
            for joined in self.joined:
                if not is_state(joined.name):
                    rows = joined.add_recent(rows, spans, entry.predictor_tolerance)
            if carries:
                rows = _resampled(rows, carriers, wider, part.end)
            rows = {tag: raw.within(span_of[tag].start, span_of[tag].stop) for tag, raw in rows.items()}
            if any(is_state(joined.name) for joined in self.joined):
                rows = self._with_states(rows, spans, reached, is_last=part.end is None)
            yield replace(part, rows={tag: raw for tag, raw in rows.items() if len(raw)})

    def _with_states(
        self, rows: dict[Tag, Raw], spans: Sequence[Span], reached: dict[Tag, int], *, is_last: bool
    ) -> dict[Tag, Raw]:
        """`reached` says for each tag up to when this has been done, and is moved on."""
        horizon, names = times.now() + CLOCK_SLACK, [name for name in self.names if not is_state(name)]
        names += [name for name in self.pager.layout.columns if is_state(name)]
        ends = {tag: int(raw.times[-1]) + 1 for tag, raw in rows.items() if len(raw)}
        if is_last:
            ends = {tag: horizon if span.stop is None else span.stop for span in spans for tag in span.tags}
        groups = ([tag for tag in span.tags if tag in ends] for span in spans)
        needed = [Span(g, min(reached[t] for t in g), max(ends[t] for t in g)) for g in groups if g]
        rows = {tag: rows.get(tag) or Raw.join([], names) for tag in ends}
        # The machine's switches come first, so that they get the other states too.
        for joined in sorted(self.joined, key=lambda joined: joined.name != RUNNING):
            if not is_state(joined.name) or not needed:
                continue
            found = joined.held(needed)
            for tag, raw in rows.items():
                states = joined.of(tag, found)
                if joined.name == RUNNING and self.entry.running:
                    raw = joining.with_switches(raw, self.entry.running, states, reached[tag], ends[tag])
                rows[tag] = raw.with_column(joined.name, joining.as_of(raw.times, states))
        reached |= ends
        return rows

    def _lead_ins(self, spans: Sequence[Span]) -> dict[Tag, Raw]:
        found: dict[Tag, Raw] = {}
        for span in spans:
            waiting, high, count = list(span.tags), span.start, _FIRST_LEAD_IN
            while waiting and high > EARLIEST:
                before = min(high, span.start - self.context.settle)
                low = self.pager.time_back(waiting, count * len(waiting), before)
                if low < high:
                    parts = defaultdict(list)
                    for part in self._plain_slices([Span(waiting, low, high)], PAGE, None):
                        for tag, raw in part.rows.items():
                            parts[tag].append(raw)
                    for tag, earlier in parts.items():
                        found[tag] = Raw.join([*earlier, *filter(None, [found.get(tag)])], self.names)
                waiting = [
                    tag
                    for tag in waiting
                    if tag not in found or self.context.lead_in(found[tag], span.start) is None
                ]
                high, count = min(low, high), 8 * count
        return found


def _resampled(
    rows: dict[Tag, Raw], resamplers: Mapping[Tag, Resampler | LineUp], spans: Sequence[Span], end: int | None
) -> dict[Tag, Raw]:
    """In the last slice of a period that is over, with the interval that was still open."""
    done = {tag: resamplers[tag].add(raw) for tag, raw in rows.items()}
    for span in spans if end is None else ():
        for tag in resamplers.keys() & set(span.tags):
            if span.stop is not None:
                rest = resamplers[tag].close(min(span.stop, times.now() + CLOCK_SLACK))
            elif not (isinstance(means := resamplers[tag], Resampler) and (rest := means.pause())):
                continue
            done[tag] = Raw.join([done[tag], rest], rest.columns) if tag in done else rest
    return done
