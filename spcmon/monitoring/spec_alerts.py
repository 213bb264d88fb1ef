"""Readings beyond `lsl` or `usl`. The first raises a `spec` alert, and those that follow closely belong to it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.findings.classical import SPEC
from spcmon.monitoring.chart_state import Signals, SpecWatch
from spcmon.monitoring.health import in_mode
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Mark, Readings
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import EARLIEST

_QUIET = 20  # readings in spec that end an episode


def scan(progress: Progress, end: int) -> None:
    """The readings up to position `end`."""
    state, readings, watch = progress.state, progress.readings, progress.state.spec_watch
    spec = progress.rules.spec(state.mode)[:2] if progress.rules.spec_alerts else (None, None)
    start = progress.first_after(watch.mark)
    if spec != watch.spec:
        if watch.alert:
            note = "The config has other spec limits now, or no spec_alerts."
            progress.records.append(
                Change("retired", SPEC.alert, int(readings.times[max(start, 1) - 1]), note)
            )
        # What came before is not judged again.
        watch = SpecWatch(None, spec, None, ((EARLIEST, int(readings.times[start - 1])),) if start else ())
        progress.update(spec_watch=watch)
    if spec == (None, None) or not end:
        return
    if progress.rules.signal == "angle" and spec[0] is not None and spec[1] is not None:
        middle = (spec[0] + spec[1]) / 2
        readings = readings.with_values(readings.values - 360 * np.round((readings.values - middle) / 360))
    beyond, position = _beyond(readings, *spec), start
    late = np.flatnonzero(
        (beyond & ~readings.within(watch.covered) & (readings.times >= state.anchor))[:start]
    )
    if late.size and not watch.alert:
        watch = _opened(progress, watch, int(late[0]), float(readings.values[late[0]]))
    while position < end:
        if not watch.alert:
            if not (found := np.flatnonzero(beyond[position:end])).size:
                break
            position += int(found[0])
            watch = _opened(progress, watch, position, float(readings.values[position]))
        elif (alert := watch.alert.after(signals=bool(beyond[position]))).is_over(_QUIET):
            at, note = int(readings.times[position]), f"The last {alert.quiet} readings are in spec."
            progress.records.append(Change("recovered", SPEC.alert, at, note))
            # Nor does a late one that turned up while it was open.
            watch = replace(watch, alert=None, covered=(*watch.covered, (alert.opened, at)))
            watch = replace(
                watch,
                covered=(*watch.covered, *((t, t) for t in _uncovered(readings[:position], beyond, watch))),
            )
        else:
            watch = replace(watch, alert=alert)
        position += 1
    covered = tuple(span for span in watch.covered if span[1] >= state.anchor)
    progress.update(spec_watch=replace(watch, covered=covered, mark=Mark.after(readings, max(start, end))))


def _uncovered(readings: Readings, beyond: NDArray[np.bool_], watch: SpecWatch) -> list[int]:
    moments: list[int] = readings.times[beyond[: len(readings)] & ~readings.within(watch.covered)].tolist()
    return moments


def _beyond(readings: Readings, lsl: float | None, usl: float | None) -> NDArray[np.bool_]:
    return (readings.values < (-np.inf if lsl is None else lsl)) | (
        readings.values > (np.inf if usl is None else usl)
    )


def _opened(progress: Progress, watch: SpecWatch, position: int, value: float) -> SpecWatch:
    readings, unit, (lsl, usl) = progress.readings, progress.rules.reading_unit, watch.spec
    at = int(readings.times[position])
    side, limit = ("above the upper", usl) if usl is not None and value > usl else ("below the lower", lsl)
    # With the digits that show it to be beyond.
    shown = f"{value:.6g}" if abs(value) < 1e6 and float(f"{value:.6g}") != limit else f"{value:.15g}"
    note = f"The reading at {times.in_words(at)} is {shown} {unit}".rstrip()
    note += f", {side} spec limit of {limit:.12g}."
    seen = readings[
        max(readings.before(progress.state.anchor), position + 1 - progress.rules.window) : position + 1
    ]
    detail = {"since": times.iso(at), "evidence": seen.digest(), "value": value, "lsl": lsl, "usl": usl}
    progress.records.append(
        Change("opened", SPEC.alert, at, in_mode(note, progress.state.mode), detail, (seen,))
    )
    return replace(watch, alert=Signals(at))
