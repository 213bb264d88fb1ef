"""A sensor that repeats one value for far longer than it ever does."""

import numpy as np

from spcmon.config.rules import Rules
from spcmon.detection.gauge import runs_of
from spcmon.learning.normal import Normal
from spcmon.learning.rests import Rests, learn_rests
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.state import Rest


def is_stuck(progress: Progress, done: int, end: int) -> bool:
    """At the check of the readings up to `end`. Runs that were stuck are left out of later checks."""
    state, rules = progress.state, progress.rules
    window = progress.readings[min(done, end - rules.window) : end]
    starts, lengths = runs_of(window.values)
    if starts.size == len(window) and not state.left_out and "stuck" not in state.health:
        progress.update(rest=Rest(float(window.values[-1]), 1))
        return False
    unchanged = lengths[-1] > end - done or (
        state.rest is not None and starts.size == 1 and window.values[0] == state.rest.value
    )
    # A run may be longer than the window, so its count is carried from check to check.
    if state.rest and unchanged:
        lengths[-1] = max(lengths[-1], state.rest.count + end - done)
    rest = Rest(float(window.values[-1]), int(lengths[-1]))

    rests = rests_of(rules, state.learning.normal, window[: int(starts[-1])])
    too_long = rests.too_long(window.values[starts], lengths)
    if rules.signal in ("count", "proportion"):
        too_long &= window.values[starts] != 0  # a long run without defects is no fault
    was_stuck = "stuck" in state.health
    too_long[-1] |= was_stuck and unchanged
    ends = np.append(starts[1:], len(window)) - 1
    spans = [
        (int(window.times[a]), int(window.times[b]))
        for a, b in zip(starts[too_long], ends[too_long], strict=True)
    ]
    if was_stuck and state.rest and not unchanged:
        # What is left of it in this window may be too short to tell by itself.
        run = int(starts.searchsorted(len(window) - (end - done) - 1, "right")) - 1
        spans.append((int(window.times[starts[max(run, 0)]]), int(window.times[ends[max(run, 0)]])))
    progress.update(rest=rest, left_out=_joined([*state.left_out, *spans], state.anchor))

    trouble = rest.in_words(rules.reading_unit)
    taught = state.learning.normal.taught_rest if state.learning.normal and not rules.stuck_after else 0
    stuck = bool(too_long[-1]) and (rest.count >= taught or (was_stuck and unchanged))
    extents = state.rest.extents if state.rest else None
    progress.health("stuck", f"{trouble} Check the sensor." if stuck else None, end, extents=extents)
    if too_long[-1]:
        progress.update(note=trouble, distance=None, threshold=None)
    return bool(too_long[-1])


def rests_of(rules: Rules, normal: Normal | None, earlier: Readings) -> Rests:
    """By the config, by what was learned, or else by the window's readings before its last run."""
    if rules.stuck_after:
        return Rests(rules.stuck_after)
    return normal.rests if normal else learn_rests(earlier.values)


def _joined(spans: list[tuple[int, int]], anchor: int) -> tuple[tuple[int, int], ...]:
    joined: list[tuple[int, int]] = []
    for first, last in sorted(span for span in spans if span[1] >= anchor):
        if joined and first <= joined[-1][1]:
            first, last = joined[-1][0], max(last, joined.pop()[1])
        joined.append((first, last))
    return tuple(joined)
