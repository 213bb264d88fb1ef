"""Learning a unit's normal from its history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.paper import unit_density
from spcmon.learning.tuning import TAUGHT_MARGIN
from spcmon.stats import Array
from spcmon.units import tuning
from spcmon.units.measures import NEVER, Measure, learn_measures, moving_mean
from spcmon.units.normal import UnitNormal
from spcmon.units.relations import Mask, Relations, Residuals, fit_relations
from spcmon.units.shapes import learn_shapes
from spcmon.units.silences import learn_silences

FEWEST_READINGS = 40
_WILD = 10  # times the range of the middle 90%
_UPSET = 5.0  # times the usual size of the residuals
_MOST_ONE_OFFS = 2
_MOST_FOR_DENSITIES = 5000


@dataclass(frozen=True)
class Settings:
    window: int
    sunset: int
    budget: float  # readings for each false alarm
    min_effect: float
    stuck_after: int | None = None
    # What people have called normal: for "measure tag", how many times its limit it reached.
    taught: Mapping[str, float] = field(default_factory=dict)


def learn_unit(
    tags: Sequence[str],
    times: NDArray[np.int64],
    values: Array,
    settings: Settings,
    *,
    vouched: Mask | None = None,
) -> UnitNormal | None:
    """`values` has a column for each tag, and NaN where one is missing. None if there is too little to go by.

    Rows that are `vouched` for are learned however much they stand out.
    """
    if len(values) < FEWEST_READINGS or (fit := _fit(values)) is None:
        return None
    usual = ~_one_offs(fit.residuals.size) | (False if vouched is None else vouched)
    if not usual.all() and np.count_nonzero(usual) >= FEWEST_READINGS and (again := _fit(values[usual])):
        fit, values = again, values[usual]
    relations, vary = fit.relations, fit.sd > 0
    measures, restless = learn_measures(
        fit.residuals, relations.trending, relations.loose, settings.budget, settings.min_effect
    )
    # An on/off tag steps by nature.
    switches = np.array([np.unique(own[~np.isnan(own)]).size <= 2 for own in values[:, vary].T])
    offset = measures["offset"]
    measures["offset"] = replace(offset, step_limits=np.where(switches, NEVER, offset.step_limits))
    errors = fit.residuals.moves / measures["shift"].unit
    # The errors of a coarse or held tag lie in a few spikes, which any change of level moves about.
    smooth = [np.unique(own).size > 50 and np.mean(own[1:] != own[:-1]) > 0.9 for own in values[:, vary].T]
    chance = settings.sunset / (2.5 * settings.budget * 4 * len(smooth))
    shapes = learn_shapes(errors, np.array(smooth), settings.sunset, chance, settings.min_effect, restless)
    known = (own[~np.isnan(own)][-_MOST_FOR_DENSITIES:] for own in errors.T)
    names = [tag for tag, own in zip(tags, vary, strict=True) if own]
    silences = learn_silences(values, settings.window, settings.stuck_after)
    normal = UnitNormal(
        tags=list(tags),
        readings=times.size,
        start=int(times[0]),
        end=int(times[-1]),
        centre=fit.centre,
        sd=fit.sd,
        silences=silences,
        restless=restless,
        relations=relations,
        measures={name: _widened(name, own, names, settings.taught) for name, own in measures.items()},
        shapes=replace(shapes, limits=shapes.limits * _room("shape", names, settings.taught)),
        densities=[unit_density(own if own.size >= 10 else np.zeros(10)).pack().hex() for own in known],
    )
    return _with_taught_rests(normal, settings.taught)


@dataclass(frozen=True)
class _Fit:
    centre: Array
    sd: Array
    relations: Relations
    residuals: Residuals


def _fit(values: Array) -> _Fit | None:
    centre, sd = np.full(values.shape[1], np.nan), np.zeros(values.shape[1])
    seen, filled, rows = values.copy(), values.copy(), np.arange(len(values))
    for tag, column in enumerate(seen.T):
        if np.count_nonzero(~np.isnan(column)) < FEWEST_READINGS // 2:
            continue
        low, high = np.nanquantile(column, [0.05, 0.95], method="nearest")
        if low < high:
            column[(column < low - _WILD * (high - low)) | (column > high + _WILD * (high - low))] = np.nan
        own = column[known := ~np.isnan(column)]
        centre[tag], sd[tag] = (own.mean(), own.std()) if own.min() < own.max() else (own[0], 0.0)
        filled[:, tag] = np.interp(rows, rows[known], own)
    if not (vary := sd > 0).any():
        return None
    z, z_seen = ((own[:, vary] - centre[vary]) / sd[vary] for own in (filled, seen))
    return _Fit(centre, sd, *fit_relations(z, z_seen))


def _one_offs(sizes: Array) -> Mask:
    """One upset in the history is not normal, nor are two. What recurs is."""
    width = tuning.WIDTHS[1]
    means = moving_mean(np.nan_to_num(sizes)[:, None], tuning.WIDTHS[0])[:, 0]
    raised = means > _UPSET * max(float(np.quantile(means, 0.75)), 1e-9)
    near = np.convolve(raised, np.ones(min(width, sizes.size)), "same") > 0
    runs = [
        slice(*ends) for ends in np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2)
    ]
    runs.sort(key=lambda run: -means[run].max())
    recurring = means[runs[_MOST_ONE_OFFS]].max() if len(runs) > _MOST_ONE_OFFS else 0.0
    found = np.zeros(sizes.size, bool)
    for run in runs[:_MOST_ONE_OFFS]:
        found[run] = means[run].max() > _UPSET * recurring
    # A shift leaves its mark on the moves only where it begins and where it ends.
    ends = np.flatnonzero(found)
    if ends.size and ends[-1] - ends[0] < sizes.size // 5:
        found[ends[0] : ends[-1]] = True
    return found


def _room(measure: str, names: Sequence[str], taught: Mapping[str, float]) -> Array:
    return np.maximum([TAUGHT_MARGIN * taught.get(f"{measure} {name}", 0.0) for name in names], 1.0)


def _widened(name: str, measure: Measure, names: Sequence[str], taught: Mapping[str, float]) -> Measure:
    names = [""] if name == "size" else names
    steps = measure.step_limits * _room("step", names, taught)
    return replace(measure, limits=measure.limits * _room(name, names, taught), step_limits=steps)


def _with_taught_rests(normal: UnitNormal, taught: Mapping[str, float]) -> UnitNormal:
    """A constant tag whose leaving was called normal is no longer watched, and one that stuck may rest for ever."""
    left, rested = (
        np.array([f"{what} {tag}" in taught for tag in normal.tags]) for what in ("constant", "rest")
    )
    silences = normal.silences
    return replace(
        normal,
        centre=np.where(left & ~normal.vary, np.nan, normal.centre),
        silences=replace(
            silences,
            stuck_after=np.where(rested, np.inf, silences.stuck_after),
            stuck_at_bounds=np.where(rested, np.inf, silences.stuck_at_bounds),
        ),
    )
