"""A history as people would describe it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.learning import tuning
from spcmon.learning.normal import Summary
from spcmon.learning.past import Settings
from spcmon.stats import Array

_FEWEST_DAYS = 3
_SWING_SHARE = 0.25  # of the variance within days, from which a daily pattern is worth a mention


def summarise(
    moments: NDArray[np.int64], values: Array, wander: Mapping[str, float], settings: Settings
) -> Summary:
    low, high = np.sort(values)[[round(share * (values.size - 1)) for share in (0.025, 0.975)]].tolist()
    start, end = int(moments[0]), int(moments[-1])
    # What wanders mostly does so with the day, however fast it is sampled.
    seen_days = max(wander.values()) < tuning.WANDERS or end - start >= 2 * times.DAY
    enough = values.size >= 0.95 * tuning.ENOUGH_WINDOWS * settings.window and seen_days
    swing = _daily_swing(moments, np.clip(values, low, high))
    return Summary(values.size, start, end, low, high, swing, enough, trend_allowed=settings.trend_allowed)


def _daily_swing(moments: NDArray[np.int64], values: Array) -> float:
    whole_days = (moments[-1] - moments[0]) // times.DAY
    if whole_days < _FEWEST_DAYS or values.size < 4 * whole_days or not (unit := float(np.ptp(values / 2))):
        return 0.0
    days, hours = np.divmod((moments - moments[0]) // times.HOUR, 24)
    values = (values / 2 - values[0] / 2) / unit
    elapsed = (moments - moments[0]) / times.DAY
    elapsed -= elapsed.mean()
    values = values - elapsed * (elapsed @ values / (elapsed @ elapsed))  # a trend also rises within each day
    within = values - (np.bincount(days, values) / np.maximum(np.bincount(days), 1))[days]
    counts = np.bincount(hours)
    pattern = np.bincount(hours, within) / np.maximum(counts, 1)
    # A few days of aimless wander leave a pattern too, worth one day's share of the variance.
    if pattern**2 @ counts <= max(_SWING_SHARE, 2 / days[-1]) * within.dot(within):
        return 0.0
    return 2 * unit * float(np.ptp(pattern[counts > 0]))
