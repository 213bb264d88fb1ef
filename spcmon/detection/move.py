"""A change of level or spread, once it has been tested and measured."""

from dataclasses import dataclass
from typing import Literal

from spcmon.stats import Array


@dataclass(frozen=True, eq=False)
class Move:
    """A `form` that begins at `start`. `size` is the shift in the window's units, or the ratio of spreads.

    `fitted` is the mean, or the log of the sd, that was taken out of each reading, and `curve` the part
    of it that lies along the background. For several steps, `steps` has the position of each and the size
    of the change after it, and `size` is the largest of those. `in_innovations` is set when it is the
    reading-to-reading noise whose spread has changed.
    """

    p_value: float
    size: float
    form: Literal["step", "ramp"]
    start: int
    fitted: Array
    curve: Array
    steps: tuple[tuple[int, float], ...] = ()
    in_innovations: bool = False
