"""Jumps: abrupt moves of level, looked for at every reading.

A forecast from the last window finds them on a steady tag, where the history need only agree. On a tag
that wanders, a move must be far more abrupt than any that the history holds.
"""

import numpy as np

from spcmon.detection.jumps import Jump, find_jump
from spcmon.findings.kind import Event, Kind, Stream
from spcmon.learning.measures import STEP_RUN, steps
from spcmon.learning.normal import Normal
from spcmon.learning.words import amount
from spcmon.stats import Array

_LOOK_BACK = 4 * STEP_RUN
_CLEAR_OF_NOISE = 2.0  # mean moves from one reading to the next


def _scan(stream: Stream) -> Event | None:
    rules, normal = stream.rules, stream.normal
    if not rules.jumps:
        return None
    forecast = None
    if normal is None or normal.step_gate < normal.step_limit:
        rate = stream.budget.jump_rate
        forecast = find_jump(
            stream.earlier, stream.new, rate=rate, trend=rules.trend, min_effect=rules.min_effect
        )
    jumps = [forecast] if normal is None else _unusual(stream, normal, forecast)
    jump = min(filter(None, jumps), key=lambda jump: jump.at, default=None)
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


def _unusual(stream: Stream, normal: Normal, forecast: Jump | None) -> list[Jump | None]:
    """The forecast's jump if the history has none like it, and the first move that is beyond its limit."""
    (earlier, seen), (new, known) = normal.scaling.apply(stream.earlier), normal.scaling.apply(stream.new)
    first = min(_LOOK_BACK, earlier.size)
    values = np.concatenate((earlier[-first:], new))
    if forecast and min(
        abs(forecast.size) / normal.scaling.unit, _abruptness(values, first + forecast.since)
    ) <= (normal.step_gate):
        forecast = None
    places = np.flatnonzero(np.concatenate((seen[-first:], known)))
    sizes = steps(values[places])
    for last in np.flatnonzero((np.abs(sizes) > normal.step_limit) & (places >= first)).tolist():
        before, run = np.split(places[last + 1 - 3 * STEP_RUN : last + 1], [-STEP_RUN])
        size, is_flat = float(np.median(values[run]) - np.median(values[before])), normal.is_flat
        # Readings that have turned noisy stray to one side now and then.
        if is_flat or abs(size) > _CLEAR_OF_NOISE * np.abs(np.diff(values[run])).mean():
            jump = Jump(
                at=int(run[-1]) - first,
                since=int(run[0]) - first,
                size=size * normal.scaling.unit,
                effect=0.0 if is_flat else size / normal.sd,
                statistic=normal.score * min(abs(float(sizes[last])) / normal.step_limit, 1e3),
                threshold=normal.score,
            )
            return [forecast, jump]
    return [forecast]


def _abruptness(values: Array, start: int) -> float:
    """The largest move over two readings, about the start of a jump."""
    near = values[max(start - 3, 0) : start + 4]
    return float(np.abs(near[2:] - near[:-2]).max())


JUMP = Kind("jump", "Jump", "jump", "Jump", "{:+z.2f} sd", aspect="level", scan=_scan)
