"""Learning a tag's normal from its history."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.stretch import Stretch
from spcmon.learning.adjustment import Adjustment
from spcmon.learning.episodes import Episode, Mask, blocks_in, mask_of, outliers
from spcmon.learning.held import learn_held
from spcmon.learning.measures import Blocks, in_blocks, steps
from spcmon.learning.normal import Normal, Range, Scaling
from spcmon.learning.past import Past, Settings
from spcmon.learning.preparation import fit_blocks, fit_scaling
from spcmon.learning.rests import Rests, learn_rests
from spcmon.learning.summary import summarise
from spcmon.learning.wander import lasting_change, unseen_wander
from spcmon.stats import Array

_FEWEST_BLOCKS = 4

# Given which readings are quiet: the adjustment, the adjusted history, and which of its readings count.
Adjusting = Callable[[Mask], tuple[Adjustment, Array, Mask]]


def learn(
    times: NDArray[np.int64],
    history: Stretch,
    settings: Settings,
    *,
    episodes: Sequence[Episode] = (),
    previous: Normal | None = None,
    adjusting: Adjusting | None = None,
) -> Normal | None:
    """What is normal for the tag with this history, or None if it is too short to tell.

    `episodes` are its alerts. The `previous` normal has the anchors that keep a steady tag from creeping
    away over a longer time than the history holds.

    >>> rng = np.random.default_rng(0)
    >>> values = rng.normal(50, 1, 6000)
    >>> values[200:300] -= 40  # one outage
    >>> normal = learn(np.arange(6000), Stretch(values), Settings(300, 600, 1e-4, 0.25))
    >>> round(normal.summary.low), round(normal.summary.high), normal.wander["level"]
    (48, 52, 0.0)
    """
    size = Blocks.size_for(settings.sunset)
    if len(history) < _FEWEST_BLOCKS * size:
        return None
    first, last = int(times[0]), int(times[-1])
    alerts = [episode for episode in episodes if not episode.settled]
    quiet = ~mask_of([slice(*times.searchsorted([e.start, e.end + 1])) for e in alerts], times.size)
    adjustment, adjusted, known = None, history, np.ones(len(history), bool)
    if adjusting:
        adjustment, values, known = adjusting(quiet)
        adjusted = Stretch(values, history.predictor)
    scaling = fit_scaling(adjusted, quiet & known)
    values, within_curves = scaling.apply(adjusted)
    known &= within_curves
    rests = Rests(settings.stuck_after) if settings.stuck_after else learn_rests(history.values[quiet])
    usable = known & ~rests.stuck_in(history.values)
    if np.count_nonzero(usable) < _FEWEST_BLOCKS * size:
        return None
    times, raw, values = times[usable], history.values[usable], values[usable]
    blocks = fit_blocks(values, quiet[usable], settings.sunset, coarse=history.predictor is None)

    features = blocks.features(values) | {"step": in_blocks(np.abs(steps(values)), size).max(axis=1)}
    count = features["mean"].size
    settled = blocks_in([episode for episode in episodes if episode.settled], times, size)
    alerted = mask_of(blocks_in(alerts, times, size), count)
    outlying = mask_of(outliers(features, blocks, alerted), count)
    suspect = (alerted | outlying) & ~mask_of(settled, count)
    if count - np.count_nonzero(suspect) < _FEWEST_BLOCKS:
        return None
    unseen = unseen_wander(in_blocks(values, size)[~suspect].ravel())
    past = Past(features, suspect, settled, blocks, settings, unseen)
    if past.began_steady_by_chance():
        past = replace(past, suspect=suspect & outlying, restless=True)

    if (
        previous
        and previous.adjustment
        and adjustment
        and previous.adjustment.by_turns != adjustment.by_turns
    ):
        previous = None
    limits, gates, anchors = past.ranges(_anchors(previous, scaling, blocks) if previous else {})
    held = (
        None
        if settings.trend_allowed
        else learn_held(features, alerted, blocks, past.caution.score, settings.min_effect)
    )
    step_limit, step_gate = past.step_limits()
    clean, raw = np.repeat(~past.suspect, size), adjustment.unwrapped(raw) if adjustment else raw
    summary = summarise(times[-clean.size :][clean], raw[-clean.size :][clean], past.wander, settings)
    return Normal(
        summary=replace(summary, readings=len(history), start=first, end=last),
        scaling=scaling,
        blocks=blocks,
        sd=past.sd,
        wander=past.wander,
        score=past.caution.score,
        limits=_rounded(limits),
        gates=_rounded(gates),
        step_limit=step_limit,
        step_gate=step_gate,
        rests=rests,
        held=held,
        adjustment=adjustment,
        anchors={name: scaling.to_units(name, centre) for name, centre in anchors.items()},
    )


def present_state(history: Stretch, settings: Settings) -> int:
    """Where the state begins in which the history ends, if one plain and lasting change led to it; else 0.

    A setpoint that was moved before the monitor started is no drift, and does not make the tag a wanderer.
    """
    everything = np.ones(len(history), dtype=bool)
    if len(history) < 2 * settings.window:
        return 0
    values, known = fit_scaling(history, everything).apply(history)
    blocks = fit_blocks(values, everything, settings.sunset, coarse=history.predictor is None)
    features = blocks.features(np.where(known, values, np.median(values)))
    cut = lasting_change(features, blocks, settings.window // blocks.size)
    return cut and len(history) - (features["mean"].size - cut) * blocks.size


def _anchors(previous: Normal, scaling: Scaling, blocks: Blocks) -> dict[str, float]:
    """In the new standard units. A spread is measured otherwise once the blocks or the gauge are others."""
    gauges = previous.blocks.gauge * previous.scaling.unit, blocks.gauge * scaling.unit
    alike = previous.blocks.size == blocks.size and math.isclose(*gauges, rel_tol=0.1)
    return {
        name: scaling.to_standard(name, centre)
        for name, centre in previous.anchors.items()
        if alike or name == "level"
    }


def _rounded(ranges: Mapping[str, Range]) -> dict[str, Range]:
    """To a ten-thousandth of each range, which halves what is stored at every look."""

    def rounded(usual: Range) -> Range:
        width = min(usual.centre - usual.low, usual.high - usual.centre)
        if not width > 0:
            return usual
        digits = 4 - math.floor(math.log10(width))
        return Range(round(usual.low, digits), round(usual.centre, digits), round(usual.high, digits))

    return {name: rounded(usual) for name, usual in ranges.items()}
