"""The figures of a review, from the alerts of its period. docs/review.md says how each is counted."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import median

from spcmon.findings import DRIFT_KINDS
from spcmon.monitoring.records import ENDINGS
from spcmon.store.reviewing import Reviewed


@dataclass(frozen=True)
class Group:
    """The alerts of one monitor, cause or kind."""

    name: str
    alerts: int
    open: int
    normal: int
    monitors: int


@dataclass(frozen=True)
class Waits:
    """From raising to acknowledging. The lengths are of acknowledged alerts only, and None if there are none."""

    acknowledged: int
    missed: int  # they ended first
    waiting: int
    oldest_waiting: Reviewed | None
    median: float | None
    nine_in_ten: int | None
    longest: int | None


@dataclass(frozen=True)
class Figures:
    """Of drift alerts, or of health alerts. Groups come largest first."""

    moments: list[int]
    by_monitor: list[Group]
    by_cause: list[Group]
    by_kind: list[Group]
    states: Counter[str]
    taught: int
    waits: Waits

    @property
    def count(self) -> int:
        return len(self.moments)

    @property
    def closed(self) -> int:
        return sum(self.states[ending] for ending in ENDINGS)


def drift_and_health(alerts: Sequence[Reviewed]) -> tuple[Figures, Figures]:
    return (
        _figures([alert for alert in alerts if alert.kind in DRIFT_KINDS]),
        _figures([alert for alert in alerts if alert.kind not in DRIFT_KINDS]),
    )


def _figures(alerts: Sequence[Reviewed]) -> Figures:
    caused = [alert for alert in alerts if alert.cause]
    # Causes are free text. Those that differ only in case are one, under their commonest spelling.
    spellings: dict[str, str] = {}
    for cause, _ in Counter(str(alert.cause) for alert in caused).most_common():
        spellings.setdefault(cause.casefold(), cause)
    return Figures(
        [alert.at for alert in alerts],
        _groups(alerts, lambda alert: alert.monitor),
        _groups(caused, lambda alert: spellings[str(alert.cause).casefold()]),
        _groups(alerts, lambda alert: alert.kind),
        Counter(alert.state for alert in alerts),
        sum(alert.is_taught and alert.state != "normal" for alert in alerts),
        _waits(alerts),
    )


def _groups(alerts: Iterable[Reviewed], name_of: Callable[[Reviewed], str]) -> list[Group]:
    members = defaultdict(list)
    for alert in alerts:
        members[name_of(alert)].append(alert)
    groups = (
        Group(
            name,
            len(own),
            sum(alert.state not in ENDINGS for alert in own),
            sum(alert.state == "normal" for alert in own),
            len({alert.monitor for alert in own}),
        )
        for name, own in members.items()
    )
    return sorted(groups, key=lambda group: (-group.alerts, group.name))


def _waits(alerts: Sequence[Reviewed]) -> Waits:
    # The clocks of two machines may disagree.
    lengths = sorted(max(a.answered - a.raised, 0) for a in alerts if a.answered is not None)
    waiting = [alert for alert in alerts if alert.answered is None and alert.state not in ENDINGS]
    return Waits(
        len(lengths),
        len(alerts) - len(lengths) - len(waiting),
        len(waiting),
        min(waiting, key=lambda alert: alert.raised, default=None),
        median(lengths) if lengths else None,
        lengths[math.ceil(9 * len(lengths) / 10) - 1] if lengths else None,  # by nearest rank
        max(lengths, default=None),
    )
