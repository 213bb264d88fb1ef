"""What monitoring hands to the store: snapshots of checks, and changes worth a line in the audit trail."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spcmon.detection.finding import Finding
from spcmon.monitoring.check import Check
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.state import Mark, State

# How an alert can end. Each is both the action in the audit trail and the alert's last state.
ENDINGS = ("recovered", "accepted", "adapted", "cleared", "retired")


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
    action: str  # "opened", one of ENDINGS, "pinned", "unpinned" or "relearning"
    kind: str | None  # which of the monitor's alerts, if it is about one
    at: int  # in the readings' time
    note: str
    detail: dict[str, Any] = field(default_factory=dict)
    keep: tuple[Readings, ...] = ()  # readings to store as evidence
    by_check: bool = False  # it follows from the snapshot just before it


@dataclass(frozen=True)
class Outcome:
    monitor: str
    state: State
    records: tuple[Snapshot | Change, ...] = ()


def verdict_of(check: Check) -> dict[str, Any]:
    comparison = check.comparison
    return {
        "drift": comparison.drift,
        "kind": comparison.kind,
        "alpha": check.alpha,
        "seed": check.seed,
        "input_hash": check.input_hash,
        "method_version": comparison.method,
        "onset_count": len(check.sides.onset),
        "sunset_count": len(check.sides.sunset),
    }


def snapshot_of(
    check: Check, window: Readings, end: Mark, number: int, onset_is: str, left_out: dict[str, int], late: int
) -> Snapshot:
    sides, comparison = check.sides, check.comparison
    extras = {
        "ties": end.ties if end.ties > 1 else 0,
        "left_out": left_out | ({"stuck": sides.stuck} if sides.stuck else {}),
        "late": late,
        "outside": round(comparison.outside, 4),
        "extrapolating": comparison.extrapolating,
    }
    detail = {"onset": onset_is, "adjacent": sides.adjacent} | {k: v for k, v in extras.items() if v}
    return Snapshot(
        window_start=int(window.times[0]),
        window_end=end.time,
        reading_number=number,
        verdict=verdict_of(check),
        findings=comparison.findings,
        reference_hash=None if onset_is == "rolling" else sides.onset.digest(),
        detail=detail,
        fit=comparison.fit.pack(),
    )
