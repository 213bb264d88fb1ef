"""The life of a drift alert, as a pure state machine. Every change of a `Watch` is made here.

    no incident --a finding drifts--> forming --a sunset has passed--> formed --all is back--> held --> no incident

Time is counted in readings: `number` is how many the monitor has checked. While an incident is open,
and for one window after the last one closes, checks compare the sunset with a kept reference, because
a rolling onset would forget a lasting shift and then take the way back for a new one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from spcmon.config.rules import Rules
from spcmon.learning.normal import Extents, merged
from spcmon.units.upsets import Step


@dataclass(frozen=True)
class Signal:
    """The findings on one aspect, as far as alerts care."""

    alert: str  # the kind that it would open
    ratio: float  # statistic over threshold
    p_value: float
    size: float = 0.0  # signed, in sds

    @property
    def drifts(self) -> bool:
        return self.ratio > 1

    @property
    def shows(self) -> bool:
        """Clearly there, even if short of an alert."""
        return self.drifts or (self.ratio > 0.5 and self.p_value < 0.01)

    def is_back(self, strong: bool) -> bool:
        # Well inside the threshold, so that a process which sits on it does not chatter.
        return not self.drifts and (self.p_value > 0.05 or self.ratio < (0.75 if strong else 0.5))


@dataclass(frozen=True)
class Excursion:
    """A plain move of the level. These are in the readings' units, and measured from the reference."""

    before: float
    after: float
    tolerance: float | None  # within this of `before` is back; None if single readings could not show it
    sd: float  # of the readings before
    noise: float  # the sd of the median of a run of those


@dataclass(frozen=True)
class Incident:
    """An open drift alert. It is stored as JSON, so fields only ever gain defaults."""

    kind: str
    kinds: tuple[str, ...]  # every aspect that this one change accounts for
    opened: int
    formed: bool = False  # a sunset wholly after the opening has been checked
    strong: bool = False  # so far past the threshold that chance cannot hide it for a check or two
    back_since: int | None = None
    sizes: dict[str, float] = field(default_factory=dict)  # of each aspect, as it formed
    # The times at which its alert opened and the change began. Those from store format 0001 lack them.
    at: int | None = None
    since: int | None = None
    excursion: Excursion | None = None
    extents: Extents = field(default_factory=dict)  # in case a person calls it normal
    step: Step | None = None  # of a unit's tag, if that is what opened it
    is_relapse: bool = False  # of a unit: the upset before it had only just ended

    @property
    def key(self) -> tuple[str, int]:
        return self.kind, self.opened


@dataclass(frozen=True)
class Watch:
    incidents: tuple[Incident, ...] = ()
    suspects: dict[str, int] = field(default_factory=dict)  # aspects that drift unexplained, and since when
    hold_until: int = 0

    def needs_reference(self, number: int) -> bool:
        return bool(self.incidents) or number < self.hold_until

    def age(self, number: int) -> int:
        """Readings since the newest incident opened."""
        return number - max((incident.opened for incident in self.incidents), default=number)


def after_check(watch: Watch, signals: Mapping[str, Signal], number: int, rules: Rules) -> Watch:
    """`signals` are by aspect. One that is missing could not be judged, and counts as quiet."""
    if not watch.incidents:
        leading = leading_aspect(signals)
        if leading is None:
            return watch
        signal = signals[leading]
        return Watch((Incident(signal.alert, (leading,), number, sizes={leading: signal.size}),))
    incidents = [_follow(incident, signals, number, rules) for incident in watch.incidents]
    suspects = _suspects(watch.suspects, incidents, signals, number)
    # A sunset that straddles a step drifts in other aspects too, but only until the step has passed through.
    lasting = {a: signals[a] for a, since in suspects.items() if number - since >= rules.sunset}
    if leading := leading_aspect(lasting):
        sizes = {aspect: signal.size for aspect, signal in lasting.items() if signal.drifts}
        incidents.append(Incident(signals[leading].alert, tuple(sizes), number, formed=True, sizes=sizes))
        suspects = {aspect: since for aspect, since in suspects.items() if aspect not in sizes}
    remaining = tuple(incident for incident in incidents if not _has_recovered(incident, number, rules))
    if remaining:
        return Watch(remaining, suspects)
    if any(signal.drifts for signal in signals.values()):
        # Back in one respect and away in another is not recovery.
        return Watch(tuple(incidents), suspects)
    return Watch(hold_until=number + rules.window)


def after_event(watch: Watch, incident: Incident, began: int) -> Watch:
    """For a finding between checks, of a change that `began` at that number."""
    if any(other.opened > began for other in watch.incidents):
        return watch  # that one has seen the same change
    return Watch((*watch.incidents, incident), watch.suspects)


def without(watch: Watch, ended: Incident, hold_until: int) -> Watch:
    """For an incident that ends between checks: the process is plainly back, or a person says it is normal."""
    remaining = tuple(incident for incident in watch.incidents if incident.key != ended.key)
    return Watch(remaining, watch.suspects) if remaining else Watch(hold_until=hold_until)


def with_incident(watch: Watch, incident: Incident) -> Watch:
    """With more known about one of its incidents."""
    return replace(watch, incidents=tuple(incident if i.key == incident.key else i for i in watch.incidents))


def with_extents(watch: Watch, extents: Extents) -> Watch:
    """They go to the newest incident, so that calling an older one normal never vouches for a later."""
    newest = watch.incidents[-1]
    return with_incident(watch, replace(newest, extents=merged(newest.extents, extents)))


def leading_aspect(signals: Mapping[str, Signal]) -> str | None:
    """Of those that drift, the one that moves the readings' density furthest."""
    drifting = (aspect for aspect, signal in signals.items() if signal.drifts)
    return max(drifting, key=lambda aspect: abs(signals[aspect].size), default=None)


def _follow(incident: Incident, signals: Mapping[str, Signal], number: int, rules: Rules) -> Incident:
    kinds, formed, sizes = incident.kinds, incident.formed, dict(incident.sizes)
    if not formed and number - incident.opened >= rules.sunset:
        others = (aspect for aspect, signal in signals.items() if signal.shows and aspect not in kinds)
        kinds, formed = (*kinds, *others), True
    own = {aspect: signals[aspect] for aspect in kinds if aspect in signals}
    for aspect, signal in own.items():
        # While it forms, the sunset still holds readings from before, perhaps of a change the other way.
        size = sizes.setdefault(aspect, signal.size)
        if not incident.formed and (
            abs(signal.size) > abs(size) or (signal.drifts and signal.size * size < 0)
        ):
            sizes[aspect] = signal.size
    strong = incident.strong or any(signal.ratio > 2 for signal in own.values())
    back = formed and all(signal.is_back(strong) for signal in own.values())
    back_since = (incident.back_since or number) if back else None
    return replace(incident, kinds=kinds, formed=formed, sizes=sizes, strong=strong, back_since=back_since)


def _suspects(
    known: Mapping[str, int], incidents: list[Incident], signals: Mapping[str, Signal], number: int
) -> dict[str, int]:
    return {
        aspect: known.get(aspect, number)
        for aspect, signal in signals.items()
        if (signal.drifts or (aspect in known and signal.shows))
        and not any(_explains(incident, aspect, signal.size) for incident in incidents)
    }


def _explains(incident: Incident, aspect: str, size: float) -> bool:
    """An open alert must not hide a change that is clearly larger than its own, or goes the other way."""
    if aspect not in incident.kinds:
        return False
    own = incident.sizes.get(aspect, size)
    return own * size >= 0 and abs(size) < 2 * abs(own) + 1


def _has_recovered(incident: Incident, number: int, rules: Rules) -> bool:
    quiet_for = rules.sunset // 5 if incident.strong else rules.sunset
    return incident.back_since is not None and number - incident.back_since >= quiet_for
