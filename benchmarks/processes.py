"""Simulated processes for the benchmarks. Each takes a random generator and a length."""

import numpy as np
from scipy.signal import lfilter

BURN_IN = 1000


def normal(rng, n):
    return rng.standard_normal(n)


def student(freedom):
    return lambda rng, n: rng.standard_t(freedom, n) * np.sqrt(1 - 2 / freedom)


def gamma(shape):
    return lambda rng, n: (rng.gamma(shape, size=n) - shape) / np.sqrt(shape)


def uniform(rng, n):
    return np.sqrt(12) * (rng.random(n) - 0.5)


def two_clusters(rng, n):
    """Mean 0 and sd 1, from clusters 1.65 apart; the lower is half as wide again as the upper."""
    upper = rng.random(n) < 0.5
    return np.where(upper, 0.827, -0.827) + np.where(upper, 0.441, 0.662) * normal(rng, n)


def autoregressive(memory, shocks=normal):
    """Unit variance, with this correlation between neighbours."""
    gain = np.sqrt(1 - memory**2)
    return lambda rng, n: lfilter([gain], [1, -memory], shocks(rng, BURN_IN + n))[BURN_IN:]


def wandering(rng, n):
    """Measurement noise on top of a slow process a quarter of its variance."""
    return normal(rng, n) + 0.5 * autoregressive(0.95)(rng, n)


def noisy_spells(rng, n):
    return normal(rng, n) * np.exp(0.5 * autoregressive(0.9)(rng, n))


def spiky(rng, n):
    return normal(rng, n) + np.where(rng.random(n) < 0.01, 15.0, 0.0)


def rounded(rng, n):
    return np.rint(normal(rng, n))


def held(rng, n):
    return np.repeat(normal(rng, n // 5 + 1), 5)[:n]


IN_CONTROL = {
    "normal": normal,
    "Student t3": student(3),
    "exponential": gamma(1),
    "1% spikes of 15 sd": spiky,
    "rounded to 1 sd": rounded,
    "held for 5 rows": held,
    "AR(1) 0.5": autoregressive(0.5),
    "AR(1) 0.9": autoregressive(0.9),
    "AR(1) 0.98": autoregressive(0.98),
    "AR(1) 0.8, t4 shocks": autoregressive(0.8, student(4)),
    "noise on slow wander": wandering,
    "noisy spells": noisy_spells,
}
