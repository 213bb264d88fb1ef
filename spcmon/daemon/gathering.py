"""Reading for a group of monitors, and turning what is new into jobs."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

from spcmon import times
from spcmon.config.schema import Monitor
from spcmon.daemon.tracking import Tracked, batch_size, sharing_a_query, whole_window
from spcmon.errors import InputError
from spcmon.monitoring import baselines
from spcmon.monitoring.advance import Job, next_check
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import EARLIEST, LATEST, State
from spcmon.sources.feed import Feed
from spcmon.sources.paging import CLOCK_SLACK

# A catch-up goes in batches of about this many checks, so that live monitors get their turn in between.
_CHECKS_PER_BATCH = 400


@dataclass
class Work:
    """What one look found for one monitor."""

    tracked: Tracked
    state: State
    changes: list[Change] = field(default_factory=list)
    rows: Rows | None = None  # from the anchor on, if there are new readings to take the monitor through
    behind: bool = False


@dataclass(frozen=True)
class Gatherer:
    feed: Feed
    entry: Monitor
    until: int = LATEST  # rows after this time are ignored, as in a replay

    def first_look(self, group: list[Tracked]) -> list[Work]:
        """For new monitors that start at their latest window."""
        found = self.feed.latest([tracked.tag for tracked in group], self.entry.window)
        works = []
        for tracked in group:
            rows = found[tracked.tag]
            first = int(rows.readings.times[0]) if len(rows.readings) >= self.entry.window else EARLIEST
            works.append(
                self._take(
                    Work(tracked, State.starting_at(first, tracked.tag)), rows, None, self._quota(group)
                )
            )
        return self._complete(works)

    def look(self, group: list[Tracked], since: int) -> list[Work]:
        quota = self._quota(group)
        page = self.feed.read({t.tag: t.state.tally.newest for t in group}, since, quota * len(group))
        return self._complete(
            [self._take(Work(t, t.state), page.rows[t.tag], page.end, quota) for t in group]
        )

    def jobs(self, works: list[Work], load: Callable[[Collection[str]], dict[str, Readings]]) -> list[Job]:
        due = [work for work in works if work.rows is not None]
        kept = {
            readings.digest(): readings for work in due for change in work.changes for readings in change.keep
        }
        kept |= load({digest for work in due for digest in work.state.kept} - kept.keys())
        return [
            Job(
                work.tracked.name,
                self.entry.rules,
                work.state,
                work.rows,
                {d: kept[d] for d in work.state.kept},
            )
            for work in due
            if work.rows is not None
        ]

    def _quota(self, group: list[Tracked]) -> int:
        """How many new readings each monitor may take in one batch."""
        checks = max(4, _CHECKS_PER_BATCH * 600 // (len(group) * max(self.entry.window, 600)))
        return min(checks * self.entry.step, 200_000) + self.entry.window * any(
            not t.state.checked for t in group
        )

    def _take(self, work: Work, rows: Rows, end: int | None, quota: int) -> Work:
        """Count the new rows, up to the quota. `end` is where the page stopped, if it did."""
        state, tally = work.state, work.state.tally
        work.behind = end is not None and end <= self.until
        # A page may stop short of rows already seen, and so may a look after the clock was set back.
        if tally.newest >= (times.now() + CLOCK_SLACK if end is None else end):
            return work
        last, moments = self.until, rows.readings.times
        if (over := rows.readings.before(tally.newest + 1) + quota) < len(moments):
            last = min(last, int(moments[over - 1]))
        # The config's baseline takes effect exactly at its end, wherever the pages happen to fall.
        if self._awaits_baseline(state) and self.entry.baseline:
            ending = self.entry.baseline.end
            if (
                tally.newest < ending
                and tally.after(rows.between(tally.look_from, ending)).newest > tally.newest
            ):
                last = min(last, ending)
        work.behind |= last < self.until and len(rows.between(last + 1, self.until).all_times()) > 0
        rows = rows.between(tally.look_from, last)
        if (seen := tally.after(rows)) is not tally:
            work.state = replace(state, tally=seen)
        if tally.has_new_readings(rows):
            work.state, work.rows = replace(work.state, arrived=times.now(), retired=False), rows
        elif state.arrived is None and not state.retired:
            work.state = replace(work.state, arrived=times.now())
        return work

    def _complete(self, works: list[Work]) -> list[Work]:
        self._add_history([work for work in works if work.rows is not None and work.tracked.revision])
        self._follow_configured_baseline(works)
        return works

    def _add_history(self, works: list[Work]) -> None:
        """Put the older readings in front of the new. For a check they are read again, to take in late rows."""
        unread = {}
        for work in works:
            tracked, new = work.tracked, work.rows
            look_from = tracked.state.tally.look_from
            if new is None or look_from <= tracked.state.anchor:
                continue
            if tracked.readings is not None:
                readings = tracked.readings[: tracked.readings.before(look_from)] + new.readings
                if len(readings) < next_check(tracked.state, self.entry.rules, readings):
                    work.rows = Rows(readings)
                    continue
            unread[tracked.tag] = (work, new)
        monitors = (work.tracked for work, _ in unread.values())
        for since, group in sharing_a_query(monitors, whole_window, batch_size(self.entry)):
            found = self.feed.between(
                [t.tag for t in group], since, max(t.state.tally.look_from for t in group) - 1
            )
            for tracked in group:
                work, new = unread[tracked.tag]
                work.rows = (
                    found[tracked.tag].between(tracked.state.anchor, tracked.state.tally.look_from - 1) + new
                )

    def _awaits_baseline(self, state: State) -> bool:
        period = self.entry.baseline
        return state.configured_baseline != ((period.start, period.end) if period else None)

    def _follow_configured_baseline(self, works: list[Work]) -> None:
        period, rules = self.entry.baseline, self.entry.rules
        works = [work for work in works if self._awaits_baseline(work.state)]
        if period is None:
            for work in works:
                if work.state.baseline:
                    work.state, work.changes = baselines.unpin(
                        work.state, rules, "The config names no baseline any more."
                    )
                work.state = replace(work.state, configured_baseline=None, warning="")
            return
        ripe = [
            w
            for w in works
            if w.state.tally.newest > period.end or w.tracked.state.tally.newest == period.end
        ]
        found = (
            self.feed.between([work.tracked.tag for work in ripe], period.start, period.end) if ripe else {}
        )
        for work in ripe:
            work.state = replace(work.state, configured_baseline=(period.start, period.end), warning="")
            try:
                readings = found[work.tracked.tag].readings
                work.state, work.changes = baselines.pin(work.state, readings, rules, "Named in the config.")
            except InputError as error:
                work.state = replace(work.state, warning=f"The config's baseline is not in use. {error}")
