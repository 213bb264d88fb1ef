"""Plain moves of the level, followed reading by reading: is a new one a new alert, and has an old one ended?"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spcmon.estimation.curves import fit_regression
from spcmon.monitoring.alerts import Excursion, Incident
from spcmon.monitoring.readings import Readings, Values
from spcmon.stats.robust import running_median, runs_of_width, winsorised_mean, winsorised_sd

# So many readings in a row show that the level is back.
RETURN_RUN = 20
# A further move is a new alert if it takes the level this many times as far from the reference. A second
# step of the same size must count, although both are measured with noise.
_FURTHER = 1.8
# Within this share of the move is back. Whatever remains is for the checks to judge, as a change of its own.
_NEAR_ENOUGH = 0.1
_AT_REST = 0.005  # of the move, over half a run
_LEVEL_RUN = 8  # readings that show how far a move went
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


def known(offsets: Values) -> Values:
    return offsets[~np.isnan(offsets)]


def measure(before: Values, after: Values, wander: float) -> Excursion:
    """From the offsets before a move and since it. `wander` is the tag's, from 0 to 1."""
    centre = winsorised_mean(before)
    sd = winsorised_sd(before - centre)
    noise = max(float(_running(before, RETURN_RUN).std()), 1.25 * sd / RETURN_RUN**0.5)
    return followed(Excursion(centre, centre, None, sd, noise), after, wander)


def followed(excursion: Excursion, after: Values, wander: float) -> Excursion:
    """With the offsets since the move, as far as they are known. It may have gone further than it first did."""
    levels = _running(after, _LEVEL_RUN)
    level, noise = float(levels[np.abs(levels - excursion.before).argmax()]), excursion.noise
    if abs(level - excursion.before) <= abs(excursion.after - excursion.before):
        return excursion
    # The furthest of many short runs overstates the move.
    excess = math.sqrt(2 * math.log(max(after.size / _LEVEL_RUN, 1)) * RETURN_RUN / _LEVEL_RUN)
    shift = abs(level - excursion.before) - min(noise * excess, 3 * excursion.sd)
    # Chance must not bring the moved readings back, and readings that are back must be seen to be.
    jitter = float(np.abs(np.diff(after, prepend=after[0])).mean()) / RETURN_RUN**0.5
    wanted = max(3.5 * noise, max(wander / 3, _NEAR_ENOUGH) * shift)
    tolerance = min(shift / 3, shift - 6 * max(noise, jitter), wanted)
    is_plain = tolerance > noise and shift > 2 * excursion.sd
    return replace(excursion, after=level, tolerance=tolerance if is_plain else None)


def is_departure(
    earlier: Values, moved: Values, sd: float, incidents: Sequence[Incident], wander: float
) -> bool:
    """Whether a move leads away from the reference, whose `sd` is given, and clearly beyond any open alert."""
    recent = earlier[-RETURN_RUN:]
    before, after = float(np.median(recent[-5:])), float(np.median(moved))
    # Readings that are still on their way, have become noisy, or come and go, jump all the time.
    if abs(after) <= 2 * sd or min(abs(after - before), abs(after - recent.mean())) <= 3 * float(
        recent.std()
    ):
        return False
    moves = [incident.excursion for incident in incidents if incident.excursion]
    if any(abs(after - move.before) < abs(move.after - move.before) / 10 for move in moves):
        return False
    reached = [before, *(move.after for move in moves)]
    # A tag that wanders may come back to somewhat beyond the reference.
    return all(
        abs(after) >= (_FURTHER if after * level > 0 else wander / 2) * abs(level)
        for level in reached
        if after * level > 0 or level == before
    )


def first_return(excursion: Excursion, offsets: Values) -> int | None:
    """The position that completes the first run of readings that are back."""
    if excursion.tolerance is None or offsets.size < RETURN_RUN:
        return None
    runs = runs_of_width(offsets - excursion.before, RETURN_RUN)
    shift = abs(excursion.after - excursion.before)
    near = np.abs(runs) <= min(excursion.tolerance + 4 * excursion.sd, max(shift / 2, 3 * excursion.sd))
    back = near[:, 0] & (near.sum(axis=1) >= RETURN_RUN - 1)
    if not back.any():
        return None
    back &= np.abs(np.median(runs, axis=1)) <= excursion.tolerance
    # Readings that are only passing through are not back.
    first, second = np.median(runs.reshape(-1, 2, RETURN_RUN // 2), axis=2).T
    back &= np.abs(second - first) <= 5 * excursion.noise + _AT_REST * shift
    return int(back.argmax()) + RETURN_RUN - 1 if back.any() else None


def _running(values: Values, width: int) -> Values:
    return running_median(values, min(width, values.size))
