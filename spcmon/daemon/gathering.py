"""Reading for a group of monitors, and turning what is new into jobs."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from statistics import median_low

import numpy as np

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.daemon.tracking import (
    Tracked,
    batch_size,
    chunks,
    held_rows,
    new_rows,
    older_pieces,
    older_rows,
    spans_for,
)
from spcmon.daemon.work import Work
from spcmon.errors import InputError
from spcmon.monitoring import baselines
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.remembering import needs_past
from spcmon.monitoring.state import EARLIEST, LATEST, State, next_check
from spcmon.monitoring.tags import Tag
from spcmon.sources.feed import Feed, Page
from spcmon.sources.paging import CLOCK_SLACK, Crowded
from spcmon.sources.past import read_past

# A catch-up goes in batches of about this many checks, so that live monitors get their turn in between.
_CHECKS_PER_BATCH = 400
_MOST_READINGS = 200_000
# One turn reads about so many readings of the past, in a second or two. Other monitors wait for a later turn.
PAST_PER_TURN = 1_000_000
_IDLE_ROWS = 200


@dataclass(frozen=True)
class Gatherer:
    feed: Feed
    entry: Monitor
    until: int = LATEST  # rows after this time are ignored, as in a replay

    def batches(self, monitors: list[Tracked]) -> Iterator[list[Work]]:
        """Those that are up to date go first, so that trouble with the others costs them nothing."""
        beginners = {tracked.tag: tracked for tracked in monitors if self._may_need_past(tracked)}
        yield from self._batches([tracked for tracked in monitors if tracked.tag not in beginners])
        waiting, read, taken = list(beginners.values()), 0, 0
        # Where tags share an index on time alone, reading one's past costs the database as much as many.
        allowance = PAST_PER_TURN * (1 if self.feed.layout.tag_leads_index else 2)
        while taken < len(waiting) and read < allowance:
            each = max(read // taken, 1) if taken else self.entry.history_readings
            group = waiting[taken : taken + min(max(allowance // each, 1), batch_size(self.entry))]
            taken += len(group)
            for works in self._batches(group):
                read += sum(len(work.past) for work in works if work.past)
                yield works
        if left := waiting[taken:]:
            yield [Work(tracked, tracked.state, behind=True) for tracked in left]

    def _may_need_past(self, tracked: Tracked) -> bool:
        state, rules = tracked.state, self.entry.rules
        if not tracked.revision:
            return bool(rules.learn) and self.entry.start != "earliest"
        is_new = needs_past(state, rules) or (
            rules.learn and (state.signal, state.context) != (self.feed.signal, self.feed.context)
        )
        return bool(is_new) and state.anchor > EARLIEST and not tracked.quiet_looks

    def _batches(self, monitors: list[Tracked]) -> Iterator[list[Work]]:
        size, at_latest = batch_size(self.entry), self.entry.start == "latest"
        unplaced = [tracked for tracked in monitors if at_latest and not tracked.revision]
        placed = [tracked for tracked in monitors if tracked.revision or not at_latest]
        placed.sort(key=lambda tracked: -tracked.state.tally.newest)
        # Unless an index starts with the tag, a query takes as long as its oldest span needs.
        recent = EARLIEST if self.feed.layout.tag_leads_index or not placed else placed[0].state.anchor
        current = sum(tracked.state.tally.newest >= recent for tracked in placed)
        for group in (*chunks(placed[:current], size), *chunks(placed[current:], size)):
            yield from _in_halves_if_crowded(self._look, group)
        for group in chunks(unplaced, size):
            yield from _in_halves_if_crowded(self._first_look, group)

    def _first_look(self, group: list[Tracked]) -> Iterator[list[Work]]:
        """For new monitors that start at their latest window."""
        found = self.feed.latest([tracked.tag for tracked in group], self.entry.window)
        works = []
        for tracked in group:
            start, rows = found[tracked.tag]
            works.append(self._take(Work(tracked, State.starting_at(start, tracked.tag)), rows, LATEST))
        yield self._complete(works)

    def _look(self, group: list[Tracked]) -> Iterator[list[Work]]:
        while group:
            quota, known = self._quota(group), {t.tag: t.state.tally.newest for t in group}
            page = self.feed.read(spans_for(group, new_rows), known, quota, _reach(group, quota))
            # A page that others have filled tells nothing about a monitor, which then gets the next.
            served = {
                tag for tag, rows in page.rows.items() if page.end is None or _is_past(rows, known[tag])
            }
            last, behind = _cut(page, known, quota), page.end is not None and page.end <= self.until
            works = [Work(t, t.state, behind=behind) for t in group if t.tag in served]
            yield self._complete([self._take(work, page.rows[work.tracked.tag], last) for work in works])
            group = [tracked for tracked in group if tracked.tag not in served]

    def _quota(self, group: list[Tracked]) -> int:
        """How many new readings the monitors may take in one batch, between them."""
        checks = max(4 * len(group), _CHECKS_PER_BATCH * 600 // max(self.entry.window, 600))
        warming_up = sum(tracked.state.checked is None for tracked in group)
        most = _MOST_READINGS // max(len(self.feed.found.members) // 10, 1)
        return min(checks * self.entry.step, most) + warming_up * self.entry.window

    def _take(self, work: Work, rows: Rows, last: int) -> Work:
        """Count the new rows, up to the time `last`."""
        state, tally, now = work.state, work.state.tally, times.now()
        if tally.newest >= now + CLOCK_SLACK:
            return work  # our clock was set back, and rows already seen would count as dated in the future
        last = min(max(last, tally.newest), self.until)
        # The config's baseline takes effect exactly at its end, wherever the pages happen to fall.
        if (period := self.entry.baseline) and self._awaits_baseline(state):
            last = min(last, period.end) if len(rows.between(tally.newest + 1, period.end)) else last
        work.behind |= last < self.until and len(rows.between(last + 1, self.until)) > 0
        rows = rows.between(tally.look_from, last)
        seen = tally.after(rows)
        if tally.has_new_readings(rows):
            work.state, work.rows = state.changed(tally=seen, arrived=now, retired=False), rows
        elif tally.pause == seen.pause == "idle" and len(rows) < _IDLE_ROWS and not work.behind:
            pass  # or every product that is not being made would cost the store a write at every look
        elif seen is not tally or (state.arrived is None and not state.retired):
            # Rows that wait for the repeated hour to end show that the sensor is alive.
            alive = seen.misdated.get("repeated_hour", 0) > tally.misdated.get("repeated_hour", 0)
            alive |= seen.paused_at != tally.paused_at
            starts = (alive or state.arrived is None) and not state.retired
            work.state = replace(state, tally=seen, arrived=now if starts else state.arrived)
        return work

    def _complete(self, works: list[Work]) -> list[Work]:
        self._add_history([work for work in works if work.tracked.revision])
        for work in works:
            if work.state.signal != self.feed.signal:
                work.take(
                    baselines.follow_signal(work.state, self.entry.rules, self.feed.signal, self.feed.context)
                )
            elif work.state.context != self.feed.context:
                self._follow_context(work)
        self._follow_configured_baseline(works)
        for work in works if self.entry.values or self.entry.chart else ():
            awaits, pace = self._awaits_baseline(work.state), self.feed.pace
            if (work.state.awaits_baseline, work.state.pace) != (awaits, pace):
                work.state = replace(work.state, awaits_baseline=awaits, pace=pace)
        beginners = [w for w in works if w.rows is not None and needs_past(w.state, self.entry.rules)]
        pasts = read_past(
            self.feed, {w.tracked.tag: w.state.anchor for w in beginners if w.state.anchor > EARLIEST}
        )
        for work in beginners:
            work.past = pasts.get(work.tracked.tag)
        return works

    def _follow_context(self, work: Work) -> None:
        """A baseline that a person pinned is read again, as the new keys see it."""
        tag, rules, pinned = work.tracked.tag, self.entry.rules, work.state.pinned_period
        work.take(baselines.follow_context(work.state, rules, self.feed.context))
        if pinned and not self.entry.baseline:
            try:
                readings = self.feed.between([tag], *pinned)[tag].readings
                work.take(
                    baselines.pin(work.state, readings, rules, "The same period, under the new config.")
                )
            except InputError as error:
                work.state = replace(
                    work.state, warning=f"The baseline was dropped with the old config. {error}"
                )

    def _add_history(self, works: list[Work]) -> None:
        """Put the older readings in front of the new. For a check they are verified, to take in late rows."""
        unread = []
        for work in works:
            tracked, state, new = work.tracked, work.tracked.state, work.rows
            if new is None:
                continue
            if state.tally.look_from <= state.anchor:
                work.rows = new.between(state.anchor, LATEST)
                continue
            if tracked.readings is not None and len(new.readings) < self.entry.window:
                readings = tracked.readings[: tracked.readings.before(state.tally.look_from)] + new.readings
                if len(readings) < next_check(state, self.entry.rules, readings):
                    work.rows = Rows(readings)
                    continue
            if (self.entry.running or self.entry.mode) and (pieces := older_pieces(tracked)):
                work.rows = reduce(add, [*(self.feed.history([span])[tracked.tag] for span in pieces), new])
            else:
                unread.append((work, new))
        unread = self._add_unchanged(unread) if unread and self.feed.has_checksums else unread
        found = self.feed.history(spans_for((w.tracked for w, _ in unread), older_rows)) if unread else {}
        for work, new in unread:
            state = work.tracked.state
            work.rows = found[work.tracked.tag].between(state.anchor, state.tally.look_from - 1) + new

    def _add_unchanged(self, unread: list[tuple[Work, Rows]]) -> list[tuple[Work, Rows]]:
        """Take the older readings from memory where the source's checksums agree. Returns the others."""
        held = {}
        for work, new in unread:
            tracked = work.tracked
            if tracked.rereads:
                tracked.rereads -= 1
            elif tracked.readings and tracked.state.checked:  # until then its anchor may be ages back
                older = tracked.readings[: tracked.readings.before(tracked.state.tally.look_from)]
                held[tracked.tag] = Readings.joined([tracked.margin or older[:0], older, new.readings])
        spans = spans_for((work.tracked for work, _ in unread if work.tracked.tag in held), held_rows)
        same = self.feed.unchanged(spans, held) if spans else set()
        for work, new in unread:
            if work.tracked.tag in same:
                readings = held[work.tracked.tag]
                work.rows = Rows(
                    readings[readings.before(work.tracked.state.anchor) :], new.flawed_times, new.flaws
                )
            elif work.tracked.tag in held:
                # A row that is no reading makes them differ for as long as it is in the window.
                work.tracked.rereads = self.entry.window // self.entry.step
        return [(work, new) for work, new in unread if work.tracked.tag not in same]

    def _awaits_baseline(self, state: State) -> bool:
        period = self.entry.baseline
        return state.configured_baseline != ((period.start, period.end) if period else None)

    def _follow_configured_baseline(self, works: list[Work]) -> None:
        period, rules = self.entry.baseline, self.entry.rules
        works = [work for work in works if self._awaits_baseline(work.state)]
        if period is None:
            for work in works:
                if work.state.baseline:
                    work.take(baselines.unpin(work.state, rules, "The config names no baseline any more."))
                work.state = replace(work.state, configured_baseline=None, warning="")
            return
        ripe = [
            w
            for w in works
            if w.state.tally.newest > period.end or w.tracked.state.tally.newest == period.end
        ]
        found: dict[Tag, Rows] = {}
        with suppress(InputError):  # too many rows for one read, so each is read alone
            tags = [work.tracked.tag for work in ripe]
            found = self.feed.between(tags, period.start, period.end) if len(tags) > 1 else {}
        for work in ripe:
            tag = work.tracked.tag
            work.state = replace(work.state, configured_baseline=(period.start, period.end), warning="")
            try:
                readings = (found or self.feed.between([tag], period.start, period.end))[tag].readings
                work.take(baselines.pin(work.state, readings, rules, "Named in the config."))
            except InputError as error:
                work.state = replace(work.state, warning=f"The config's baseline is not in use. {error}")


def _in_halves_if_crowded(
    look: Callable[[list[Tracked]], Iterator[list[Work]]], group: list[Tracked]
) -> Iterator[list[Work]]:
    """The repeated hour is read whole, which for many fast tags at once is too much."""
    left = {tracked.tag: tracked for tracked in group}
    try:
        for works in look(group):
            for work in works:
                del left[work.tracked.tag]
            yield works
    except Crowded:
        if len(left) == 1:
            raise
        for half in chunks(list(left.values()), (len(left) + 1) // 2):
            yield from _in_halves_if_crowded(look, half)


def _is_past(rows: Rows, moment: int) -> bool:
    newest = rows.newest()
    return newest is not None and newest > moment


def _cut(page: Page, known: dict[Tag, int], quota: int) -> int:
    """The time by which the page has `quota` new readings. One cut for all keeps the monitors in step."""
    if sum(len(rows.readings) for rows in page.rows.values()) <= quota:
        return LATEST
    moments = np.concatenate(
        [rows.readings.times[rows.readings.before(known[tag] + 1) :] for tag, rows in page.rows.items()]
    )
    return int(np.partition(moments, quota - 1)[quota - 1]) if len(moments) > quota else LATEST


def _reach(group: list[Tracked], quota: int) -> int | None:
    """When the monitors should have their quota, if they may be far behind.

    Asked for the first rows of a long period, PostgreSQL would search the table from its beginning.
    """
    pace = sum(1 / tracked.state.interval for tracked in group if tracked.state.interval)
    if not pace or all(tracked.abreast for tracked in group):
        return None
    return median_low(t.state.tally.newest for t in group if t.state.interval) + int(quota / pace) + 1
