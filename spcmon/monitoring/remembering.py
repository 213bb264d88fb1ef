"""Keeping a monitor's history, and learning its normal again as that grows.

Readings join the history as they leave the sunset. The store keeps them, so that the plant's database is
read once, and its purges change nothing. All that happens here is timed by counts of readings.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcmon.config.rules import Rules
from spcmon.detection.gauge import runs_of
from spcmon.learning import tuning
from spcmon.learning.episodes import Episode
from spcmon.learning.learn import learn, present_state
from spcmon.learning.normal import Normal
from spcmon.learning.past import Settings
from spcmon.learning.rests import learn_rests
from spcmon.monitoring import adjusting, unit_learning
from spcmon.monitoring.progress import Progress
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Remembered, with_normal
from spcmon.monitoring.state import AT_ONCE, EARLIEST, NEVER, Learning, Mark, State, next_check
from spcmon.monitoring.unit_readings import history_limit

# The normal is learned again when the history has grown by this share, or by a sunset if that is more.
_GROWTH = 1 / 8


def needs_past(state: State, rules: Rules) -> bool:
    """Whether the history before the anchor is still to be read from the source."""
    return bool(rules.learn) and state.learning.reach != str(rules.learn) and not state.baseline


def needs_history(state: State, rules: Rules, readings: Readings) -> bool:
    """Whether the normal may be learned again before the end of these readings."""
    first = next_check(state, rules, readings)
    if rules.values and (
        _learns_at_once(state) or (state.watch.incidents and len(readings) >= first and not state.baseline)
    ):
        return True
    if not rules.learn or len(readings) < first:
        return False
    done = state.checked.count_in(readings) if state.checked else 0
    last = len(readings) if rules.max_gap else len(readings) - (len(readings) - first) % rules.step
    if state.number + last - done >= state.learning.due or state.learning.settings != _key(rules):
        return True
    # What happens at one check may bring learning forward to the next.
    may_restart = state.watch.incidents or state.learn_after is not None or last - done >= rules.window
    return bool(may_restart and (last > first or rules.max_gap))


def begin(progress: Progress) -> None:
    """At the start of a job: take in the past that came with it, or forget all if learning was switched off."""
    state, rules, learning = progress.state, progress.rules, progress.state.learning
    if not rules.learn:
        if learning.reach:
            progress.update(learning=Learning())
            progress.records.append(Remembered(progress.readings[:0], replaces=True))
        return
    if is_new := learning.reach != str(rules.learn):
        if not (state.baseline and learning.reach):
            progress.history = _past(progress)
            progress.records.append(Remembered(progress.history, replaces=True))
            state = state.learned(start=learning.not_before, end=learning.end or Mark(state.anchor, 0), due=0)
        progress.state = state.learned(reach=str(rules.learn))
    # A unit needs no window, and is judged from the first reading after what it learns from.
    has_past = is_new and progress.history is not None and len(progress.history) >= rules.window
    if (
        rules.values
        and len(progress.readings)
        and not state.awaits_baseline
        and (has_past or _learns_at_once(state))
    ):
        _learn(
            progress,
            state.baseline.end
            if state.baseline and not learning.unit
            else state.last_reading or int(progress.readings.times[0]),
            0.0,
        )


def _learns_at_once(state: State) -> bool:
    """After a person has acted, or the config's baseline has ended."""
    learning = state.learning
    return learning.due == AT_ONCE or bool(state.baseline and not learning.unit and learning.due != NEVER)


def _past(progress: Progress) -> Readings:
    state, past = progress.state, progress.readings[:0] if progress.history is None else progress.history
    if state.baseline:
        return progress.kept[state.baseline.digest]
    if state.learning.reach or not len(past) or progress.rules.values:
        return past
    if (thawed := before_freezing(past)) is not None:
        return thawed
    return past if state.watch.incidents else in_present_state(past, progress.rules)


def before_freezing(past: Readings) -> Readings | None:
    """A sensor that is frozen at the start is stuck, and has not found a new state. None if it is not frozen."""
    if len(past) and learn_rests(past.values).stuck_in(past.values)[-1]:
        return past[: int(runs_of(past.values)[0][-1])]
    return None


def in_present_state(past: Readings, rules: Rules) -> Readings:
    """Without what came before a plain and lasting change."""
    if len(past) < 2 * rules.window:
        return past
    adjusted, learner = past, adjusting.learner(past, rules)
    if learner:
        adjustment, _, known = learner(np.ones(len(past), bool))
        adjusted = adjusting.adjust(past, adjustment) if known.any() else past[:0]
    start = present_state(adjusted.stretch, settings_of(rules, 0.0))
    return past[past.before(int(adjusted.times[start])) :] if start else past


def learn_from(
    history: Readings, rules: Rules, alpha: float, learning: Learning, episodes: Sequence[Episode] = ()
) -> Normal | None:
    previous, inherited = (n.adjustment if n else None for n in (learning.normal, learning.inherited))
    return learn(
        history.times,
        adjusting.stretch_of(history),
        settings_of(rules, alpha),
        episodes=episodes,
        previous=learning.normal,
        adjusting=adjusting.learner(history, rules, previous, kept=inherited),
    )


def at_check(progress: Progress, end: int, alpha: float) -> None:
    """Before the window that ends at position `end` is judged."""
    state, rules, learning = progress.state, progress.rules, progress.state.learning
    if not rules.learn:
        return
    enough = tuning.ENOUGH_WINDOWS * rules.window
    age = state.number - min((incident.opened for incident in state.watch.incidents), default=state.number)
    # An open alert is judged by what was known before it, unless that was too little to go by.
    if state.watch.incidents and learning.readings and max(learning.readings, age) >= enough:
        progress.state = state.learned(due=max(learning.due, state.number + rules.step + 1))
    due = state.number >= progress.state.learning.due or learning.settings != _key(rules)
    if due or _first_new(progress) < end - rules.window:
        # A long alert must not crowd out the rest of the history.
        _remember(progress, end - rules.sunset, skip=age > enough)
    if due:
        _learn(progress, int(progress.readings.times[end - 1]), alpha)


def cross_gap(progress: Progress, gap: int) -> None:
    """The process starts afresh after a gap longer than max_gap, so a steady tag's history does too."""
    state, normal = progress.state, progress.state.learning.normal
    if not progress.rules.learn:
        return
    _remember(progress, gap)
    if normal and not (normal.may_settle("level") or state.baseline or state.watch.incidents):
        progress.state = progress.state.restarted(int(progress.readings.times[gap]))


def within_reach(history: Readings, rules: Rules) -> Readings:
    """The latest part, as far back as `learn` says."""
    history = history[-history_limit(rules, history) :]
    if len(history) and rules.history_duration:
        first = history.before(int(history.times[-1]) - rules.history_duration)
        return history[max(min(first, len(history) - rules.least_history), 0) :]
    return history


def settings_of(rules: Rules, alpha: float) -> Settings:
    return Settings(
        rules.sunset, rules.window, alpha, rules.min_effect, rules.trend == "allow", rules.stuck_after
    )


def _key(rules: Rules) -> str:
    keys = ("window", "sunset", "step", "false_alarm_every", "min_effect", "trend", "stuck_after")
    return " ".join(str(getattr(rules, key)) for key in keys)


def _first_new(progress: Progress) -> int:
    end = progress.state.learning.end
    return end.count_in(progress.readings) if end else 0


def _remember(progress: Progress, stop: int, *, skip: bool = False) -> None:
    new = progress.readings[_first_new(progress) : stop]
    if not len(new):
        return
    progress.state = progress.state.learned(end=Mark.after(progress.readings, stop))
    if (normal := progress.state.learning.normal) and normal.is_noisy:
        # What its sensor gave while stuck says nothing about such a tag, and must not become its habit.
        parts = ((span, new.values[new.within([span])]) for span in progress.state.left_out)
        new = new.outside([span for span, values in parts if values.size and values.min() == values.max()])
    new = unit_learning.without_frozen(new, progress.state.frozen) if progress.state.frozen else new
    if len(new) and not (skip or progress.state.baseline):
        progress.records.append(Remembered(new))
        progress.state = progress.state.learned(remembered=progress.state.learning.remembered + len(new))
        progress.history = progress.history if progress.history is None else progress.history + new


def _learn(progress: Progress, now: int, alpha: float) -> None:
    state, rules, learning = progress.state, progress.rules, progress.state.learning
    assert progress.history is not None, "needs_history did not foresee this"
    history = progress.history[progress.history.before(learning.start) :]
    if not state.watch.incidents:
        history = within_reach(history, rules)
    start = int(history.times[0]) if len(history) else learning.start
    episodes = tuple(episode for episode in learning.episodes if episode.end >= start)
    still_open = [Episode(_since(progress, incident.since), now) for incident in state.watch.incidents]
    due = NEVER if state.baseline else state.number + max(rules.sunset, round(_GROWTH * len(history)))
    state, progress.history = (
        state.learned(start=start, episodes=episodes, settings=_key(rules), due=due),
        history,
    )
    if rules.values:
        unit = unit_learning.learn_from(history, rules, [*episodes, *still_open], learning.taught)
        progress.apply(unit_learning.with_unit_normal(state, unit, now))
        return
    inherited = learning.inherited if _is_short(history, rules, learning.inherited) else None
    normal = learn_from(
        history, rules, alpha, replace(learning, inherited=inherited), [*episodes, *still_open]
    )
    state = state.learned(inherited=inherited, due=due if normal or state.baseline else state.number + 1)
    progress.apply(with_normal(state, _completed(normal, inherited, learning) or learning.normal, rules, now))


def _is_short(history: Readings, rules: Rules, inherited: Normal | None) -> bool:
    """Curves take longer to learn again than limits do."""
    has_curves = inherited and inherited.adjustment and inherited.adjustment.curves
    enough = inherited.summary.readings // 2 if inherited and has_curves else 0
    return len(history) < max(tuning.ENOUGH_WINDOWS * rules.window, enough)


def _completed(normal: Normal | None, inherited: Normal | None, learning: Learning) -> Normal | None:
    if normal is None:
        return None
    return (normal.at_least_as_wide_as(inherited) if inherited else normal).taught(learning.taught)


def _since(progress: Progress, since: int | None) -> int:
    """An alert from before there was learning began after its reference."""
    if since is None and progress.state.reference:
        return int(progress.kept[progress.state.reference].times[-1]) + 1
    return EARLIEST if since is None else since
