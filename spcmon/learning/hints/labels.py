"""Columns of labels that explain the readings: a product by its level, and a tool by its age."""

import numpy as np

from spcmon.learning.hints import names
from spcmon.learning.hints.history import (
    Column,
    Explained,
    Hint,
    History,
    held_out_means,
    means_by,
    share_explained,
    steps_as_predicted,
)
from spcmon.stats import Array

_MOST_MODES = 50
_FEWEST_IN_A_MODE = 10  # readings, on average
_FEWEST_TOOLS = 4
_AGES = 12  # parts of a tool's life
_WORTH_A_HINT, _CERTAIN = 0.3, 0.5  # of the variance


def mode(history: History, name: str) -> Explained | None:
    """Each run's level is foretold by the other runs of its label, and is reached at the changeover."""
    column = history.others[name]
    if not _is_label(name, column) or not 2 <= column.levels.size <= _MOST_MODES:
        return None
    (starts, lengths), values = column.runs, history.values[column.known]
    is_named = names.PRODUCT.match(name)
    comes_round = starts.size >= column.levels.size + 2
    if (
        not (comes_round or (is_named and starts.size > 2))
        or values.size < _FEWEST_IN_A_MODE * column.levels.size
    ):
        return None
    # A coarse measurement flickers between its values, and a clock or an age steps through them.
    if not (column.labels or is_named) and np.median(lengths) < 10:
        return None
    groups = column.levels.searchsorted(column.values[column.known])
    predicted = held_out_means(groups, np.repeat(np.arange(starts.size), lengths), values)
    if not comes_round:
        # The name vouches that they will, so the steps alone must do.
        predicted = means_by(groups, values)[groups]
    recurs = ~np.isnan(predicted)
    if recurs.mean() < 0.6 or (share := share_explained(values[recurs], predicted[recurs])) < _WORTH_A_HINT:
        return None
    levels = means_by(groups, values)
    rest = values - levels[groups]
    width = int(np.clip(np.median(lengths) // 3, 1, 100))
    if rest.std() < 1e-9 * values.std() or _grades_the_readings(values, groups, levels):
        return None
    if not steps_as_predicted(values, np.where(recurs, predicted, levels[groups]), starts[1:], width):
        return None
    reason = f"It has another level for each of the {levels.size} values of {name}"
    certain = comes_round and share >= _CERTAIN and (is_named or bool(column.labels))
    return Explained(Hint("mode", name, reason, certain, name), _spread_out(rest, column), share)


def _grades_the_readings(values: Array, groups: np.ndarray, levels: Array) -> bool:
    """Whether the labels are classes of the readings, as "low" and "high" are: they meet, but do not overlap."""
    parts = [values[groups == group] for group in np.argsort(levels)]
    gaps = np.array([parts[i + 1].min() - parts[i].max() for i in range(len(parts) - 1)])
    return bool((gaps >= 0).all() and np.median(gaps) < 0.1 * np.mean([part.std() for part in parts]))


def wear(history: History, name: str) -> Explained | None:
    """Each tool's course is foretold by that of the others. It creeps one way, and snaps back at the change."""
    column = history.others[name]
    if not _is_label(name, column):
        return None
    starts, lengths = column.runs
    if starts.size < _FEWEST_TOOLS or np.median(lengths) < _AGES:
        return None
    tools = np.repeat(np.arange(starts.size), lengths)
    ages = np.arange(tools.size) - starts[tools]
    edges = np.unique(np.quantile(ages[tools > 0], np.arange(1, _AGES) / _AGES))
    parts, values = edges.searchsorted(ages, "right"), history.values[column.known]
    # The age of the first tool is unknown.
    seen = slice(int(starts[1]), None)
    predicted = held_out_means(parts[seen], tools[seen], values[seen])
    if (share := share_explained(values[seen], predicted)) < _WORTH_A_HINT:
        return None
    course = means_by(parts[seen], values[seen])
    moves, span = np.diff(course), abs(course[-1] - course[0])
    if span < 0.7 * np.abs(moves).sum() or np.abs(moves).max() > 0.5 * span:
        return None
    fitted = np.interp(ages, means_by(parts[seen], ages[seen].astype(float)), course)
    width = int(np.clip(np.median(lengths) // _AGES, 1, 100))
    if not steps_as_predicted(values[seen], fitted[seen], starts[2:] - starts[1], width):
        return None
    rest = values - fitted
    if rest[seen].std() < 0.06 * values.std() and np.mean(np.abs(np.diff(values, 2)) < 1e-6 * span) > 0.5:
        return None  # it is the age itself
    rest[: starts[1]] = np.nan
    reason = f"It creeps {'up' if course[-1] > course[0] else 'down'} and snaps back whenever {name} changes"
    certain = share >= _CERTAIN and starts.size > _FEWEST_TOOLS
    return Explained(Hint("wear", name, reason, certain, name), _spread_out(rest, column), share)


def _is_label(name: str, column: Column) -> bool:
    if not column.is_complete or names.VERDICT.match(name):
        return False
    if column.labels and all(names.VERDICT.match(label) for label in column.labels[:10]):
        return False
    return column.is_discrete or names.PRODUCT.match(name)


def _spread_out(rest: Array, column: Column) -> Array:
    """Over all rows, with NaN where the column is unknown."""
    whole = np.full(column.values.size, np.nan)
    whole[column.known] = rest
    return whole
