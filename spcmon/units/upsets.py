"""When an upset of a unit begins and ends, reading by reading. Positions are rows of `Scores`."""

from dataclasses import dataclass

import numpy as np

from spcmon.units import tuning
from spcmon.units.measures import moving_mean, steps_in
from spcmon.units.relations import Mask
from spcmon.units.scores import Scores
from spcmon.units.silences import run_lengths


@dataclass(frozen=True)
class Step:
    """A tag's abrupt move against the others, within what it may wander. Stored as JSON, in the tag's own units."""

    tag: str
    before: float
    size: float
    width: int


def first_upset(scores: Scores, start: int) -> int | None:
    found = np.flatnonzero(scores.score[start:] > 1)
    return start + int(found[0]) if found.size else None


def step_at(scores: Scores, row: int) -> Step | None:
    ratios = np.abs(scores.steps[:, row])
    if ratios.max() <= 1:
        return None
    layer, column = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
    width, normal = tuning.STEP_WIDTHS[layer], scores.normal
    size, before = (float(part[row, 0]) for part in steps_in(scores.levels[:, [column]], width))
    unit = _unit(scores, column)
    return Step(normal.tags[normal.places[column]], before * unit, size * unit, width)


def began(scores: Scores, row: int) -> int:
    """Where the upset that shows at this row began, by the last low of a cumulative sum (Page, 1954)."""
    name, ratios = max(scores.ratios.items(), key=lambda pair: pair[1][:, row].max())
    layer, column = map(int, np.unravel_index(ratios[:, row].argmax(), ratios[:, row].shape))
    width, series = tuning.WIDTHS[layer], scores.series[name][: row + 1, column]
    if step := step_at(scores, row):
        column = _column(scores, step)
        width, series = step.width, scores.levels[: row + 1, column] - step.before / _unit(scores, column)
    elif ratios[layer, row, column] <= 1:
        return max(row - int(tuning.SPIKE_ROWS), 0)
    shift, series = float(series[-width:].mean()), series[-2 * width :]
    sums = np.concatenate(([0.0], ((series - shift / 2) * np.sign(shift)).cumsum()))
    return row + 1 - series.size + int(sums[:-1].argmin())


def first_return(scores: Scores, opened: int, start: int, step: Step | None, *, relapse: bool) -> int | None:
    """The first row from `start` on at which the upset is over. `opened` is negative if it is before the first row.

    A long mean remembers an upset long after it has gone. So if shorter ones have mostly shown it, they
    decide, once they have been quiet for far longer than in any lull so far. But a `relapse` that is not
    gross shows that they decided too soon the last time, and is left to the longest mean.
    """
    rows, run = np.arange(scores.score.size), tuning.QUIET_RUN
    over, since = np.zeros(rows.size, bool), rows >= opened
    is_faint = relapse & (np.maximum.accumulate(scores.by_width[0] * since) < tuning.GROSS)
    for share, ratios in zip(
        tuning.SHOWN_SHARES, np.maximum.accumulate(scores.by_width, axis=0), strict=True
    ):
        quiet = run_lengths(((ratios < tuning.RELEASE) & since)[:, None])[1:, 0]
        longest_lull = np.maximum.accumulate(np.where(quiet == 0, np.append(0, quiet[:-1]), 0))
        shown = np.cumsum((ratios > 1) & since) / np.maximum(np.cumsum(since) - quiet, 1)
        over |= (quiet >= run + 2 * longest_lull) & (shown >= share) & ~is_faint if share else quiet >= run
    if step and step.tag in (scores.normal.tags[place] for place in scores.normal.places):
        over &= _for_a_run(_is_back(scores, opened, step))
    found = np.flatnonzero(over & (rows >= max(start, opened + run)))
    return int(found[0]) if found.size else None


def first_worsening(scores: Scores, start: int) -> int | None:
    """Of scores that are not capped: where an upset that has lasted is suddenly far worse than it has been."""
    ratios, run = scores.by_width[0], tuning.WIDTHS[0]
    for row in np.flatnonzero(ratios[start:] > tuning.FAR_WORSE) + start:
        if (
            row > 4 * run
            and (
                ratios[row - run - 3 : row + 1] > tuning.FAR_WORSE * max(ratios[: row - 2 * run].max(), 1)
            ).all()
        ):
            return int(row)
    return None


def _is_back(scores: Scores, opened: int, step: Step) -> Mask:
    """Nearer to where the tag was than to where it went, or no longer judged."""
    column, rows = _column(scores, step), np.arange(scores.score.size)
    unit, first = _unit(scores, column), max(opened, 0)
    away = (scores.levels[:, column] - step.before / unit) * np.sign(step.size)
    level = np.cumsum(away * (rows >= first)) / np.maximum(rows - first + 1, step.width)
    level = np.maximum(level, 0.7 * abs(step.size) / unit)
    is_gone = moving_mean(np.isnan(scores.residuals.offsets[:, [column]]) * 1.0, step.width)[:, 0] > 0.9
    return np.asarray((moving_mean(away[:, None], step.width)[:, 0] <= level / 2) | is_gone)


def _for_a_run(holds: Mask) -> Mask:
    return np.convolve(holds, np.ones(tuning.QUIET_RUN))[: holds.size] >= tuning.QUIET_RUN


def _column(scores: Scores, step: Step) -> int:
    return int(scores.normal.places.searchsorted(scores.normal.tags.index(step.tag)))


def _unit(scores: Scores, column: int) -> float:
    normal = scores.normal
    return float(normal.sd[normal.places[column]] * normal.measures["offset"].unit[column])
