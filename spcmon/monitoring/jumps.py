"""Jumps as a monitor meets them: within its budget, in its units, and not on the way back to normal."""

from typing import Any

import numpy as np

from spcmon import times
from spcmon.config.schema import Rules
from spcmon.detection.jumps import Jump, find_jump
from spcmon.estimation.error_density import estimate_error_density
from spcmon.monitoring.check import budget_for
from spcmon.monitoring.readings import Readings


def look_for_jump(history: Readings, new: Readings, rules: Rules) -> Jump | None:
    rate = budget_for(history, rules).jump_rate
    return find_jump(history.stretch, new.stretch, rate=rate, trend=rules.trend, min_effect=rules.min_effect)


def is_departure(jump: Jump, seen: Readings, reference: Readings, rules: Rules) -> bool:
    """Whether the jump that ends `seen` leads away from the reference, rather than back to it."""
    if rules.trend == "allow":
        return True
    after = _after(jump, seen)
    if reference.predictor is None or after.predictor is None:
        errors = (after.values - reference.values.mean()) / reference.values.std()
    else:
        fit = estimate_error_density(reference.predictor, reference.values)
        errors = (after.values - fit.regression(after.predictor)) / fit.scale(after.predictor)
    return bool(abs(np.median(errors)) > 2)


def describe_jump(jump: Jump, seen: Readings, rules: Rules) -> tuple[str, dict[str, Any]]:
    since = int(_after(jump, seen).times[0])
    size = f"{float(f'{abs(jump.size):.2g}'):g} {rules.unit}".strip()
    text = (
        f"At about {times.in_words(since)} the readings jumped {'up' if jump.size > 0 else 'down'} by {size}, "
        f"which is {abs(jump.effect):.1f} standard deviations."
    )
    measures = {key: float(getattr(jump, key)) for key in ("size", "effect", "statistic", "threshold")}
    return text, {"since": times.iso(since), **measures}


def _after(jump: Jump, seen: Readings) -> Readings:
    return seen[jump.since - jump.at - 1 :]
