"""What was learned of a tag."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from spcmon.detection.stretch import Stretch
from spcmon.errors import SpcmonError
from spcmon.estimation.curves import Curve
from spcmon.learning import tuning
from spcmon.learning.adjustment import Adjustment
from spcmon.learning.measures import MEASURE, Blocks, held_levels, steps
from spcmon.learning.rests import Rests
from spcmon.stats import Array
from spcmon.stats.robust import clip

# The lowest and highest that each measure has been, with "step" and "rest" for the largest of those.
Extents = dict[str, tuple[float, float]]

_FORMAT = 128  # the first byte, apart from those of packed readings
# In standard units. Nothing lies further out, and nothing nearer differs by more than rounding.
_FURTHEST, _NEAREST = 1e12, 1e-9
_MOST_EXCESS = 1e3
_HELD = ("held_below", "held_above")  # extents, of the levels at which an episode stayed


class Range(NamedTuple):
    low: float
    centre: float
    high: float

    def excess(self, value: float) -> float:
        """How far the value is on the way from the centre to a limit, which lies at 1."""
        low, centre, high = self
        reach = high - centre if value > centre else centre - low
        return min(abs(value - centre) / max(reach, _NEAREST), _MOST_EXCESS)

    def covering(self, low: float, high: float) -> "Range":
        return Range(min(self.low, low), self.centre, max(self.high, high))


@dataclass(frozen=True)
class Held:
    """Where the level may stay for a whole sunset: within `usual`, and beyond `below` and `above`."""

    usual: Range
    below: float
    above: float

    def knowing(self, levels: Sequence[float]) -> "Held":
        """That the tag has stayed at these."""
        centre = self.usual.centre
        edges = [centre + tuning.HELD_BEFORE * (level - centre) for level in levels]
        below = max([self.below, -_FURTHEST, *(edge for edge in edges if edge < centre)])
        return Held(
            self.usual, below, min([self.above, _FURTHEST, *(edge for edge in edges if edge > centre)])
        )


@dataclass(frozen=True)
class Scaling:
    """From readings to standard units, in which nothing overflows. A predictor's curves are packed, in hex."""

    origin: float
    unit: float
    regression: str = ""
    scale: str = ""

    def apply(self, stretch: Stretch) -> tuple[Array, NDArray[np.bool_]]:
        """Also which readings count: none does at a predictor value that the history did not see."""
        if not self.regression or (x := stretch.predictor) is None:
            return self._plain(stretch.values), np.ones(len(stretch), dtype=bool)
        regression, scale = self._curves
        with np.errstate(over="ignore"):
            values = clip((stretch.values - regression(x)) / scale(x), _FURTHEST)
        return values, (x >= regression.low) & (x <= regression.high)

    def standard(self, stretch: Stretch) -> Array:
        if not self.regression:
            return self._plain(stretch.values)
        values, known = self.apply(stretch)
        return values[known]

    def _plain(self, values: Array) -> Array:
        return clip(values - self.origin, _FURTHEST * self.unit) / self.unit

    def to_units(self, measure: str, value: float) -> float:
        """A measure in the readings' own units. With a predictor, a level is the distance from the curve."""
        origin, unit = self._conversion(measure)
        return origin + unit * float(value)

    def to_standard(self, measure: str, value: float) -> float:
        origin, unit = self._conversion(measure)
        return (value - origin) / unit

    def _conversion(self, name: str) -> tuple[float, float]:
        measure = MEASURE.get("level" if name in _HELD else name)
        if measure and measure.per == "one":
            return 0.0, 1.0
        return self.origin if measure and measure.per == "sd" and not measure.lagged else 0.0, self.unit

    @cached_property
    def _curves(self) -> tuple[Curve, Curve]:
        return Curve.unpack(bytes.fromhex(self.regression)), Curve.unpack(bytes.fromhex(self.scale))


@dataclass(frozen=True)
class Summary:
    """For people, in the readings' own units."""

    readings: int
    start: int
    end: int
    low: float  # 95% of the readings lie between these
    high: float
    swing: float  # from the lowest hour of a typical day to the highest; 0 if there is no such pattern
    enough: bool  # to back the false-alarm budget
    taught: bool = False
    trend_allowed: bool = False


@dataclass(frozen=True)
class Normal:
    """Stored as JSON for good, so fields only ever gain defaults. Numbers are in `scaling`'s units."""

    summary: Summary
    scaling: Scaling
    blocks: Blocks
    sd: float  # over the long run
    wander: dict[str, float]  # of each aspect, from 0 for steady to 1
    score: float  # the normal deviate for which a limit stands
    limits: dict[str, Range]  # a measure beyond these is a finding by itself
    gates: dict[str, Range]  # what the window's own tests find counts only beyond these
    step_limit: float
    step_gate: float
    rests: Rests  # in the readings' own units
    anchors: dict[str, float]  # in its own units: a steady tag's centres when it was first known well
    held: Held | None = None
    taught_rest: int = 0  # a stuck run shorter than this is left out of checks, but raises no alert
    adjustment: Adjustment | None = (
        None  # everything above but `summary` and `rests` is of readings so adjusted
    )

    @property
    def is_flat(self) -> bool:
        return self.sd < _NEAREST

    @property
    def is_noisy(self) -> bool:
        """Unlike a coarse or an interpolated tag, for which a flat line is nothing strange."""
        activity, roughness = self.gates.get("activity"), self.gates.get("roughness")
        return bool(activity and roughness and activity.centre > 0.5 and roughness.centre > 0.1)

    def may_settle(self, aspect: str) -> bool:
        """Whether lasting changes of this aspect are the tag's habit."""
        if aspect not in self.wander:
            return False
        others = [wander for other, wander in self.wander.items() if other != aspect]
        return overall_wander(self.wander, aspect) >= tuning.WANDERS or (
            self.wander[aspect] > 0 and max(others) >= tuning.WANDERS
        )

    def taught(self, extents: Extents) -> "Normal":
        """With room for what people have called normal. `extents` are in the readings' own units."""
        if not extents:
            return self
        standard = {
            name: [self.scaling.to_standard(name, end) for end in ends] for name, ends in extents.items()
        }

        def widened(ranges: Mapping[str, Range]) -> dict[str, Range]:
            return {
                name: usual.covering(*_with_room(name, usual.centre, *standard[name]))
                if name in standard
                else usual
                for name, usual in ranges.items()
            }

        step = tuning.TAUGHT_MARGIN * standard.get("step", (0, 0))[1]
        rest = round(tuning.STUCK_MARGIN * extents.get("rest", (0, 0))[1])
        return replace(
            self,
            summary=replace(self.summary, taught=True),
            limits=widened(self.limits),
            gates=widened(self.gates),
            step_limit=max(self.step_limit, step),
            step_gate=max(self.step_gate, step),
            held=self.held and self.held.knowing([end for side in _HELD for end in standard.get(side, ())]),
            taught_rest=rest,
        )

    def at_least_as_wide_as(self, other: "Normal") -> "Normal":
        """About its own centres. A tag that has moved to a new state still wanders as far as it did."""

        def widened(ours: Mapping[str, Range], theirs: Mapping[str, Range]) -> dict[str, Range]:
            ranges = dict(ours)
            for name in ours.keys() & theirs.keys():
                factor = 1.0 if MEASURE[name].per == "one" else scale
                centre, (low, middle, high) = ours[name].centre, theirs[name]
                ranges[name] = ours[name].covering(
                    centre - factor * (middle - low), centre + factor * (high - middle)
                )
            return ranges

        scale, stuck_after = other.scaling.unit / self.scaling.unit, self.rests.stuck_after
        return replace(
            self,
            summary=replace(self.summary, enough=self.summary.enough or other.summary.enough),
            wander={aspect: max(own, other.wander[aspect]) for aspect, own in self.wander.items()},
            limits=widened(self.limits, other.limits),
            gates=widened(self.gates, other.gates),
            step_limit=max(self.step_limit, scale * other.step_limit),
            step_gate=max(self.step_gate, scale * other.step_gate),
            rests=replace(
                self.rests, stuck_after=stuck_after and max(stuck_after, other.rests.stuck_after or 0)
            ),
        )

    def extents(self, stretch: Stretch) -> Extents:
        """How far every measure goes within these readings, in their own units."""
        values = self.scaling.standard(stretch)
        features = self.blocks.features(values)
        held = held_levels(features["mean"], self.blocks.per_sunset)
        found = self.blocks.measures(features) | {"step": np.abs(steps(values))}
        found |= dict(zip(_HELD, (held[held < 0], held[held > 0]), strict=True))
        known = {name: series[~np.isnan(series)] for name, series in found.items()}
        return {
            name: (self.scaling.to_units(name, series.min()), self.scaling.to_units(name, series.max()))
            for name, series in known.items()
            if series.size
        }

    def pack(self) -> bytes:
        return self._packed

    @staticmethod
    def unpack(data: bytes) -> "Normal":
        if data[0] != _FORMAT:
            raise SpcmonError(f"store: it holds a normal in the unknown format {data[0]}. Upgrade spcmon.")
        return _NORMAL.validate_json(bytes(data[1:]))

    def digest(self) -> str:
        return self._digest

    @cached_property
    def _digest(self) -> str:
        return sha256(self.pack()).hexdigest()

    @cached_property
    def _packed(self) -> bytes:
        return bytes([_FORMAT]) + _JSON.encode(self).encode()

    def __reduce__(self) -> tuple[Callable[[bytes], "Normal"], tuple[bytes]]:
        """It goes to a worker with every check, and mostly comes back unchanged. Then it is not built again."""
        _SENT[self._packed] = self
        return _received, (self._packed,)


def _received(packed: bytes) -> Normal:
    if (normal := _SENT.get(packed)) is None:
        normal = Normal.unpack(packed)
        vars(normal)["_packed"] = packed
    return normal


_NORMAL = TypeAdapter(Normal)
_SENT: WeakValueDictionary[bytes, Normal] = WeakValueDictionary()
# dataclasses.asdict would copy every number first.
_JSON = json.JSONEncoder(
    sort_keys=True,
    separators=(",", ":"),
    check_circular=False,
    default=lambda part: {field.name: getattr(part, field.name) for field in fields(part)},
)


def overall_wander(wander: Mapping[str, float], aspect: str) -> float:
    """With the doubt that the other aspects cast on it: a moving level, for one, widens the spread."""
    if aspect == "level":
        return max(wander["level"], wander["shape"])
    return max(wander[aspect], wander["shape"], wander["level"] / 2, wander["spread"] / 2)


def merged(first: Extents, second: Extents) -> Extents:
    both = {
        name: (min(low, first[name][0]), max(high, first[name][1]))
        for name, (low, high) in second.items()
        if name in first
    }
    return first | second | both


def _with_room(name: str, centre: float, low: float, high: float) -> tuple[float, float]:
    below, above = centre - low, high - centre
    if MEASURE[name].lagged:  # what went up may come down
        below = above = max(below, above)
    return centre - tuning.TAUGHT_MARGIN * below, centre + tuning.TAUGHT_MARGIN * above
