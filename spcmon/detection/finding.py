"""The verdict on one kind of change."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A statistic, its threshold, the chance of one so large without drift, and the size of the change.

    For level and spread the statistic is a normal score. For shape it is the weighted distance between
    the two densities or, with the paper's test, their plain L2 distance.

    `effect` is the signed shift in onset sds for level, the ratio of sunset sd to onset sd for spread,
    and for shape the kernel distance: the L2 distance between the two sides, lightly smoothed.
    """

    statistic: float
    threshold: float
    p_value: float
    effect: float

    @property
    def drift(self) -> bool:
        return self.statistic > self.threshold
