"""Which tags broke the pattern, and by how much.

One tag that is off spoils what is predicted for its partners too. So the worst is set aside and the rest are
judged again, until they agree (Alcala and Qin, "Reconstruction-based contribution for process monitoring",
Automatica 45, 2009).
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from spcmon.stats import Array
from spcmon.units import tuning
from spcmon.units.scores import Scores

MOST_NAMED = 3
_CLEARED = 0.8  # the score under which the rest agree


@dataclass(frozen=True)
class Culprit:
    """`size` is in the tag's units, but for "noise", where it is a factor on the sd."""

    tag: str
    how: Literal["offset", "step", "moves", "noise", "constant", "shape"]
    size: float


@dataclass(frozen=True)
class Blame:
    culprits: tuple[Culprit, ...]
    is_whole: bool  # the other tags agree with each other
    rival: str | None = None  # a tag that could as well be at fault as the only culprit


def blame(scores: Scores, since: int) -> Blame:
    """For the upset that runs from row `since` to the last."""
    scores, culprits = replace(scores, capped=False), list[Culprit]()
    first, ranked = scores, _ranked(scores, since)
    while len(culprits) < MOST_NAMED:
        tag = _ranked(scores, since)[0]
        if culprits and scores.contributions[-1, tag] < _CLEARED:
            break
        culprits.append(_culprit(scores, tag, since))
        scores = replace(scores, without=(*scores.without, tag))
        if scores.score[-1] < _CLEARED:
            break
    is_whole, rival = bool(scores.score[-1] < _CLEARED), None
    if is_whole and len(culprits) == 1 and len(ranked) > 1 and first.contributions[-1, ranked[1]] > _CLEARED:
        rival = (
            first.normal.tags[ranked[1]]
            if replace(first, without=(ranked[1],)).score[-1] < _CLEARED
            else None
        )
    return Blame(tuple(culprits), is_whole, rival)


def _ranked(scores: Scores, since: int) -> list[int]:
    """Tags by the mean square of their residuals, which the limits' room for wander does not distort."""
    normal, sizes = scores.normal, scores.departures[-1] * 1e12
    shifts = np.maximum(np.abs(scores.series["shift"][since:].mean(axis=0)), np.abs(_offsets(scores, since)))
    sizes[normal.vary] = np.maximum(shifts**2, (scores.series["shift"][since:] ** 2).mean(axis=0) - 1)
    # Among those that show at all.
    sizes[scores.contributions[-1] < min(0.5, scores.contributions[-1].max() / 2)] = -1
    return [tag for tag in np.argsort(-sizes, kind="stable").tolist() if tag not in scores.without] or [0]


def _offsets(scores: Scores, since: int) -> Array:
    """Where a tag wanders, from where it was just before."""
    series = scores.series["offset"]
    before = scores.levels[max(since - tuning.CONTEXT, 0) : max(since, 1)].mean(axis=0)
    is_step = scores.normal.relations.loose | (np.abs(scores.steps[:, -1]).max(axis=0) > 1)
    return np.asarray(series[since:].mean(axis=0) - np.where(is_step, before, 0))


def _culprit(scores: Scores, tag: int, since: int) -> Culprit:
    normal, name = scores.normal, scores.normal.tags[tag]
    if not normal.vary[tag]:
        return Culprit(name, "constant", float(normal.centre[tag]))
    column = int(normal.places.searchsorted(tag))
    offsets, errors = scores.series["offset"][since:, column], scores.series["shift"][since:, column]
    offset, unit = (
        float(_offsets(scores, since)[column]),
        float(normal.sd[tag] * normal.measures["offset"].unit[column]),
    )
    ratios = {name: float(own[:, -1, column].max()) for name, own in scores.ratios.items() if name != "size"}
    # A step is one large move too, and swings have a mean by chance.
    is_steady = abs(offset) > 3 * offsets.std() / np.sqrt(offsets.size) and abs(offset) > 0.3
    if not is_steady and errors.std() > max(abs(errors.mean()), 1.2):
        return Culprit(name, "noise", float(np.sqrt(np.mean(errors**2))))
    if normal.relations.loose[column]:
        return Culprit(name, "step", offset * unit)
    if is_steady or ratios["offset"] > ratios["shift"] / 2:
        return Culprit(name, "offset", offset * unit)
    move = normal.sd[tag] * normal.relations.move_sd[column] * normal.measures["shift"].unit[column]
    return Culprit(name, "moves", float(errors.mean() * move))
