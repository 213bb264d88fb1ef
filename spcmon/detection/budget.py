"""From one false alert in so many readings to the alpha of a check and the rate of the jump detector."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from spcmon import tuning

# Beyond this a monitor would hardly ever be out of alert, whatever its budget.
_LARGEST_ALPHA = 0.2


@dataclass(frozen=True)
class Budget:
    """`alpha` is per check, for its three findings together; `jump_rate` is per reading."""

    alpha: float
    jump_rate: float


def split_budget(readings_per_false_alarm: float, *, onset: int, sunset: int, step: int) -> Budget:
    """Share a monitor's false alerts between its checks and its jump detector.

    Checks that overlap tend to raise their false alarms together, and those make a single alert. So
    the smaller the step, the more alpha a check gets beyond its plain share.

    >>> budget = split_budget(525_600, onset=300, sunset=300, step=60)  # a year of minutes
    >>> f"{budget.alpha:.1e} {budget.jump_rate:.1e}"
    '1.1e-04 2.9e-07'
    """
    rate = 1 / readings_per_false_alarm
    alerts_per_check = (1 - tuning.JUMP_SHARE) * rate * step
    alpha = min(alerts_per_check, _LARGEST_ALPHA)
    for _ in range(4):
        alpha = min(alerts_per_check / _share_that_lead(alpha, onset, sunset, step), _LARGEST_ALPHA)
    return Budget(alpha, tuning.JUMP_SHARE * rate)


def _share_that_lead(alpha: float, onset: int, sunset: int, step: int) -> float:
    """The share of false alarms that are the first of their clump.

    This is the function nu of D. Siegmund and B. Yakir, "The Statistics of Gene Mapping", Springer (2007).
    """
    # How much of the correlation between two checks is lost with one step: a reading enters the
    # sunset, one passes to the onset, and one leaves.
    lost = step * (1 / onset + 1 / sunset - 1 / (onset + sunset))
    half = math.sqrt(-math.log(alpha) * lost)
    below = NormalDist().cdf(half)
    return min(2 * half * (below - 0.5) / (half * below + NormalDist().pdf(half)), 1.0)
