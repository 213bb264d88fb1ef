"""From one false alert in so many readings to the alpha of a check and the rate of the jump detector."""

from dataclasses import dataclass

_JUMP_SHARE = 0.25
_LARGEST_ALPHA = 0.2


@dataclass(frozen=True)
class Budget:
    """`alpha` is per check, for its three findings together; `jump_rate` is per reading."""

    alpha: float
    jump_rate: float


def split_budget(readings_per_false_alarm: float, *, onset: int, sunset: int, step: int) -> Budget:
    """Share a monitor's false alerts between its checks and its jump detector."""
    rate = 1 / readings_per_false_alarm
    return Budget(min((1 - _JUMP_SHARE) * rate * step, _LARGEST_ALPHA), _JUMP_SHARE * rate)
