"""The verdict on one kind of change."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A statistic, its threshold, the chance of one so large without drift, and the size of the change.

    `effect` is the signed shift in onset sds for level, the ratio of sunset sd to onset sd for spread,
    and the L2 distance between the two error densities for shape.
    """

    statistic: float
    threshold: float
    p_value: float
    effect: float

    @property
    def drift(self) -> bool:
        return self.statistic > self.threshold
