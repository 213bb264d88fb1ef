"""Readings parked on disk, and handed back in time order a slice at a time.

An import reads its whole file into a spool before it takes a lock, so a daemon never waits for parsing.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.int64]
Values = NDArray[np.float64]

SLICE = 200_000
_STRIDE = 1000


class _Block(NamedTuple):
    offset: int
    size: int
    first: int
    last: int


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._blocks: defaultdict[str, list[_Block]] = defaultdict(list)

    def add(self, series: str, times: Times, values: Values) -> None:
        if len(times):
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(times.astype(np.int64).tobytes() + values.astype(np.float64).tobytes())
            self._blocks[series].append(_Block(offset, len(times), int(times.min()), int(times.max())))

    @property
    def counts(self) -> dict[str, int]:
        return {series: sum(block.size for block in blocks) for series, blocks in self._blocks.items()}

    def slices(self, series: str) -> Iterator[tuple[Times, Values]]:
        """Readings that share a time are in the same slice, in the order they were added."""
        blocks = self._blocks[series]
        picks = np.sort(np.concatenate([np.sort(self._read(block)[0])[::_STRIDE].copy() for block in blocks]))
        starts = np.unique(picks[:: max(1, SLICE // _STRIDE)]).tolist()
        for start, end in pairwise([*starts, max(block.last for block in blocks) + 1]):
            parts = []
            for block in blocks:
                if block.first < end and block.last >= start:
                    times, values = self._read(block)
                    inside = (times >= start) & (times < end)
                    parts.append((times[inside], values[inside]))
            times, values = (np.concatenate(column) for column in zip(*parts, strict=True))
            order = np.argsort(times, kind="stable")
            yield times[order], values[order]

    def _read(self, block: _Block) -> tuple[Times, Values]:
        self._file.seek(block.offset)
        data = self._file.read(16 * block.size)
        return np.frombuffer(data, np.int64, block.size), np.frombuffer(
            data, np.float64, offset=8 * block.size
        )
