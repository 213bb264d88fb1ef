"""What monitoring hands to the store: snapshots of checks, and changes worth a line in the audit trail."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.detection.finding import Finding
from spcmon.findings import DRIFT_KINDS
from spcmon.learning.episodes import Episode
from spcmon.learning.normal import Normal
from spcmon.learning.words import describe
from spcmon.monitoring.alerts import Incident
from spcmon.monitoring.check import Check
from spcmon.monitoring.readings import PAUSES, Readings, Rows
from spcmon.monitoring.state import State
from spcmon.units.normal import UnitNormal

# How an alert can end. Each is both the action in the audit trail and the alert's last state.
ENDINGS = ("recovered", "accepted", "adapted", "cleared", "retired", "normal")
_PAUSES = {flaw.name.lower() for flaw in PAUSES}


@dataclass(frozen=True)
class Snapshot:
    window_start: int
    window_end: int
    reading_number: int
    verdict: dict[str, Any]  # the columns that a reproduction must match
    findings: Mapping[str, Finding]  # by kind, of any number
    reference_hash: str | None
    detail: dict[str, Any]
    fit: bytes


@dataclass(frozen=True)
class Change:
    action: str  # "opened", one of ENDINGS, "learned", "pinned", "unpinned" or "relearning"
    kind: str | None  # which of the monitor's alerts, if it is about one
    at: int  # in the readings' time
    note: str
    detail: dict[str, Any] = field(default_factory=dict)
    keep: tuple[Readings | Normal | UnitNormal, ...] = ()  # to store as evidence
    by_check: bool = False  # it follows from the snapshot just before it
    opened_at: int | None = None  # of the alert that it ends; without it, the oldest of its kind
    history: Readings | None = None  # to learn from, in place of all that the monitor remembers

    def is_about(self, opened_at: int) -> bool:
        """The open alert of its kind from that time. A monitor may have several of a drift kind, but no other."""
        if self.action == "opened":
            return self.kind not in DRIFT_KINDS or opened_at == self.at
        return self.opened_at in (None, opened_at)


@dataclass(frozen=True)
class Remembered:
    """Readings for the monitor's history."""

    readings: Readings
    replaces: bool = False  # all that was there


Record = Snapshot | Change | Remembered
Step = tuple[State, list[Change]]


@dataclass(frozen=True)
class Outcome:
    monitor: str
    state: State
    records: tuple[Record, ...] = ()
    first_reading: int | None = None  # of the job
    unrecorded: int = 0  # checks of which no snapshot was wanted


def remembered_by(records: Sequence[Record]) -> tuple[bool, Readings | None]:
    """Whether these records replace the monitor's history, and the readings that they add to it."""
    replaces, parts = False, list[Readings]()
    for record in records:
        if isinstance(record, Change) and record.history is not None:
            replaces, parts = True, [record.history]
        elif isinstance(record, Remembered):
            replaces, parts = replaces or record.replaces, [*parts * (not record.replaces), record.readings]
    return replaces, Readings.joined(parts) if parts else None


def ending(state: State, incident: Incident, change: Change) -> Step:
    """Complete the change that ends an incident, and note its period as one not to learn from."""
    detail = change.detail | ({"extents": incident.extents} if incident.extents else {})
    if state.learning.reach and incident.since is not None:
        state = state.learned(episodes=(*state.learning.episodes, Episode(incident.since, change.at)))
    return state, [replace(change, detail=detail, opened_at=incident.at)]


def with_normal(state: State, normal: Normal | None, rules: Rules, at: int) -> Step:
    """Whatever a monitor judges by is first put on record."""
    if normal is None or normal == state.learning.normal:
        return state, []
    summary = normal.summary
    detail = {
        "normal": normal.digest(),
        "from": times.iso(summary.start),
        "to": times.iso(summary.end),
        "readings": summary.readings,
    }
    learned = Change("learned", None, at, describe(normal, rules.reading_unit), detail, keep=(normal,))
    return state.learned(normal=normal), [learned]


def verdict_of(check: Check) -> dict[str, Any]:
    return {
        "drift": check.kind is not None,
        "kind": check.kind,
        "alpha": check.alpha,
        "seed": check.seed,
        "input_hash": check.input_hash,
        "method_version": check.method,
        "onset_count": len(check.sides.onset),
        "sunset_count": len(check.sides.sunset),
    }


def left_out_of(rows: Rows, state: State) -> dict[str, int]:
    """In the window just checked. Pauses are not counted, since a long one may not have been read at all."""
    counts = rows.left_out(state.anchor, state.checked.time if state.checked else state.anchor)
    return {reason: count for reason, count in counts.items() if reason not in _PAUSES}


def snapshot_of(check: Check, window: Readings, state: State, onset_is: str, rows: Rows) -> Snapshot:
    """`state` is the monitor's once it has moved on to this window."""
    sides, comparison, normal, end = check.sides, check.window.comparison, check.window.normal, state.checked
    assert comparison
    assert end
    parts = (window[window.within([span])].values for span in state.left_out)
    set_aside = sum(
        (Counter({"excursion" if np.ptp(part) else "stuck": part.size}) for part in parts if part.size),
        Counter[str](),
    )
    extras = {
        "ties": end.ties if end.ties > 1 else 0,
        "left_out": left_out_of(rows, state) | set_aside,
        "mode": state.mode,
        "spans": [list(span) for span in state.left_out] if set_aside else None,
        "late": state.late,
        "brief": check.effort == "brief",
        "outside": round(comparison.outside, 4),
        "extrapolating": comparison.extrapolating,
        "normal": normal and normal.digest(),
    }
    return Snapshot(
        window_start=int(window.times[0]),
        window_end=end.time,
        reading_number=state.number,
        verdict=verdict_of(check),
        findings=check.findings,
        reference_hash=None if onset_is == "rolling" else sides.onset.digest(),
        detail={"onset": onset_is, "adjacent": sides.adjacent} | {k: v for k, v in extras.items() if v},
        fit=comparison.fit.pack(),
    )
