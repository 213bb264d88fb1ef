"""What was decided about a file, and what was left out of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

_LINES_KEPT = 10


@dataclass
class Skipped:
    """Cells of one column, or whole rows if there is no column, left out for one reason."""

    reason: str
    column: str | None
    example: str
    count: int = 0
    lines: list[int] = field(default_factory=list)

    def __str__(self) -> str:
        plural = "s" if self.count > 1 else ""
        what = f"cell{plural} of {self.column!r}" if self.column else f"row{plural}"
        example = f", such as {self.example!r}" if self.example else ""
        lines = ", ".join(map(str, self.lines)) + (", ..." if self.count > len(self.lines) else "")
        return f"Skipped {self.count:,} {what}: {self.reason}{example} (line{plural} {lines})"


@dataclass
class Report:
    sha256: str = ""
    decisions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    readings: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    censored: dict[str, int] = field(default_factory=dict)  # how many of the readings
    specs: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)  # as the file states
    _skipped: dict[tuple[str, str | None], Skipped] = field(default_factory=dict)

    @property
    def skipped(self) -> list[Skipped]:
        return list(self._skipped.values())

    def skip(
        self,
        reason: str,
        lines: Sequence[int] | NDArray[np.int64],
        column: str | None = None,
        example: str = "",
    ) -> None:
        if len(lines):
            entry = self._skipped.setdefault((reason, column), Skipped(reason, column, excerpt(example)))
            entry.count += len(lines)
            entry.lines += map(int, lines[: _LINES_KEPT - len(entry.lines)])


def excerpt(cell: str) -> str:
    cell = cell.strip()
    return cell if len(cell) <= 60 else cell[:57] + "..."


def listed(names: Iterable[str], most: int = 8) -> str:
    quoted = [repr(excerpt(name)) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")
