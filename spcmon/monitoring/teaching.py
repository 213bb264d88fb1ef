"""A person calls an alert normal, and the monitor widens its limits for the like of it."""

from dataclasses import dataclass, field, replace

from spcmon.config.rules import Rules
from spcmon.errors import InputError
from spcmon.learning.normal import Extents, Normal, merged
from spcmon.monitoring import alerts
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change, Step, ending, with_normal
from spcmon.monitoring.state import AT_ONCE, State

# The measures that show at once how far an episode goes, and how much further the same episode may go on to.
_QUICK_MEASURES = ("brief_level", "recent_noise")
_FURTHER = 2.0


@dataclass(frozen=True)
class Lesson:
    """An alert that a person calls normal."""

    kind: str
    opened_at: int
    extents: Extents | None  # as recorded when it closed; None while it is open
    detail: dict[str, str] = field(default_factory=dict)  # for the event that closes it


def teach(state: State, rules: Rules, lesson: Lesson, note: str) -> Step:
    """Take what an alert saw as normal, and end the alert if it is open."""
    normal, extents, changes = state.learning.normal, lesson.extents, list[Change]()
    if not rules.learn:
        raise InputError("This monitor has learn = false, so it cannot be taught. Remove that key first.")
    if lesson.kind == "stuck" and rules.stuck_after:
        raise InputError(
            "The config sets stuck_after for this monitor. Raise it, or remove it to let the monitor learn."
        )
    now = state.last_reading or lesson.opened_at
    closing = Change("normal", lesson.kind, now, note, lesson.detail)
    if extents is None and (incident := state.incident_of(lesson.kind, lesson.opened_at)):
        extents, watch = incident.extents, alerts.without(state.watch, incident, 0)
        state = replace(state, watch=watch, reference=state.reference if watch.incidents else None)
        state, changes = ending(state, incident, closing)
        if normal and not watch.incidents:
            state = state.learned(
                lesson_until=state.number + rules.window, lesson_bounds=_bounds(normal, extents)
            )
    elif extents is None:
        extents = state.rest.extents if state.rest else {f"rest {tag}": (0.0, 1.0) for tag in state.frozen}
        state = replace(state, health=tuple(kind for kind in state.health if kind != lesson.kind), note="")
        state = state.learned(lesson_until=state.number + rules.window, lesson_bounds=extents)
        changes = [replace(closing, detail=closing.detail | {"extents": extents})]
    if not extents:
        raise InputError(
            "The monitor has no measure of this alert, because it had not learned anything yet. Try again "
            "after its next check if the alert is open, and otherwise acknowledge it without --normal."
        )
    if rules.values:
        # Its limits are in the store, and are widened as it learns again.
        state = replace(state, is_misshapen=False)
        return state.learned(taught=merged(state.learning.taught, extents), due=AT_ONCE), changes
    state, learned = _widen(state, rules, extents, now)
    return state, [*changes, *learned]


def continue_lesson(progress: Progress, window: Readings) -> None:
    """What a person called normal may still have been going on, and the measures take a sunset to show it whole."""
    state, learning = progress.state, progress.state.learning
    if state.number > learning.lesson_until or learning.normal is None:
        return
    if state.rest and "rest" in learning.lesson_bounds:
        step = progress.rules.step
        goes_on = (window.values[-step:] == state.rest.value).all()
        progress.state = state.learned(lesson_until=learning.lesson_until if goes_on else 0)
        longer = replace(state.rest, count=state.rest.count + step).extents
        progress.apply(_widen(progress.state, progress.rules, longer, int(window.times[-1])))
        return
    extents = progress.extents(window.outside(state.left_out))
    seen = {name: extents[name] for name in learning.lesson_bounds.keys() & extents.keys()}
    if merged(learning.lesson_bounds, seen) == learning.lesson_bounds:
        progress.apply(_widen(state, progress.rules, extents, int(window.times[-1])))
    else:
        progress.state = state.learned(lesson_until=0)  # this is something else, and is judged


def _widen(state: State, rules: Rules, extents: Extents, now: int) -> Step:
    taught, normal = merged(state.learning.taught, extents), state.learning.normal
    return with_normal(state.learned(taught=taught), normal and normal.taught(taught), rules, now)


def _bounds(normal: Normal, extents: Extents) -> Extents:
    bounds = {}
    for name in _QUICK_MEASURES:
        if name in extents:
            low, high = extents[name]
            room = (_FURTHER - 1) * (high - low if name in normal.limits else high)
            bounds[name] = low - room, high + room
    return bounds
