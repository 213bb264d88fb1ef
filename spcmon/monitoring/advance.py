"""Take a monitor through its new readings: every jump test and every check that is due, in order.

Nothing here depends on how the readings were divided among looks, so a live run, a catch-up and a
replay agree.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spcmon import times
from spcmon.config.schema import MIN_SIDE, Rules
from spcmon.detection.compare import NoVerdict
from spcmon.monitoring import baselines
from spcmon.monitoring.alerts import Signal, Watch, after_check, after_jump
from spcmon.monitoring.check import Check, Stuck, budget_for, judge, split
from spcmon.monitoring.health import set_health
from spcmon.monitoring.jumps import describe_jump, is_departure, look_for_jump
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.records import Change, Outcome, Snapshot, snapshot_of
from spcmon.monitoring.state import Mark, State


@dataclass(frozen=True)
class Job:
    """Arrays and rules only, so that it is safe to send to another machine."""

    monitor: str
    rules: Rules
    state: State
    rows: Rows  # from the state's anchor on
    kept: Mapping[str, Readings] = field(default_factory=dict)  # those that `state.kept` names


def advance(job: Job) -> Outcome:
    return _Walk(job).to_the_end()


def next_check(state: State, rules: Rules, readings: Readings) -> int:
    """How many of `readings` must be there for the next check to fall due."""
    if state.checked is None:
        return readings.before(state.anchor) + rules.window
    return max(state.checked.count_in(readings) + rules.step, rules.window)


class _Walk:
    def __init__(self, job: Job) -> None:
        self.job, self.rules, self.readings = job, job.rules, job.rows.readings
        self.state = job.state.count_late(self.readings)
        self.kept = dict(job.kept)
        self.records: list[Snapshot | Change] = []

    def to_the_end(self) -> Outcome:
        readings, rules = self.readings, self.rules
        # A person may have pinned a baseline under a newer config than the daemon has.
        if any((kept.predictor is None) != (readings.predictor is None) for kept in self.kept.values()):
            self.apply(baselines.forget(self.state, rules, "retired", "The monitor's predictor was changed."))
        gaps = np.flatnonzero(np.diff(readings.times) > rules.max_gap) + 1 if rules.max_gap else ()
        for gap in gaps:
            self.walk_to(int(gap))
            if (done := self.done()) <= gap:
                self.update(
                    anchor=int(readings.times[gap]), checked=None, number=self.state.number + int(gap) - done
                )
        self.walk_to(len(readings))
        return Outcome(self.job.monitor, self.state.holding(readings), tuple(self.records))

    def done(self) -> int:
        checked = self.state.checked
        return checked.count_in(self.readings) if checked else self.readings.before(self.state.anchor)

    def walk_to(self, stop: int) -> None:
        while True:
            done, end = self.done(), next_check(self.state, self.rules, self.readings)
            try:
                self.watch_for_jump(done, min(end, stop))
                if end <= stop:
                    self.move_on(done, end)
                    self.check(end)
                    self.health("failing", None, end)
            except MemoryError:
                raise
            except Exception as error:
                # The same readings would fail the same way for ever, so the monitor reports it and goes on.
                if end <= stop and self.done() < end:
                    self.move_on(done, end)
                self.health("failing", f"A check failed ({error!r}). Please report this.", min(end, stop))
            if end > stop:
                return

    def move_on(self, done: int, end: int) -> None:
        self.update(
            anchor=int(self.readings.times[end - self.rules.window]),
            checked=Mark.after(self.readings, end),
            number=self.state.number + end - done,
        )

    def watch_for_jump(self, done: int, end: int) -> None:
        state, rules = self.state, self.rules
        listening = (
            rules.jumps and state.checked and state.learn_after is None and "stuck" not in state.health
        )
        if not listening or end <= done or done < 2 * MIN_SIDE or after_jump(state.watch, 0) is state.watch:
            return
        history, new = self.readings[max(0, done - rules.window) : done], self.readings[done:end]
        jump = look_for_jump(history, new, rules)
        if jump is None or (at := int(new.times[jump.at])) <= state.last_jump:
            return
        self.update(last_jump=at)
        number, seen = state.number + jump.at + 1, history + new[: jump.at + 1]
        _, reference = self.onset(number, at)
        if (
            reference
            and state.watch.needs_reference(number)
            and not is_departure(jump, seen, reference, rules)
        ):
            return
        if reference is None:
            # If the onset is from before a change that was dealt with, only the latest readings are normal.
            before = seen[: max(MIN_SIDE, len(history) + jump.since)]
            reference = before[-rules.onset :] if number < state.muted_until else history[: rules.onset]
        self.hold(reference, after_jump(state.watch, number))
        note, detail = describe_jump(jump, seen, rules)
        detail |= {"evidence": seen.digest(), "reference": reference.digest()}
        self.records.append(Change("opened", "jump", at, note, detail, keep=(seen, reference)))

    def check(self, end: int) -> None:
        rules, window = self.rules, self.readings[end - self.rules.window : end]
        onset_is, reference = self.onset(self.state.number, int(window.times[-rules.sunset]))
        try:
            alpha = budget_for(window, rules).alpha
            check = judge(split(window, rules, reference), rules, alpha)
            if adapted := self.adapts(check, window):
                check, onset_is = adapted, "rolling"
        except NoVerdict as reason:
            self.update(note=str(reason), distance=None, threshold=None)
            self.health("stuck", f"{reason} Check the sensor." if isinstance(reason, Stuck) else None, end)
            return
        self.health("stuck", None, end)
        self.record(check, window, onset_is)
        if adapted:
            self.settle(check, Watch(), "adapted", rolling=True)
        elif not check.comparison.extrapolating and (reference is not None or not self.muted()):
            findings, state = check.comparison.findings, self.state
            signals = {kind: Signal(f.statistic / f.threshold, f.p_value) for kind, f in findings.items()}
            watch = after_check(state.watch, signals, check.comparison.kind, state.number, rules)
            self.settle(check, watch, "recovered", rolling=reference is None)
        self.learn(window)

    def onset(self, number: int, sunset_start: int) -> tuple[str, Readings | None]:
        state = self.state
        if state.reference and state.watch.needs_reference(number):
            pinned = state.baseline and state.baseline.digest == state.reference
            return "baseline" if pinned else "reference", self.kept[state.reference]
        if state.baseline and state.baseline.end < sunset_start:
            return "baseline", self.kept[state.baseline.digest]
        return "rolling", None

    def muted(self) -> bool:
        return self.state.number < self.state.muted_until or self.state.learn_after is not None

    def adapts(self, check: Check, window: Readings) -> Check | None:
        """The rolling check, if it shows that the process has settled in a new state and the rules allow it."""
        state, rules = self.state, self.rules
        opened = max((incident.opened for incident in state.watch.incidents), default=state.number)
        if (
            not rules.adapt
            or state.baseline
            or not check.comparison.drift
            or state.number - opened < rules.window
        ):
            return None
        rolling = judge(split(window, rules, None), rules, check.alpha)
        return None if rolling.comparison.drift else rolling

    def record(self, check: Check, window: Readings, onset_is: str) -> None:
        state, shape = self.state, check.comparison.findings["shape"]
        assert state.checked
        left_out = self.job.rows.left_out(state.anchor, state.checked.time)
        self.records.append(
            snapshot_of(check, window, state.checked, state.number, onset_is, left_out, state.late)
        )
        note = check.explain(self.rules.unit)[0] if check.comparison.extrapolating else ""
        self.update(distance=shape.statistic, threshold=shape.threshold, note=note)

    def settle(self, check: Check, watch: Watch, ending: str, *, rolling: bool) -> None:
        """Move to `watch`, and record the alerts that this closes and opens."""
        before, after = ({incident.kind for incident in w.incidents} for w in (self.state.watch, watch))
        needed = watch.needs_reference(self.state.number)
        self.update(watch=watch, reference=self.state.reference if needed else None)
        if before == after:
            return
        at, seen, onset = int(check.sides.sunset.times[-1]), check.sides.readings, check.sides.onset
        for kind in sorted(before - after):
            # Where level and spread may move, nothing shows that they came back.
            why = "trend" if self.rules.trend == "allow" and kind != "shape" else ending
            action, note = _ENDINGS[why]
            self.records.append(Change(action, kind, at, note, {"evidence": check.input_hash}, (seen,), True))
        for kind in after - before:
            note, since = check.explain(self.rules.unit, kind)
            # A change found late has reached the onset, and no process would return to such a mixture.
            reference = onset[: max(onset.before(since), len(onset) // 4, MIN_SIDE)] if rolling else onset
            self.hold(reference, watch)
            detail = {
                "since": times.iso(since),
                "evidence": check.input_hash,
                "reference": reference.digest(),
            }
            self.records.append(Change("opened", kind, at, note, detail, (seen, reference), by_check=True))

    def hold(self, reference: Readings, watch: Watch) -> None:
        digest = reference.digest()
        self.kept[digest] = reference
        self.update(reference=digest, watch=watch)

    def learn(self, window: Readings) -> None:
        state, latest = self.state, window[-self.rules.onset :]
        if (
            state.learn_after is None
            or state.number - state.learn_after < len(latest)
            or np.ptp(latest.values) == 0
        ):
            return
        self.update(last_reading=int(window.times[-1]))
        self.apply(
            baselines.pin(self.state, latest, self.rules, "The state that was accepted as the baseline.")
        )
        self.kept[latest.digest()] = latest

    def health(self, kind: str, trouble: str | None, end: int) -> None:
        self.apply(set_health(self.state, kind, trouble, int(self.readings.times[end - 1])))

    def apply(self, step: baselines.Step) -> None:
        self.state, changes = step
        self.records += changes

    def update(self, **fields: object) -> None:
        self.state = replace(self.state, **fields)  # type: ignore[arg-type]


_ENDINGS = {
    "recovered": ("recovered", "The process is back where it was before the alert."),
    "adapted": (
        "adapted",
        "The process settled in a new state, which the monitor took as normal (adapt = true).",
    ),
    "trend": (
        "adapted",
        'The process runs smoothly again, wherever its level and spread now are (trend = "allow").',
    ),
}
