"""Whether an individuals chart suits the readings of a check. Charts and the words beside them both ask here."""

from spcmon.detection.fit import Fit
from spcmon.detection.limits import individuals_limits
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings, Values


def charted(readings: Readings, fit: Fit) -> Readings:
    """Readings that follow a predictor are charted as their errors, since their own swings would hide all else."""
    if (x := readings.predictor) is None:
        return readings
    return Readings(readings.times, (readings.values - fit.regression(x)) / fit.scale(x))


def too_many_beyond(values: Values, low: float, high: float) -> bool:
    """For limits that a steady process crosses at 0.27% of its readings. The margin allows for their own error."""
    return int(((values < low) | (values > high)).sum()) > 2 + 0.02 * values.size


def limits_suit(judged: Sides, fit: Fit, *, drift: bool) -> bool:
    """Individuals limits assume a steady level and independent readings. Otherwise they cross out sound ones."""
    low, high = individuals_limits(judged.onset.values)[1:] if judged.onset.predictor is None else (-3, 3)
    sound = [judged.onset] if drift else [judged.onset, judged.sunset]
    return not any(too_many_beyond(charted(side, fit).values, low, high) for side in sound)
