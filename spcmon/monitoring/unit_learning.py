"""Learning a unit's normal from the history that `remembering` keeps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcmon import times
from spcmon.config.rules import Rules
from spcmon.learning.episodes import Episode
from spcmon.learning.normal import Extents
from spcmon.monitoring.check import readings_per_false_alarm
from spcmon.monitoring.readings import Readings, usual_interval
from spcmon.monitoring.records import Change, Step
from spcmon.monitoring.state import State, UnitSummary
from spcmon.monitoring.unit_readings import column_of, table_of, tags_of
from spcmon.units.learn import Settings, learn_unit
from spcmon.units.normal import UnitNormal
from spcmon.units.words import describe


def learn_from(
    history: Readings, rules: Rules, episodes: Sequence[Episode] = (), taught: Extents | None = None
) -> UnitNormal | None:
    """What raised an alert is left out, unless the unit settled there."""
    tags = tags_of(history)
    alerts, settled = ([(e.start, e.end) for e in episodes if e.settled == which] for which in (False, True))
    history = history.outside(alerts)
    if not len(history):
        return None
    budget = readings_per_false_alarm(usual_interval(history.times), rules)
    room = {name: high for name, (_, high) in (taught or {}).items()}
    settings = Settings(
        rules.window, rules.sunset, max(budget, 10), rules.min_effect, rules.stuck_after, room
    )
    return learn_unit(tags, history.times, table_of(history, tags), settings, vouched=history.within(settled))


def with_unit_normal(state: State, normal: UnitNormal | None, at: int) -> Step:
    """Whatever a monitor judges by is first put on record."""
    if normal is None or (state.learning.unit and state.learning.unit.digest == normal.digest()):
        return state, []
    summary = UnitSummary(normal.digest(), describe(normal), normal.readings, normal.start, normal.restless)
    detail = {"normal": summary.digest, "from": times.iso(normal.start), "to": times.iso(normal.end)}
    learned = Change(
        "learned", None, at, summary.words, detail | {"readings": normal.readings}, keep=(normal,)
    )
    return state.learned(unit=summary), [learned]


def without_frozen(readings: Readings, frozen: Sequence[str]) -> Readings:
    """What a stuck sensor gave must not become its habit."""
    columns = dict(readings.columns)
    for name in map(column_of, frozen):
        if name in columns:
            columns[name] = np.where(
                np.diff(columns[name], append=columns[name][-1:]) == 0, np.nan, columns[name]
            )
    return replace(readings, columns=columns)
