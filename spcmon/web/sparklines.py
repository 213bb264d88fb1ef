"""A monitor at a glance, from the store alone: its latest value, and its trend over the band of what is usual."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spcmon import text
from spcmon.config.rules import Rules
from spcmon.monitoring.readings import Values
from spcmon.monitoring.state import State
from spcmon.stats.circular import mean_direction, turn

WIDTH, HEIGHT, _MARGIN = 132, 32, 3


@dataclass(frozen=True)
class Sparkline:
    """In pixels from the top left."""

    points: list[tuple[float, float]]
    band: tuple[float, float] | None  # its top, and its height
    words: str  # for those who cannot see it, or point at it


@dataclass(frozen=True)
class Glance:
    value: str
    unit: str
    sparkline: Sparkline


def of_tag(state: State, rules: Rules) -> Glance | None:
    """None before the first reading, and in a store from an earlier release until the next."""
    if not state.trend:
        return None
    values, normal = np.array(state.trend[::-1]), state.learning.normal
    adjustment = normal.adjustment if normal else None
    band = (normal.summary.low, normal.summary.high) if normal else None
    if adjustment and adjustment.by_turns:
        band = None
    elif rules.signal == "angle":
        bearing = adjustment.bearing if adjustment else mean_direction(values)
        values = bearing + turn(values - bearing)
    low, high = band or (float(values.min()), float(values.max()))
    is_whole = bool((values == values.round()).all()) and abs(state.trend[0]) < 1e15

    def written(value: float) -> str:
        value = value % 360 if rules.signal == "angle" else value
        return f"{value:z,.0f}" if is_whole else text.measured(value, high / 2 - low / 2)

    usual = f" Usually {written(low)} to {written(high)} {rules.reading_unit}".rstrip() + "." if band else ""
    line = sparkline(values, band, f"Readings across the latest window.{usual}")
    return Glance(written(state.trend[0]), rules.reading_unit, line)


def of_unit(scores: Sequence[float]) -> Glance | None:
    if not scores:
        return None
    words = f"The score at the last {text.plural(len(scores), 'check')}. Up to 1 is usual."
    return Glance(f"{scores[-1]:.2f}", "(score)", sparkline(np.array(scores), (0, 1), words))


def sparkline(values: Values, band: tuple[float, float] | None, words: str) -> Sparkline:
    """
    >>> line = sparkline(np.array([0.0, 1, 2]), (0, 1), "")
    >>> line.points, line.band
    ([(3.0, 29.0), (66.0, 16.0), (129.0, 3.0)], (16.0, 13.0))
    """
    drawn = np.append(values, band or []) / 2  # halving keeps the difference of any two floats finite
    extent = np.ptp(drawn)
    shares = (drawn.max() - drawn) / extent if extent else np.full(drawn.size, 0.5)
    y = (_MARGIN + (HEIGHT - 2 * _MARGIN) * shares).round(1).tolist()
    x = np.linspace(WIDTH - _MARGIN, _MARGIN, values.size)[::-1].round(1).tolist()
    wash = (y[-1], max(round(y[-2] - y[-1], 1), 1.0)) if band else None
    return Sparkline(list(zip(x, y, strict=False)), wash, words)
