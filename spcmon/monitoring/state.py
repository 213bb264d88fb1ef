"""All that a monitor remembers between looks. It is stored as JSON, so fields only ever gain defaults."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.learning.episodes import Episode
from spcmon.learning.normal import Extents, Normal, overall_wander
from spcmon.monitoring.alerts import Incident, Watch
from spcmon.monitoring.chart_state import Charting, SpecWatch
from spcmon.monitoring.readings import PAUSES, Flaw, Readings, Rows, Span, usual_interval
from spcmon.monitoring.readings import Mark as Mark
from spcmon.monitoring.tags import Tag, mode_of
from spcmon.monitoring.unit_readings import MEMBER

# Bounds on any real reading's time, which every database can compare with.
EARLIEST = -70 * times.YEAR
LATEST = 7000 * times.YEAR
NEVER, AT_ONCE = 2**53, -1  # as counts of readings
# A look re-reads this many known rows, to notice ties and rows that commit slightly out of order.
_OVERLAP = 8
# And up to this many more, while their predictor may still be on its way.
_AWAITING_PREDICTOR = 1000
# A unit's tag may come later than the others, and until then has its last value.
_AWAITING_TAGS = 100
TREND = 24  # points at most, in the overview's sparkline


@dataclass(frozen=True)
class Tally:
    """The rows seen so far, usable or not."""

    look_from: int = EARLIEST
    recent: dict[str, int] = field(default_factory=dict)  # rows from `look_from` on, by what became of them
    newest: int = EARLIEST
    left_out: dict[str, int] = field(default_factory=dict)
    misdated: dict[str, int] = field(default_factory=dict)
    pause: str = ""  # why the newest row does not count, if it is "stopped", "settling" or "idle"
    paused_at: int | None = None  # the time of the last such row

    def after(self, rows: Rows) -> "Tally":
        """`rows` are those from `look_from` on. Returns this very tally if they hold nothing new."""
        # Most misdated rows are read at every look, but one with an unreadable time may be met only once.
        unreadable = max(self.misdated.get("bad_time", 0), rows.misdated.get("bad_time", 0))
        misdated = rows.misdated | ({"bad_time": unreadable} if unreadable else {})
        counts, newest = _counts(rows, self.look_from), rows.newest()
        if newest is None or (counts == self.recent and newest <= self.newest):
            return self if misdated == self.misdated else replace(self, misdated=misdated)
        moments = rows.all_times()
        known = self.recent if moments[0] <= self.newest else {}  # or else they have been purged
        left_out = {
            reason: total
            for reason in sorted((self.left_out.keys() | counts.keys()) - {"used"})
            if (total := self.left_out.get(reason, 0) + counts.get(reason, 0) - known.get(reason, 0)) > 0
        }
        used = int(rows.readings.times[-1]) if len(rows.readings) else EARLIEST
        overlap = _OVERLAP + min(rows.left_out(used, LATEST).get("no_predictor", 0), _AWAITING_PREDICTOR)
        overlap += _AWAITING_TAGS if any(name.startswith(MEMBER) for name in rows.readings.columns) else 0
        look_from = max(self.look_from, int(moments[-overlap:][0]))
        seen = Tally(
            look_from,
            _counts(rows, look_from),
            max(self.newest, newest),
            left_out,
            misdated,
            "",
            self.paused_at,
        )
        paused = np.flatnonzero(np.isin(rows.flaws, PAUSES)).tolist() if len(rows.flaws) else []
        if not paused:
            return seen
        at, flaw = int(rows.flawed_times[paused[-1]]), Flaw(int(rows.flaws[paused[-1]]))
        # A row that is unusable for another reason shows that the pause is over, and the sensor may be at fault.
        pause = (Flaw.SETTLING if flaw == Flaw.STARTED else flaw).name.lower() if at == newest > used else ""
        return replace(seen, pause=pause, paused_at=at)

    def has_new_readings(self, rows: Rows) -> bool:
        used = len(rows.readings)
        return used > 0 and (used != self.recent.get("used") or bool(rows.readings.times[-1] > self.newest))


def _counts(rows: Rows, since: int) -> dict[str, int]:
    used = len(rows.readings) - rows.readings.before(since)
    return rows.left_out(since, LATEST) | ({"used": used} if used else {})


@dataclass(frozen=True)
class Baseline:
    digest: str
    start: int
    end: int
    is_onset: bool = True  # checks compare with its readings, and not only with what was learned from them


class Pace(NamedTuple):
    """How a unit's tags in a tall table are lined up. It is kept, since another would give other readings."""

    interval: int
    shared: bool  # they are written with the same times


@dataclass(frozen=True)
class UnitSummary:
    """Of a unit's normal, which is too large to be part of the state."""

    digest: str
    words: str
    readings: int
    start: int
    restless: float


@dataclass(frozen=True)
class Rest:
    """The run of one value with which the last window ended."""

    value: float
    count: int

    def in_words(self, unit: str) -> str:
        return f"The last {self.count:,} readings are all {self.value:g} {unit}".rstrip() + "."

    @property
    def extents(self) -> Extents:
        return {"rest": (0, self.count)}


@dataclass(frozen=True)
class Learning:
    reach: str = ""  # the `learn` key under which the past was read
    not_before: int = EARLIEST  # earlier readings are of a state that has gone
    start: int = EARLIEST  # of the history in the store that still counts
    end: Mark | None = None  # readings after this have not joined it yet
    remembered: int = 0  # how many have, the past aside
    episodes: tuple[Episode, ...] = ()  # the alerts within it that have ended

    normal: Normal | None = None
    unit: UnitSummary | None = None  # in its place, for a unit
    settings: str = ""  # those under which it was learned
    due: int = 0  # the number from which on it is learned again
    inherited: Normal | None = None  # from before the history was restarted, until that is long again
    taught: Extents = field(default_factory=dict)
    lesson_until: int = 0  # up to this number, readings add to what was taught
    lesson_bounds: Extents = field(default_factory=dict)  # unless they go beyond these

    @property
    def readings(self) -> int:
        """From how many the normal was learned."""
        return self.unit.readings if self.unit else self.normal.summary.readings if self.normal else 0

    @property
    def wander_of_level(self) -> float:
        return overall_wander(self.normal.wander, "level") if self.normal else 0.0


@dataclass(frozen=True)
class State:
    tag: Tag = None
    signal: str = ""  # a hash of which columns and rows it reads
    context: tuple[str, str] = ("", "")  # hashes of what they are set against, and of which of them count
    pace: Pace | None = None
    tally: Tally = field(default_factory=Tally)

    # Where the monitor is in its readings.
    anchor: int = EARLIEST  # no earlier reading is needed again
    checked: Mark | None = None  # the end of the last window; None while warming up
    number: int = 0  # readings up to there
    waiting: int = 0  # readings since
    last_reading: int | None = None
    trend: tuple[float, ...] = ()  # the last reading, and every few back to the anchor: only for people
    held: int = 0  # readings from the anchor to just before the last: any more that turn up there are late
    late: int = 0
    interval: float | None = None
    arrived: int | None = None  # on the wall clock, when a reading was last new

    # What it compares the sunset with.
    baseline: Baseline | None = None
    configured_baseline: tuple[int, int] | None = None  # the config's period, once it has been acted on
    awaits_baseline: bool = False  # a unit or a chart, until the end of that period
    reference: str | None = None  # digest of the onset kept for an incident
    learn_after: int | None = None  # a change was accepted: readings after this number are the new normal
    muted_until: int = 0  # until then the rolling window still holds a change that has been dealt with
    left_out: tuple[Span, ...] = ()  # of the window: a stuck sensor, or an excursion that is over
    learning: Learning = field(default_factory=Learning)

    # What it found.
    watch: Watch = field(default_factory=Watch)
    charting: Charting = field(default_factory=Charting)
    spec_watch: SpecWatch = field(default_factory=SpecWatch)
    scanned: Mark | None = None  # the last event between two checks
    rest: Rest | None = None
    frozen: tuple[str, ...] = ()  # tags of a unit, as are the next
    missing: tuple[str, ...] = ()
    is_misshapen: bool = False  # its alert is about the shape of a tag's errors, which is not back yet
    health: tuple[str, ...] = ()
    distance: float | None = None
    threshold: float | None = None
    note: str = ""  # why the last check gave no verdict
    warning: str = ""  # why the config's baseline is not in use
    retired: bool = False  # by a person, until readings come again

    @staticmethod
    def starting_at(moment: int, tag: Tag = None) -> "State":
        return State(tag, tally=Tally(look_from=moment), anchor=moment)

    @property
    def kept(self) -> set[str]:
        """Digests of the stored readings that the next check may need."""
        onset = self.baseline.digest if self.baseline and self.baseline.is_onset else None
        return {digest for digest in (self.reference, onset) if digest}

    @property
    def status(self) -> str:
        if self.retired:
            return "retired"
        if self.watch.incidents or self.charting.alert or self.spec_watch.alert:
            return "drift"
        if self.health:
            return self.health[-1]
        if self.tally.pause in ("stopped", "idle"):
            return self.tally.pause
        if self.checked is None and not (self.learning.unit or self.charting.limits):
            return "warming up"
        return "no verdict" if self.note else "ok"

    @property
    def mode(self) -> str | None:
        return mode_of(self.tag)

    @property
    def pinned_period(self) -> tuple[int, int] | None:
        """All of it, where the baseline is only its end."""
        if self.baseline is None:
            return None
        learned_from = self.learning.normal.summary.start if self.learning.normal else self.baseline.start
        return min(learned_from, self.baseline.start), self.baseline.end

    @property
    def is_muted(self) -> bool:
        return self.number < self.muted_until or self.learn_after is not None

    def incident_of(self, kind: str, opened_at: int) -> Incident | None:
        """The one behind an alert, if that is open."""
        own = [incident for incident in self.watch.incidents if incident.kind == kind]
        return next((i for at in (opened_at, None) for i in own if i.at == at), None)

    def changed(self, **fields: Any) -> "State":
        """As `dataclasses.replace`, which takes ten times as long over so many fields. A check needs it often."""
        assert fields.keys() <= vars(self).keys(), fields
        state = object.__new__(State)
        object.__setattr__(state, "__dict__", vars(self) | fields)
        return state

    def learned(self, **fields: Any) -> "State":
        return self.changed(learning=replace(self.learning, **fields))

    def restarted(self, start: int) -> "State":
        """With only the history from `start` on. How far the tag wanders is handed on."""
        known = filter(None, (self.learning.inherited, self.learning.normal))
        inherited = max(known, key=lambda normal: normal.summary.readings, default=None)
        return self.learned(
            not_before=start, start=start, normal=None, unit=None, inherited=inherited, episodes=(), due=0
        )

    def count_late(self, readings: Readings) -> "State":
        if self.last_reading is None:
            return self
        late = readings.before(self.last_reading) - self.held
        return replace(self, late=self.late + late) if late > 0 else self

    def holding(self, readings: Readings) -> "State":
        """Remember what lies beyond the anchor, after it has moved."""
        if not len(readings):
            return self
        last, first = int(readings.times[-1]), readings.before(self.anchor)
        return self.changed(
            waiting=len(readings) - (self.checked.count_in(readings) if self.checked else first),
            last_reading=last,
            trend=tuple(readings.values[first:][:: (first - len(readings)) // TREND or -1].tolist()),
            held=readings.before(last) - first,
            interval=usual_interval(readings.times[first:]),
        )


def next_check(state: State, rules: Rules, readings: Readings) -> int:
    """How many of `readings` must be there for the next check to fall due."""
    if state.checked is None:
        return readings.before(state.anchor) + rules.window
    return max(state.checked.count_in(readings) + rules.step, rules.window)
