"""All hints for one tag. Each is looked for in what the earlier ones leave, as a monitor would see it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from spcmon.learning import adjustment
from spcmon.learning.hints import cycles, labels, predictors, settling, signals, stops
from spcmon.learning.hints.history import Explained, Hint, History, Positions, in_percent
from spcmon.stats import Array
from spcmon.stats.circular import mean_direction, turn

_FEWEST_READINGS = 30
_MOST_ASKED = 12  # of a unit's tags
# A later key is preferred to an earlier one only if it leaves this much less unexplained.
_CLEARLY_LESS = 0.85


def is_worth_a_look(values: Array) -> bool:
    """A constant or a switch has no use for context."""
    return values.size >= _FEWEST_READINGS and np.unique(values).size > 2


def recognise(history: History, settled: Collection[str] = (), *, is_angle: bool = False) -> list[Hint]:
    """`settled` names the keys that need no hint. The readings are as those keys have made them.

    >>> minutes = np.arange(5000) * 60_000_000
    >>> values = np.random.default_rng(0).normal(80, 1, 5000) * (np.arange(5000) % 1440 < 960)
    >>> [(hint.key, hint.value) for hint in recognise(History("flow", minutes, minutes, values))]
    [('running', {'above': 10})]
    """
    # Some collectors write a huge number for a fault.
    history = history[np.abs(history.values) < 1e18]
    if not is_worth_a_look(history.values):
        return []
    hints = []
    if "signal" not in settled:
        if hint := signals.counter(history.name, history.values):
            hints, history = [hint], signals.rates(history)
        elif hint := signals.angle(history.values):
            hints, is_angle = [hint], True
    # What never falls, and is no total, is a clock or a number that nothing explains.
    if len(history) < _FEWEST_READINGS or (np.diff(history.values) >= 0).all():
        return hints
    if "running" not in settled and (found := stops.stops(history, may_be_own=not is_angle)):
        hints.append(found.hint)
        history = _without(history, found.hint.value.get("column"))[found.running]
    if len(history) < _FEWEST_READINGS:
        return hints
    values = turn(history.values - mean_direction(history.values)) if is_angle else history.values
    return _explain(_less_what_is_given(history.with_values(_tamed(values))), hints, set(settled))


def recognise_unit(history: History, members: Mapping[str, Array], settled: Collection[str]) -> list[Hint]:
    """The stops and the modes that a column explains among a unit's tags. The rest is about one tag."""
    varied = [name for name, values in members.items() if is_worth_a_look(values[np.isfinite(values)])]
    asked, found = varied[:: len(varied) // _MOST_ASKED + 1], defaultdict(list)
    settled = {*settled, "signal", "wear", "cycle", "predictor"}
    for name in asked:
        own = replace(_without(history, name), name=name, values=members[name])
        for hint in recognise(own, settled):
            if hint.key == "mode" or (hint.key == "running" and "column" in hint.value):
                found[hint.key, repr(hint.value)].append(replace(hint, reason=f"{name}: {hint.reason}"))
    commonest = {hints[0].key: hints for hints in sorted(found.values(), key=len)}
    # One tag's stops upset the whole unit. Modes part its history, so they must be worth that.
    needed = {"running": 1, "mode": max(len(asked) / 3, 1)}
    return [commonest[key][0] for key, count in needed.items() if len(commonest.get(key, ())) >= count]


def _explain(history: History, hints: list[Hint], settled: set[str]) -> list[Hint]:
    settled = settled | {hint.key for hint in hints}
    pauses = bool({"running", "mode"} & settled)
    starts = settling.after_gaps(history.times) if pauses and len(history) > 1 else np.empty(0, np.intp)
    while len(history) >= _FEWEST_READINGS and history.values.std():
        best = _best(list(_explanations(history, settled)))
        # A changeover may need settling too, so the mode comes first.
        if "settle" not in settled and starts.size and not (best and best.hint.key == "mode"):
            warm_up, starts = settling.warm_up(history, starts, _after(settled)), starts[:0]
            if warm_up:
                certain = all(hint.certain for hint in hints if hint.key in ("running", "mode"))
                hints.append(replace(warm_up[0], certain=certain))
                history, settled = history[warm_up[1]], settled | {"settle"}
                continue
        if best is None:
            break
        # What was found in the rest of a doubtful hint may not be there without it.
        certain = best.hint.certain and all(hint.certain for hint in hints)
        variance = "the variance that is left" if hints or history.given else "its variance"
        reason = f"{best.hint.reason}, which explains {in_percent(best.share)} of {variance}."
        if best.hint.key == "predictor":
            reason += (
                " Name only what causes the reading: a predictor that goes wrong with it hides the fault."
            )
        hints.append(replace(best.hint, reason=reason, certain=certain))
        settled.add(best.hint.key)
        known = np.isfinite(best.rest)
        history = history.with_values(best.rest)[known]
        starts = _starts(history, best.hint, pauses)
        history = _without(history, best.hint.column)
    return hints


def _explanations(history: History, settled: Collection[str]) -> Iterator[Explained | None]:
    """In order of preference: a label says more than the clock, and the clock cannot hide a fault."""
    for key, recogniser in (("mode", labels.mode), ("wear", labels.wear)):
        if key not in settled:
            found = filter(None, (recogniser(history, name) for name in history.others))
            yield max(found, key=lambda one: (round(one.share, 2), one.hint.certain), default=None)
    if "cycle" not in settled:
        yield cycles.cycle(history)
    if "predictor" not in settled:
        yield predictors.predictors(history)


def _best(found: list[Explained | None]) -> Explained | None:
    best = None
    for one in filter(None, found):
        if best is None or 1 - one.share < _CLEARLY_LESS * (1 - best.share):
            best = one
    return best


def _starts(history: History, hint: Hint, pauses: bool) -> Positions:
    if hint.key != "mode":
        return np.empty(0, np.intp)
    changeovers = history.others[hint.value].runs[0][1:]
    return np.union1d(changeovers, settling.after_gaps(history.times)) if pauses else changeovers


def _after(settled: Collection[str]) -> str:
    events = {"running": "a start", "mode": "a changeover"}
    return " or ".join(words for key, words in events.items() if key in settled)


def _tamed(values: Array) -> Array:
    """Without the pull of a few wild readings."""
    low, high = np.quantile(values, [0.01, 0.99])
    return np.asarray(np.clip(values, low - (high - low) / 2, high + (high - low) / 2))


def _less_what_is_given(history: History) -> History:
    if not history.given:
        return history
    sample = adjustment.Sample(history.times, history.values, history.given)
    _, rest, known = adjustment.learn_adjustment(sample, np.ones(len(history), bool), signal=None)
    return history.with_values(rest)[known]


def _without(history: History, name: str | None) -> History:
    return replace(history, others={n: column for n, column in history.others.items() if n != name})
