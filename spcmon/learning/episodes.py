"""The parts of a history that are not learned as they stand: alerts, outages and stuck sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon.learning import tuning
from spcmon.learning.measures import Blocks
from spcmon.stats import Array
from spcmon.stats.robust import exact_median

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Episode:
    """From the time at which a change began to the end of its alert."""

    start: int
    end: int
    settled: bool = False  # the monitor took it as normal


def blocks_in(episodes: Sequence[Episode], times: NDArray[np.int64], size: int) -> list[slice]:
    ends = times[times.size % size + size - 1 :: size]
    spans = (
        slice(max(int(ends.searchsorted(e.start)) - 1, 0), int(ends.searchsorted(e.end)) + 1)
        for e in episodes
        if e.start <= ends[-1] and e.end >= times[0]
    )
    return list(spans)


def outliers(features: Mapping[str, Array], blocks: Blocks, alerted: Mask) -> list[slice]:
    """The stretches whose level or noise lies far from all the rest, unless there are enough to be a habit."""
    found = []
    for name, least in (
        ("mean", max(blocks.sd, 2 * blocks.gauge)),
        ("noise", 2 * exact_median(features["noise"])),
    ):
        far = far_out(features[name], alerted, least)
        stretches = runs_in(far, blocks.per_sunset)
        unremarked = sum(not alerted[run].any() for run in stretches)
        if unremarked < tuning.RECURRING and len(stretches) < tuning.RECURRING_ALERTS:
            # One that has lasted up to now, and raised no alert, is where the tag is.
            over = (
                run for run in stretches if run.stop < far.size or run.stop - run.start < blocks.per_sunset
            )
            found += [slice(max(run.start - 1, 0), run.stop + 1) for run in over]
    return found


def far_out(series: Array, alerted: Mask, least: float) -> Mask:
    """By the median and the median distance from it, of the blocks that raised no alert."""
    quiet = series if alerted.all() else series[~alerted]
    centre = exact_median(quiet)
    far: Mask = np.abs(series - centre) > max(
        tuning.OUTLYING * exact_median(np.abs(quiet - centre)) / 0.6745, least, 1e-9
    )
    return far


def runs_in(mask: Mask, gap: int) -> list[slice]:
    """The runs of true values, joined where no more than `gap` lie between them."""
    places = np.flatnonzero(mask)
    if not places.size:
        return []
    runs = np.split(places, np.flatnonzero(np.diff(places) > gap + 1) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs]


def mask_of(spans: Sequence[slice], length: int) -> Mask:
    mask = np.zeros(length, dtype=bool)
    for span in spans:
        mask[span] = True
    return mask


def without(features: Mapping[str, Array], mask: Mask) -> dict[str, Array]:
    if not mask.any():
        return dict(features)
    return {name: np.where(mask, np.nan, series) for name, series in features.items()}
