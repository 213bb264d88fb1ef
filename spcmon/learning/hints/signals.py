"""Running totals and angles, which are told by how the readings move from one to the next."""

import numpy as np

from spcmon import times
from spcmon.learning.hints import names
from spcmon.learning.hints.history import Hint, History
from spcmon.stats import Array
from spcmon.stats.circular import turn
from spcmon.text import plural

_FEWEST_RISES = 20
_FEWEST_CROSSINGS = 5


def counter(name: str, values: Array) -> Hint | None:
    """It only rises, but for falls to near zero.

    >>> totals = np.cumsum(np.random.default_rng(0).poisson(20, 500)) % 4096.0
    >>> counter("x", totals).reason
    'It only rises, but for 2 falls to near zero, as a running total does.'
    >>> counter("x", np.arange(500.0)) is None
    True
    """
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if rises.size < _FEWEST_RISES or falls.size > rises.size / 5 or values.min() < 0:
        return None
    # A rollover or a reset leaves no more than was counted since. A stray step back is forgiven.
    is_reset = values[falls + 1] <= np.minimum(2 * np.quantile(rises, 0.99), values[falls] / 2)
    if np.count_nonzero(~is_reset) > rises.size / 500:
        return None
    if not names.TOTAL.match(name) and not _counts_like_a_total(name, values, steps):
        return None
    but = f", but for {plural(falls.size, 'fall')} to near zero" if falls.size and is_reset.all() else ""
    rising = "It hardly ever falls" if falls.size and not but else "It only rises"
    return Hint("signal", "counter", f"{rising}{but}, as a running total does.", certain=True)


def _counts_like_a_total(name: str, values: Array, steps: Array) -> bool:
    """Unlike a row's number, a clock, a batch's number or a steep trend."""
    if names.SERIAL.match(name) or names.TOOL.match(name):
        return False
    if np.mean(steps > 0) < 0.2:
        # Rare events come at random, and batches do not.
        waits = np.diff(np.flatnonzero(steps > 0))
        return bool(waits.size >= 2 * _FEWEST_RISES and 0.7 < waits.std() / waits.mean() < 2)
    steps = steps[steps >= 0]
    usual = float(np.median(steps[steps > 0]))
    # A straight line, a smooth curve and what a historian interpolates all take each step like the last.
    is_whole = (values == np.round(values)).all()
    if np.mean(np.abs(np.diff(steps)) <= 0.001 * usual) > (0.95 if is_whole else 0.75):
        return False
    if is_whole:
        # A row's number skips some, but is never the same twice.
        return not (usual == 1 and steps.min() > 0)
    # Noise about a trend is taken back at the next reading, which gives -0.5. What a total gains, it keeps.
    steps = np.minimum(steps, 3 * usual) - np.minimum(steps, 3 * usual).mean()
    return bool(steps[1:] @ steps[:-1] > -0.3 * (steps @ steps))


def rates(history: History) -> History:
    """Per hour, as a monitor of a counter has them."""
    steps, hours = np.diff(history.values), np.diff(history.times) / times.HOUR
    usable = (steps >= 0) & (hours > 0)
    return history[np.flatnonzero(usable) + 1].with_values(steps[usable] / hours[usable])


def angle(values: Array) -> Hint | None:
    """It leaves its range at one end and comes back at the other, by steps of its usual size."""
    low = -180 if values.min() < 0 else 0
    if values.min() < low or values.max() > low + 360:
        return None
    # An oven at 355 degrees whose sensor drops out reads exactly 0, and so does a wind vane in a calm.
    values = values[values != 0] - low
    steps = np.diff(values)
    crosses, sizes = np.abs(steps) > 180, np.abs(turn(steps))
    if (count := np.count_nonzero(crosses)) < _FEWEST_CROSSINGS or crosses.mean() > 0.6:
        return None
    # Long steps are the likelier to cross, in proportion to their length.
    usual = float(sizes @ sizes / max(sizes.sum(), 1e-9))
    if np.median(sizes[crosses]) > min(3 * usual, 70):
        return None
    at_the_seam = np.abs(turn(values[:-1])) <= usual / 2
    if count < 0.08 * np.count_nonzero(at_the_seam):
        return None
    reason = f"It passes between {low + 360} and {low} in small steps {count:,} times, as a direction does."
    return Hint("signal", "angle", reason, certain=True)
