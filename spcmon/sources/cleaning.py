"""From one tag's rows to its readings: leaving out the unusable, joining a predictor, resampling."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spcmon.config.schema import Monitor
from spcmon.monitoring.readings import Flaw, Readings, Rows, Times, Values

Flaws = NDArray[np.uint8]
# Without `max_gap`, a stored-on-change value is carried forward for this many resampling intervals.
_CARRY = 100


@dataclass(frozen=True)
class Raw:
    """Every row of a tag, with its flaw, or 0 for none."""

    times: Times
    values: Values
    flaws: Flaws
    predictor: Values | None

    def __getitem__(self, part: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Raw":
        predictor = None if self.predictor is None else self.predictor[part]
        return Raw(self.times[part], self.values[part], self.flaws[part], predictor)

    @staticmethod
    def join(parts: list["Raw"], with_predictor: bool) -> "Raw":
        if len(parts) == 1:
            return parts[0]
        return Raw(
            np.concatenate([np.empty(0, np.int64), *(part.times for part in parts)]),
            np.concatenate([np.empty(0), *(part.values for part in parts)]),
            np.concatenate([np.empty(0, np.uint8), *(part.flaws for part in parts)]),
            np.concatenate([[], *(p.predictor for p in parts if p.predictor is not None)])
            if with_predictor
            else None,
        )

    def flag(self, which: NDArray[np.bool_], flaw: Flaw) -> "Raw":
        """A row keeps the first flaw found in it."""
        return replace(self, flaws=np.where(which & (self.flaws == 0), np.uint8(flaw), self.flaws))

    def rows(self, misdated: dict[str, int]) -> Rows:
        readings = Readings(self.times, self.values, self.predictor)
        flawed = self.flaws != 0
        if not flawed.any():
            return Rows(readings, misdated=misdated)
        return Rows(readings[~flawed], self.times[flawed], self.flaws[flawed], misdated)


def flag_values(raw: Raw, entry: Monitor, *, is_predictor: bool) -> Raw:
    raw = raw.flag(~np.isfinite(raw.values), Flaw.NOT_A_NUMBER)
    if entry.sentinels:
        raw = raw.flag(_is_sentinel(raw.values, entry.sentinels), Flaw.SENTINEL)
    if entry.valid_range and not is_predictor:
        raw = raw.flag(
            (raw.values < entry.valid_range[0]) | (raw.values > entry.valid_range[1]), Flaw.OUT_OF_RANGE
        )
    if raw.predictor is not None:
        raw = raw.flag(
            ~np.isfinite(raw.predictor) | _is_sentinel(raw.predictor, entry.sentinels), Flaw.NO_PREDICTOR
        )
    return raw


def _is_sentinel(values: Values, sentinels: list[float]) -> NDArray[np.bool_]:
    # A column of 4-byte floats gives 888.8 back as 888.799988.
    return np.asarray(np.isclose(values[:, None], sentinels, rtol=1e-7, atol=0).any(axis=1))


def in_order(raw: Raw, entry: Monitor) -> Raw:
    if (raw.times[1:] > raw.times[:-1]).all():
        return raw
    # Rows that share a time need an order that does not depend on the database. Ordering them by value
    # would draw ramps that were never in the process, so they go by a scramble of the value's bits.
    bits = raw.values.view(np.uint64) ^ raw.times.view(np.uint64)
    scrambled = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    predictor = raw.values if raw.predictor is None else raw.predictor
    raw = raw[np.lexsort((raw.flaws, predictor, scrambled, raw.times))]
    if entry.duplicates == "keep":
        return raw
    repeated = (raw.times[1:] == raw.times[:-1]) & (raw.values[1:] == raw.values[:-1]) & (raw.flaws[:-1] == 0)
    if raw.predictor is not None:
        repeated &= raw.predictor[1:] == raw.predictor[:-1]
    return raw.flag(np.r_[False, repeated], Flaw.DUPLICATE)


def join_as_of(raw: Raw, other: Raw, tolerance: int) -> Raw:
    """Each row gets the other tag's latest usable value, if that is no older than `tolerance`."""
    other = other[other.flaws == 0]
    latest = other.times.searchsorted(raw.times, side="right") - 1
    found = latest >= 0
    found[found] = raw.times[found] - other.times[latest[found]] <= tolerance
    predictor = np.full(len(raw.times), np.nan)
    predictor[found] = other.values[latest[found]]
    return replace(raw, predictor=predictor).flag(~found, Flaw.NO_PREDICTOR)


def look_back(entry: Monitor) -> int:
    """How long before a reading's time the rows that make it up may be."""
    if entry.resample is None:
        return 0
    return entry.resample if entry.resample_by == "mean" else entry.max_gap or _CARRY * entry.resample


def resample(raw: Raw, entry: Monitor, until: int | None) -> Raw:
    """Readings for the intervals that are over: by `until`, or else by the last row. Never by the clock."""
    if entry.resample is None or not len(raw.times):
        return raw
    until = int(raw.times[-1]) if until is None else until
    if entry.resample_by == "last":
        return _carry_forward(raw[raw.flaws != Flaw.DUPLICATE], entry.resample, look_back(entry), until)
    raw = replace(raw, times=raw.times // entry.resample * entry.resample)
    raw = raw[raw.times + entry.resample <= until]
    usable = raw[raw.flaws == 0]
    starts, bucket, counts = np.unique(usable.times, return_inverse=True, return_counts=True)
    predictor = None if usable.predictor is None else np.bincount(bucket, usable.predictor) / counts
    means = Raw(
        starts, np.bincount(bucket, usable.values) / counts, np.zeros(len(starts), np.uint8), predictor
    )
    both = Raw.join([means, raw[raw.flaws != 0]], predictor is not None)
    return both[np.argsort(both.times, kind="stable")]


def _carry_forward(raw: Raw, interval: int, longest: int, until: int) -> Raw:
    first = -(-raw.times // interval)
    last = np.minimum(np.r_[raw.times[1:], until] - 1, raw.times + longest) // interval
    counts = np.maximum(last - first + 1, 0)
    row = np.repeat(np.arange(len(counts)), counts)
    tick = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    return replace(raw[row], times=tick * interval)
