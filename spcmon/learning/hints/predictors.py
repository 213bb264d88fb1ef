"""Other columns that explain most of a tag, by forward selection among cubic curves.

Each stretch of time is predicted from the others (Roberts et al., Ecography 40, 2017). That is not enough for two
tags that wander or trend, whose levels often agree by chance (Granger and Newbold, Journal of Econometrics 2,
1974), so the curves must also foretell the tag's shorter movements.
"""

from itertools import pairwise

import numpy as np

from spcmon.learning.adjustment import gauge_of
from spcmon.learning.hints import names
from spcmon.learning.hints.history import Column, Explained, Hint, History, share_explained
from spcmon.stats import Array
from spcmon.text import some

_FEWEST_READINGS, _MOST_READINGS = 200, 3000
_FOLDS = 5
_MOST_PREDICTORS = 3
# Of the variance. More is asked of columns whose names do not say that they are causes.
_WORTH_A_HINT, _WORTH_A_GUESS = 0.6, 0.8
_WORTH_ONE_MORE = 0.25  # of what is still unexplained
_SCRAPS = 0.04
_OF_THE_MOVEMENTS = 0.4
_COMPUTED = 1e-4  # with less unexplained than this, one column was calculated from the others
# With less than this off a straight line, two columns show one thing, as a valve and its flow do.
_ALIKE = 0.02
_GOLDEN = (5**0.5 - 1) / 2


def predictors(history: History) -> Explained | None:
    if len(history) < _FEWEST_READINGS or names.CAUSE.match(history.name):
        return None
    # Evenly, but with no period of its own, which might beat with a cycle.
    picks = np.flatnonzero(np.arange(len(history)) * _GOLDEN % 1 < _MOST_READINGS / len(history))
    y = history.values[picks]
    candidates = {
        name: column
        for name, column in history.others.items()
        if _may_predict(history.name, name, column)
        and not _is_copy(y, column.values[picks], names.CAUSE.match(name))
    }
    curves = {
        name: _powers(column.values[picks], column.values[picks]) for name, column in candidates.items()
    }
    chosen, left, predicted = list[str](), 1.0, y
    while len(chosen) < _MOST_PREDICTORS and (waiting := [name for name in curves if name not in chosen]):
        tried = {name: _held_out([curves[n] for n in (*chosen, name)], y) for name in waiting}
        errors = {name: 1 - share_explained(y, own) for name, own in tried.items()}
        # Of columns that serve about equally, one that is named as a cause.
        best = min(errors, key=lambda name: errors[name] * (0.8 if names.CAUSE.match(name) else 1))
        if errors[best] > left * (1 - _WORTH_ONE_MORE if left < 1 - _WORTH_A_HINT else 0.9):
            break
        # The last scraps are mostly explained by the reading's own effects.
        if left < _SCRAPS and (not names.CAUSE.match(best) or errors[best] > left / 2):
            break
        chosen, left, predicted = [*chosen, best], errors[best], tried[best]
    enough = _WORTH_A_HINT if any(map(names.CAUSE.match, chosen)) else _WORTH_A_GUESS
    if not _COMPUTED < left <= 1 - enough or not _moves_alike(y, predicted):
        return None
    weights = _solve(_design([curves[name] for name in chosen]), y)
    whole = [_powers(candidates[name].values, candidates[name].values[picks]) for name in chosen]
    # An effect has the noise of its causes and its own, so it is the rougher.
    roughness = min(float(np.var(np.diff(history.values)) / 2 / history.values.var()), 1.0)
    reason = f"It follows {some(chosen, len(chosen))}"
    hint = Hint(
        "predictor", chosen if len(chosen) > 1 else chosen[0], reason, weight=1 - left + roughness / 4
    )
    return Explained(hint, history.values - _design(whole) @ weights, 1 - left)


def _may_predict(own: str, name: str, column: Column) -> bool:
    if column.labels or not (column.is_fresh and column.is_complete):
        return False
    if names.VERDICT.match(name) or names.are_siblings(own, name):
        return False
    # A row's number or a total is only the time by another name, and would explain a drift away.
    steps = np.diff(column.values[column.known])
    moves, rises = int(np.count_nonzero(steps)), int(np.count_nonzero(steps > 0))
    is_age = moves - rises >= 3 and not names.TOTAL.match(name)
    return column.levels.size > 2 and (is_age or 0.02 * moves < rises < 0.98 * moves)


def _is_copy(y: Array, x: Array, is_cause: bool) -> bool:
    """The same reading in other units but for rounding, or from a second sensor beside the first."""
    y, x = y[np.isfinite(x)], x[np.isfinite(x)]
    if not (x.std() and y.std()):
        return True
    slope = float(np.mean((x - x.mean()) * (y - y.mean())) / x.var())
    left = float(np.var(y - slope * x))
    if left > 0.2 * y.var():
        return False
    rounding = (gauge_of(y) ** 2 + (slope * gauge_of(x)) ** 2) / 12
    is_twin = abs(slope - 1) < 0.15 and abs(x.mean() - y.mean()) < y.std()
    if not is_cause and (is_twin or left <= _ALIKE * y.var()):
        return True
    return left <= max(1.5 * rounding, _COMPUTED * float(y.var()))


def _powers(x: Array, sample: Array) -> Array:
    """Beyond the bulk of the `sample`, a curve stays flat."""
    low, middle, high = np.nanquantile(sample, [0.002, 0.5, 0.998])
    z = (2 * np.clip(np.where(np.isfinite(x), x, middle), low, high) - low - high) / ((high - low) or 1.0)
    return np.column_stack([z, z * z, z * z * z])


def _design(curves: list[Array]) -> Array:
    return np.column_stack([np.ones(len(curves[0])), *curves])


def _solve(design: Array, y: Array) -> Array:
    return np.asarray(np.linalg.solve(design.T @ design + 1e-6 * np.eye(design.shape[1]), design.T @ y))


def _held_out(curves: list[Array], y: Array) -> Array:
    design, centre = _design(curves), y.mean()
    parts = [slice(*ends) for ends in pairwise(np.arange(_FOLDS + 1) * y.size // _FOLDS)]
    grams = np.array([design[part].T @ design[part] for part in parts])
    moments = np.array([design[part].T @ (y[part] - centre) for part in parts])
    others = grams.sum(axis=0) - grams + 1e-4 * np.eye(design.shape[1])
    weights = np.linalg.solve(others, (moments.sum(axis=0) - moments)[..., None])[..., 0]
    return np.asarray(centre + np.concatenate([design[p] @ w for p, w in zip(parts, weights, strict=True)]))


def _moves_alike(y: Array, predicted: Array) -> bool:
    """Over a hundredth of the history, in all stretches but one."""
    lag = max(y.size // 100, 1)
    stretches = zip(np.array_split(y, _FOLDS), np.array_split(predicted, _FOLDS), strict=True)
    shares = [share_explained(a[lag:] - a[:-lag], b[lag:] - b[:-lag]) for a, b in stretches]
    return sorted(shares)[1] >= _OF_THE_MOVEMENTS
