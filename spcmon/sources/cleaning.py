"""From one tag's rows to its readings: leaving out the unusable, and resampling."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spcmon.config.entry import Monitor
from spcmon.estimation.arrays import LARGEST
from spcmon.learning.adjustment import SIZE
from spcmon.monitoring.readings import PAUSES, PREDICTOR, Columns, Flaw, Readings, Rows, Times, Values
from spcmon.monitoring.unit_readings import MEMBER
from spcmon.stats.circular import turn

Flaws = NDArray[np.uint8]
Mask = NDArray[np.bool_]
# The columns that say what the plant was doing, until `context` has made use of them.
RUNNING, MODE, WEAR = "running", "mode", "wear"
WHOSE = "whose"  # in a tall table, the tag of a unit that a row is of
# Without `max_gap`, a stored-on-change value is carried forward for this many resampling intervals.
CARRY = 100


@dataclass(frozen=True)
class Raw:
    """Every row of a tag, with its flaw, or 0 for none."""

    times: Times
    values: Values
    flaws: Flaws
    columns: Columns

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Raw":
        columns = {name: column[part] for name, column in self.columns.items()}
        return Raw(self.times[part], self.values[part], self.flaws[part], columns)

    @staticmethod
    def join(parts: list["Raw"], names: Iterable[str]) -> "Raw":
        if len(parts) == 1:
            return parts[0]
        return Raw(
            np.concatenate([np.empty(0, np.int64), *(part.times for part in parts)]),
            np.concatenate([np.empty(0), *(part.values for part in parts)]),
            np.concatenate([np.empty(0, np.uint8), *(part.flaws for part in parts)]),
            {name: np.concatenate([np.empty(0), *(part.columns[name] for part in parts)]) for name in names},
        )

    def flag(self, which: NDArray[np.bool_], flaw: Flaw) -> "Raw":
        """A row keeps the first flaw found in it."""
        return replace(self, flaws=np.where(which & (self.flaws == 0), np.uint8(flaw), self.flaws))

    def overrule(self, which: NDArray[np.bool_], flaw: Flaw) -> "Raw":
        """For a flaw that accounts for any other, as a stop does for a sensor that reads nothing."""
        return replace(self, flaws=np.where(which, np.uint8(flaw), self.flaws))

    def with_column(self, name: str, column: Values) -> "Raw":
        """`column` is NaN where it is unknown. Without its predictor a row cannot be judged."""
        raw = replace(self, columns={**self.columns, name: column})
        return raw.flag(np.isnan(column), Flaw.NO_PREDICTOR) if name.startswith(PREDICTOR) else raw

    def as_unit(self) -> "Raw":
        """A unit's row is usable if any of its tags is."""
        tags = [column for name, column in self.columns.items() if name.startswith(MEMBER)]
        return self.flag(np.asarray(np.isnan(tags).all(axis=0)), Flaw.NULL)

    def within(self, start: int, stop: int | None) -> "Raw":
        """Of rows in time order."""
        if not len(self.times) or (self.times[0] >= start and (stop is None or self.times[-1] < stop)):
            return self
        return self[self.times.searchsorted(start) : None if stop is None else self.times.searchsorted(stop)]

    def rows(self, misdated: dict[str, int]) -> Rows:
        readings = Readings(self.times, self.values, self.columns)
        if not np.count_nonzero(self.flaws):
            return Rows(readings, misdated=misdated)
        flawed = self.flaws != 0
        return Rows(readings[~flawed], self.times[flawed], self.flaws[flawed], misdated)


def flag_values(raw: Raw, entry: Monitor, *, joined_as: str | None) -> Raw:
    """`joined_as` names the column of other readings that these values are to become."""
    raw = raw.flag(~np.isfinite(raw.values), Flaw.NOT_A_NUMBER)
    if entry.sentinels and (joined_as is None or joined_as.startswith(PREDICTOR)):
        raw = raw.flag(_is_sentinel(raw.values, entry.sentinels), Flaw.SENTINEL)
    if entry.valid_range and joined_as is None:
        raw = raw.flag(
            (raw.values < entry.valid_range[0]) | (raw.values > entry.valid_range[1]), Flaw.OUT_OF_RANGE
        )
    # Some collectors write the largest float for a fault, and its square overflows.
    raw = raw.flag(np.abs(raw.values) > LARGEST, Flaw.OUT_OF_RANGE)
    for name, column in raw.columns.items():
        # A speed of 0 says that the machine stands, even if 0 is a sentinel for its readings.
        sentinels = entry.sentinels if name.startswith((PREDICTOR, MEMBER)) else []
        usable = (np.abs(column) <= LARGEST) & ~_is_sentinel(column, sentinels)
        if entry.valid_range and name.startswith(MEMBER):
            usable &= (column >= entry.valid_range[0]) & (column <= entry.valid_range[1])
        raw = raw.with_column(name, np.where(usable, column, np.nan))
    return raw


def _is_sentinel(values: Values, sentinels: list[float]) -> NDArray[np.bool_]:
    found = np.zeros(len(values), bool)
    for sentinel in sentinels:
        # A column of 4-byte floats gives 888.8 back as 888.799988, and its largest value with six digits.
        slack = abs(sentinel) * (1e-5 if abs(sentinel) > 1e30 else 1e-7)
        found |= (values >= sentinel - slack) & (values <= sentinel + slack)
    return found


def longest_carry(entry: Monitor) -> int:
    """For how long `resample_by = "last"` carries a value forward."""
    return entry.max_gap or CARRY * (entry.resample or 0)


class Resampler:
    """Takes a tag's rows in order, and gives readings for the intervals that are over.

    A later row shows that an interval is over. The clock never does, or a row that came a moment late
    would change a reading that was already checked.
    """

    def __init__(self, entry: Monitor) -> None:
        assert entry.resample
        self._interval, self._by_mean = entry.resample, entry.resample_by == "mean"
        self._carry, self._is_angle = longest_carry(entry), entry.signal == "angle"
        self._open: list[Raw] = []  # rows whose readings are not all out yet

    def add(self, raw: Raw) -> Raw:
        raw = Raw.join([*self._open, raw], raw.columns)
        newest = int(raw.times[-1])
        self._open = [raw.within(newest - newest % self._interval if self._by_mean else newest, None)]
        return self._resample(raw, newest)

    def close(self, until: int) -> Raw:
        """The rest, once it is known that no row comes before `until`."""
        return self._resample(self._open[0], until)

    def pause(self) -> Raw:
        """The newest row, if it waits for its mean and is a pause. After a stop no later row may come."""
        last = self._open[0][-1:]
        last = last[np.isin(last.flaws, PAUSES) & self._by_mean]
        return replace(last, times=last.times // self._interval * self._interval)

    def _resample(self, raw: Raw, until: int) -> Raw:
        if self._by_mean:
            return _means(raw, self._interval, until, is_angle=self._is_angle)
        return _carry_forward(raw[raw.flaws != Flaw.DUPLICATE], self._interval, self._carry, until)


def _means(raw: Raw, interval: int, until: int, *, is_angle: bool) -> Raw:
    raw = replace(raw, times=raw.times // interval * interval)
    raw = raw[raw.times + interval <= until]
    if MODE in raw.columns:
        # A mean is of one mode: the last that the interval saw.
        modes, last = raw.columns[MODE], raw.times.searchsorted(raw.times, "right") - 1
        raw = raw.flag(modes != modes[last], Flaw.SETTLING)
    usable = raw[raw.flaws == 0]
    starts, bucket, counts = np.unique(usable.times, return_inverse=True, return_counts=True)

    def mean(values: Values, *, is_angle: bool = False) -> Values:
        # From the interval's first value, so that a stuck sensor's mean is that value to the last bit.
        first, known = (
            np.nan_to_num(values[np.cumsum(counts) - counts]),
            np.bincount(bucket, ~np.isnan(values)),
        )
        offsets = turn(values - first[bucket]) if is_angle else values - first[bucket]
        means = np.asarray(
            first + np.bincount(bucket, np.nan_to_num(offsets)) / np.where(known, known, np.nan)
        )
        return means % 360 if is_angle else means

    columns = {name: mean(column) for name, column in usable.columns.items()}
    values = mean(usable.values, is_angle=is_angle)
    if (hours := usable.columns.get(SIZE)) is not None:
        columns[SIZE] = np.bincount(bucket, hours).astype(float)
        values = values + np.bincount(bucket, (usable.values - values[bucket]) * hours) / columns[SIZE]
    means = Raw(starts, values, np.zeros(len(starts), np.uint8), columns)
    both = Raw.join([means, raw[raw.flaws != 0]], columns)
    return both[np.argsort(both.times, kind="stable")]


def _carry_forward(raw: Raw, interval: int, longest: int, until: int) -> Raw:
    first = -(-raw.times // interval)
    last = np.minimum(np.r_[raw.times[1:], until] - 1, raw.times + longest) // interval
    counts = np.maximum(last - first + 1, 0)
    row = np.repeat(np.arange(len(counts)), counts)
    tick = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    return replace(raw[row], times=tick * interval)
