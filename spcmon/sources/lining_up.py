"""The rows of a unit's tags in a tall table, lined up in time so that each reading has a column for every tag."""

from collections.abc import Sequence

import numpy as np

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.monitoring.readings import Flaw, Times, usual_interval
from spcmon.monitoring.state import Pace
from spcmon.monitoring.unit_readings import column_of
from spcmon.sources.cleaning import CARRY, WHOSE, Raw
from spcmon.sources.labels import code_of

_ROUND_SECONDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30)
_ROUND_MINUTES = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440, 10_080)
_ROUND = np.array([*(times.SECOND * s for s in _ROUND_SECONDS), *(times.MINUTE * m for m in _ROUND_MINUTES)])


def pace_of(sample: Raw) -> Pace | None:
    """From some rows of the tags. None if they are too few to tell."""
    owners = sample.columns[WHOSE]
    sweeps = [np.unique(sample.times[owners == code]) for code in np.unique(owners)]
    paces = sorted((usual_interval(own) or 0.0, own.size) for own in sweeps if own.size > 3)
    if not paces:
        return None
    # That of the tags which write most of the rows, so that slow ones cost the fast ones no readings.
    rows = np.cumsum([count for _, count in paces])
    interval = paces[int(rows.searchsorted(rows[-1] / 2))][0]
    nearest = _ROUND[np.abs(np.log(_ROUND / interval)).argmin()]
    interval = nearest if abs(nearest / interval - 1) < 0.04 else max(float(f"{interval:.2g}"), 1)
    # Tags that are written in one sweep have next to no times but those of the busiest.
    return Pace(int(interval), shared=np.unique(sample.times).size <= 1.1 * max(own.size for own in sweeps))


class LineUp:
    """Takes the rows in order, and gives a reading for each interval that has rows and is over.

    An interval is the rows' own time if the tags share those, and otherwise the nearest multiple of their pace.
    A tag that has no row in it keeps its last value, for as long as `resample_by = "last"` would.
    """

    def __init__(self, entry: Monitor, tags: Sequence[str], pace: Pace) -> None:
        self._tags, self._by_mean = tags, bool(entry.resample) and entry.resample_by == "mean"
        self._interval = entry.resample or (1 if pace.shared else pace.interval)
        # How long before its own time a reading's interval begins.
        self._lead = 0 if self._by_mean else self._interval - 1 if entry.resample else self._interval // 2
        self.carry = entry.max_gap or CARRY * (entry.resample or pace.interval)
        self.margins = self.carry + self._interval, self._interval
        self._held: list[Raw] = []  # the rows of the open interval, and each tag's last before it
        self._done = np.iinfo(np.int64).min

    def add(self, raw: Raw) -> Raw:
        raw = Raw.join([*self._held, raw], raw.columns)
        ticks = self._ticks(raw.times)
        ready, over = self._line_up(raw, int(ticks[-1])), int(ticks.searchsorted(ticks[-1]))
        _, from_end = np.unique(raw.columns[WHOSE][:over][::-1], return_index=True)
        previous = ticks[over - 1 - from_end] if over else ticks[:0]
        keep = (np.arange(len(raw)) >= over) | np.isin(ticks, previous)
        self._held, self._done = [raw[keep]], int(ticks[-1])
        return ready

    def close(self, until: int) -> Raw:
        """The rest, once it is known that no row comes before `until`."""
        return self._line_up(self._held[0], int(self._ticks(np.array([until]))[0]))

    def _ticks(self, moments: Times) -> Times:
        return (moments + self._lead) // self._interval * self._interval

    def _line_up(self, raw: Raw, until: int) -> Raw:
        raw = raw[raw.flaws != Flaw.DUPLICATE]
        ticks, values = self._ticks(raw.times), np.where(raw.flaws == 0, raw.values, np.nan)
        moments = np.unique(ticks[(ticks >= self._done) & (ticks < until)])
        last = ticks.searchsorted(moments, "right") - 1
        columns = {name: column[last] for name, column in raw.columns.items() if name != WHOSE}
        for tag in self._tags:
            mine = raw.columns[WHOSE] == code_of(tag)
            own, where = np.unique(ticks[mine], return_inverse=True)
            found = values[mine][np.cumsum(np.bincount(where)) - 1]
            if self._by_mean:
                # From the interval's last value, so that a stuck sensor's mean is that value to the last bit.
                base, known = np.nan_to_num(found), ~np.isnan(values[mine])
                counts = np.bincount(where, known).astype(float)
                found = base + np.bincount(where, np.nan_to_num(values[mine] - base[where])) / np.where(
                    counts, counts, np.nan
                )
            at = own.searchsorted(moments, "right") - 1
            is_recent = (at >= 0) & (moments - np.append(own, 0)[at] <= self.carry)
            columns[column_of(tag)] = np.where(is_recent, np.append(found, np.nan)[at], np.nan)
        return Raw(moments, np.zeros(moments.size), np.zeros(moments.size, np.uint8), columns).as_unit()
