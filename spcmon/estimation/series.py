"""Fourier coefficients and their Efromovich-Pinsker shrinkage.

Equation numbers are those of Efromovich, "Estimation of the density of regression errors",
Annals of Statistics 33 (2005).
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spcmon.stats import Array

# The integrals over frequency in (B.6) and (B.7) are taken by the midpoint rule, with this many
# nodes to a unit of frequency. The result is valid within REACH of the origin, and repeats beyond.
NODES = 2
REACH = math.pi * NODES

_CHUNK = 4096


def log_factor(n: int) -> float:
    """The slowly growing b_n of section 3.3."""
    return 4 + math.log(math.log(n + 20))


@lru_cache(maxsize=1024)
def block_lengths(n: int) -> tuple[int, ...]:
    """1, 4, 9, ...: as many blocks as first reach the cutoff n^(1/5) b_n."""
    cutoff = n**0.2 * log_factor(n)
    lengths = [1]
    while sum(lengths) < cutoff:
        lengths.append((len(lengths) + 1) ** 2)
    return tuple(lengths)


def cosine_coefficients(z: Array) -> Array:
    """Shrunk coefficients of sqrt(2) cos(pi j z), j = 1, 2, ..., for a sample on [0, 1]: (B.9), (B.10)."""
    lengths = block_lengths(z.size)
    empirical = cosine_means(z, sum(lengths) + 1)[1:]
    return _shrink(empirical, lengths, 1, z.size)


def cosine_density(coefficients: Array, z: Array) -> Array:
    """The series (B.8), which may dip below zero."""
    return cosine_series(np.concatenate(([1.0], coefficients)), z)


def characteristic_coefficients(z: Array, n: int) -> Array:
    """The empirical characteristic function at the nodes, shrunk by (B.6), as real and imaginary pairs.

    `z` holds those values of a sample of `n` that lie within REACH; others would fold back into it.
    """
    lengths = block_lengths(n)
    sums = _harmonic_sums(z / NODES, NODES * sum(lengths), halfway=True)
    return _shrink(sums.view(np.float64) / n, lengths, 2 * NODES, n, pairs=True)


def characteristic_density(coefficients: Array, z: Array) -> Array:
    """The inversion (B.7), which may dip below zero."""
    half_turn = np.exp(-0.5j * z / NODES)
    turn, total = half_turn**2, np.zeros(z.shape, dtype=np.complex128)
    for value in coefficients.view(np.complex128)[::-1]:
        total = total * turn + value
    return (total * half_turn).real / (math.pi * NODES)


def cosine_means(z: Array, count: int) -> Array:
    """Sample means of the first `count` functions of the basis 1, sqrt(2) cos(pi z), ..."""
    means = _harmonic_sums(math.pi * z, count).real * (math.sqrt(2) / z.size)
    means[0] = 1.0
    return means


def cosine_series(coefficients: Array, z: Array) -> Array:
    """The series on that basis, by Clenshaw's recurrence: one cosine a point, and no matrix."""
    if coefficients.size == 1:
        return np.full(z.shape, coefficients[0])
    twice_cosine = 2 * np.cos(math.pi * z)
    last = before = np.zeros(z.shape)
    for coefficient in coefficients[:0:-1].tolist():
        last, before = coefficient + twice_cosine * last - before, last
    series: Array = coefficients[0] + math.sqrt(2) * (0.5 * twice_cosine * last - before)
    return series


def _shrink(
    empirical: Array, lengths: tuple[int, ...], per_unit: int, n: int, *, pairs: bool = False
) -> Array:
    """Weigh each block by its share of signal, in place, and drop the silent blocks at the end."""
    start = kept = 0
    for k, length in enumerate(lengths, 1):
        block = empirical[start : start + length * per_unit]
        start += block.size
        energy = float(block.dot(block)) / block.size * (2 if pairs else 1)
        if energy > (1 + math.log(2 + k) ** -2) / n:
            block *= 1 - 1 / (n * energy)
            kept = start
        else:
            block.fill(0.0)
    return empirical[:kept]


def _harmonic_sums(angles: Array, count: int, *, halfway: bool = False) -> NDArray[np.complex128]:
    """Sums of exp(i j angle) for j = 0, ..., count - 1, or for j + 1/2 if `halfway`.

    Writing j = side * a + b turns them into one small matrix product of powers, so each value
    costs a single exponential instead of `count`.
    """
    side = math.isqrt(count - 1) + 1
    sums = np.zeros((side, side), dtype=np.complex128)
    for start in range(0, angles.size, _CHUNK):
        half_turn = np.exp(0.5j * angles[start : start + _CHUNK])
        turn = half_turn * half_turn
        fine, coarse = np.empty((2, side, turn.size), dtype=np.complex128)
        fine[0] = 1.0
        for b in range(1, side):
            np.multiply(fine[b - 1], turn, out=fine[b])
        stride = fine[-1] * turn
        coarse[0] = half_turn if halfway else 1.0
        for a in range(1, side):
            np.multiply(coarse[a - 1], stride, out=coarse[a])
        sums += coarse @ fine.T
    return sums.ravel()[:count]
