"""A simulated unit: a few sluggish causes that all of its tags share."""

import numpy as np
from scipy.signal import lfilter

NAMES = ["flow", "load", "power", "pressure", "speed", "temperature"]


def unit(seed, size, tags=6):
    rng = np.random.default_rng(seed)
    causes = lfilter([0.6], [1, -0.8], rng.normal(size=(size, 2)), axis=0)
    angles = np.arange(tags) * np.pi / tags
    return 50 + 5 * causes @ [np.cos(angles), np.sin(angles)] + rng.normal(0, 0.5, (size, tags))


def columns_of(table):
    return dict(zip(NAMES, table.T, strict=True))
