"""A file's unit scored as its monitor saw it: a window at a time, and without the upsets that were over."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from spcmon.monitoring.unit_readings import table_of
from spcmon.services.together import RULES, Watched
from spcmon.stats import Array
from spcmon.units import tuning
from spcmon.units.scores import Scores

_PIECE = 5000  # readings, which bounds the memory that scoring takes


@dataclass(frozen=True, eq=False)
class _Pieced(Scores):
    """Its score and contributions were worked out piece by piece."""

    pieces: list[tuple[Array, Array]] = field(default_factory=list)

    @property
    def score(self) -> Array:
        return np.concatenate([score for score, _ in self.pieces])

    @property
    def contributions(self) -> Array:
        return np.concatenate([contributions for _, contributions in self.pieces])


def scores_at(watched: Watched, rows: slice, position: int) -> Scores:
    """Of these rows, without the upsets that had ended before `position`."""
    assert watched.normal
    count = np.ones(len(watched.part.readings), bool)
    for event in watched.events:
        if event.culprits and event.closed is not None and event.closed < position:
            count[event.since : event.closed + 1 - tuning.QUIET_RUN] = False
    return Scores(watched.normal, table_of(watched.part.readings[rows], watched.normal.tags), count[rows])


def as_watched(watched: Watched) -> Scores:
    """Of all readings after the onset."""
    assert watched.normal
    size, pieces = len(watched.part.readings), []
    ends = [event.closed + 1 for event in watched.events if event.culprits and event.closed is not None]
    for start, stop in pairwise(sorted({*range(watched.onset, size, _PIECE), *ends, size})):
        scores = scores_at(watched, slice(max(start - RULES.window, 0), stop), start)
        pieces.append((scores.score[start - stop :], scores.contributions[start - stop :].copy()))
    table = table_of(watched.part.readings[watched.onset :], watched.normal.tags)
    return _Pieced(watched.normal, table, np.ones(len(table), bool), pieces=pieces)
