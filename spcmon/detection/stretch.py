"""A run of consecutive readings: what every part of detection takes as input."""

from dataclasses import dataclass

import numpy as np

from spcmon.stats import Array


@dataclass(frozen=True, eq=False)
class Stretch:
    """Finite readings in time order, and the predictor's value at each if there is one."""

    values: Array
    predictor: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, part: slice) -> "Stretch":
        return Stretch(self.values[part], None if self.predictor is None else self.predictor[part])

    def __add__(self, later: "Stretch") -> "Stretch":
        values = np.concatenate((self.values, later.values))
        if self.predictor is None or later.predictor is None:
            return Stretch(values)
        return Stretch(values, np.concatenate((self.predictor, later.predictor)))
