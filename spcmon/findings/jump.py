"""Jumps: abrupt moves of level, looked for at every reading.

A forecast from the last window finds them on a steady tag, where the history need only agree. On a tag
that wanders, a move must be far more abrupt than any that the history holds.
"""

import numpy as np

from spcmon.detection.jumps import Jump, find_jump
from spcmon.findings.kind import Event, Kind, Stream
from spcmon.learning.episodes import Mask
from spcmon.learning.measures import STEP_RUN, steps
from spcmon.learning.normal import Normal
from spcmon.learning.words import amount
from spcmon.stats import Array
from spcmon.stats.robust import exact_median, largest

_LOOK_BACK = 4 * STEP_RUN
_CLEAR_OF_NOISE = 2.0  # mean moves from one reading to the next


def _scan(stream: Stream) -> Event | None:
    rules, normal = stream.rules, stream.normal
    if not rules.jumps:
        return None
    jump = _by_forecast(stream, len(stream.new)) if normal is None else _unusual(stream, normal)
    if jump is None:
        return None
    text = f"At about {stream.label(jump.since)} the readings jumped {'up' if jump.size > 0 else 'down'} by "
    text += amount(abs(jump.size), rules.reading_unit)
    text += (
        f", which is {abs(jump.effect):.1f} standard deviations."
        if jump.effect
        else ", from a constant value."
    )
    measures = {key: float(getattr(jump, key)) for key in ("size", "effect", "statistic", "threshold")}
    return Event(jump.at, jump.since, text, measures)


def _by_forecast(stream: Stream, count: int) -> Jump | None:
    """Among the first `count` new readings."""
    rules, new, rate = stream.rules, stream.new[:count], stream.budget.jump_rate
    return find_jump(stream.earlier, new, rate=rate, trend=rules.trend, min_effect=rules.min_effect)


def _unusual(stream: Stream, normal: Normal) -> Jump | None:
    """The first move that is beyond its limit, or the forecast's jump if it is earlier and unlike the history's."""
    first = min(_LOOK_BACK, len(stream.earlier))
    values, counts = normal.scaling.apply(stream.earlier[-first:] + stream.new)
    # Either needs an abrupt move, and most stretches have none.
    abrupt = largest(np.abs(values[2:] - values[:-2]))
    beyond = (
        _beyond_limit(values, counts, first, normal)
        if abrupt > normal.step_limit or not counts.all()
        else None
    )
    if normal.step_gate >= min(normal.step_limit, abrupt):
        return beyond
    forecast = _by_forecast(stream, beyond.at if beyond else len(stream.new))
    if forecast is None:
        return beyond
    # Where values are held over many rows, it may have begun before the look back.
    values = normal.scaling.apply(stream.earlier + stream.new)[0]
    size = min(
        abs(forecast.size) / normal.scaling.unit, _abruptness(values, len(stream.earlier) + forecast.since)
    )
    return forecast if size > normal.step_gate else beyond


def _beyond_limit(values: Array, counts: Mask, first: int, normal: Normal) -> Jump | None:
    """The new readings are those from `first` on."""
    places = counts.nonzero()[0]
    sizes = steps(values[places], normal.step_limit)
    for last in ((np.abs(sizes) > normal.step_limit) & (places >= first)).nonzero()[0].tolist():
        before, run = (
            places[last + 1 - 3 * STEP_RUN : last + 1 - STEP_RUN],
            places[last + 1 - STEP_RUN : last + 1],
        )
        size, is_flat = exact_median(values[run]) - exact_median(values[before]), normal.is_flat
        # Readings that have turned noisy stray to one side now and then.
        if is_flat or abs(size) > _CLEAR_OF_NOISE * np.abs(np.diff(values[run])).mean():
            return Jump(
                at=int(run[-1]) - first,
                since=int(run[0]) - first,
                size=size * normal.scaling.unit,
                effect=0.0 if is_flat else size / normal.sd,
                statistic=normal.score * min(abs(float(sizes[last])) / normal.step_limit, 1e3),
                threshold=normal.score,
            )
    return None


def _abruptness(values: Array, start: int) -> float:
    """The largest move over two readings, about the start of a jump."""
    near = values[max(start - 3, 0) : start + 4]
    return float(np.abs(near[2:] - near[:-2]).max())


JUMP = Kind("jump", "Jump", "jump", "Jump", "{:+z.2f} sd", aspect="level", scan=_scan)
