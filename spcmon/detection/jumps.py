"""Jumps: abrupt, large moves of level, looked for at every reading.

river's Page-Hinkley detector watches the standardised one-step prediction errors and says where to
look. On its own it cannot tell a step from a spike or a burst of noise, so each of its signals is
put to a test: the readings must move far, stay there, and be too rare under a forecast fitted to
the readings before them.

Nothing is kept between calls, and the verdict at a reading uses no later one. So a live run and a
replay agree exactly.

The detector is from E. S. Page, "Continuous inspection schemes", Biometrika 41 (1954).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from spcmon import tuning
from spcmon.detection.gauge import dither, fresh_positions, gauge_step
from spcmon.detection.jump_forecast import Forecast, fit_forecast
from spcmon.detection.stretch import Stretch
from spcmon.errors import InputError
from spcmon.estimation.curves import fit_regression, fit_scale, predictor_range
from spcmon.stats import Array
from spcmon.stats.robust import TINY, clip, exact_median, largest, quantile_sd, running_median
from spcmon.stats.spikes import despike

# A forecast rests on at most this many readings. They are drawn from more rows, as some may be repeats.
PAST, PAST_ROWS = 1000, 4000
# The level just before a reading is the median of this many.
LOCAL = 23
# A jump is flagged within this many readings of its start, or left to the level finding.
LONGEST_RUN = 12
# It may have begun this many readings before the detector signals.
LAG = 4


@dataclass(frozen=True)
class Jump:
    """An abrupt move of level.

    `at` is the index in the new readings at which it was flagged, and `since` that at which it
    began, negative if in the history. `size` is in the reading's units and `effect` in sds, both
    signed. `statistic` and `threshold` are normal deviates.
    """

    at: int
    since: int
    size: float
    effect: float
    statistic: float
    threshold: float


@dataclass(frozen=True, eq=False)
class _Series:
    """The readings that count, history first: `known` of them. `rows` holds their indices in the new ones."""

    values: Array
    rows: NDArray[np.intp]
    known: int
    # What one unit of `values` is in the reading's units, at each reading.
    units: Array
    gauge: float


@dataclass(frozen=True)
class _Rule:
    """What it takes to flag a jump."""

    run: int
    threshold: float
    effect: float
    signal: float
    follow_trend: bool


def find_jump(
    history: Stretch, new: Stretch, *, rate: float, trend: Literal["alarm", "allow"], min_effect: float
) -> Jump | None:
    """The first jump to be flagged among the `new` readings, which follow `history` directly.

    `rate` is the number of false alarms allowed per reading, and `min_effect` the smallest move
    worth flagging, in sds. A jump that could be flagged within `history` counts as reported. With a
    predictor the residuals are judged, except where it leaves the range that history saw. A value
    held over several rows counts once.

    >>> import numpy as np
    >>> readings = np.random.default_rng(0).normal(50, 2, 660)
    >>> readings[620:] += 10
    >>> history, new = Stretch(readings[:600]), Stretch(readings[600:])
    >>> jump = find_jump(history, new, rate=1e-6, trend="alarm", min_effect=0.5)
    >>> jump.since, jump.at, jump.effect > 4
    (20, 24, True)
    """
    if not 0 < rate < 1:
        raise InputError(f"rate must lie between 0 and 1, not {rate}.")
    if (history.predictor is None) != (new.predictor is None):
        raise InputError("history and new must both have a predictor, or neither.")
    rule = _Rule(
        run=min(max(math.ceil(math.log(rate, tuning.SPIKE_SHARE)), 5), 9),
        threshold=-NormalDist().inv_cdf(rate / (2 * tuning.JUMP_LOOKS)),
        effect=max(tuning.JUMP_LARGE, min_effect),
        signal=min(max(-math.log(rate) / 4, 3.0), 4.0),
        follow_trend=trend == "allow",
    )
    series = _prepare(history, new, rule)
    if series is None:
        return None

    suspects, past = list(_suspects(series, rule)), series.values
    if not suspects:
        return None

    @cache
    def forecast_at(origin: int) -> Forecast | None:
        return fit_forecast(past[:origin][-PAST:], follow_trend=rule.follow_trend)

    # What the history holds matters only as the source of an echo, and mostly there is nothing new.
    if not any(_confirm(series, starts, rule, forecast_at, series.known) for _, starts in suspects):
        return None
    jumps: list[Jump] = []
    first = None
    for signal, starts in suspects:
        if first and signal > first.at:
            break
        if jump := _confirm(series, starts, rule, forecast_at, 0):
            jumps.append(jump)
            first = _first_unreported(jumps, series.known)
    if first is None:
        return None
    size = first.size * float(series.units[first.at])
    return replace(first, at=int(series.rows[first.at]), since=int(series.rows[first.since]), size=size)


def _prepare(history: Stretch, new: Stretch, rule: _Rule) -> _Series | None:
    """Count held values once, undo the gauge's rounding, and take out the predictor and the trend.

    Every choice rests on the history alone.
    """
    past = history.values[-PAST_ROWS:]
    if past.size <= LOCAL or not len(new):
        return None
    extent = largest(past) + largest(-past)
    if extent == 0:
        return None
    values = np.concatenate((past, new.values))
    counts = np.ones(values.size, dtype=bool)
    fresh = past[fresh_positions(past)]
    if fresh.size < 0.8 * past.size:
        counts[1:] = values[1:] != values[:-1]
    if gauge := gauge_step(fresh):
        values = dither(values, gauge, np.random.default_rng(0))

    units = np.ones(values.size)
    if history.predictor is not None and new.predictor is not None:
        x = np.concatenate((history.predictor[-PAST_ROWS:], new.predictor))
        seen = np.flatnonzero(counts[: past.size])
        low, high = predictor_range(x[seen])
        values = values - fit_regression(x[seen], values[seen])(x)
        if np.abs(values[seen]).max() <= 1e-8 * extent:
            return None
        units = fit_scale(x[seen], values[seen])(x)
        values = values / units
        counts &= (x >= low) & (x <= high)

    kept = counts.nonzero()[0]
    known = int(kept.searchsorted(past.size))
    if known < LOCAL // 2:
        return None
    values = values[kept]
    if rule.follow_trend:
        span = min(known // 4, 50)
        rises = (values[span:known] - values[: known - span]) / (kept[span:known] - kept[: known - span])
        values = values - np.median(rises) * kept
    return _Series(values, kept - past.size, known, units[kept], gauge)


def _suspects(series: _Series, rule: _Rule) -> Iterator[tuple[int, list[int]]]:
    """Each reading at which the detector signals, with the readings at which a jump may have begun."""
    values, past = series.values, series.values[: series.known][-PAST:]
    # Far enough back to find again a jump that was reported, but is too young to be the local level.
    first = max(series.known - 3 * LONGEST_RUN, LOCAL + 1)
    if values.size < first + rule.run:
        return
    # A rough first-order forecast from differences, which spikes and earlier steps hardly touch.
    lags = 1, min(10, past.size // 4), min(max(past.size // 20, 2), 40)
    near, far = (quantile_sd(past[k:] - past[:-k], 80) / math.sqrt(2) for k in lags[:2])
    if near <= TINY:
        return
    phi = 1 - (near / max(near, far)) ** 2
    local = running_median(values[first - LOCAL : -1], LOCAL)
    predicted = local + phi * (values[first - 1 : -1] - local)
    # Most calls end here, before river is even imported: that takes a second or more.
    ahead = running_median(values[first:], rule.run)
    shifts = ahead - predicted[: ahead.size]
    if largest(np.abs(shifts)) <= 1.8 * far:
        return
    noise, wide = (
        near * math.sqrt(1 + phi),
        quantile_sd(past[lags[2] :] - past[: -lags[2]], 80) / math.sqrt(2),
    )
    errors = clip(values[first:] - predicted, 8 * noise) / noise
    leaves = np.sign(shifts) * errors[: ahead.size] > 1.5
    stays = first + np.flatnonzero(leaves & (np.abs(shifts) > 1.8 * max(far, wide)))
    if not stays.size or stays[-1] <= series.known - LONGEST_RUN:
        return
    for signal in _signals(errors, rule.signal):
        if starts := stays[(stays >= first + signal - LAG) & (stays <= first + signal)].tolist():
            yield first + signal, starts


def _signals(errors: Array, threshold: float) -> Iterator[int]:
    """The indices at which Page-Hinkley, tuned to a shift of 2 sd, signals."""
    from river.drift import PageHinkley

    detector = None
    for index, error in enumerate(errors.tolist()):
        if detector is None:
            detector = PageHinkley(min_instances=1, delta=1.0, threshold=threshold, alpha=1.0)
            # It measures from its own running mean, which must not be set by the first few errors.
            for _ in range(LOCAL):
                detector.update(0.0)
        detector.update(error)
        if detector.drift_detected:
            yield index
            detector = None


def _confirm(
    series: _Series,
    starts: list[int],
    rule: _Rule,
    forecast_at: Callable[[int], Forecast | None],
    earliest: int,
) -> Jump | None:
    """The first run from one of `starts` that is a jump, and ends at `earliest` or later.

    Its indices and size are those of the series.
    """
    origin = starts[0]
    begin = origin - LOCAL
    values = series.values[begin : starts[-1] + LONGEST_RUN]
    ends = range(max(origin + rule.run - 1, earliest), begin + values.size)
    if not ends or (forecast := forecast_at(origin)) is None:
        return None
    deviations = values - forecast.level - forecast.slope * np.arange(-LOCAL, values.size - LOCAL)
    for at in ends:
        raw = deviations[: at + 1 - begin]
        # Where volatility clusters, a far reading is no accident: it shows that a cluster has begun.
        clean = raw if forecast.clustered else despike(raw, 2)
        found = []
        for since in starts:
            if rule.run <= at + 1 - since <= LONGEST_RUN:
                size, statistic = _test_run(raw[since - origin :], clean[since - origin :], forecast, rule)
                # A slow process behind a coarse gauge moves a whole step at once, and stays there.
                if statistic > rule.threshold and abs(size) * series.units[at] > 1.5 * series.gauge:
                    found.append(Jump(at, since, size, size / forecast.sd, statistic, rule.threshold))
        if found:
            return max(found, key=lambda jump: jump.statistic)
    return None


def _test_run(raw: Array, clean: Array, forecast: Forecast, rule: _Rule) -> tuple[float, float]:
    """Size and normal deviate of a step after the first LOCAL deviations, or zeros if there is none."""
    before, run = clean[:LOCAL], clean[LOCAL:]
    move = exact_median(run) - exact_median(before)
    if abs(move) <= tuning.JUMP_ABRUPT * forecast.sd:
        return 0.0, 0.0
    expected = forecast.ahead(before, run.size)
    size = exact_median(run - expected)
    if abs(size) < rule.effect * forecast.sd:
        return 0.0, 0.0
    sign = math.copysign(1.0, size)
    moved = (
        np.minimum(sign * (run - expected), sign * (raw[LOCAL:] - expected)) > tuning.JUMP_MOVED * forecast.sd
    )
    fewest = max(rule.run + (2 if forecast.clustered else 0), 0.7 * run.size)
    if not (sign * move > 0 and moved[-1] and moved.sum() >= fewest):
        return 0.0, 0.0
    return size, forecast.rarity(clean, run.size, sign)


def _first_unreported(jumps: list[Jump], known: int) -> Jump | None:
    """The earliest jump that is neither flagged within the history nor an echo of one that is."""
    echoes_until = -1
    for jump in sorted(jumps, key=lambda jump: (jump.at, -jump.statistic)):
        if jump.since > echoes_until:
            if jump.at >= known:
                return jump
            echoes_until = jump.at + LONGEST_RUN
    return None
