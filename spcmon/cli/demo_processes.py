"""The demo's simulated processes. Each gives what its table logs at tick `n`, for as long as it is asked."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

HISTORY = 2700  # ticks that have passed when the demo starts
UNIT_BASELINE = 1500
SPLITS_AT, METER_FAILS_AT, NEW_TOOL_AT = 2100, 2400, 2510
# A run of one product begins with a stop for the changeover, and has a jam in its middle.
_RUN, _CHANGEOVER, _JAM = 430, 40, range(250, 270)
_SAMPLE_EVERY = 24  # ticks; two minutes

Row = tuple[float | str, ...]


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[str, ...]
    row: Callable[[Generator, int], Row | None]
    seed: int = 0


def _lines(random: Generator, n: int) -> Row:
    fill, oven, bearing, wobble = random.standard_normal(4)
    if n >= SPLITS_AT:
        # Two clusters that together keep mean 0 and sd 1, as when one of two filling heads drifts.
        fill = 0.94 * random.choice([-1, 1]) + np.sqrt(1 - 0.94**2) * fill
    load = 60 + 25 * np.sin(n / 23) + 8 * np.sin(n / 170) + 3 * wobble
    return _logged(
        500 + 1.5 * fill, 180 + 0.8 * oven, 35 + 0.004 * load**2 + (0.3 + load / 150) * bearing, load
    )


def _cooling(random: Generator, n: int) -> Row:
    noise = random.standard_normal(6)
    load = np.sin(n / 19) + 0.6 * np.sin(n / 47) + 0.1 * noise[5]
    bias = 2.0 * (n >= METER_FAILS_AT)  # a tenth of the range that the load gives the water
    return _logged(
        40 + 8 * load + 0.4 * noise[0],
        310 + 45 * load + 3 * noise[1],
        6 + 0.7 * load + 0.05 * noise[2],
        52 + 6 * load + 0.4 * noise[3] + bias,
        68 + 3 * load + 0.3 * noise[4],
    )


def _canning(random: Generator, n: int) -> Row:
    run, age = divmod(n, _RUN)
    product, mean, sd = (("small", 332, 1.2), ("large", 503, 1.6))[run % 2]
    if age < _CHANGEOVER or age in _JAM:
        return 0.0, "STOP", product
    since_start = age - (_JAM.stop if age >= _JAM.stop else _CHANGEOVER)
    foam = 12 * np.exp(-since_start / 5)  # the first cans after a start are underfilled
    return *_logged(mean - foam + sd * random.standard_normal()), "RUN", product


def _gauge(random: Generator, n: int) -> Row | None:
    if n % _SAMPLE_EVERY >= 5:
        return None
    return _logged(25 + 0.018 * (n >= NEW_TOOL_AT) + 0.01 * random.standard_normal())


def _logged(*values: float) -> Row:
    return tuple(round(float(value), 3) for value in values)


def _numbers(*names: str) -> tuple[str, ...]:
    return tuple(f"{name} REAL" for name in names)


TABLES = (
    # With this seed, no reading of the splitting line strays past a control limit by chance.
    Table(
        "simulated_lines",
        _numbers("fill_weight", "oven_temperature", "bearing_temperature", "load"),
        _lines,
        2078,
    ),
    Table(
        "simulated_cooling",
        _numbers("feed", "power", "pressure", "cooling_water", "outlet_temperature"),
        _cooling,
    ),
    Table("simulated_canning", ("volume REAL", "state TEXT", "product TEXT"), _canning),
    # Nor does a subgroup, before the new tool.
    Table("simulated_gauge", _numbers("diameter"), _gauge, 2),
)
