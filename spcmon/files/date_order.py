"""Whether 03/04/2026 is in March or in April: settled by evidence in the file, or not at all."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from spcmon.errors import InputError
from spcmon.files.cells import Kind
from spcmon.files.clocks import Clock, share_near
from spcmon.files.dates import MISSING, Flags, Ints, spelling
from spcmon.files.options import DateOrder
from spcmon.files.shapes import shapes_of
from spcmon.files.sheet import Batch
from spcmon.times import DAY, YEAR

NAMES: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_STATED: dict[DateOrder, str] = {
    "ymd": r"\byy[-/.]mm[-/.]dd",
    "dmy": r"\b(dd?|tt|jj)[-/.]mm?[-/.]",
    "mdy": r"\bmm?[-/.]dd?[-/.]",
}


@dataclass
class _Evidence:
    """How the file looks if it is read in one order."""

    unreadable: int = 0  # cells that another order can read
    only: tuple[int, str] | None = None  # the first cell that swapping day and month makes impossible
    agrees_with: str = ""  # another column of times
    within_days: list[float] = field(default_factory=list)  # each batch's usual step
    across_days: list[int] = field(default_factory=list)  # each batch's shortest step to another date

    def runs_on(self) -> bool:
        usual = np.median(self.within_days) if self.within_days else 0
        return any(step <= 3 * usual and step < DAY for step in self.across_days)


def is_open(clock: Clock) -> bool:
    return any(_marks(clock))


def settle_order(batches: Iterable[Batch], used: list[Clock], clocks: list[Clock]) -> tuple[DateOrder, str]:
    """The order, and the reason for it."""
    doubted = [clock for clock in used if is_open(clock)]
    orders: list[DateOrder] = ["dmy", "mdy"]
    if any(re.match(r"\s*00\D00\D00(?!0)", shape) for clock in doubted for shape in clock.date.shapes):
        orders.append("ymd")
    evidence = {order: _Evidence() for order in orders}
    differing = _gather_evidence(
        batches, doubted, [clock for clock in clocks if not is_open(clock)], evidence
    )

    dmy, mdy = evidence["dmy"], evidence["mdy"]
    fewest = min(case.unreadable for case in evidence.values())
    possible = [order for order in orders if evidence[order].unreadable == fewest]
    if "ymd" in possible and (why := _year_first(evidence, possible)):
        return "ymd", why
    if dmy.only and mdy.only:
        raise InputError(
            f"the dates are written both ways: {dmy.only[1]!r} on line {dmy.only[0]} has the day first, and "
            f"{mdy.only[1]!r} on line {mdy.only[0]} the month. Export them again in one form. If only a few "
            "are wrong, --date-order dmy or --date-order mdy skips those."
        )
    for order in orders[:2]:
        if only := evidence[order].only:
            return order, f"line {only[0]} has {only[1]!r}"
    if differing is None:
        return "dmy", "day and month are the same throughout"

    headings = " ".join(f"{clock.date.heading} {clock.date.unit}" for clock in doubted).casefold()
    for why, fitting in (
        ("the header says so", [order for order in orders if re.search(_STATED[order], headings)]),
        ("that agrees with {}", [order for order in orders if evidence[order].agrees_with]),
        ("the readings run on across midnight only so", [o for o in orders if evidence[o].runs_on()]),
    ):
        if len(fitting) == 1:
            return fitting[0], why.format(evidence[fitting[0]].agrees_with)
    if {mark for clock in doubted for mark in _marks(clock)} - {""} == {"."}:
        return "dmy", "as dates with dots always are"
    raise InputError(
        f"line {differing[0]}: {differing[1]!r} could have the day or the month first, and nothing in the "
        "file settles it. Give --date-order dmy or --date-order mdy."
    )


def check_not_half_converted(batches: Iterable[Batch], clock: Clock, order: DateOrder) -> None:
    """A spreadsheet of another country turns days up to 12 into months, and leaves the rest as text."""
    if len({bool(mark) for mark in _marks(clock)}) < 2:
        return
    converted: dict[int, tuple[int, str]] = {}
    left: set[int] = set()
    for batch in batches:
        cells, times = clock.cells(batch), clock.read(batch, order)[0]
        known = np.flatnonzero(times != MISSING)
        days, rows = np.unique(times[known] // DAY, return_index=True)
        for day, row in zip(days.tolist(), known[rows], strict=True):
            if (spelled := spelling(shapes_of([cells[row]])[0])) and spelled.mark:
                left.add(day)
            else:
                converted.setdefault(day, (int(batch.lines[row]), cells[row]))
    fixed, text = ([np.datetime64(day, "D").item() for day in days] for days in (converted, left))
    if (
        all(date.day <= 12 for date in fixed)
        and all(date.day > 12 for date in text)
        and {date.month for date in fixed} - {date.month for date in text}
    ):
        line, cell = min(converted.values())
        raise InputError(
            f"line {line}: {cell!r} seems to have had its day and month swapped by a spreadsheet, since only "
            "the dates after the 12th are still text. Use the original export, or give --date-order "
            f"{order} to take the dates as they stand."
        )


def _marks(clock: Clock) -> Iterator[str]:
    return (each.mark for shape in clock.date.shapes_of(Kind.DATE) if (each := spelling(shape)))


def _gather_evidence(
    batches: Iterable[Batch],
    doubted: list[Clock],
    witnesses: list[Clock],
    evidence: dict[DateOrder, _Evidence],
) -> tuple[int, str] | None:
    """Gather the case for each order, and return the first cell on which they differ."""
    differing, year_last = None, (evidence["dmy"], evidence["mdy"])
    last: dict[tuple[int, DateOrder], Ints] = {}
    for batch in batches:
        others = {witness.name: witness.read(batch, "dmy")[0] for witness in witnesses}
        for clock in doubted:
            times = {order: clock.read(batch, order)[0] for order in evidence}
            known = {order: moments != MISSING for order, moments in times.items()}
            readable = np.any(list(known.values()), axis=0)
            differs = times["dmy"] != times["mdy"]
            differing = differing or _first(differs, batch, clock)
            for order, case in evidence.items():
                case.unreadable += int(np.sum(readable & ~known[order]))
                case.only = case.only or _first(known[order] & ~(known["dmy"] & known["mdy"]), batch, clock)
                for name, other in others.items():
                    if share_near(times[order], other) > 0.9 and differs.any():
                        case.agrees_with = name
                key = clock.date.index, order
                run = np.concatenate([last.get(key, times[order][:0]), times[order][known[order]]])
                _note_steps(case, run)
                last[key] = run[-1:]
        # A later date that contradicts this cannot be read, and is reported then.
        if any(case.only and min(case.across_days, default=YEAR) < 360 * DAY for case in year_last):
            break
    return differing


def _first(where: Flags, batch: Batch, clock: Clock) -> tuple[int, str] | None:
    if not where.any():
        return None
    row = int(where.argmax())
    return int(batch.lines[row]), clock.cells(batch)[row].strip()


def _note_steps(case: _Evidence, times: Ints) -> None:
    steps, crossing = np.abs(np.diff(times)), np.diff(times // DAY) != 0
    if len(within := steps[~crossing & (steps > 0)]):
        case.within_days.append(float(np.median(within)))
    if crossing.any():
        case.across_days.append(int(steps[crossing].min()))


def _year_first(evidence: dict[DateOrder, _Evidence], possible: list[DateOrder]) -> str:
    """Why 26/03/14 has its year first, if it has. That is rare, so it takes evidence."""
    ymd, others = evidence["ymd"], [evidence[order] for order in possible if order != "ymd"]
    if not others:
        return "no other order reads every date"
    if ymd.agrees_with and not any(case.agrees_with for case in others):
        return f"that agrees with {ymd.agrees_with}"
    if ymd.across_days and all(
        min(case.across_days, default=0) > 360 * DAY > 50 * min(ymd.across_days) for case in others
    ):
        return "otherwise a year would pass between days"
    return ""
