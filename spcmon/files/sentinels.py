"""Numbers that instruments write in place of a reading. They are pointed out, and dropped only on request."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from spcmon.files.dates import Ints
from spcmon.files.report import Report
from spcmon.stats.fault_codes import DISTINCT_NEEDED, far_repeats

_NINES = (88.8, 99.9, 99.99, 888.8, 999, 999.25, 999.9, 999.99, 6999, 7999, 8888, 9999, 9999.9, 9999.99)
_LIMITS = (99999, 999999, 9999999, 32767, 32768, 3276.7, 3276.8, 65535, 6553.5, 2**31 - 1, 2**31, 2**32 - 1)
_USUAL = np.sort(np.array(_NINES + _LIMITS))
_HUGE = 1e20
_Item = TypeVar("_Item")


@dataclass
class Suspects:
    """The likely sentinels of one series."""

    counts: Counter[float] = field(default_factory=Counter)  # all huge values count as infinity
    first: dict[float, tuple[int, float]] = field(default_factory=dict)  # line and value
    low: float = np.inf  # of the other readings
    high: float = -np.inf
    ends: dict[float, tuple[int, int]] = field(default_factory=dict)  # count and first line of the extremes

    def watch(self, values: NDArray[np.float64], lines: Ints) -> None:
        distinct, firsts, counts = np.unique(values, return_index=True, return_counts=True)
        for at in _at_the_ends(range(len(distinct))):
            before, line = self.ends.get(distinct[at], (0, int(lines[firsts[at]])))
            self.ends[float(distinct[at])] = before + int(counts[at]), line
        self.ends = {value: self.ends[value] for value in _at_the_ends(sorted(self.ends))}
        size = np.abs(values)
        suspect = (size >= _HUGE) | (_USUAL.take(np.searchsorted(_USUAL, size), mode="clip") == size)
        if not suspect.all():
            self.low = min(self.low, float(values[~suspect].min()))
            self.high = max(self.high, float(values[~suspect].max()))
        if suspect.any():
            rows = np.flatnonzero(suspect)
            kinds = np.where(size[rows] >= _HUGE, np.inf, values[rows])
            for kind, at, count in zip(*np.unique(kinds, return_index=True, return_counts=True), strict=True):
                self.counts[kind] += int(count)
                self.first.setdefault(kind, (int(lines[rows[at]]), float(values[rows[at]])))

    def warnings(self, series: str) -> list[str]:
        # 999 among readings around 1000 is just a reading.
        margin = max(self.high - self.low, max(abs(self.low), abs(self.high)) / 2)
        found = []
        for kind, count in self.counts.items():
            line, value = self.first[kind]
            what = f"{series!r} has {count:,} reading{'s' * (count > 1)}"
            if kind == np.inf:
                found.append(
                    f"{what} too large to be real, such as {value:g} on line {line}. "
                    "They were kept; --valid-range LOW HIGH leaves them out."
                )
            elif self.low > self.high or not self.low - margin <= value <= self.high + margin:
                found.append(
                    f"{what} of {value:.10g}, from line {line} on, which often stands for no reading. "
                    f"They were kept; --sentinel={value:.10g} leaves them out."
                )
        counts = np.array([count for count, _ in self.ends.values()], dtype=np.int64)
        for value in far_repeats(np.array(list(self.ends)), counts).tolist():
            if value not in self.counts and abs(value) < _HUGE:
                count, line = self.ends[value]
                found.append(
                    f"{series!r} has {count:,} readings of exactly {value:.10g}, from line {line} on, far from "
                    f"all others. They were kept; if it marks a fault or a stop, "
                    f"--sentinel={value:.10g} leaves them out."
                )
        return found


def _at_the_ends(ordered: Sequence[_Item]) -> list[_Item]:
    return [*ordered[:DISTINCT_NEEDED], *ordered[DISTINCT_NEEDED:][-DISTINCT_NEEDED:]]


def forget_absent(report: Report, series: str, kept: NDArray[np.float64]) -> None:
    """Take back the warnings of values that none of the `kept` readings has, such as the 0 of a stop."""
    about = re.compile(rf"{re.escape(repr(series))} has .*--sentinel=(\S+) ")
    report.warnings[:] = [
        text
        for text in report.warnings
        if not (found := about.match(text)) or np.isclose(kept, float(found[1]), atol=0).any()
    ]
