"""Levels at which a steady tag has never stayed, although its excursions pass through them.

A daily dip for cleaning widens the limits all the way down to the dip. A lasting shift part of the way
there would then go unseen, but for this.
"""

import math
from collections.abc import Mapping

import numpy as np

from spcmon.learning import tuning
from spcmon.learning.episodes import Mask, far_out, without
from spcmon.learning.measures import Blocks, held_levels, rolling_mean
from spcmon.learning.normal import Held, Range, overall_wander
from spcmon.learning.ranges import scatter_of
from spcmon.learning.wander import FEWEST_SUNSETS, local_sd, wander_of
from spcmon.stats import Array


def learn_held(
    features: Mapping[str, Array], alerted: Mask, blocks: Blocks, score: float, min_effect: float
) -> Held | None:
    """None unless the tag is steady between its excursions."""
    if alerted.size < FEWEST_SUNSETS * blocks.per_sunset:
        return None
    far = far_out(features["mean"], alerted, max(blocks.sd, 2 * blocks.gauge))
    away = alerted | far | np.roll(far, 1) | np.roll(far, -1)
    if np.count_nonzero(~away) < max(FEWEST_SUNSETS * blocks.per_sunset, away.size / 2):
        return None
    core = without(features, away)
    level = scatter_of(rolling_mean(core["mean"], blocks.per_sunset))
    if level is None or overall_wander(wander_of(core, blocks), "level") >= tuning.WANDERS / 2:
        return None
    sd = local_sd(core, blocks)
    reach = max(2 * score * level.sd, max(tuning.HELD_FLOOR, min_effect) * sd, 1.5 * blocks.gauge)
    held = Held(Range(level.centre - reach, level.centre, level.centre + reach), -math.inf, math.inf)
    found = held_levels(np.where(alerted, np.nan, features["mean"]), blocks.per_sunset)
    return held.knowing(found[(found < held.usual.low) | (found > held.usual.high)].tolist())
