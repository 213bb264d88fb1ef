"""The life of a drift alert, as a pure state machine.

Time is counted in readings: `number` is how many the monitor has checked. While an incident is open,
and for one window after the last one closes, checks compare the sunset with a kept reference, because
a rolling onset would forget a lasting shift and then take the way back for a new one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from spcmon.config.schema import Rules


@dataclass(frozen=True)
class Signal:
    """One finding, as far as alerts care."""

    ratio: float  # statistic over threshold
    p_value: float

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
class Incident:
    kind: str
    kinds: tuple[str, ...]  # every finding that this one change accounts for
    opened: int
    formed: bool = False  # a sunset wholly after the opening has been checked
    strong: bool = False  # so far past the threshold that chance cannot hide it for a check or two
    back_since: int | None = None


@dataclass(frozen=True)
class Watch:
    incidents: tuple[Incident, ...] = ()
    suspects: dict[str, int] = field(default_factory=dict)  # other kinds that drift, and since when
    hold_until: int = 0

    def needs_reference(self, number: int) -> bool:
        return bool(self.incidents) or number < self.hold_until


def after_check(
    watch: Watch, signals: Mapping[str, Signal], kind: str | None, number: int, rules: Rules
) -> Watch:
    """`kind` is the one that best describes the check's drift, or None if there is none."""
    if not watch.incidents:
        return Watch((Incident(kind, (kind,), number),)) if kind else watch
    incidents = [_follow(incident, signals, number, rules) for incident in watch.incidents]
    suspects = _suspects(watch.suspects, incidents, signals, number)
    # A sunset that straddles a step drifts in other kinds too, but only until the step has passed through.
    lasting = tuple(
        k for k, since in suspects.items() if signals[k].drifts and number - since >= rules.sunset
    )
    if lasting:
        leading = kind if kind in lasting else max(lasting, key=lambda k: signals[k].ratio)
        incidents.append(Incident(str(leading), lasting, number, formed=True))
        suspects = {k: since for k, since in suspects.items() if k not in lasting}
    remaining = tuple(incident for incident in incidents if not _has_recovered(incident, number, rules))
    if remaining:
        return Watch(remaining, suspects)
    if any(signal.drifts for signal in signals.values()):
        # Back in one respect and away in another is not recovery.
        return Watch(tuple(incidents), suspects)
    return Watch(hold_until=number + rules.window)


def after_jump(watch: Watch, number: int) -> Watch:
    if any("level" in incident.kinds or not incident.formed for incident in watch.incidents):
        return watch
    return Watch((*watch.incidents, Incident("jump", ("level",), number)), watch.suspects)


def _follow(incident: Incident, signals: Mapping[str, Signal], number: int, rules: Rules) -> Incident:
    if not incident.formed and number - incident.opened >= rules.sunset:
        others = (kind for kind, signal in signals.items() if signal.shows and kind not in incident.kinds)
        incident = replace(incident, kinds=(*incident.kinds, *others), formed=True)
    strong = incident.strong or any(signals[kind].ratio > 2 for kind in incident.kinds)
    back = incident.formed and all(signals[kind].is_back(strong) for kind in incident.kinds)
    return replace(incident, strong=strong, back_since=(incident.back_since or number) if back else None)


def _suspects(
    known: Mapping[str, int], incidents: list[Incident], signals: Mapping[str, Signal], number: int
) -> dict[str, int]:
    explained = {kind for incident in incidents for kind in incident.kinds}
    return {
        kind: known.get(kind, number)
        for kind, signal in signals.items()
        if kind not in explained and (signal.drifts or (kind in known and signal.shows))
    }


def _has_recovered(incident: Incident, number: int, rules: Rules) -> bool:
    patience = rules.sunset // 5 if incident.strong else rules.sunset
    return incident.back_since is not None and number - incident.back_since >= patience
