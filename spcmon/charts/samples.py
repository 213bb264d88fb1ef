"""What a chart's points are made of: single readings, subgroups, or counts with their sample sizes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """An entry for each point. `values` are readings, subgroup means or counts.

    `sizes` are the readings in each subgroup, or the units inspected. `ranges` and `sds` are NaN wherever
    there are not two readings to take them from.
    """

    values: Array
    sizes: Array
    ranges: Array
    sds: Array

    def __len__(self) -> int:
        return self.values.size

    def __getitem__(self, part: slice | NDArray[np.bool_]) -> "Samples":
        return Samples(self.values[part], self.sizes[part], self.ranges[part], self.sds[part])


def singles(values: Array, sizes: Array | None = None) -> Samples:
    """A point for each reading, or for each count with the size of its sample."""
    none = np.full(values.size, np.nan)
    return Samples(values, np.ones(values.size) if sizes is None else sizes, none, none)


def subgroups(values: Array, starts: NDArray[np.intp]) -> Samples:
    """A point for each run of readings. `starts` rise from 0, and the last run goes on to the end.

    >>> samples = subgroups(np.array([1.0, 3.0, 4.0, 5.0, 9.0]), np.array([0, 2]))
    >>> samples.values, samples.ranges
    (array([2., 6.]), array([2., 5.]))
    """
    if not starts.size:
        return singles(values[:0])
    sizes = np.diff(starts, append=values.size)
    # About each subgroup's first reading, so that equal readings have an sd of exactly 0.
    offsets = values - np.repeat(values[starts], sizes)
    means = np.add.reduceat(offsets, starts) / sizes
    squares = np.add.reduceat((offsets - np.repeat(means, sizes)) ** 2, starts)
    ranges = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
    several = np.where(sizes > 1, 1.0, np.nan)
    sds = np.sqrt(squares / np.maximum(sizes - 1, 1))
    return Samples(values[starts] + means, sizes.astype(float), ranges * several, sds * several)


def starts_of(labels: NDArray[np.generic]) -> NDArray[np.intp]:
    """Where the label changes. One that comes back later, as a shift's name does, starts a new subgroup."""
    return np.flatnonzero(np.concatenate(([True], labels[1:] != labels[:-1]))[: labels.size])
