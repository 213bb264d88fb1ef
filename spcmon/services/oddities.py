"""What looks odd in a monitor's rows and readings, for `spcmon check`."""

from collections.abc import Iterator, Mapping

import numpy as np

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.config.rules import MAX_HISTORY
from spcmon.detection.gauge import runs_of
from spcmon.learning.hints.settling import duration_key
from spcmon.learning.normal import Normal
from spcmon.monitoring.health import longest_silence
from spcmon.monitoring.readings import PAUSES, Flaw, Readings, Rows
from spcmon.monitoring.state import EARLIEST, LATEST, Rest, State
from spcmon.monitoring.stuck import rests_of
from spcmon.stats.fault_codes import far_repeats
from spcmon.text import plural

_REMEDIES = {
    "not_a_number": "Does `value` name the right column? Text with a decimal comma must be converted in a `query`.",
    "bad_quality": "Does good_quality list the right codes?",
    "out_of_range": "Are valid_range and bounds in the right unit?",
    "duplicate": 'If they are separate readings, set duplicates = "keep".',
    "no_size": "Does `size` name the column of sample sizes?",
    "not_a_count": "`value` must be a whole number of defects, or of defective units up to the sample's size.",
    "no_rate": "A rate needs an earlier total at an earlier time. If the rows are of several counters, part them "
    "with `each` or `where`.",
    "counter_reset": "A running total seldom falls. If this is a rate or a level, remove `signal`; if the rows are "
    "of several counters, part them with `each` or `where`.",
}
_PAUSED = ("stopped", "settling")
_RESAMPLINGS = [n * times.SECOND for n in (1, 10, 60, 600, 3600, 86_400)]


def paused(rows: Rows) -> dict[str, int]:
    """The rows that the plant's own doings account for, which are no trouble."""
    return {reason: n for reason, n in rows.left_out(EARLIEST, LATEST).items() if reason in _PAUSED}


def pause_of(rows: Rows) -> str | None:
    """Whether the monitor is now "stopped", "settling" or "idle"."""
    if not np.isin(rows.flaws, PAUSES).any():
        return None
    last = np.flatnonzero(np.isin(rows.flaws, PAUSES))[-1]
    if len(rows.readings) and rows.readings.times[-1] >= rows.flawed_times[last]:
        return None
    return None if rows.flaws[last] == Flaw.STARTED else Flaw(rows.flaws[last]).name.lower()


def oddities(entry: Monitor, rows: Rows, interval: float | None, normal: Normal | None) -> Iterator[str]:
    readings = rows.readings
    yield from _row_oddities(entry, rows)
    if isinstance(entry.start, int) and entry.start > times.now():
        yield f"Its start is in the future, so nothing is read until {times.in_words(entry.start)}."
    if len(readings) < entry.window:
        yield f"It will be warming up: there are {len(readings):,} of {entry.window:,} readings."
    if len(readings) > 1:
        yield from _time_oddities(entry, rows, interval)
    if len(readings) > 1 and not entry.values:
        yield from _cycle_oddities(entry, interval)
        yield from _stuck(entry, readings, normal)


def _row_oddities(entry: Monitor, rows: Rows) -> Iterator[str]:
    left_out = {reason: n for reason, n in rows.left_out(EARLIEST, LATEST).items() if reason not in _PAUSED}
    # The first total of all gives no rate.
    if left_out and left_out != {"no_rate": 1}:
        yield f"Left out: {', '.join(f'{count:,} {reason}'.replace('_', ' ') for reason, count in left_out.items())}."
    if future := rows.misdated.get("future"):
        yield f"{plural(future, 'row')} dated in the future will be passed over. Is the source's timezone right?"
    if unreadable := rows.misdated.get("bad_time"):
        yield f"{plural(unreadable, 'row')} with no readable time will be passed over."
    count, reason = len(rows.readings), max(left_out, key=left_out.__getitem__, default="")
    if sum(left_out.values()) > max(count, 1 if reason == "no_rate" else 0):
        if remedy := _remedy(entry, reason):
            yield f"That is most of the rows. {remedy}"
    elif left_out.get("counter_reset", 0) > count / 2:
        # What is no total at all falls at about every other row.
        yield _REMEDIES["counter_reset"]
    if not count and (pauses := paused(rows)):
        if "settling" in pauses:
            yield "No run lasts longer than `settle`, so no reading counts. Shorten it."
        else:
            yield "By `running`, the machine has not run in any of these rows. Does it name the right state or limit?"


def _remedy(entry: Monitor, reason: str) -> str | None:
    if reason == "no_context":
        named = filter(None, [entry.running and entry.running.column, entry.mode, entry.wear])
        remedy = f"A row needs a value of {' and '.join(map(repr, named))}, from its own time or before."
        return remedy + " Rows count only from the first change of tool on." * bool(entry.wear)
    if reason != "no_predictor":
        return _REMEDIES.get(reason)
    if entry.predictor_where or entry.series is not None:
        return "If the predictor is written rarely, lengthen predictor_tolerance."
    return "Does `predictor` name a column of numbers? For one in rows of its own, set predictor_where."


def _time_oddities(entry: Monitor, rows: Rows, interval: float | None) -> Iterator[str]:
    readings = rows.readings
    steps = np.diff(readings.times)
    # The silence counts from the end of a stop, or of another product's run.
    last = max([int(readings.times[-1]), *rows.flawed_times[np.isin(rows.flaws, PAUSES)][-1:].tolist()])
    limit = longest_silence(State(interval=interval), entry)
    if times.as_number(int(readings.times[-1])):
        return
    if limit and times.now() - last > limit and pause_of(rows) not in ("stopped", "idle"):
        yield f"The last reading is {times.describe_duration(times.now() - int(readings.times[-1]))} old."
    if (longest := entry.rules.max_gap) and (gaps := int((steps > longest).sum())) > 2:
        yield (
            f"The latest readings have {gaps:,} gaps longer than max_gap, and the monitor warms up again after "
            "each, so it may never make a check. Lengthen max_gap or shorten window."
        )
    resumes = entry.running or entry.mode or entry.values
    if np.mean(steps == 0) > 0.2:
        yield "Many readings share a timestamp. If they are from several tags, part them with `each` or `where`."
    elif interval and steps.max() > 20 * interval and not (entry.max_gap or resumes):
        gap = times.describe_duration(int(steps.max()))
        yield f"There is a gap of {gap}. If the process starts afresh after a stop, set max_gap."


def _cycle_oddities(entry: Monitor, interval: float | None) -> Iterator[str]:
    if not (entry.cycle and interval and entry.learn) or entry.baseline:
        return
    if MAX_HISTORY * interval < 2 * entry.cycle:
        resample = next((n for n in _RESAMPLINGS if n * MAX_HISTORY >= 5 * entry.cycle), _RESAMPLINGS[-1])
        yield (
            f"A history of at most {MAX_HISTORY:,} readings lasts {times.describe_duration(MAX_HISTORY * interval)}. "
            f'That cannot hold the cycle twice, as a verdict needs. Add resample = "{duration_key(resample)}".'
        )
    elif max(entry.history_duration or 0, entry.least_history * interval) < 2 * entry.cycle:
        yield "`learn` does not reach back over two cycles, so there would be no verdict. Lengthen it, or remove it."


def far_values(entry: Monitor, history: Readings) -> dict[float, int]:
    """Those that may mark a fault, each with its count. A counter's sentinels would be totals, and not rates."""
    if len(history) < 2 or entry.signal == "counter" or entry.values:
        return {}
    values, counts = np.unique(history.values, return_counts=True)
    low, middle, high = np.quantile(history.values, [0.1, 0.5, 0.9])
    wild = (abs(values - middle) > 20 * (high - low)) & (high > low) & ((counts > 1) | (abs(values) >= 999))
    far = np.isin(values, far_repeats(values, counts))
    if far.any():
        # Not the next step of a coarse gauge, nor the 0 of a pump that seldom runs.
        bulk = np.ptp(np.quantile(np.repeat(values[~far], counts[~far]), [0.1, 0.9]))
        gaps = np.diff(values, prepend=-np.inf, append=np.inf)
        far &= (np.minimum(gaps[:-1], gaps[1:]) > 1.5 * bulk) & ((values != 0) | (counts < len(history) / 2))
    if wild.any():
        far[np.flatnonzero(wild)[counts[wild].argmax()]] = True
    return dict(zip(values[far].tolist(), counts[far].tolist(), strict=True))


def far_notes(far: Mapping[float, int], *, has_stops: bool) -> Iterator[str]:
    for value, count in far.items():
        if value or not has_stops:
            yield (
                f"{value:.10g} lies far from the other readings{f', and comes {count:,} times' * (count > 1)}. "
                "If it marks a fault, list it in `sentinels`."
            )


def _stuck(entry: Monitor, readings: Readings, normal: Normal | None) -> Iterator[str]:
    if len(readings) > 1:
        starts, lengths = runs_of(readings.values)
        rest = Rest(float(readings.values[-1]), int(lengths[-1])).in_words(entry.reading_unit)
        rests = rests_of(entry, normal, readings[: int(starts[-1])])
        if rests.stuck_in(readings.values)[-1]:
            yield f"The sensor looks stuck. {rest}"
        elif starts.size == 1 and not rests.stuck_after and len(readings) >= entry.window:
            yield f"{rest} It has not been seen to vary, so that counts as normal. If it should vary, set stuck_after."
