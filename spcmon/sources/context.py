"""What the plant was doing at each row: counters become rates, stops are marked, and tools get their age.

What is made of a row depends only on a bounded run of rows before it, its lead-in. Any period therefore
reads the same, wherever a read begins, and a snapshot can be reproduced from the source alone.
"""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from spcmon import times
from spcmon.config.entry import Monitor, Running
from spcmon.learning import adjustment
from spcmon.monitoring.readings import Flaw, Times, Values
from spcmon.sources import zones
from spcmon.sources.cleaning import MODE, RUNNING, WEAR, Mask, Raw
from spcmon.sources.labels import as_state, code_of
from spcmon.stats.circular import turn

# A state, a mode or a counter's total is remembered over so many rows in which it is unknown.
_MEMORY = 1000
LONGEST_WEAR = 100_000  # rows
_MONDAY = 4 * times.DAY  # of 1970


@dataclass(frozen=True)
class Context:
    entry: Monitor
    zone: ZoneInfo  # of the plant

    @property
    def is_needed(self) -> bool:
        entry = self.entry
        return self.looks_back or bool(
            entry.running or entry.mode or entry.bounds or entry.signal in ("count", "proportion")
        )

    @property
    def looks_back(self) -> bool:
        entry = self.entry
        return bool(self.settle or entry.wear or entry.mode or entry.signal in ("counter", "angle"))

    @property
    def settle(self) -> int:
        entry = self.entry
        return (entry.settle or 0) if entry.running or entry.mode or entry.max_gap else 0

    def apply(self, raw: Raw) -> Raw:
        """To rows in time order, of which the first count as the first that the tag has."""
        entry, columns = self.entry, raw.columns
        raw = replace(raw, columns={name: c for name, c in columns.items() if name not in (RUNNING, WEAR)})
        if entry.signal == "counter":
            told = _state(entry.running, columns[RUNNING]) if entry.running and RUNNING in columns else None
            raw = _rates(raw, None if told is None else told == 0)
        elif entry.signal == "angle":
            before = _previous(raw.flaws == 0)
            turns = np.where(before >= 0, turn(raw.values - raw.values[before]), 0.0)
            raw = raw.with_column(adjustment.TURN, np.nan_to_num(turns).round(9))
        elif entry.signal in ("count", "proportion"):
            raw = _per_unit(raw, entry)
        if entry.bounds:
            raw = raw.flag((raw.values < entry.bounds[0]) | (raw.values > entry.bounds[1]), Flaw.OUT_OF_RANGE)
        starts = np.zeros(len(raw), bool)
        if entry.running:
            state = _state(entry.running, columns.get(RUNNING, _own_values(raw)))
            starts |= _changes(state)
            raw = raw.overrule(state == 0, Flaw.STOPPED).flag(np.isnan(state), Flaw.NO_CONTEXT)
        if entry.mode:
            modes = columns[MODE]
            starts |= _changes(modes)
            raw = raw.flag(np.isnan(modes), Flaw.NO_CONTEXT).with_column(MODE, _carried(modes))
        if entry.wear:
            ages = _ages(columns[WEAR], ~np.isin(raw.flaws, (Flaw.STOPPED, Flaw.STARTED, Flaw.DUPLICATE)))
            raw = raw.flag(np.isnan(ages), Flaw.NO_CONTEXT).with_column(adjustment.wear(entry.wear), ages)
        if self.settle and len(raw):
            starts |= np.diff(raw.times, prepend=raw.times[0]) > (entry.max_gap or np.inf)
            starts[0] = True
            began = raw.times[np.maximum.accumulate(np.where(starts, np.arange(len(raw)), 0))]
            raw = raw.flag(raw.times - began < self.settle, Flaw.SETTLING)
        return raw

    def with_phase(self, raw: Raw) -> Raw:
        """How far through its cycle each row is, from 0 to 1, by the plant's clock."""
        if not (cycle := self.entry.cycle):
            return raw
        return raw.with_column(adjustment.cycle(cycle), phase(raw.times, cycle, self.zone))

    def lead_in(self, raw: Raw, moment: int) -> int | None:
        """Where among these rows the lead-in for those from `moment` on begins. None if it begins earlier."""
        entry, first = self.entry, int(raw.times.searchsorted(moment - self.settle))
        needed = [first - 1]
        needed += [_back(~np.isnan(raw.columns[n]), first) for n in (RUNNING, MODE) if n in raw.columns]
        if entry.running and RUNNING not in raw.columns:
            needed.append(_back(raw.flaws == 0, first) if entry.signal == "counter" else _own(raw, first))
        if entry.signal == "angle":
            needed.append(_back(raw.flaws == 0, first))
        if entry.signal == "counter":
            needed.append(_back((raw.flaws == 0) & (raw.values != 0), first))
            # The first total gives no rate, and a fall gives none either.
            needed.append(_back(raw.flaws == 0, _back(~np.isnan(_own_values(_rates(raw))), first)))
        if entry.wear:
            tools = raw.columns[WEAR]
            changed = _back(_changes(tools) & (_previous(~np.isnan(tools)) >= 0), len(raw), LONGEST_WEAR)
            needed.append(_back(~np.isnan(tools), changed))
        return min(needed) if min(needed) >= 0 else None


def phase(moments: Times, cycle: int, zone: ZoneInfo) -> Values:
    return (zones.to_local(moments, zone) - _MONDAY) % cycle / cycle


def _rates(raw: Raw, stopped: Mask | None = None) -> Raw:
    """Per hour, since the last usable row. A fall is a rollover or a reset, and what passed in it is unknown."""
    usable = raw.flaws == 0
    # Of rows that share a time, the first gives the rate.
    repeated = np.zeros(len(raw), bool)
    repeated[usable] = np.diff(raw.times[usable], prepend=np.iinfo(np.int64).min // 2) == 0
    before = _previous(usable & ~repeated)
    hours = np.where((before >= 0) & ~repeated, raw.times - raw.times[before], np.nan) / times.HOUR
    # A total that drops to 0 and comes back was lost for a moment, and not counted up again.
    held = _previous(usable & (raw.values != 0))
    hours[(raw.values[before] == 0) & (held >= 0) & (raw.values >= raw.values[held])] = np.nan
    if stopped is not None:
        stops = np.cumsum(stopped)
        hours[stops - stops[before] + stopped[before] > 0] = np.nan  # it did not run for all of that time
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        # Twelve digits, so that equal steps of a total like 1000.1 give one rate and not two.
        rates = _rounded(raw.values - raw.values[before], raw.values) / hours
    raw = raw.flag(np.isnan(hours), Flaw.NO_RATE).flag(rates < 0, Flaw.COUNTER_RESET)
    return replace(raw, values=rates + 0.0).with_column(adjustment.SIZE, hours)


def _per_unit(raw: Raw, entry: Monitor) -> Raw:
    """A count over the size of its sample, if it has one."""
    raw = raw.flag((raw.values < 0) | (np.abs(raw.values - np.rint(raw.values)) > 1e-6), Flaw.NOT_A_COUNT)
    if entry.size is None:
        return raw
    sizes = raw.columns[adjustment.SIZE] if isinstance(entry.size, str) else np.full(len(raw), entry.size)
    raw = raw.flag(~(sizes > 0), Flaw.NO_SIZE).flag(
        (raw.values > sizes) & (entry.signal == "proportion"), Flaw.NOT_A_COUNT
    )
    return replace(raw, values=raw.values / np.where(sizes > 0, sizes, 1)).with_column(adjustment.SIZE, sizes)


def _rounded(steps: Values, totals: Values) -> Values:
    scale = 10.0 ** np.clip(12 - np.ceil(np.log10(np.abs(totals) + 1e-100)), 0, 100)
    return np.asarray(np.round(steps * scale) / scale)


def _own_values(raw: Raw) -> Values:
    """A stopped machine may well read outside its valid range."""
    return np.where(np.isin(raw.flaws, (0, Flaw.OUT_OF_RANGE)), raw.values, np.nan)


def _own(raw: Raw, position: int) -> int:
    return _back(~np.isnan(_own_values(raw)), position)


def _state(running: Running, cells: Values) -> Values:
    """1 while the machine runs, 0 while it does not, and NaN where that is unknown."""
    if running.states:
        runs = np.isin(cells, [code_of(as_state(state)) for state in running.states])
    else:
        runs = cells > (-np.inf if running.above is None else running.above)
        runs &= cells < (np.inf if running.below is None else running.below)
    return np.where(np.isnan(cells), np.nan, runs)


def switches(running: Running, rows: Raw) -> Mask:
    """At which rows of its own tag the machine started or stopped."""
    return _changes(_state(running, rows.values))


def _ages(tools: Values, counts: Mask) -> Values:
    """How many of the rows that count have passed since the last change that was seen."""
    positions = np.arange(tools.size)
    changes = _changes(tools) & (_previous(~np.isnan(tools)) >= 0)
    changed = np.maximum.accumulate(np.where(changes, positions, -1))
    passed: NDArray[np.intp] = np.cumsum(counts) - counts
    known = (changed >= 0) & (positions - changed < LONGEST_WEAR) & ~np.isnan(tools)
    return np.where(known, passed - passed[changed], np.nan)


def _previous(known: Mask) -> NDArray[np.intp]:
    """For each row, the position of the last known one before it, or -1 if none is remembered."""
    positions = np.arange(known.size)
    last = np.concatenate(([-1], np.maximum.accumulate(np.where(known, positions, -1))))[:-1]
    return np.where(positions - last <= _MEMORY, last, -1)


def _carried(cells: Values) -> Values:
    before = _previous(~np.isnan(cells))
    return np.where(np.isnan(cells) & (before >= 0), cells[before], cells)


def _changes(cells: Values) -> Mask:
    before = _previous(~np.isnan(cells))
    return np.asarray(~np.isnan(cells) & ((before < 0) | (cells != cells[before])))


def _back(wanted: Mask, position: int, memory: int = _MEMORY) -> int:
    """The last wanted row before `position`, or as far as is remembered. Negative if that is before the first."""
    low = position - memory
    found = np.flatnonzero(wanted[max(low, 0) : max(position, 0)])
    return max(low, 0) + int(found[-1]) if found.size else low
