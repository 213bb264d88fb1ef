"""Changing what a monitor calls normal: pinning a baseline, accepting a new state, starting over."""

from collections.abc import Sequence
from dataclasses import replace

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.detection.sizes import MAX_WINDOW, MIN_SIDE
from spcmon.errors import InputError
from spcmon.findings.classical import RULE, SPEC
from spcmon.learning.episodes import Episode
from spcmon.monitoring.alerts import Incident, Watch
from spcmon.monitoring.chart_state import Charting, SpecWatch
from spcmon.monitoring.check import Check
from spcmon.monitoring.health import set_health
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change, Step, ending
from spcmon.monitoring.state import EARLIEST, Baseline, Learning, State
from spcmon.monitoring.unit_readings import history_limit
from spcmon.units.learn import FEWEST_READINGS

# A new state this many times beyond the limits is not one more place to wander to, but a new start.
_FAR_BEYOND = 3


def pin(state: State, readings: Readings, rules: Rules, note: str) -> Step:
    """Make `readings` all that the monitor learns from, and the last of them the onset of every later check.

    Open drift alerts end as accepted.
    """
    if len(readings) < MIN_SIDE or (readings.values.min() == readings.values.max() and not rules.learn):
        raise InputError(
            f"The baseline period holds {len(readings)} usable readings, and a baseline needs at least "
            f"{MIN_SIDE}{'' if rules.learn else ' that vary'}. Choose a longer or another period."
        )
    # More than this adds cost to every check and next to no precision.
    onset = readings[-min(10 * rules.window, MAX_WINDOW - rules.sunset) :]
    baseline = Baseline(onset.digest(), int(onset.times[0]), int(onset.times[-1]))
    if rules.values:
        if len(readings) < FEWEST_READINGS:
            raise InputError(
                f"The baseline period holds {len(readings)} usable readings, and a unit needs at least "
                f"{FEWEST_READINGS}. Choose a longer or another period."
            )
        # A unit is judged by what it learns, so only a sample of the readings is kept as evidence.
        readings = readings[-history_limit(rules, readings) :]
        onset = readings[-rules.window :]
        baseline = Baseline(onset.digest(), int(readings.times[0]), baseline.end, is_onset=False)
    detail = {
        "from": times.iso(baseline.start),
        "to": times.iso(baseline.end),
        "readings": len(readings if rules.values else onset),
        "evidence": baseline.digest,
    }
    state, endings = forget(state, rules, "accepted", note)
    pinned = Change("pinned", None, _now(state, baseline.end), note, detail, keep=(onset,))
    if rules.learn:
        state = replace(state, learning=Learning(str(rules.learn), end=state.learning.end))
        pinned = replace(pinned, history=readings[-rules.history_readings :])
    return replace(state, baseline=baseline), [*endings, pinned]


def pin_accepted(state: State, readings: Readings, rules: Rules) -> Step:
    """A few readings show where the process now is, but not how far it wanders, so that is handed on."""
    if readings.values.min() == readings.values.max() and not rules.learn:
        return state, []
    learning = state.learning
    state, changes = pin(state, readings, rules, "The state that was accepted as the baseline.")
    return state.learned(inherited=learning.inherited, taught=learning.taught), changes


def accept(state: State, rules: Rules, note: str) -> Step:
    """Take the process as it is now. It is pinned at the first check with enough readings after the change."""
    if state.last_reading is None:
        raise InputError(
            "The monitor has no readings yet. Run it first, or pin a period with --from and --to."
        )
    after = max((incident.opened for incident in state.watch.incidents), default=0)
    state, endings = _leave_behind(state, rules, note)
    if not rules.adapt:
        state = replace(state.restarted(state.anchor), learn_after=after)
    return state, [*endings, Change("relearning", None, _now(state, 0), note)]


def unpin(state: State, rules: Rules, note: str) -> Step:
    state, endings = _leave_behind(state, rules, note)
    return state.learned(due=0), [*endings, Change("unpinned", None, _now(state, 0), note)]


def take_as_normal(state: State, incidents: Sequence[Incident], check: Check, window_start: int) -> State:
    """After incidents that the monitor has ended by itself, at this check, in a state that it takes as normal."""
    normal = check.window.normal
    if normal is None:
        return state
    near = all(signal.ratio < _FAR_BEYOND for signal in check.signals.values())
    if not (near and all(normal.may_settle(incident.kinds[0]) for incident in incidents)):
        return state.restarted(window_start)
    starts = {incident.since for incident in incidents}
    episodes = tuple(Episode(e.start, e.end, e.settled or e.start in starts) for e in state.learning.episodes)
    return state.learned(episodes=episodes, due=0)


def follow_signal(state: State, rules: Rules, signal: str, context: tuple[str, str]) -> Step:
    """Readings kept from one signal say nothing about another."""
    changes: list[Change] = []
    if state.signal not in ("", signal):
        note = "The config now points the monitor at another signal."
        pinned = [Change("unpinned", None, _now(state, 0), note)] if state.baseline else []
        state, endings = start_over(state, rules, note)
        state, changes = replace(state, configured_baseline=None, muted_until=0), endings + pinned
    return replace(state, signal=signal, context=context), changes


def follow_context(state: State, rules: Rules, context: tuple[str, str]) -> Step:
    """The same signal, with other readings counted or set against something else. Its past is read again."""
    note, old = "The config now says otherwise what the plant was doing at each reading.", state.learning
    changes = [Change("unpinned", None, _now(state, 0), note)] * bool(state.baseline)
    state, endings = start_over(state, rules, note)
    state, cleared = set_health(state, "stuck", None, _now(state, 0))
    # What people called normal was measured in the readings as they were adjusted then.
    taught = old.taught if context[0] == state.context[0] else {}
    state = replace(state, context=context, configured_baseline=None, muted_until=0, note="")
    episodes = tuple(episode for episode in old.episodes if not episode.settled)
    ended = [replace(change, action="retired", note=note) for change in cleared]
    return state.learned(episodes=episodes, taught=taught), [*endings, *ended, *changes]


def retire(state: State, rules: Rules, note: str, now: int) -> Step:
    """End every alert. New readings revive the monitor."""
    kinds = [*(incident.kind for incident in state.watch.incidents), *state.health, None]
    kinds[:0] = [kind.alert for kind, own in ((RULE, state.charting), (SPEC, state.spec_watch)) if own.alert]
    forgotten, _ = forget(replace(state, spec_watch=SpecWatch()), rules, "retired", note)
    retired = replace(
        forgotten, health=(), frozen=(), missing=(), arrived=None, retired=True, baseline=state.baseline
    )
    return retired, [Change("retired", kind, now, note) for kind in kinds]


def start_over(state: State, rules: Rules, note: str) -> Step:
    state, endings = forget(state, rules, "retired", note)
    endings += [Change("retired", SPEC.alert, _now(state, 0), note)] * bool(state.spec_watch.alert)
    state = replace(state, charting=Charting(), spec_watch=SpecWatch())
    return replace(state, learning=Learning(), left_out=(), rest=None, frozen=(), missing=()), endings


def forget(state: State, rules: Rules, action: str, note: str) -> Step:
    """Drop the baseline and the reference, and end the alerts that were measured against them."""
    incidents, endings = state.watch.incidents, []
    muted_until = max(
        state.muted_until, state.watch.hold_until, *(i.opened + rules.window for i in incidents)
    )
    for incident in incidents:
        state, changes = ending(state, incident, Change(action, incident.kind, _now(state, 0), note))
        endings += changes
    if state.charting.alert:
        endings.append(Change(action, RULE.alert, _now(state, 0), note))
    state = replace(state, charting=replace(state.charting, alert=None, settings=("", "")))
    fresh = replace(
        state,
        watch=Watch(),
        is_misshapen=False,
        baseline=None,
        reference=None,
        learn_after=None,
        muted_until=muted_until,
    )
    return fresh, endings


def _leave_behind(state: State, rules: Rules, note: str) -> Step:
    """End the open alerts as accepted. The history before them is then of a state that has gone."""
    opened = [state.anchor if i.at is None else i.at for i in state.watch.incidents]
    state, endings = forget(state, rules, "accepted", note)
    return state.restarted(max(opened, default=EARLIEST)) if opened else state, endings


def _now(state: State, otherwise: int) -> int:
    return otherwise if state.last_reading is None else state.last_reading
