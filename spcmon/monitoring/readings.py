"""Readings in time order, and the rows that were left out from among them."""

import struct
from dataclasses import dataclass, field
from enum import IntEnum
from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.stretch import Stretch

Times = NDArray[np.int64]
Values = NDArray[np.float64]
_HEADER = struct.Struct("<B?I")
_NO_TIMES, _NO_FLAWS = np.empty(0, np.int64), np.empty(0, np.uint8)


@dataclass(frozen=True)
class Readings:
    times: Times
    values: Values
    predictor: Values | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: slice | NDArray[np.bool_]) -> "Readings":
        return Readings(
            self.times[part], self.values[part], None if self.predictor is None else self.predictor[part]
        )

    def __add__(self, later: "Readings") -> "Readings":
        predictor = None
        if self.predictor is not None and later.predictor is not None:
            predictor = np.concatenate([self.predictor, later.predictor])
        return Readings(
            np.concatenate([self.times, later.times]), np.concatenate([self.values, later.values]), predictor
        )

    @property
    def stretch(self) -> Stretch:
        return Stretch(self.values, self.predictor)

    def before(self, moment: int) -> int:
        """How many readings are earlier than `moment`."""
        return int(self.times.searchsorted(moment))

    def pack(self) -> bytes:
        """Format 1: a header, then times, values and any predictor as little-endian 8-byte columns."""
        columns = [self.times.astype("<i8"), self.values.astype("<f8")]
        if self.predictor is not None:
            columns.append(self.predictor.astype("<f8"))
        return _HEADER.pack(1, self.predictor is not None, len(self)) + b"".join(c.tobytes() for c in columns)

    @staticmethod
    def unpack(data: bytes) -> "Readings":
        _, has_predictor, count = _HEADER.unpack_from(data)
        times = np.frombuffer(data, "<i8", count, _HEADER.size)
        rest = np.frombuffer(data, "<f8", offset=_HEADER.size + 8 * count)
        return Readings(times.copy(), rest[:count].copy(), rest[count:].copy() if has_predictor else None)

    def digest(self) -> str:
        return sha256(self.pack()).hexdigest()


class Flaw(IntEnum):
    """Why a row is not a reading. The names, in lower case, are shown to people and stored."""

    NULL = 1
    NOT_A_NUMBER = 2
    BAD_QUALITY = 3
    SENTINEL = 4
    OUT_OF_RANGE = 5
    DUPLICATE = 6
    NO_PREDICTOR = 7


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
        counts = np.bincount(self.between(first, last).flaws)
        return {Flaw(flaw).name.lower(): int(count) for flaw, count in enumerate(counts) if count}

    def all_times(self) -> Times:
        if not len(self.flaws):
            return self.readings.times
        return np.sort(np.concatenate([self.readings.times, self.flawed_times]))


def usual_interval(times: Times) -> float | None:
    """The mean time between readings, with shutdowns cut down to the length of an ordinary pause."""
    steps = times[1:] - times[:-1]
    pauses = np.sort(steps[steps > 0])
    if not len(pauses):
        return None
    return float(np.minimum(pauses, pauses[int(0.95 * (len(pauses) - 1))]).sum() / len(steps))
