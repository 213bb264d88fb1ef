"""Changing what a monitor calls normal: pinning a baseline, accepting a new state, going back to rolling."""

from dataclasses import replace

from spcmon import times
from spcmon.config.schema import MAX_WINDOW, MIN_SIDE, Rules
from spcmon.errors import InputError
from spcmon.monitoring.alerts import Watch
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import Baseline, State

Step = tuple[State, list[Change]]


def pin(state: State, readings: Readings, rules: Rules, note: str) -> Step:
    """Make the last of `readings` the onset of every later check. Open drift alerts end as accepted."""
    if len(readings) < MIN_SIDE or readings.values.min() == readings.values.max():
        raise InputError(
            f"The baseline period holds {len(readings)} usable readings, and a baseline needs at least "
            f"{MIN_SIDE} that vary. Choose a longer or another period."
        )
    # More than this adds cost to every check and next to no precision.
    readings = readings[-min(10 * rules.window, MAX_WINDOW - rules.sunset) :]
    baseline = Baseline(readings.digest(), int(readings.times[0]), int(readings.times[-1]))
    detail = {
        "from": times.iso(baseline.start),
        "to": times.iso(baseline.end),
        "readings": len(readings),
        "evidence": baseline.digest,
    }
    state, endings = forget(state, rules, "accepted", note)
    pinned = Change("pinned", None, _now(state, baseline.end), note, detail, keep=(readings,))
    return replace(state, baseline=baseline), [*endings, pinned]


def accept(state: State, rules: Rules, note: str) -> Step:
    """Take the process as it is now. It is pinned at the first check with enough readings after the change."""
    if state.last_reading is None:
        raise InputError(
            "The monitor has no readings yet. Run it first, or pin a period with --from and --to."
        )
    after = max((incident.opened for incident in state.watch.incidents), default=0)
    state, endings = forget(state, rules, "accepted", note)
    relearning = Change("relearning", None, _now(state, 0), note)
    return replace(state, learn_after=None if rules.adapt else after), [*endings, relearning]


def unpin(state: State, rules: Rules, note: str) -> Step:
    state, endings = forget(state, rules, "accepted", note)
    return state, [*endings, Change("unpinned", None, _now(state, 0), note)]


def follow_signal(state: State, rules: Rules, signal: str) -> Step:
    """Readings kept from one signal say nothing about another."""
    changes: list[Change] = []
    if state.signal not in ("", signal):
        note = "The config now points the monitor at another signal."
        pinned = [Change("unpinned", None, _now(state, 0), note)] if state.baseline else []
        state, endings = forget(state, rules, "retired", note)
        state, changes = replace(state, configured_baseline=None, muted_until=0), endings + pinned
    return replace(state, signal=signal), changes


def forget(state: State, rules: Rules, ending: str, note: str) -> Step:
    """Drop the baseline and the reference, and end the alerts that were measured against them."""
    incidents = state.watch.incidents
    endings = [Change(ending, incident.kind, _now(state, 0), note) for incident in incidents]
    muted_until = max(
        state.muted_until, state.watch.hold_until, *(i.opened + rules.window for i in incidents)
    )
    fresh = replace(
        state, watch=Watch(), baseline=None, reference=None, learn_after=None, muted_until=muted_until
    )
    return fresh, endings


def _now(state: State, otherwise: int) -> int:
    return otherwise if state.last_reading is None else state.last_reading
