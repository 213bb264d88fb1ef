"""What the recognisers are given, and what they give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.gauge import runs_of
from spcmon.estimation.terms import Mask
from spcmon.stats import Array

Times = NDArray[np.int64]
Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Hint:
    key: str
    value: Any  # as the config has it
    reason: str
    certain: bool = False  # enough so for `init` to write it unasked
    column: str | None = None  # one that only says what the plant was doing, and needs no monitor
    weight: float = 0.0  # of two tags that each follow the other, the one with more is taken for the effect


@dataclass(frozen=True)
class Column:
    """Another column or tag, as of each reading. NaN where it is unknown."""

    values: Array
    labels: tuple[str, ...] = ()  # of a column of text, whose values are then places in this
    is_fresh: bool = True  # whether it is written often enough to be a predictor

    def __getitem__(self, which: Mask | Positions | slice) -> "Column":
        return replace(self, values=self.values[which])

    @cached_property
    def known(self) -> Mask:
        return np.isfinite(self.values)

    @cached_property
    def is_complete(self) -> bool:
        """Enough so to serve as context, since a reading without its context is left out."""
        return bool(self.values.size and self.known.mean() >= 0.9)

    @cached_property
    def levels(self) -> Array:
        """Its different values. Of a measurement, only some."""
        known = self.values[self.known]
        some = np.unique(known[:: known.size // 500 + 1])
        return some if some.size > 250 else np.unique(known)

    @cached_property
    def is_discrete(self) -> bool:
        return bool(self.labels) or bool((self.levels == np.round(self.levels)).all())

    @cached_property
    def runs(self) -> tuple[Positions, Positions]:
        """The start and length of each run of one value, among the rows where it is known."""
        return runs_of(self.values[self.known])


@dataclass(frozen=True)
class History:
    name: str  # of the column, tag or series
    times: Times
    clock: Times  # the same on the plant's clock
    values: Array
    others: Mapping[str, Column] = field(default_factory=dict)
    given: Mapping[str, Array] = field(default_factory=dict)  # the columns of keys that are already set
    in_gaps: Mapping[str, Column] = field(default_factory=dict)  # the others, midway through each long pause

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: Mask | Positions | slice) -> "History":
        return History(
            self.name,
            self.times[which],
            self.clock[which],
            self.values[which],
            {name: column[which] for name, column in self.others.items()},
            {name: column[which] for name, column in self.given.items()},
            self.in_gaps,
        )

    def with_values(self, values: Array) -> "History":
        return replace(self, values=values)


@dataclass(frozen=True)
class Explained:
    """A hint that accounts for part of the readings' variance."""

    hint: Hint  # whose reason is still to be completed with the share
    rest: Array  # the readings less that part
    share: float  # of their variance, out of sample


def means_by(groups: Positions, values: Array) -> Array:
    """The mean of each group, or 0 for an empty one."""
    return np.asarray(np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))


def held_out_means(groups: Positions, stretches: Positions, values: Array) -> Array:
    """For each reading, the mean of its group in all stretches but its own. NaN if they have none."""
    _, cells = np.unique(stretches * (groups.max() + 1) + groups, return_inverse=True)
    total = np.bincount(groups, values)[groups] - np.bincount(cells, values)[cells]
    count = np.bincount(groups)[groups] - np.bincount(cells)[cells]
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def share_explained(values: Array, predicted: Array) -> float:
    """R squared. Where there is no prediction, the mean stands in."""
    errors = values - np.where(np.isnan(predicted), values.mean(), predicted)
    return 1 - float(np.mean(errors**2)) / variance if (variance := float(values.var())) else 0.0


def steps_as_predicted(values: Array, predicted: Array, changes: Positions, width: int) -> bool:
    """Whether the readings step at the `changes` as `predicted` does, by means of `width` readings on each side.

    A slow wanderer may differ between two long runs by chance, but it does not step just where they meet.
    """
    predicted = np.where(np.isnan(predicted), values, predicted)
    changes = changes[(changes >= width) & (changes <= values.size - width)] - width
    seen, expected = (_steps(series, width) for series in (values, predicted))
    noise = float(np.sqrt(np.mean((seen - expected) ** 2)))
    seen, expected = seen[changes], expected[changes]
    agreement, size = float(seen @ expected), float(expected @ expected)
    return size > 0 and agreement > 0.5 * size and agreement > 6 * noise * size**0.5


def _steps(values: Array, width: int) -> Array:
    sums = np.concatenate([[0.0], np.cumsum(values - values.mean())])
    return np.asarray((sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width)


def in_percent(share: float) -> str:
    return f"{min(max(round(100 * share), 1), 99)}%"
