"""Health is not drift: a silent sensor or a failing check is its own alert, and ends no drift alert."""

from collections.abc import Sequence
from dataclasses import replace

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.monitoring.records import Change
from spcmon.monitoring.state import State
from spcmon.units.words import listed

_CLEARED = {
    "stale": "Readings are arriving again.",
    "stuck": "The readings vary again.",
    "failing": "Checks work again.",
    "source": "The source answers again.",
}
_NOT_THE_SENSOR = {
    "no_predictor": "without a predictor. Check the predictor's sensor and its collector",
    "no_context": "without the state, mode or tool that the config names. Check where that comes from",
    "no_size": "without the size of their sample",
}


def health_change(kind: str, trouble: str | None, at: int) -> Change:
    return Change("opened", kind, at, trouble) if trouble else Change("cleared", kind, at, _CLEARED[kind])


def in_mode(text: str, mode: str | None) -> str:
    return text if mode is None else f"In mode {mode[:80]!r}: {text}"


def set_health(state: State, kind: str, trouble: str | None, at: int) -> tuple[State, list[Change]]:
    if bool(trouble) == (kind in state.health):
        return state, []
    health = (*state.health, kind) if trouble else tuple(k for k in state.health if k != kind)
    return replace(state, health=health), [health_change(kind, trouble and in_mode(trouble, state.mode), at)]


def longest_silence(state: State, entry: Monitor) -> float | None:
    """How long the monitor may go without a reading. Imported series are not expected to grow."""
    if entry.stale_after or entry.is_imported:
        return entry.stale_after
    return max(10 * (state.interval or times.HOUR), 3 * entry.every, 10 * times.MINUTE)


def stale_at(state: State, entry: Monitor) -> int | None:
    """When, on the wall clock, the monitor goes stale if no reading comes."""
    limit = longest_silence(state, entry)
    if limit is None or state.arrived is None or state.tally.pause in ("stopped", "idle"):
        return None
    last = state.last_reading
    if last is None or times.as_number(last):  # a part's number says nothing of when it came
        last = state.arrived
    # The silence counts from the end of a stop, or of another product's run.
    last = max(last, state.tally.paused_at or last)
    # Unless told otherwise, history that is still being loaded is not a silent sensor.
    return round(limit) + (last if entry.stale_after else max(last, state.arrived))


def missing_tags(tags: Sequence[str]) -> str | None:
    if not tags:
        return None
    return f"No usable reading of {listed(tags)} has come lately. Check the sensor. Any other tags are still watched."


def staleness(state: State, entry: Monitor, now: int) -> str | None:
    if (deadline := stale_at(state, entry)) is None or now <= deadline:
        return missing_tags(state.missing)
    since = "the monitor started" if state.last_reading is None else times.in_words(state.last_reading)
    left_out = {reason: count for reason, count in state.tally.recent.items() if reason in _NOT_THE_SENSOR}
    if left_out and "used" not in state.tally.recent:
        why = _NOT_THE_SENSOR[max(left_out, key=left_out.__getitem__)]
        return f"No usable reading since {since}. Rows still come, but {why}."
    return f"No usable reading since {since}. Check the sensor and its collector."
