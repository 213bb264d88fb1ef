"""Between two checks: the findings that look at every reading, and excursions that plainly end."""

from dataclasses import replace

import numpy as np

from spcmon import __version__, times
from spcmon.detection.compare import METHOD_VERSION
from spcmon.detection.sizes import MIN_SIDE
from spcmon.findings import KINDS, Kind
from spcmon.findings.kind import Event, Stream
from spcmon.learning.measures import STEP_RUN
from spcmon.monitoring import adjusting, alerts, excursions
from spcmon.monitoring.alerts import Incident
from spcmon.monitoring.check import budget_for
from spcmon.monitoring.excursions import RETURN_RUN
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Readings, Values
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import Mark
from spcmon.stats.robust import winsorised_sd


def scan(progress: Progress, end: int) -> None:
    """Deal with each event among the readings from the last check to position `end`, in their order."""
    while True:
        state, readings = progress.state, progress.readings
        # A stuck sensor jumps when it comes back, but a tag that was always flat has then begun to drift.
        is_flat = state.learning.normal and state.learning.normal.is_flat
        if not state.checked or state.learn_after is not None or ("stuck" in state.health and not is_flat):
            return
        start = max(progress.done, state.scanned.count_in(readings) if state.scanned else 0)
        if end <= start or start < 2 * MIN_SIDE:
            return
        event, back = _first_event(progress, start, end), _first_return(progress, start, end)
        if back and (event is None or back[1] <= start + event[1].at):
            progress.update(scanned=Mark.after(readings, back[1] + 1))
            _close(progress, *back)
        elif event:
            progress.update(scanned=Mark.after(readings, start + event[1].at + 1))
            _open(progress, start, *event)
        else:
            return


def _first_event(progress: Progress, start: int, end: int) -> tuple[Kind, Event] | None:
    readings, rules = progress.readings, progress.rules
    earlier = readings[max(0, start - rules.window) : start]
    new, budget, normal = readings[start:end], budget_for(earlier, rules), progress.state.learning.normal
    places, adjustment = np.arange(-len(earlier), len(new)), None
    if adjusting.is_needed(readings, rules):
        if (adjustment := adjusting.between_checks(earlier, rules, normal)) is None:
            return None
        both, known = adjusting.with_unknown(earlier + new, adjustment)
        earlier, new, places = both[known & (places < 0)], both[known & (places >= 0)], places[known]
        if len(earlier) < 2 * MIN_SIDE or not len(new):
            return None

    def place(position: int) -> int:
        return int(places[len(earlier) + position])

    def label(position: int) -> str:
        return times.in_words(int(readings.times[start + place(position)]))

    stream = Stream(earlier.stretch, new.stretch, rules, budget, normal, label)
    events = [(kind, event) for kind in KINDS.values() if kind.scan and (event := kind.scan(stream))]
    if not events:
        return None
    kind, event = min(events, key=lambda pair: pair[1].at)
    text, seen = (
        adjusting.remarked(event.text, adjustment),
        readings[start - len(earlier) : start + event.at + 1],
    )
    if counts := adjusting.counts_of(seen, adjustment):
        text = adjusting.in_counts(counts, seen, len(earlier) + event.since, kind.aspect)
    return kind, replace(event, at=place(event.at), since=place(event.since), text=text)


def _open(progress: Progress, start: int, kind: Kind, event: Event) -> None:
    state, rules, readings = progress.state, progress.rules, progress.readings
    first, since, end = max(0, start - rules.window), start + event.since, start + event.at + 1
    number, at = state.number + end - progress.done, int(readings.times[end - 1])
    earlier = readings[first : max(first + MIN_SIDE, since)]
    _, reference = progress.onset(number, at)
    held = reference is not None and state.watch.needs_reference(number)
    if reference is None:
        # If the onset is from before a change that was dealt with, only the latest readings are normal.
        usable = max(earlier.outside(state.left_out), earlier[-MIN_SIDE:], key=len)
        reference = usable[-rules.onset :] if number < state.muted_until else usable[: rules.onset]
    incident = Incident(kind.alert, (kind.aspect,), number, at=at, since=int(readings.times[since]))
    if kind.aspect == "level":
        offsets = progress.offsets_from(reference)
        before, moved, usual = (
            offsets(earlier),
            *map(excursions.known, map(offsets, (readings[since:end], reference))),
        )
        known = ~np.isnan(before)
        if known.any() and moved.size and usual.size:
            if held and not _is_departure(progress, before[known], moved, winsorised_sd(usual)):
                return
            incident = replace(incident, excursion=_excursion(progress, earlier[known], before[known], moved))
    if normal := state.learning.normal:
        # As if the few readings since the event went on for a block, which is the least that the measures can see.
        lengthened = readings[since + np.arange(normal.blocks.size + 2 * STEP_RUN) % (end - since)]
        incident = replace(incident, extents=progress.extents(earlier.outside(state.left_out) + lengthened))
    watch = alerts.after_event(state.watch, incident, number - (end - since))
    if watch is not state.watch:
        seen = readings[first:end]
        detail: dict[str, object] = {
            "since": times.iso(int(readings.times[since])),
            "evidence": seen.digest(),
        }
        detail |= {"method_version": METHOD_VERSION, "spcmon_version": __version__} | event.measures
        progress.open(watch, reference, Change("opened", kind.alert, at, event.text, detail, keep=(seen,)))


def _is_departure(progress: Progress, before: Values, moved: Values, sd: float) -> bool:
    incidents = progress.state.watch.incidents
    if progress.rules.trend == "alarm":
        return excursions.is_departure(before, moved, sd, incidents, progress.state.learning.wander_of_level)
    # Where the level may move, the reference says nothing about it, and only the move's own size counts.
    shift = abs(float(np.median(moved) - np.median(before[-RETURN_RUN:])))
    earlier = [i.excursion for i in incidents if "level" in i.kinds or not i.formed]
    return all(other and shift > 2 * abs(other.after - other.before) for other in earlier)


def _excursion(progress: Progress, earlier: Readings, before: Values, moved: Values) -> alerts.Excursion:
    state = progress.state
    # Only readings since the last change say where this one came from.
    changed = max((incident.since or 0 for incident in state.watch.incidents), default=int(earlier.times[0]))
    since_then = (earlier.times >= changed) & ~earlier.within(state.left_out)
    before = before[since_then] if np.count_nonzero(since_then) >= RETURN_RUN else before[-RETURN_RUN:]
    return excursions.measure(before[-progress.rules.sunset :], moved, state.learning.wander_of_level)


def _first_return(progress: Progress, start: int, end: int) -> tuple[Incident, int] | None:
    """The first incident to be plainly over, and the position at which that shows."""
    state, returns = progress.state, []
    plain = [i for i in state.watch.incidents if i.excursion and i.excursion.tolerance is not None]
    if not plain or not state.reference:
        return None
    offsets = progress.offsets_from(progress.kept[state.reference])
    for incident in plain:
        assert incident.excursion
        first = max(start + 1 - RETURN_RUN, progress.done + incident.opened - state.number, 0)
        back = excursions.first_return(incident.excursion, offsets(progress.readings[first:end]))
        if back is not None:
            returns.append((incident, first + back))
    return min(returns, key=lambda pair: pair[1], default=None)


def _close(progress: Progress, incident: Incident, position: int) -> None:
    state, rules, readings = progress.state, progress.rules, progress.readings
    seen = readings[max(0, position + 1 - rules.window) : position + 1]
    watch = state.watch
    if state.learning.normal and incident is watch.incidents[-1]:
        watch = alerts.with_extents(watch, progress.extents(seen.outside(state.left_out)))
        incident = watch.incidents[-1]
    number = state.number + position + 1 - progress.done
    # The excursion is still in the window, where the next checks would find it again. Its start is placed
    # only to within a reading or two.
    since = int(readings.times[max(readings.before(incident.since or 0) - 2, readings.before(state.anchor))])
    over = (since, int(readings.times[position - RETURN_RUN]))
    progress.update(
        watch=alerts.without(watch, incident, number + rules.window), left_out=(*state.left_out, over)
    )
    note = "The readings are back where they were before the alert."
    progress.close(
        incident,
        Change("recovered", incident.kind, int(seen.times[-1]), note, {"evidence": seen.digest()}, (seen,)),
    )
