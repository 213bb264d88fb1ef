"""A monitor on its way through one job: its state so far, and what it has to record."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spcmon.config.rules import Rules
from spcmon.learning.normal import Extents
from spcmon.monitoring import adjusting
from spcmon.monitoring.alerts import Incident, Watch
from spcmon.monitoring.excursions import Offsets, offsets_from
from spcmon.monitoring.health import in_mode, set_health
from spcmon.monitoring.readings import Mark, Readings, Rows, Values
from spcmon.monitoring.records import Change, Record, Step, ending
from spcmon.monitoring.state import State
from spcmon.units.normal import UnitNormal


@dataclass(frozen=True)
class Job:
    """Arrays and rules only, so that it is safe to send to another machine."""

    monitor: str
    rules: Rules
    state: State
    rows: Rows  # from the state's anchor on
    kept: Mapping[str, Readings] = field(default_factory=dict)  # those that `state.kept` names
    history: Readings | None = None  # before `rows`: from the source at first, then as `needs_history` asks
    unit: UnitNormal | None = None  # the one that the state names
    takes_snapshots: bool = True  # a replay wants only the alerts


class Progress:
    def __init__(self, job: Job) -> None:
        self.rules, self.rows, self.readings = job.rules, job.rows, job.rows.readings
        self.state = job.state.count_late(self.readings)
        self.kept = dict(job.kept)
        last = job.state.last_reading
        self._first_new = self.readings.before(job.state.anchor if last is None else last + 1)
        self.history, self.unit = job.history, job.unit
        self.records: list[Record] = []
        self.takes_snapshots, self.unrecorded = job.takes_snapshots, 0

    @property
    def done(self) -> int:
        """How many of the readings have been checked, or lie before the anchor."""
        checked = self.state.checked
        return checked.count_in(self.readings) if checked else self.readings.before(self.state.anchor)

    def update(self, **fields: Any) -> None:
        self.state = self.state.changed(**fields)

    def update_chart(self, **fields: Any) -> None:
        self.update(charting=replace(self.state.charting, **fields))

    def first_after(self, mark: Mark | None) -> int:
        """Without a mark, the first reading that is new in this job."""
        return mark.count_in(self.readings) if mark else self._first_new

    def apply(self, step: Step) -> None:
        self.state, changes = step
        self.records += changes
        for change in changes:
            self.history = self.history if change.history is None else change.history
            self.kept |= {item.digest(): item for item in change.keep if isinstance(item, Readings)}
            self.unit = next((item for item in change.keep if isinstance(item, UnitNormal)), self.unit)

    def health(
        self, kind: str, trouble: str | None, end: int, *, note: str = "", extents: Extents | None = None
    ) -> None:
        """`note` and `extents` are for an alert that this clears."""
        if not trouble and kind not in self.state.health:
            return
        state, changes = set_health(self.state, kind, trouble, int(self.readings.times[end - 1]))
        if not trouble:
            detail = {"extents": extents} if extents else {}
            changes = [replace(change, note=note or change.note, detail=detail) for change in changes]
        self.apply((state, changes))

    def offsets_from(self, reference: Readings) -> Offsets:
        """NaN for a reading that cannot be adjusted."""
        rules, normal = self.rules, self.state.learning.normal
        if not adjusting.is_needed(reference, rules):
            return offsets_from(reference)
        adjustment = adjusting.between_checks(reference, rules, normal)
        usual = adjusting.adjust(reference, adjustment) if adjustment else reference[:0]
        if adjustment is None or not len(usual):
            return lambda readings: np.full(len(readings), np.nan)
        plain = offsets_from(usual)

        def offsets(readings: Readings) -> Values:
            adjusted, known = adjusting.with_unknown(readings, adjustment)
            return np.where(known, plain(adjusted), np.nan)

        return offsets

    def extents(self, readings: Readings) -> Extents:
        """How far the measures go in these readings, by what was learned."""
        normal = self.state.learning.normal
        return normal.extents(adjusting.adjust(readings, normal.adjustment).stretch) if normal else {}

    def onset(self, number: int, sunset_start: int) -> tuple[str, Readings | None]:
        """What the sunset is compared with, by name, and its readings unless it is "rolling"."""
        state = self.state
        if state.reference and state.watch.needs_reference(number):
            pinned = state.baseline and state.baseline.digest == state.reference
            return "baseline" if pinned else "reference", self.kept[state.reference]
        if state.baseline and state.baseline.end < sunset_start:
            return "baseline", self.kept[state.baseline.digest]
        return "rolling", None

    def open(self, watch: Watch, reference: Readings, change: Change) -> None:
        """Move to a watch with one more incident, whose alert `change` opens."""
        digest, normal = reference.digest(), self.state.learning.normal
        detail = change.detail | {"reference": digest} | ({"normal": normal.digest()} if normal else {})
        state = replace(self.state, watch=watch, reference=digest).learned(lesson_until=0)
        note = in_mode(change.note, state.mode)
        self.apply((state, [replace(change, note=note, detail=detail, keep=(*change.keep, reference))]))

    def close(self, incident: Incident, change: Change) -> None:
        """Record the end of an incident that the watch no longer holds."""
        self.apply(ending(self.state, incident, change))
