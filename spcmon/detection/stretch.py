"""A run of consecutive readings: what every part of detection takes as input."""

from dataclasses import dataclass

from spcmon.stats import Array


@dataclass(frozen=True, eq=False)
class Stretch:
    """Finite readings in time order, and the predictor's value at each if there is one."""

    values: Array
    predictor: Array | None = None

    def __len__(self) -> int:
        return len(self.values)
