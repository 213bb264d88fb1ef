"""What method 1 left out of a window. Its snapshots do not list that, so it is worked out again."""

import numpy as np

from spcmon.config.rules import Rules
from spcmon.detection.gauge import runs_of
from spcmon.monitoring.check import Sides, split
from spcmon.monitoring.readings import Readings


def split_as_method_1(window: Readings, rules: Rules, reference: Readings | None) -> Sides:
    """Without the runs of one value that were far longer than the window's other runs."""
    _, runs = runs_of(window.values)
    habit = np.sort(runs)[int(0.95 * (len(runs) - 2))] if len(runs) > 2 else 1
    varied = np.repeat(runs < min(len(window), rules.stuck_after or max(30, 8 * int(habit))), runs)
    sides = split(window, rules, reference)
    onset = sides.onset[varied[: rules.onset]] if reference is None else reference
    return Sides(onset, sides.sunset[varied[-rules.sunset :]], sides.adjacent)
