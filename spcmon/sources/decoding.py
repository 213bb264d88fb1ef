"""From the rows that a driver returns to each tag's rows in time order, with their flaws marked."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, pairwise
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from spcmon import censoring, times
from spcmon.config.entry import Monitor
from spcmon.monitoring.readings import Flaw, Times, Values
from spcmon.monitoring.tags import Tag
from spcmon.monitoring.unit_readings import MEMBER
from spcmon.sources import zones
from spcmon.sources.cleaning import MODE, WHOSE, Mask, Raw, flag_values
from spcmon.sources.columns import Wanted, wanted_columns
from spcmon.sources.labels import as_label, as_state, as_tag, encode
from spcmon.sources.queries import Layout
from spcmon.sources.timestamps import UNREADABLE, TimeColumn, to_floats

Numbers = NDArray[np.intp]
_MOST_LABELS = 100_000


class OrderNeeded(Exception):
    """Time alone does not put these rows in order, and the table has a column that does."""


@dataclass(frozen=True)
class Decoded:
    """A page of rows, sorted by tag and time."""

    tags: list[Tag]
    owners: Numbers  # each row's place in `tags`
    raw: Raw
    unsettled: Mask  # in an hour that the clock shows twice, which may not be over yet

    def by_tag(self, which: Mask) -> dict[Tag, Raw]:
        raw = self.raw if which.all() else self.raw[which]
        edges = self.owners[which].searchsorted(np.arange(len(self.tags) + 1)).tolist()
        return {tag: raw[start:stop] for tag, (start, stop) in zip(self.tags, pairwise(edges), strict=True)}

    def misdated(self, horizon: int) -> dict[Tag, dict[str, int]]:
        found: dict[Tag, dict[str, int]] = {}
        future = self.raw.times >= horizon
        reasons = {"bad_time": self.raw.times == UNREADABLE, "future": future}
        for reason, which in (reasons | {"repeated_hour": self.unsettled & ~future}).items():
            for owner, rows in enumerate(np.bincount(self.owners[which]).tolist()):
                if rows:
                    found.setdefault(self.tags[owner], {})[reason] = rows
        return found


@dataclass(frozen=True)
class Decoder:
    layout: Layout
    column: TimeColumn
    entry: Monitor
    joined_as: str | None = None  # the column of other readings that its values become
    modes: set[str] = field(default_factory=set)  # the labels that it has met in that column
    takes_censored: bool = True  # or else they are text, as they were to method 1
    stand_ins: dict[str, float] = field(default_factory=dict)  # for the censored cells that it has met
    good_codes: set[Any] = field(default_factory=set)  # of quality, that it has met, as the driver gives them

    def decode(self, rows: list[Any], with_order: bool, horizon: int) -> Decoded:
        cells = {role: list(map(itemgetter(i), rows)) for i, role in enumerate(self.layout.roles(with_order))}
        tags, owners = _number_tags(cells.get("tag"), len(rows))
        ranks = self._ranks(cells["order"]) if "order" in cells else None
        moments, local = self.column.decode(cells["time"], self.layout.time_as_seconds)
        unsettled = np.zeros(len(rows), bool)
        if local is not None and self.column.zone:
            if (sure := zones.to_utc_if_sure(moments[local], self.column.zone)) is not None:
                moments[local] = sure
            else:
                self._insist_on(ranks)
                unsettled = _tell_passes_apart(moments, local, owners, ranks, self.column.zone, horizon)
        raw = self._flagged(moments, cells)
        order = _by_owner_and_time(owners, moments)
        ordered = moments[order]
        if (
            (np.diff(owners[order]) == 0) & (ordered[1:] == ordered[:-1]) & (ordered[1:] != UNREADABLE)
        ).any():
            self._insist_on(ranks)
            order = _break_ties(raw, owners, ranks)
            if self.entry.duplicates == "drop":
                raw = raw.flag(_repeats(raw, owners, order), Flaw.DUPLICATE)
        return Decoded(tags, owners[order], raw[order], unsettled[order])

    def _insist_on(self, ranks: Numbers | None) -> None:
        if ranks is None and self.layout.order:
            raise OrderNeeded

    def _ranks(self, keys: list[Any]) -> Numbers:
        # PostgreSQL's place of a row comes as text, like "(12,3)".
        by = (lambda key: tuple(map(int, key[1:-1].split(",")))) if self.layout.order == "ctid" else None
        rank = {key: i for i, key in enumerate([*sorted(set(keys) - {None}, key=by), None])}
        return np.fromiter(map(rank.__getitem__, keys), np.intp, len(keys))

    def _flagged(self, moments: Times, cells: dict[str, list[Any]]) -> Raw:
        # Adding zero turns -0.0 into 0.0, which not every database tells apart.
        values, null = self._numbers(self.joined_as, cells["value"])
        roles = self.layout.column_roles()
        columns = {name: self._numbers(name, cells[role])[0] + 0.0 for role, name in roles.items()}
        if is_wide_unit := any(name.startswith(MEMBER) for name in columns):
            values, null = np.zeros(len(moments)), None
        raw = Raw(moments, values + 0.0, np.zeros(len(moments), np.uint8), columns)
        if "quality" in cells:
            codes, good = cells["quality"], set(map(as_state, self.entry.good_quality))
            bad = {code: as_state(code) not in good for code in set(codes)}
            self.good_codes.update(code for code in bad if not bad[code])
            raw = raw.flag(np.fromiter(map(bad.__getitem__, codes), bool, len(codes)), Flaw.BAD_QUALITY)
        if null is not None:
            raw = raw.flag(null, Flaw.NULL)
        raw = flag_values(raw, self.entry, joined_as=MEMBER if is_wide_unit else self.joined_as)
        return raw.as_unit() if is_wide_unit else raw

    def _numbers(self, name: str | None, cells: list[Any]) -> tuple[Values, Mask | None]:
        kind = "label" if name == WHOSE else self._wanted[name].cells if name in self._wanted else "number"
        if kind == "number":
            numbers, null = to_floats(cells)
            if null is not None and self.takes_censored and self._may_be_censored(name):
                self._substitute(numbers, np.flatnonzero(np.isnan(numbers) & ~null), cells)
            return numbers, null
        spelt = self.layout.labels
        labels = {
            cell: (as_label if kind == "label" else as_state)(spelt.get(cell, cell)) for cell in set(cells)
        }
        if name == MODE and len(self.modes) < _MOST_LABELS:
            self.modes.update(filter(None, labels.values()))
        return encode(cells, labels), None

    def _may_be_censored(self, name: str | None) -> bool:
        """Half of a total or of an angle would mean nothing."""
        return name is not None or self.entry.signal not in ("counter", "angle")

    def _substitute(self, numbers: Values, texts: Numbers, cells: list[Any]) -> None:
        for row in texts.tolist():
            if (value := censoring.stand_in(cells[row])) is not None:
                numbers[row] = value
                if len(self.stand_ins) < _MOST_LABELS:
                    self.stand_ins[cells[row]] = value

    @cached_property
    def _wanted(self) -> dict[str | None, Wanted]:
        return dict(wanted_columns(self.entry).items())


def _number_tags(cells: list[Any] | None, rows: int) -> tuple[list[Tag], Numbers]:
    """Tags are told apart here, since the database may take "Flow" and "flow" for one."""
    if cells is None:
        return [None], np.zeros(rows, np.intp)
    numbers: dict[Any, int] = defaultdict(count().__next__)
    owners = np.fromiter(map(numbers.__getitem__, cells), np.intp, rows)
    return list(map(as_tag, numbers)), owners


def _by_owner_and_time(owners: Numbers, moments: Times) -> Numbers:
    # Most databases return each tag's rows in time order, and then a cheaper sort will do.
    order = np.argsort(
        owners.astype(np.int16) if len(owners) and owners.max() < 2**15 else owners, kind="stable"
    )
    ordered = moments[order]
    backwards = (ordered[1:] < ordered[:-1]) & (np.diff(owners[order]) == 0)
    return np.lexsort((moments, owners)) if backwards.any() else order


def _tell_passes_apart(
    moments: Times, local: Mask, owners: Numbers, ranks: Numbers | None, zone: ZoneInfo, horizon: int
) -> Mask:
    """Turn the `local` moments into UTC, in place. Returns the rows that must wait for the hour to end."""
    unsettled = np.zeros(len(moments), bool)
    written = np.flatnonzero(local)
    if ranks is not None:
        written = written[np.lexsort((moments[written], ranks[written]))]
    for owner in np.unique(owners[written]):
        own = written[owners[written] == owner]
        doubtful = zones.doubtful(moments[own], zone)
        moments[own] = utc = zones.to_utc(moments[own], zone, growing=ranks is not None)
        if ranks is None and (utc < horizon).any():
            # A row of the second pass might be put in the first, behind a monitor that has moved on.
            newest = np.flatnonzero(utc == utc[utc < horizon].max())[0]
            unsettled[own] = doubtful & doubtful[newest] & (abs(utc - utc[newest]) < times.DAY)
    return unsettled


def _break_ties(raw: Raw, owners: Numbers, ranks: Numbers | None) -> Numbers:
    """Rows that share a time go in the order they were written, if that is known.

    Otherwise they need an order that does not depend on the database. Ordering them by value would draw
    ramps that were never in the process, so they go by a scramble of the value's bits.
    """
    bits = raw.values.view(np.uint64) ^ raw.times.view(np.uint64)
    scrambled = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    keys: list[NDArray[Any]] = [raw.flaws, *_column_keys(raw), scrambled]
    return np.lexsort([*keys, owners if ranks is None else ranks, raw.times, owners])


def _column_keys(raw: Raw) -> list[Values]:
    """For sorting and comparing rows, in which two unknown cells are alike."""
    return [np.nan_to_num(raw.columns[name], nan=np.inf) for name in sorted(raw.columns)]


def _repeats(raw: Raw, owners: Numbers, order: Numbers) -> Mask:
    """Which rows say just what an earlier one in `order` says."""
    keys: list[NDArray[Any]] = [raw.flaws, raw.values, raw.times, owners, *_column_keys(raw)]
    alike = order[np.lexsort([key[order] for key in keys])]
    repeats = np.zeros(len(order), bool)
    repeats[alike[1:]] = np.logical_and.reduce([key[alike[1:]] == key[alike[:-1]] for key in keys])
    return repeats
