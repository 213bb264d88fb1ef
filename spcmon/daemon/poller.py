"""One [[monitors]] entry at work: look at its tags, run the checks that are due, save what they found."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.daemon.engines import Engine
from spcmon.daemon.gathering import PAST_PER_TURN, Gatherer
from spcmon.daemon.tracking import Tracked, batch_size, chunks, fits, monitor_name
from spcmon.daemon.work import Keeper, Work, jobs_for
from spcmon.monitoring import baselines
from spcmon.monitoring.health import set_health, staleness
from spcmon.monitoring.records import Change, Outcome, Snapshot
from spcmon.monitoring.state import EARLIEST, LATEST, State
from spcmon.monitoring.tags import InMode, Tag, plain
from spcmon.sources.feed import Feed
from spcmon.sources.modes import MAX_MODES, too_many_modes
from spcmon.sources.paging import Span
from spcmon.store.monitors import Saved

log = logging.getLogger(__name__)

_FEED_LIFETIME = 600  # seconds, after which columns, indexes and partitions are looked up again
_DORMANT_AFTER = 10  # looks
# Work whose cost grows with the table is done at every look while it is cheap, and otherwise so rarely
# that it takes a two-hundredth of the time.
_THROTTLE_FACTOR = 200
_LONGEST_PAUSE = 2.0  # seconds
_GROUPS_IN_REPLAY, _FEWEST_IN_GROUP = 4, 4
_BATCHES_AHEAD = 2  # with one, workers run dry whenever a read takes longer than usual


class Ledger(Keeper, Protocol):
    """Where results go: the store, or memory in a replay."""

    def owns(self, monitor: str) -> bool: ...
    def load(self, entry: str, names: Collection[str] | None = None) -> dict[str, Saved]: ...
    def save(
        self, entry: str, outcomes: Sequence[Outcome], revisions: Mapping[str, int], catching_up: bool
    ) -> set[str]: ...


@dataclass(frozen=True)
class _Batch:
    works: list[Work]
    outcomes: Callable[[], list[Outcome]]  # waits for them


@dataclass
class _Throttle:
    not_before: float = 0.0

    def allows(self) -> bool:
        return time.monotonic() >= self.not_before

    def spent_since(self, started: float) -> None:
        cost = time.monotonic() - started
        self.not_before = started + (_THROTTLE_FACTOR * cost if cost > 0.25 else 0)


class Poller:
    def __init__(
        self,
        entry: Monitor,
        open_feed: Callable[[], Feed],
        ledger: Ledger,
        engine: Engine,
        stop: threading.Event,
        *,
        replay_until: int | None = None,
    ) -> None:
        self.entry, self.checks, self.progressed = entry, 0, time.monotonic()
        self.behind: dict[Tag, None] = {}  # in the order in which they get their turn
        self.monitors: dict[Tag, Tracked] = {}  # those that are ours
        self._open_feed, self._ledger, self._engine, self._stop = open_feed, ledger, engine, stop
        self._replay_until = replay_until
        self._names: dict[Tag, str] | None = None  # of every tag known, ours or not
        self._gatherer: Gatherer | None = None
        self._feed_opened = 0.0
        self._watermark = EARLIEST  # the newest row that was known before the last look
        self._listed_to: int | None = None  # the same for the last search for tags with this feed
        self._crowded = False  # a mode was passed over, for being one too many
        self._listing, self._waking = _Throttle(), _Throttle()
        self._replaying: deque[_Batch] = deque()  # under way between the turns of a replay

    def look(self) -> None:
        """Every monitor that is not catching up."""
        self.progressed = time.monotonic()
        gatherer = self._gather(renew=True)
        self._find_tags(gatherer.feed)
        watermark, live, dormant = self._newest(), list[Tracked](), list[Tracked]()
        # With an index that starts with the tag, a look at a silent one costs no more than any other.
        costly = not gatherer.feed.layout.tag_leads_index
        for tracked in self.monitors.values():
            if tracked.tag not in self.behind:
                silent = (
                    tracked.quiet_looks >= _DORMANT_AFTER and tracked.state.tally.newest < self._watermark
                )
                (dormant if silent and costly else live).append(tracked)
        self._run(gatherer.batches(live))
        self._look_at_dormant(gatherer, dormant)
        self._watermark = watermark
        self._adopt(gatherer.feed.lookalikes, as_behind=True)
        self._refuse_if_crowded()

    def _refuse_if_crowded(self) -> None:
        """After the work, so that the modes that are known stay watched."""
        if self._crowded:
            self._crowded = False
            raise too_many_modes(self.entry)

    def catch_up(self) -> None:
        """A batch or two for the monitors that have waited longest."""
        gatherer = self._gather(renew=False)
        if self._replay_until is not None and gatherer.feed.layout.tag_leads_index:
            self._replay_on(gatherer)
        else:
            turn = [self.monitors[tag] for tag in list(self.behind)[: 2 * batch_size(self.entry)]]
            self._run(self._paced(gatherer.batches(turn)))
        self._adopt(gatherer.feed.lookalikes, as_behind=True)
        self._refuse_if_crowded()

    def _replay_on(self, gatherer: Gatherer) -> None:
        """A replay has no look to make in between, so it leaves batches under way, and no worker runs dry."""
        busy = {work.tracked.tag for batch in self._replaying for work in batch.works}
        waiting = [self.monitors[tag] for tag in self.behind if tag not in busy]
        size = min(
            max(math.ceil(len(self.behind) / _GROUPS_IN_REPLAY), _FEWEST_IN_GROUP), batch_size(self.entry)
        )
        if self._replaying and (len(waiting) < size or len(busy) >= _GROUPS_IN_REPLAY * size):
            self._finish(self._replaying.popleft())
        else:
            self._replaying += map(self._begin, gatherer.batches(waiting[:size]))

    def _paced(self, batches: Iterator[list[Work]]) -> Iterator[list[Work]]:
        """After a long read of the past, leave the plant's database alone for as long again."""
        started = time.monotonic()
        for works in batches:
            if self._replay_until is None and sum(len(w.past) for w in works if w.past) > PAST_PER_TURN / 2:
                self._stop.wait(min(time.monotonic() - started, _LONGEST_PAUSE))
            yield works
            started = time.monotonic()

    def forget_feed(self) -> None:
        """After a failure: the table may have been changed."""
        self._gatherer = None

    def _gather(self, *, renew: bool) -> Gatherer:
        aged = time.monotonic() - self._feed_opened > _FEED_LIFETIME
        if self._gatherer is None or (renew and (aged or self._gatherer.feed.is_outdated())):
            until = LATEST if self._replay_until is None else self._replay_until
            self._gatherer = Gatherer(self._open_feed(), self.entry, until)
            self._feed_opened, self._listed_to = time.monotonic(), None
        return self._gatherer

    def _newest(self) -> int:
        return max((tracked.state.tally.newest for tracked in self.monitors.values()), default=EARLIEST)

    def _find_tags(self, feed: Feed) -> None:
        loaded = None
        if self._names is None:
            loaded = self._ledger.load(self.entry.name)
            tags = (saved.state.tag for saved in loaded.values())
            self._retire_misfits(loaded)
            self._names = {tag: monitor_name(self.entry, tag) for tag in tags if fits(self.entry, tag)}
        self._adopt(self._names, loaded=loaded)
        if self.entry.values:
            feed.resume(next((t.state.pace for t in self.monitors.values() if t.state.pace), None))
        if self._listing.allows():
            started, newest = time.monotonic(), self._newest()
            found = feed.tags(self._search_from())
            self._listing.spent_since(started)
            if new := [tag for tag in found if tag not in self._names]:
                self._forget_respelt(new)
                self._adopt(new, loaded=loaded)
            self._listed_to = newest if newest > EARLIEST else None

    def _retire_misfits(self, loaded: Mapping[str, Saved]) -> None:
        """Those from before `each` or `mode` was added or removed will never have another reading."""
        note, outcomes = "The config now parts these readings otherwise, by `each` or `mode`.", []
        for name, saved in loaded.items():
            if not fits(self.entry, saved.state.tag) and not saved.state.retired and self._ledger.owns(name):
                state, changes = baselines.retire(saved.state, self.entry.rules, note, times.now())
                outcomes.append(Outcome(name, state, tuple(changes)))
        if outcomes:
            self._ledger.save(self.entry.name, outcomes, {n: s.revision for n, s in loaded.items()}, False)

    def _has_room_for(self, tag: Tag) -> bool:
        assert self._names is not None
        if not isinstance(tag, InMode) or len(self._names) < MAX_MODES:
            return True
        own = [other for other in self._names if plain(other) == tag.tag]
        retired = sum(other in self.monitors and self.monitors[other].state.retired for other in own)
        self._crowded |= len(own) - retired >= MAX_MODES
        return len(own) - retired < MAX_MODES

    def _forget_respelt(self, new: list[Tag]) -> None:
        """If the column's type was changed, tag "7" carries on where tag 7 stopped."""
        assert self._names is not None
        spellings = set(map(str, new))
        for tag in [tag for tag in self._names if str(tag) in spellings]:
            del self._names[tag]
            self._let_go(tag)

    def _search_from(self) -> int | None:
        """From when on to search for new tags."""
        if self._listed_to is not None:
            return self._listed_to
        # Now and then a window further back, for a tag whose rows always come late.
        if (anchor := max((t.state.anchor for t in self.monitors.values()), default=EARLIEST)) > EARLIEST:
            return anchor
        return None if self.entry.start == "latest" else self._start()

    def _start(self) -> int:
        return self.entry.start if isinstance(self.entry.start, int) else EARLIEST

    def _adopt(
        self, tags: Iterable[Tag], *, loaded: Mapping[str, Saved] | None = None, as_behind: bool = False
    ) -> None:
        """Hold those of `tags` that are ours, and let go of those that have passed to another daemon."""
        assert self._names is not None
        new = {}
        for tag in tags:
            if tag not in self._names and not self._has_room_for(tag):
                continue
            name = self._names.get(tag) or self._names.setdefault(tag, monitor_name(self.entry, tag))
            if not self._ledger.owns(name):
                self._let_go(tag)
            elif tag not in self.monitors:
                new[name] = tag
        if new and loaded is None:
            loaded = self._ledger.load(self.entry.name, list(new) if len(new) <= 1000 else None)
        for name, tag in new.items():
            saved = (loaded or {}).get(name) or Saved(State.starting_at(self._start(), tag), 0)
            self.monitors[tag] = Tracked(name, tag, replace(saved.state, tag=tag), saved.revision)
            if as_behind:
                self.behind[tag] = None

    def _let_go(self, tag: Tag) -> None:
        self.monitors.pop(tag, None)
        self.behind.pop(tag, None)

    def _look_at_dormant(self, gatherer: Gatherer, dormant: list[Tracked]) -> None:
        """For a tag that fell silent, the database must go through more of the others' rows every day."""
        if self._waking.allows():
            started = time.monotonic()
            self._run(gatherer.batches(dormant))
            self._waking.spent_since(started)
            return
        for group in chunks(dormant, batch_size(self.entry)):
            known = {tracked.tag: EARLIEST for tracked in group}
            page = gatherer.feed.read([Span(list(known), self._watermark)], known, 1)
            awake = {tag for tag, rows in page.rows.items() if len(rows)}
            self._run(gatherer.batches([t for t in group if t.tag in awake]))
            self._save([Work(t, t.state) for t in group if t.tag not in awake], {})

    def _run(self, batches: Iterator[list[Work]]) -> None:
        """While the engine works on one batch, the next are read and the last is saved."""
        under_way: deque[_Batch] = deque()
        try:
            while not self._stop.is_set() and (works := next(batches, None)) is not None:
                under_way.append(self._begin(works))
                if len(under_way) > _BATCHES_AHEAD:
                    self._finish(under_way.popleft())
        finally:
            # Even if a later read failed: a group that always fails must not cost the others their checks.
            while under_way and not self._stop.is_set():
                self._finish(under_way.popleft())

    def _begin(self, works: list[Work]) -> _Batch:
        jobs = jobs_for(works, self.entry.rules, self._ledger, takes_snapshots=self._replay_until is None)
        return _Batch(works, self._engine.start(jobs))

    def _finish(self, batch: _Batch) -> None:
        self._save(batch.works, {outcome.monitor: outcome for outcome in batch.outcomes()})
        self.progressed = time.monotonic()

    def _save(self, works: list[Work], advanced: Mapping[str, Outcome]) -> None:
        now = times.now()
        outcomes = {
            w.tracked.name: o for w in works if (o := self._outcome(w, advanced.get(w.tracked.name), now))
        }
        taken: set[str] = set()
        if outcomes:
            revisions = {work.tracked.name: work.tracked.revision for work in works}
            catching_up = bool(self.behind) or any(work.behind for work in works)
            taken = self._ledger.save(self.entry.name, list(outcomes.values()), revisions, catching_up)
        overtaken = []
        for work in works:
            tracked = work.tracked
            self.behind.pop(tracked.tag, None)
            if tracked.name in taken:
                self._remember(work, outcomes[tracked.name])
            elif tracked.name in outcomes:
                overtaken.append(self.monitors.pop(tracked.tag).tag)
                continue
            tracked.quiet_looks = 0 if work.rows is not None else tracked.quiet_looks + 1
            tracked.abreast = not work.behind
            if work.behind:
                self.behind[tracked.tag] = None
        self._adopt(overtaken, as_behind=True)

    def _outcome(self, work: Work, advanced: Outcome | None, now: int) -> Outcome | None:
        state = advanced.state if advanced else work.state
        records = [*work.changes, *(advanced.records if advanced else ())]
        if self._replay_until is None and not work.behind:
            state, changes = set_health(state, "stale", staleness(state, self.entry, now), now)
            records += changes
        if state is work.tracked.state:
            return None
        if advanced:
            return replace(advanced, state=state, records=tuple(records))
        return Outcome(work.tracked.name, state, tuple(records))

    def _remember(self, work: Work, outcome: Outcome) -> None:
        tracked = work.tracked
        tracked.state, tracked.revision = outcome.state, tracked.revision + 1
        if work.rows is not None:
            tracked.hold(work.rows.readings, self.entry.window)
        self.checks += outcome.unrecorded + sum(isinstance(record, Snapshot) for record in outcome.records)
        for record in outcome.records if self._replay_until is None else ():
            if isinstance(record, Change) and record.kind:
                log.info("%s: %s alert %s. %s", tracked.name, record.kind, record.action, record.note)
