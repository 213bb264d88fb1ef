"""Readings in time order, and the rows that were left out from among them."""

import json
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.stretch import Stretch
from spcmon.errors import SpcmonError

Times = NDArray[np.int64]
Values = NDArray[np.float64]
Span = tuple[int, int]  # the times of a first and a last reading
Columns = Mapping[str, Values]
PREDICTOR, SUBGROUP = "predictor", "subgroup"
_HEADER = struct.Struct("<B?I")  # the format, whether there is a predictor, the count
_NAMED_HEADER = struct.Struct("<BII")  # the format, the length of the names, the count
_NO_TIMES, _NO_FLAWS = np.empty(0, np.int64), np.empty(0, np.uint8)


@dataclass(frozen=True)
class Readings:
    times: Times
    values: Values
    # What else is known at each reading. Predictors are always finite; any other is NaN where unknown.
    columns: Columns = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: slice | NDArray[np.bool_] | NDArray[np.int64]) -> "Readings":
        columns = self.columns and {name: column[part] for name, column in self.columns.items()}
        return Readings(self.times[part], self.values[part], columns)

    def __add__(self, later: "Readings") -> "Readings":
        return Readings.joined([self, later])

    @staticmethod
    def joined(parts: Sequence["Readings"]) -> "Readings":
        """With the columns that all have, empty parts aside."""
        parts = [part for part in parts if len(part.times)] or parts[-1:]
        shared = [name for name in parts[0].columns if all(name in part.columns for part in parts)]
        return Readings(
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.values for part in parts]),
            {name: np.concatenate([part.columns[name] for part in parts]) for name in shared},
        )

    @staticmethod
    def of(times: Times, stretch: Stretch) -> "Readings":
        columns = {} if stretch.predictor is None else {PREDICTOR: stretch.predictor}
        return Readings(times, stretch.values, columns)

    def with_values(self, values: Values) -> "Readings":
        return Readings(self.times, values, self.columns)

    @property
    def predictor(self) -> Values | None:
        return self.columns.get(PREDICTOR)

    @property
    def stretch(self) -> Stretch:
        return Stretch(self.values, self.predictor)

    def before(self, moment: int) -> int:
        """How many readings are earlier than `moment`."""
        return int(self.times.searchsorted(moment))

    def within(self, spans: Sequence[Span]) -> NDArray[np.bool_]:
        inside = np.zeros(len(self), dtype=bool)
        for first, last in spans:
            inside[self.before(first) : self.before(last + 1)] = True
        return inside

    def outside(self, spans: Sequence[Span]) -> "Readings":
        return self[~self.within(spans)] if spans else self

    def pack(self) -> bytes:
        """A header, then times, values and the columns by name, as little-endian 8-byte numbers.

        Format 1 serves wherever it can, since stores hold its hashes. Format 2 lists the columns' names.
        """
        names = sorted(self.columns)
        columns = [self.columns[name] for name in names]
        if names in ([], [PREDICTOR]):
            header = _HEADER.pack(1, bool(names), len(self))
        else:
            listed = json.dumps(names, separators=(",", ":")).encode()
            header = _NAMED_HEADER.pack(2, len(listed), len(self)) + listed
            # NaN has many bit patterns, and which one arithmetic gives depends on the processor.
            columns = [np.where(np.isnan(column), np.nan, column) for column in columns]
        numbers = (column.astype("<f8", copy=False).tobytes() for column in (self.values, *columns))
        return b"".join([header, self.times.astype("<i8", copy=False).tobytes(), *numbers])

    @staticmethod
    def unpack(data: bytes) -> "Readings":
        if data[0] == 1:
            _, has_predictor, count = _HEADER.unpack_from(data)
            names, start = [PREDICTOR] * has_predictor, _HEADER.size
        elif data[0] == 2:
            _, length, count = _NAMED_HEADER.unpack_from(data)
            start = _NAMED_HEADER.size + length
            names = json.loads(data[_NAMED_HEADER.size : start])
        else:
            raise SpcmonError(f"store: it holds readings in the unknown format {data[0]}. Upgrade spcmon.")
        times = np.frombuffer(data, "<i8", count, start).copy()
        numbers = np.frombuffer(data, "<f8", offset=start + 8 * count).reshape(1 + len(names), count)
        values, *columns = (column.copy() for column in numbers)
        return Readings(times, values, dict(zip(names, columns, strict=True)))

    def digest(self) -> str:
        return sha256(self.pack()).hexdigest()


@dataclass(frozen=True)
class Mark:
    """A place between readings: after the first `ties` of those at `time`."""

    time: int
    ties: int

    @staticmethod
    def after(readings: Readings, count: int) -> "Mark":
        time = int(readings.times[count - 1])
        return Mark(time, count - readings.before(time))

    def count_in(self, readings: Readings) -> int:
        return min(readings.before(self.time) + self.ties, readings.before(self.time + 1))


class Flaw(IntEnum):
    """Why a row is not a reading. The names, in lower case, are shown to people and stored."""

    NULL = 1
    NOT_A_NUMBER = 2
    BAD_QUALITY = 3
    SENTINEL = 4
    OUT_OF_RANGE = 5
    DUPLICATE = 6
    NO_PREDICTOR = 7
    NO_CONTEXT = 8
    NO_RATE = 9
    COUNTER_RESET = 10
    STOPPED = 11
    SETTLING = 12
    NO_SIZE = 13
    NOT_A_COUNT = 14
    # These two are never counted: a row of another mode, and the moment at which a machine started.
    IDLE = 100
    STARTED = 101


# Rows that the plant's own doings account for.
PAUSES = (Flaw.STOPPED, Flaw.SETTLING, Flaw.IDLE, Flaw.STARTED)


@dataclass(frozen=True)
class Rows:
    """All that a source holds for one monitor over some period."""

    readings: Readings
    flawed_times: Times = field(default_factory=lambda: _NO_TIMES)
    flaws: NDArray[np.uint8] = field(default_factory=lambda: _NO_FLAWS)
    # Rows with no place in the period: "future", "bad_time", or waiting for the "repeated_hour" to end.
    misdated: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.readings.times) + len(self.flaws)

    def __add__(self, later: "Rows") -> "Rows":
        flawed_times = np.concatenate([self.flawed_times, later.flawed_times])
        return Rows(self.readings + later.readings, flawed_times, np.concatenate([self.flaws, later.flaws]))

    def between(self, first: int, last: int) -> "Rows":
        readings = self.readings[self.readings.before(first) : self.readings.before(last + 1)]
        if not len(self.flaws):
            return self if len(readings) == len(self.readings) else Rows(readings, misdated=self.misdated)
        flawed = slice(self.flawed_times.searchsorted(first), self.flawed_times.searchsorted(last + 1))
        return Rows(readings, self.flawed_times[flawed], self.flaws[flawed], self.misdated)

    def newest(self) -> int | None:
        return max([*self.readings.times[-1:].tolist(), *self.flawed_times[-1:].tolist()], default=None)

    def left_out(self, first: int, last: int) -> dict[str, int]:
        if not len(self.flaws):
            return {}
        counts = np.bincount(self.between(first, last).flaws)[: Flaw.IDLE]
        return {Flaw(flaw).name.lower(): int(count) for flaw, count in enumerate(counts) if count}

    def pauses(self) -> list[tuple[Flaw, int, int]]:
        """Each stretch of stops, settling or other modes, with its first time and that of what follows it."""
        paused = np.isin(self.flaws, PAUSES)
        moments = np.concatenate([self.flawed_times[paused], self.readings.times])
        kinds = np.concatenate([self.flaws[paused], np.zeros(len(self.readings), np.uint8)])
        order = np.argsort(moments, kind="stable")
        moments, kinds = moments[order], np.where(kinds == Flaw.STARTED, Flaw.SETTLING, kinds)[order]
        starts = np.flatnonzero(np.diff(kinds, prepend=-1))
        ends = np.append(moments[starts[1:]], moments[-1:])
        return [
            (Flaw(kind), first, end)
            for kind, first, end in zip(
                kinds[starts].tolist(), moments[starts].tolist(), ends.tolist(), strict=True
            )
            if kind
        ]

    def all_times(self) -> Times:
        if not len(self.flaws):
            return self.readings.times
        return np.sort(np.concatenate([self.readings.times, self.flawed_times]))


def usual_interval(times: Times) -> float | None:
    """The mean time between readings, with shutdowns cut down to the length of an ordinary pause."""
    steps = times[1:] - times[:-1]
    if len(steps) and steps[0] > 0 and not np.count_nonzero(steps != steps[0]):
        return float(steps[0])
    pauses = np.sort(steps[steps > 0])
    if not len(pauses):
        return None
    return float(np.minimum(pauses, pauses[int(0.95 * (len(pauses) - 1))]).sum() / len(steps))
