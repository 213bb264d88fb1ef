"""A unit's readings: each carries a column for every tag, and its own value is 0."""

from collections.abc import Sequence

import numpy as np

from spcmon.config.rules import Rules
from spcmon.monitoring.readings import Readings, Span, Values
from spcmon.units.normal import UnitNormal
from spcmon.units.scores import Scores

MEMBER = "tag:"
# More readings than make so many values add cost to learning, and next to no precision.
_MOST_VALUES = 4_000_000


def column_of(tag: str) -> str:
    return MEMBER + tag


def tags_of(readings: Readings) -> list[str]:
    return sorted(name.removeprefix(MEMBER) for name in readings.columns if name.startswith(MEMBER))


def history_limit(rules: Rules, readings: Readings) -> int:
    """The most that a monitor of such readings learns from."""
    return min(rules.history_readings, max(_MOST_VALUES // (len(tags_of(readings)) or 1), rules.window))


def table_of(readings: Readings, tags: Sequence[str]) -> Values:
    missing = np.full(len(readings), np.nan)
    return np.column_stack([readings.columns.get(column_of(tag), missing) for tag in tags])


def scores_of(readings: Readings, normal: UnitNormal, left_out: Sequence[Span] = ()) -> Scores:
    return Scores(normal, table_of(readings, normal.tags), ~readings.within(left_out))
