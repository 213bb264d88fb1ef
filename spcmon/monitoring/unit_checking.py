"""A check as a unit's monitor makes it: settle and learn if that is due, judge, and record."""

from dataclasses import replace

from spcmon.detection.compare import NoVerdict
from spcmon.findings.joint import JOINT
from spcmon.monitoring import alerts, baselines, remembering
from spcmon.monitoring.alerts import Watch
from spcmon.monitoring.check import budget_for
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change, Snapshot, left_out_of
from spcmon.monitoring.unit_check import UnitCheck, judge_unit
from spcmon.monitoring.unit_scanning import View, close_upsets, extents_of, is_watching, open_upset
from spcmon.units import tuning
from spcmon.units.blame import Blame, Culprit


def make_check(progress: Progress, done: int, end: int) -> None:
    """Of the window that ends before position `end`."""
    rules, window = progress.rules, progress.readings[end - progress.rules.window : end]
    alpha, at = budget_for(window, rules).alpha, int(window.times[-1])
    progress.update(
        left_out=tuple(span for span in progress.state.left_out if span[1] >= progress.state.anchor)
    )
    if progress.state.awaits_baseline:
        progress.update(note="It is judged from the end of its baseline on.")
        return
    _settle(progress, window)
    _pin_accepted(progress, window)
    remembering.at_check(progress, end, alpha)
    state = progress.state
    if not is_watching(progress) or progress.unit is None:
        progress.update(
            note="" if state.learn_after is not None else "None of its tags has been seen to vary."
        )
        return
    if state.baseline and at <= state.baseline.end:
        return
    try:
        check = judge_unit(window, rules, progress.unit, state.left_out, alpha)
    except NoVerdict as reason:
        progress.update(note=str(reason), distance=None, threshold=None)
        return
    progress.records.append(_snapshot(progress, check, window))
    worst = max(check.findings.values(), key=lambda finding: finding.statistic / finding.threshold)
    shape, view = check.findings.get("shape"), View(progress, progress.unit, end)
    is_misshapen = bool(state.is_misshapen and shape and shape.statistic > tuning.RELEASE * shape.threshold)
    progress.update(
        note="", distance=worst.statistic / worst.threshold, threshold=1.0, is_misshapen=is_misshapen
    )
    if state.watch.incidents:
        since = view.row_of(max(progress.readings.before(state.watch.incidents[-1].since or 0), view.first))
        progress.update(watch=alerts.with_extents(state.watch, extents_of(view, since)))
    elif shape and shape.drift:
        found = Blame((Culprit(check.shape_tag, "shape", shape.statistic),), is_whole=True)
        open_upset(view, found, max(view.positions.size - rules.sunset, 0), by_check=True)
        progress.update(is_misshapen=True)


def _snapshot(progress: Progress, check: UnitCheck, window: Readings) -> Snapshot:
    state = progress.state
    assert state.checked
    assert state.learning.unit
    extras = {
        "ties": state.checked.ties if state.checked.ties > 1 else 0,
        "left_out": left_out_of(progress.rows, state),
        "spans": [list(span) for span in state.left_out],
        "late": state.late,
        "mode": state.mode,
        "pace": state.pace,
    }
    detail = {
        "onset": "baseline" if state.baseline else "history",
        "adjacent": True,
        "normal": state.learning.unit.digest,
        "shape_tag": check.shape_tag,
        "contributions": check.contributions,
    }
    return Snapshot(
        window_start=int(window.times[0]),
        window_end=state.checked.time,
        reading_number=state.number,
        verdict=check.verdict,
        findings=check.findings,
        reference_hash=state.baseline.digest if state.baseline else None,
        detail=detail | {key: value for key, value in extras.items() if value},
        fit=check.fit.pack(),
    )


def _settle(progress: Progress, window: Readings) -> None:
    """An upset that has lasted for longer than a window may be a new state."""
    state, rules, learned = progress.state, progress.rules, progress.state.learning.unit
    age, incidents = state.watch.age(state.number), state.watch.incidents
    if not learned or age < rules.window:
        return
    # A step within what the tag may wander anyway holds the alert open no longer.
    progress.update(watch=Watch(tuple(replace(incident, step=None) for incident in incidents)))
    if state.baseline or age < rules.window + rules.sunset or not (rules.adapt or learned.restless > 0.5):
        return
    why = "(adapt = true)" if rules.adapt else "since its history is full of lasting changes"
    note = f"The unit settled in a new state, which the monitor took as normal {why}."
    close_upsets(
        progress,
        Change("adapted", JOINT, int(window.times[-1]), note, {"evidence": window.digest()}, (window,)),
    )
    starts, state = {incident.since for incident in incidents}, progress.state
    episodes = tuple(replace(e, settled=e.settled or e.start in starts) for e in state.learning.episodes)
    progress.state = (
        state.restarted(incidents[-1].at or 0) if rules.adapt else state.learned(episodes=episodes, due=0)
    )


def _pin_accepted(progress: Progress, window: Readings) -> None:
    """Once there is a window of readings from after a change that a person accepted."""
    state = progress.state
    if state.learn_after is not None and state.number - state.learn_after >= len(window):
        state = replace(state, last_reading=int(window.times[-1]))
        progress.apply(baselines.pin_accepted(state, window, progress.rules))
