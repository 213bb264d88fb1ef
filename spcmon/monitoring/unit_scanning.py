"""A unit's readings one by one: upsets that begin and end, and tags that fall silent."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spcmon import __version__, times
from spcmon.detection.compare import METHOD_VERSION
from spcmon.findings.joint import JOINT
from spcmon.learning.normal import Extents
from spcmon.learning.tuning import TAUGHT_MARGIN
from spcmon.monitoring import alerts
from spcmon.monitoring.alerts import Incident, Watch
from spcmon.monitoring.health import in_mode, missing_tags
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import Mark
from spcmon.monitoring.unit_readings import scores_of
from spcmon.units import tuning, upsets, words
from spcmon.units.blame import Blame, blame
from spcmon.units.normal import UnitNormal
from spcmon.units.relations import Mask
from spcmon.units.scores import Scores


@dataclass(frozen=True)
class View:
    """The readings from the anchor up to position `end`, scored."""

    progress: Progress
    normal: UnitNormal
    end: int

    @cached_property
    def first(self) -> int:
        return self.progress.readings.before(self.progress.state.anchor)

    @cached_property
    def readings(self) -> Readings:
        return self.progress.readings[self.first : self.end]

    @cached_property
    def scores(self) -> Scores:
        return scores_of(self.readings, self.normal, self.progress.state.left_out)

    @cached_property
    def positions(self) -> NDArray[np.intp]:
        """Of each row of the scores, among the job's readings."""
        return self.first + np.flatnonzero(self.scores.count)

    def row_of(self, position: int) -> int:
        """Negative for one before the anchor."""
        return int(self.positions.searchsorted(position)) if position >= self.first else position - self.first

    def time_of(self, row: int) -> int:
        return int(self.progress.readings.times[self.positions[row]])


def is_watching(progress: Progress) -> bool:
    state = progress.state
    return bool(state.learning.unit) and state.learn_after is None and not state.awaits_baseline


def scan(progress: Progress, end: int) -> None:
    """Deal with each event among the readings from the last check to position `end`, in their order."""
    while is_watching(progress) and progress.unit:
        state, readings = progress.state, progress.readings
        start = max(progress.done, state.scanned.count_in(readings) if state.scanned else 0)
        start = max(start, readings.before(state.baseline.end + 1) if state.baseline else 0)
        if end <= start:
            return
        view = View(progress, progress.unit, end)
        silence, (turn, is_over) = _first_silence(view, start), _first_turn(view, start)
        if (position := min(silence, turn)) == end:
            return
        view = View(progress, progress.unit, position + 1)
        progress.update(scanned=Mark.after(readings, position + 1))
        if position == silence:
            _report_silences(view)
        if position == turn:
            _close(view) if is_over else _open_here(view)


def open_upset(view: View, found: Blame, since: int, *, by_check: bool = False) -> None:
    """At the view's last reading. `since` is a row of its scores."""
    progress, state, at = view.progress, view.progress.state, int(view.readings.times[-1])
    number, began, seen = (
        state.number + view.end - progress.done,
        view.time_of(since),
        view.readings[-progress.rules.window :],
    )
    step = upsets.step_at(view.scores, view.positions.size - 1)
    lately = view.time_of(max(since - tuning.WIDTHS[-1], 0))
    incident = Incident(
        JOINT, (JOINT,), number, at=at, since=began, step=step, extents=extents_of(view, since)
    )
    incident = replace(incident, is_relapse=any(end >= lately for _, end in state.left_out))
    note = in_mode(words.explain(found, times.in_words(began), progress.rules.unit_of), state.mode)
    detail = {
        "since": times.iso(began),
        "evidence": seen.digest(),
        "normal": view.normal.digest(),
        "tags": [asdict(culprit) for culprit in found.culprits],
        "method_version": METHOD_VERSION,
        "spcmon_version": __version__,
    }
    opened = Change("opened", JOINT, at, note, detail, (seen,), by_check)
    progress.apply((replace(state, watch=Watch((*state.watch.incidents, incident))), [opened]))


def close_upsets(progress: Progress, change: Change) -> None:
    incidents = progress.state.watch.incidents
    progress.update(watch=Watch(), is_misshapen=False)
    for incident in incidents:
        progress.close(incident, change)


def extents_of(view: View, since: int) -> Extents:
    """How many times its limit each measure went from this row on, in case that is called normal."""
    scores, normal, taught = (
        replace(view.scores, capped=False),
        view.normal,
        view.progress.state.learning.taught,
    )
    names = [normal.tags[place] for place in normal.places]
    peaks = {name: own[:, since:].max(axis=(0, 1)) for name, own in scores.ratios.items()}
    peaks |= {
        "step": np.abs(scores.steps[:, since:]).max(axis=(0, 1)),
        "shape": scores.shape_ratios(view.progress.rules.sunset),
    }
    found = {
        f"{measure} {tag}": peak
        for measure, own in peaks.items()
        for tag, peak in zip([""] if measure == "size" else names, own.tolist(), strict=True)
    }
    found |= {
        f"constant {tag}": peak
        for tag, peak in zip(normal.tags, scores.departures[since:].max(axis=0).tolist(), strict=True)
    }
    return {key: (0.0, peak * room_for(key, taught)) for key, peak in found.items() if peak > 0.5}


def room_for(key: str, taught: Extents) -> float:
    return max(TAUGHT_MARGIN * taught.get(key, (0, 0))[1], 1.0)


def _first_turn(view: View, start: int) -> tuple[int, bool]:
    """Where an upset begins or ends, or else the view's end; and whether it ends there."""
    progress, state, row = view.progress, view.progress.state, view.row_of(start)
    if row >= view.positions.size:
        return view.end, False
    if not state.watch.incidents:
        found = upsets.first_upset(view.scores, row)
        return view.end if found is None else int(view.positions[found]), False
    newest = state.watch.incidents[-1]
    opened = view.row_of(progress.done + newest.opened - state.number - 1)
    back = (
        None
        if state.is_misshapen
        else upsets.first_return(view.scores, opened, row, newest.step, relapse=newest.is_relapse)
    )
    old_from = max(row, opened + progress.rules.window)
    worse = (
        upsets.first_worsening(replace(view.scores, capped=False), old_from)
        if old_from < view.positions.size
        else None
    )
    turn = min((found for found in (back, worse) if found is not None), default=None)
    return view.end if turn is None else int(view.positions[turn]), turn == back


def _open_here(view: View) -> None:
    last, scores = view.positions.size - 1, view.scores
    since = upsets.began(replace(scores, capped=not view.progress.state.watch.incidents), last)
    open_upset(view, blame(scores, since), since)


def _close(view: View) -> None:
    progress, state = view.progress, view.progress.state
    since = min(incident.since or 0 for incident in state.watch.incidents)
    extents = extents_of(view, view.row_of(max(progress.readings.before(since), view.first)))
    # The upset is still in the window, where the long means would find it again.
    over = (since, view.time_of(max(view.positions.size - 1 - tuning.QUIET_RUN, 0)))
    progress.update(watch=alerts.with_extents(state.watch, extents), left_out=(*state.left_out, over))
    seen, note = (
        view.readings[-progress.rules.window :],
        "The tags follow each other again, as far as they usually do.",
    )
    close_upsets(
        progress, Change("recovered", JOINT, int(seen.times[-1]), note, {"evidence": seen.digest()}, (seen,))
    )


def _silences(view: View) -> tuple[Mask, Mask]:
    return view.scores.frozen[1], view.normal.silences.missing(view.scores.values)


def _first_silence(view: View, start: int) -> int:
    """Where other tags are stuck or missing than the state says, or else the view's end."""
    state, tags, differs = view.progress.state, view.normal.tags, np.zeros(view.end - start, bool)
    for known, found in zip((state.frozen, state.missing), _silences(view), strict=True):
        differs |= (found[start - view.first :] != np.array([tag in known for tag in tags])).any(axis=1)
    return start + int(differs.argmax()) if differs.any() else view.end


def _report_silences(view: View) -> None:
    progress, before, tags = view.progress, view.progress.state, np.array(view.normal.tags)
    frozen, missing = (tuple(tags[found[-1]].tolist()) for found in _silences(view))
    progress.update(frozen=frozen, missing=missing)
    are = "are" if len(frozen) > 1 else "is"
    stuck = (
        frozen
        and f"{words.listed(frozen)} {are} stuck on one value. Check the sensor. Any other tags are still watched."
    )
    for kind, trouble, now, was in (
        ("stuck", stuck, frozen, before.frozen),
        ("stale", missing_tags(missing), missing, before.missing),
    ):
        if set(now) - set(was):
            # An alert that names one tag must not hide that another has joined it.
            progress.health(
                kind, None, view.end, note="Another tag has joined them, so a new alert takes over."
            )
        if now != was:
            note = "It has now gone missing." * bool(kind == "stuck" and missing)
            progress.health(
                kind, trouble or None, view.end, note=note, extents={f"rest {tag}": (0.0, 1.0) for tag in was}
            )
