"""A check as a monitor makes it: learn if that is due, judge, record, and open and close alerts."""

from collections.abc import Iterator
from dataclasses import replace

from spcmon import times
from spcmon.detection.compare import NoVerdict
from spcmon.detection.sizes import MIN_SIDE
from spcmon.learning import tuning
from spcmon.learning.normal import Normal
from spcmon.learning.standing import stand
from spcmon.monitoring import alerts, baselines, excursions, remembering
from spcmon.monitoring.alerts import Incident, Watch
from spcmon.monitoring.check import Check, Effort, Sides, budget_for, judge, split
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change, snapshot_of
from spcmon.monitoring.stuck import is_stuck
from spcmon.monitoring.teaching import continue_lesson

_ENDINGS = {
    "recovered": ("recovered", "The process is back where it was before the alert."),
    "usual": ("recovered", "The process is back within what is usual for it."),
    "adapted": (
        "adapted",
        "The process settled in a new state, which the monitor took as normal (adapt = true).",
    ),
    "settled": (
        "adapted",
        "The process settled in a new state. Its history is full of lasting changes, so the monitor took "
        "this one as normal too.",
    ),
    "trend": (
        "adapted",
        'The process runs smoothly again, wherever its level and spread now are (trend = "allow").',
    ),
}


def make_check(progress: Progress, done: int, end: int) -> Iterator[None]:
    """Of the window that ends before position `end`. The last check ended before `done`.

    It yields between its stages, for `advance_together`.
    """
    yield
    rules, window = progress.rules, progress.readings[end - progress.rules.window : end]
    alpha = budget_for(window, rules).alpha
    remembering.at_check(progress, end, alpha)
    continue_lesson(progress, window)
    if is_stuck(progress, done, end):
        return
    yield
    state, normal = progress.state, progress.state.learning.normal
    if normal and normal.adjustment and normal.adjustment.curves and not normal.summary.enough:
        alpha *= tuning.ALPHA_ON_YOUNG_CURVES
    onset_is, reference = progress.onset(state.number, int(window.times[-rules.sunset]))
    # An open alert ends by its findings' figures, and not only by their verdicts.
    least: Effort = "full" if state.watch.incidents else "brief" if progress.takes_snapshots else "none"
    try:
        sides = split(window, rules, reference, state.left_out)
        check = judge(sides, rules, alpha, normal, pinned=onset_is == "baseline", least=least)
    except NoVerdict as reason:
        progress.update(note=str(reason), distance=None, threshold=None)
        return
    yield
    _record(progress, check, window, onset_is)
    yield
    if ending := _settles(progress, check, window):
        incidents = state.watch.incidents
        _move_to(progress, check, window, Watch(), ending)
        progress.state = baselines.take_as_normal(progress.state, incidents, check, int(window.times[0]))
    elif reference is not None or not state.is_muted:
        watch = alerts.after_check(state.watch, check.signals, state.number, rules)
        extrapolating = check.window.comparison and check.window.comparison.extrapolating
        if not extrapolating or check.kind:
            _move_to(progress, check, window, watch, "usual" if _wanders(check) else "recovered")
    _pin_accepted(progress, window)


def _record(progress: Progress, check: Check, window: Readings, onset_is: str) -> None:
    if not progress.takes_snapshots:
        progress.unrecorded += 1
        return
    if check.window.comparison is None:
        # Too flat for densities, and so for a snapshot. The history can judge it all the same.
        progress.update(note="", distance=None, threshold=None)
        return
    snapshot = snapshot_of(check, window, progress.state, onset_is, progress.rows)
    progress.records.append(snapshot)
    shape = check.findings["shape"]
    progress.update(distance=shape.statistic, threshold=shape.threshold, note=check.doubt)


def _wanders(check: Check) -> bool:
    return check.window.normal is not None and check.window.normal.may_settle("level")


def _settles(progress: Progress, check: Check, window: Readings) -> str | None:
    """The ending, if the process has come to rest in a new state and the rules or the tag's habits allow it."""
    state, rules, normal = progress.state, progress.rules, check.window.normal
    age = state.watch.age(state.number)
    if state.baseline or age < rules.window:
        return None
    try:
        sides = split(window, rules, None, state.left_out)
        # Longer than a window, so that people see the alert open over the whole of the change.
        if (
            normal
            and age >= rules.window + rules.sunset
            and all(normal.may_settle(incident.kinds[0]) for incident in state.watch.incidents)
            and _has_come_to_rest(sides.adjusted(rules, normal)[0], normal)
        ):
            return "settled" if any(signal.shows for signal in check.signals.values()) else "usual"
        if not (rules.adapt and check.kind):
            return None
        return None if judge(sides.adjusted(rules, normal)[0], rules, check.alpha).kind else "adapted"
    except NoVerdict:
        return "adapted" if rules.adapt and window.values.min() == window.values.max() else None


def _has_come_to_rest(judged: Sides, normal: Normal) -> bool:
    return stand(normal, judged.onset.stretch, judged.sunset.stretch).has_come_to_rest()


def _move_to(progress: Progress, check: Check, window: Readings, watch: Watch, ending: str) -> None:
    """Record the alerts that this closes and opens."""
    state = progress.state
    before, after = ({incident.key: incident for incident in w.incidents} for w in (state.watch, watch))
    reference = (
        progress.kept[state.reference]
        if state.watch.needs_reference(state.number) and state.reference
        else None
    )
    if watch is state.watch and not watch.incidents and not state.reference:
        return
    progress.update(watch=watch, reference=state.reference if watch.needs_reference(state.number) else None)
    at, seen, by_check = int(window.times[-1]), check.sides.readings, check.window.comparison is not None
    for key in sorted(before.keys() - after.keys()):
        # Where level and spread may move, nothing shows that they came back.
        allowed = progress.rules.trend == "allow" and before[key].kind != "shape"
        action, note = _ENDINGS["trend" if allowed else ending]
        change = Change(action, before[key].kind, at, note, {"evidence": check.input_hash}, (seen,), by_check)
        progress.close(before[key], change)
    for key in after.keys() - before.keys():
        _open(
            progress, check, after[key], reference or (check.sides.onset if check.window.pinned else None), at
        )
    if progress.state.watch.incidents:
        _follow(progress, window.outside(state.left_out))


def _follow(progress: Progress, window: Readings) -> None:
    """Note how far the newest incident has gone."""
    state = progress.state
    watch, newest, learning = state.watch, state.watch.incidents[-1], state.learning
    if newest.excursion and not newest.formed and state.reference:
        offsets = progress.offsets_from(progress.kept[state.reference])
        after = excursions.known(offsets(window[window.before(newest.since or 0) :]))
        excursion = (
            excursions.followed(newest.excursion, after, learning.wander_of_level) if after.size else None
        )
        watch = alerts.with_incident(watch, replace(newest, excursion=excursion or newest.excursion))
    if learning.normal:
        watch = alerts.with_extents(watch, progress.extents(window))
    progress.update(watch=watch)


def _open(progress: Progress, check: Check, incident: Incident, reference: Readings | None, at: int) -> None:
    (note, since), onset, seen = check.explain(incident.kind), check.sides.onset, check.sides.readings
    if reference is None:
        # A change found late has reached the onset, and no process would return to such a mixture.
        reference = onset[: max(onset.before(since), len(onset) // 4, MIN_SIDE)]
    incident = replace(incident, at=at, since=since)
    if incident.kinds == ("level",) and not incident.formed and progress.rules.trend == "alarm":
        offsets, wander = progress.offsets_from(reference), progress.state.learning.wander_of_level
        before, after = (excursions.known(offsets(part)) for part in (reference, seen[seen.before(since) :]))
        if before.size and after.size:
            incident = replace(incident, excursion=excursions.measure(before, after, wander))
    detail = {"since": times.iso(since), "evidence": check.input_hash}
    change = Change("opened", incident.kind, at, note, detail, (seen,), check.window.comparison is not None)
    progress.open(alerts.with_incident(progress.state.watch, incident), reference, change)


def _pin_accepted(progress: Progress, window: Readings) -> None:
    """Once there is an onset's worth of readings from after a change that a person accepted."""
    state, latest = progress.state, window[-progress.rules.onset :]
    if state.learn_after is None or state.number - state.learn_after < len(latest):
        return
    state = replace(state, last_reading=int(window.times[-1]))
    progress.apply(baselines.pin_accepted(state, latest, progress.rules))
