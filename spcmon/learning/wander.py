"""How far a tag's level, spread and shape wander from sunset to sunset, each from 0 for steady to 1."""

import math
from collections.abc import Mapping

import numpy as np

from spcmon.learning import tuning
from spcmon.learning.measures import Blocks, rolling_mean
from spcmon.learning.ranges import scatter_of
from spcmon.stats import Array
from spcmon.stats.robust import exact_median, known, median, root_mean_square, winsorise

FEWEST_SUNSETS = 4
_TUNED_AT = 300  # readings in a sunset


def local_sd(features: Mapping[str, Array], blocks: Blocks) -> float:
    """The sd within a typical sunset."""
    means = features["mean"]
    between = known(means - np.roll(rolling_mean(means, blocks.per_sunset), -(blocks.per_sunset // 2)))
    if not between.size:
        between = known(means) - known(means).mean()
    return math.hypot(root_mean_square(known(features["sd"])), root_mean_square(between))


def wander_of(features: Mapping[str, Array], blocks: Blocks) -> dict[str, float]:
    span, sd = blocks.per_sunset, local_sd(features, blocks)
    chance = chance_factor(blocks)
    level = _sd_over_sunsets(features["mean"], span)
    if np.count_nonzero(~np.isnan(features["mean"])) < FEWEST_SUNSETS * span:
        # Too few sunsets to compare. The more of the variance lies between blocks, the longer a tag remembers.
        between = min(float(known(features["mean"]).std()) / max(sd, 1e-300), 0.999)
        level = max(level, sd * between / math.sqrt(span * (1 - between**2)))
    spread = max(
        _sd_over_sunsets(features[name], span) / max(exact_median(known(features[name])), 1e-6 * sd, 1e-300)
        for name in ("sd", "noise")
    )
    return {
        "level": _ramp(level / max(sd, 1e-300), *tuning.LEVEL_WANDER, chance),
        "spread": _ramp(spread, *tuning.SPREAD_WANDER, chance),
        "shape": _irregularity(features, blocks),
    }


def unseen_wander(values: Array) -> float:
    """What must be assumed of a level. A few hundred readings that follow their neighbours cannot show it steady."""
    few, enough = tuning.TOO_FEW_TO_TELL
    if values.size >= enough:
        return 0.0
    deviations = winsorise(values - median(values))
    deviations -= deviations.mean()
    if deviations[1:] @ deviations[:-1] * math.sqrt(values.size) <= 2.5 * (deviations @ deviations):
        return 0.0
    return round(tuning.UNSEEN_WANDER * min((enough - values.size) / (enough - few), 1.0), 2)


def wander_about_trend(change: Array, sd: float, blocks: Blocks) -> float:
    """The wander of the level, from its `change` between sunsets, in which a steady trend is a constant."""
    scatter = scatter_of(change)
    return (
        _ramp(scatter.sd / math.sqrt(2) / max(sd, 1e-300), *tuning.LEVEL_WANDER, chance_factor(blocks))
        if scatter
        else 0.0
    )


def lasting_change(features: Mapping[str, Array], blocks: Blocks, shortest: int) -> int:
    """The first block after one change of level or noise that dwarfs all else, or 0 if there is none."""
    cuts = [0]
    for series in (features["mean"], np.log(features["noise"] + 1e-9)):
        places = np.arange(1, series.size)
        cut = 1 + int(((series - series.mean()).cumsum()[:-1] ** 2 / (places * places[::-1])).argmax())
        if cut < blocks.per_sunset or series.size - cut <= shortest:
            continue
        before, after = series[:cut], series[cut + 1 :]
        shift = abs(float(np.median(after) - np.median(before)))
        # Over whole sunsets, a small step stands out on a steady tag, while a wanderer's own moves do not.
        sd = max(_sd_over_sunsets(side, blocks.per_sunset) for side in (before, after))
        abrupt = abs(np.median(after[:shortest]) - np.median(before[-shortest:])) > 0.75 * shift
        if abrupt and shift > max(tuning.OUTLYING * sd, 2 * min(before.std(), after.std())):
            cuts.append(cut + 1)
    return max(cuts)


def is_full_of_moves(change: Array, span: int, sd: float) -> bool:
    """Whether the level has moved by more than `sd` from one sunset to the next, often and both ways."""
    signs = np.sign(np.nan_to_num(change)) * (np.abs(np.nan_to_num(change)) > sd)
    places = np.flatnonzero(signs)
    new = (np.diff(places, prepend=-2 * span) > span) | (np.diff(signs[places], prepend=0) != 0)
    moves = signs[places][new]
    return moves.size >= tuning.MANY_MOVES and bool(moves.min() < moves.max())


def without_creep(features: Mapping[str, Array], start: int) -> dict[str, Array]:
    """The features less a straight line from block `start` on."""
    ramp = np.maximum(np.arange(features["mean"].size) - start, 0.0)
    straightened = dict(features)
    for name in ("mean", "sd", "noise"):
        there = ~np.isnan(features[name])
        if (x := ramp[there] - ramp[there].mean()).any():
            straightened[name] = features[name] - ramp * (x @ features[name][there]) / (x @ x)
    return straightened


def _irregularity(features: Mapping[str, Array], blocks: Blocks) -> float:
    noise, roughness = scatter_of(features["noise"]), scatter_of(features["roughness"])
    if noise is None or roughness is None or roughness.centre >= tuning.ROUGH:
        return 0.0
    # Held and rounded readings repeat themselves, which is no irregularity. Only real moves count.
    moving = np.sqrt(features["activity"])
    variation = noise.sd / max(noise.centre, 1e-300) * float(known(moving).mean())
    flatness = scatter_of(features["flatness_of_moves"] / moving)
    chance = math.sqrt(_TUNED_AT / 10 / blocks.size)
    shortfall = math.sqrt(2 / math.pi) - flatness.centre if flatness else 0.0
    return max(
        _ramp(variation, *tuning.NOISE_VARIATION, chance), _ramp(shortfall, *tuning.FLATNESS_SHORTFALL, 1.0)
    )


def _sd_over_sunsets(feature: Array, span: int) -> float:
    scatter = scatter_of(rolling_mean(feature, span))
    return scatter.sd if scatter else 0.0


def chance_factor(blocks: Blocks) -> float:
    """How much more a sunset's measures vary by chance than at the length for which the numbers are tuned."""
    return math.sqrt(_TUNED_AT / (blocks.per_sunset * blocks.size))


def _ramp(value: float, start: float, width: float, chance: float) -> float:
    return round(min(max((value - start * chance) / width, 0.0), 1.0), 2)
