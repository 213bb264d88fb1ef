"""Plain moves of the level, followed reading by reading: is a new one a new alert, and has an old one ended?"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spcmon.estimation.curves import fit_regression
from spcmon.monitoring.alerts import Excursion, Incident
from spcmon.monitoring.readings import Readings, Values
from spcmon.stats.robust import winsorised_mean, winsorised_sd

# So many readings in a row show that the level is back.
RETURN_RUN = 20
# A further move is a new alert if it takes the level this many times as far from the reference. A second
# step of the same size must count, although both are measured with noise.
_FURTHER = 1.8
_LARGEST = 1e150

Offsets = Callable[[Readings], Values]


def offsets_from(reference: Readings) -> Offsets:
    """How far readings lie from the reference's mean, or from its curve in the predictor."""
    if reference.predictor is None:
        centre = winsorised_mean(reference.values)
        return lambda readings: np.clip(readings.values / 2 - centre / 2, -_LARGEST, _LARGEST) * 2
    curve = fit_regression(reference.predictor, reference.values)
    return lambda readings: (
        readings.values - (0.0 if readings.predictor is None else curve(readings.predictor))
    )


def measure(before: Values, after: Values, wander: float) -> Excursion:
    """From the offsets before a move and since it. `wander` is the tag's, from 0 to 1."""
    centre = winsorised_mean(before)
    levels = _running(after) if after.size >= RETURN_RUN else np.array([np.median(after)])
    level = float(levels[np.abs(levels - centre).argmax()])
    sd = winsorised_sd(before - centre)
    noise = max(float(_running(before).std()), 1.25 * sd / RETURN_RUN**0.5)  # of a run's median
    # The furthest of many runs overstates the move.
    shift = abs(level - centre) - noise * math.sqrt(2 * math.log(1 + after.size / RETURN_RUN))
    # Chance must not bring the moved readings back, and readings that are back must be seen to be.
    noise_after = max(noise, float(after[-RETURN_RUN:].std()) / RETURN_RUN**0.5)
    tolerance = min(shift / 3, shift - 6 * noise_after, max(3.5 * noise, wander * shift / 3, 1e-6 * shift))
    return Excursion(centre, level, tolerance if tolerance > noise and shift > 2 * sd else None, sd)


def is_departure(earlier: Values, moved: Values, sd: float, incidents: Sequence[Incident]) -> bool:
    """Whether a move leads away from the reference, whose `sd` is given, and clearly beyond any open alert."""
    recent = earlier[-RETURN_RUN:]
    before, after = float(np.median(recent[-5:])), float(np.median(moved))
    # Readings that are still on their way, have become noisy, or come and go, jump all the time.
    if abs(after) <= 2 * sd or min(abs(after - before), abs(after - recent.mean())) <= 3 * float(
        recent.std()
    ):
        return False
    reached = [before, *(incident.excursion.after for incident in incidents if incident.excursion)]
    return all(
        abs(after) >= (_FURTHER if after * level > 0 else 0.5) * abs(level)
        for level in reached
        if after * level > 0 or level == before
    )


def first_return(excursion: Excursion, offsets: Values) -> int | None:
    """The position that completes the first run of readings that are back."""
    if excursion.tolerance is None or offsets.size < RETURN_RUN:
        return None
    runs = sliding_window_view(offsets - excursion.before, RETURN_RUN)
    near = np.abs(runs) <= min(
        excursion.tolerance + 4 * excursion.sd,
        max(abs(excursion.after - excursion.before) / 2, 3 * excursion.sd),
    )
    back = (
        near[:, 0]
        & (near.sum(axis=1) >= RETURN_RUN - 1)
        & (np.abs(np.median(runs, axis=1)) <= excursion.tolerance)
    )
    return int(back.argmax()) + RETURN_RUN - 1 if back.any() else None


def _running(values: Values) -> Values:
    """The median of each run, which spikes do not move."""
    medians: Values = np.median(sliding_window_view(values, min(RETURN_RUN, values.size)), axis=1)
    return medians
