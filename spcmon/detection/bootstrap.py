"""Windows in which nothing changed, made from the errors of the real one (an autoregressive sieve)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.background import Background
from spcmon.detection.memory import Memory
from spcmon.detection.robust import SPIKE
from spcmon.detection.stretch import Array

Batch = NDArray[np.float32]

# Batches of about this many numbers stay in the processor's cache, and bound the memory used.
_BATCH_NUMBERS = 40_000


@dataclass(frozen=True, eq=False)
class Sieve:
    """Draws `innovations` in blocks, passes them through `memory`, and refits `background`."""

    innovations: Array
    block: int
    memory: Memory
    background: Background

    def replicates(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Batch, Batch]]:
        """Batches of errors and the innovations behind them, `count` rows in all."""
        n = self.innovations.size + self.memory.order
        length, response = self._response(n) if self.memory.order else (n, None)
        rows = max(_BATCH_NUMBERS // length, 1)
        for done in range(0, count, rows):
            shocks = self._draw(min(rows, count - done), length, rng)
            errors = shocks if response is None else _filtered(shocks, response, n)
            yield self.background.refit(errors), shocks[:, : self.innovations.size]

    def _draw(self, rows: int, length: int, rng: np.random.Generator) -> Batch:
        pool = self.innovations.astype(np.float32)
        starts = rng.integers(pool.size, size=(rows, math.ceil(length / self.block)))
        if self.block == 1:
            return pool.take(starts)
        circle = np.concatenate((pool, pool[: self.block]))
        blocks = np.lib.stride_tricks.sliding_window_view(circle, self.block)
        return blocks[starts].reshape(rows, -1)[:, :length]

    def _response(self, n: int) -> tuple[int, NDArray[np.complex64]]:
        """The filter as a frequency response, on a circle long enough for the window's ends to be strangers."""
        from scipy.fft import next_fast_len, rfft

        span = 3 / max(float(self.memory.whitener.sum()), 3 / n)
        length = next_fast_len(n + int(span), real=True)
        response = math.sqrt(self.memory.unexplained) / rfft(self.memory.whitener, length)
        response[0] = 0.0
        return length, response.astype(np.complex64)


def _filtered(shocks: Batch, response: NDArray[np.complex64], n: int) -> Batch:
    from scipy.fft import irfft, rfft

    errors = np.asarray(irfft(rfft(shocks) * response, shocks.shape[1])[:, :n], dtype=np.float32)
    return np.clip(errors, -SPIKE, SPIKE)
