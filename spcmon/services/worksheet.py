"""A file's columns put together, as `chart` and `analyze` take them: across columns, and with sample sizes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spcmon.detection.bounds import Bounds, evident_bounds
from spcmon.detection.wild import find_wild
from spcmon.errors import InputError
from spcmon.estimation.arrays import LARGEST
from spcmon.files import Chunk, Report
from spcmon.stats import Array
from spcmon.stats.robust import quantile_sd
from spcmon.text import some

# Columns whose medians lie this many sds apart do not hold readings of one thing.
_UNLIKE = 10


def across(columns: Sequence[Chunk], report: Report) -> Chunk:
    """The readings of several columns as one series, row by row."""
    if len(columns) == 1:
        return columns[0]
    names = [column.series for column in columns]
    if len(set(names)) < len(names):
        raise InputError(f"--value names {max(names, key=names.count)!r} twice. Give each column once.")
    middles = [float(np.median(column.values)) for column in columns]
    deviations = np.concatenate([c.values - middle for c, middle in zip(columns, middles, strict=True)])
    sd = max(quantile_sd(deviations), float(deviations.std()) / 3)
    units = {report.units[name] for name in names if name in report.units}
    if len(units) > 1 or (np.ptp(middles) > _UNLIKE * sd and deviations.any()):
        low, high = int(np.argmin(middles)), int(np.argmax(middles))
        why = (
            f"their units are {some(sorted(units), len(units))}"
            if len(units) > 1
            else f"{names[low]!r} is about {middles[low]:.6g} and {names[high]!r} about {middles[high]:.6g}"
        )
        raise InputError(
            f"Several --value columns make a subgroup of each row, so they must measure one thing, but {why}. "
            "Take them one at a time."
        )
    moments, values, lines = (
        np.concatenate([getattr(column, field) for column in columns])
        for field in ("times", "values", "lines")
    )
    order = np.lexsort((lines, moments))
    name = ", ".join(names) if len(names) <= 5 else f"{names[0]} to {names[-1]}"
    if units:
        report.units[name] = units.pop()
    return columns[0]._replace(series=name, times=moments[order], values=values[order], lines=lines[order])


def take(series: Chunk, which: NDArray[np.bool_] | NDArray[np.intp]) -> Chunk:
    return series._replace(times=series.times[which], values=series.values[which], lines=series.lines[which])


def beside(series: Chunk, other: Chunk, what: str, report: Report) -> tuple[Chunk, Array]:
    """The readings that have the `other` column filled in their row, or else at their time, and its values."""
    if other.series == series.series:
        raise InputError(
            f"--value and --{what} are both {series.series!r}. Name another column for one of them."
        )
    shares_rows = np.isin(series.lines, other.lines).any()
    own, theirs = (series.lines, other.lines) if shares_rows else (series.times, other.times)
    order = np.argsort(theirs, kind="stable")
    at = order.take(np.searchsorted(theirs[order], own), mode="clip")
    found = theirs[at] == own
    if not found.any():
        raise InputError(
            f"--{what} {other.series!r} shares no row or time with {series.series!r}. Choose another."
        )
    report.skip(f"no {what} beside it", series.lines[~found], series.series)
    return take(series, found), other.values[at[found]]


def with_sizes(series: Chunk, size: Chunk | float, report: Report) -> tuple[Chunk, Array]:
    """The counts, and the size of each one's sample. An empty sample says nothing, and is left out."""
    if not isinstance(size, Chunk):
        if not 0 < size < np.inf:
            raise InputError(f"--size must be a column, or a number above 0, not {size:g}.")
        return series, np.full(series.values.size, size)
    series, sizes = beside(series, size, "size", report)
    empty = (sizes == 0) & (series.values == 0)
    _refuse(series, (sizes <= 0) & ~empty, "has a sample size of 0 or less", "Correct the size.")
    if empty.all():
        raise InputError(f"Every sample size in {size.series!r} is 0. Choose another column for --size.")
    report.skip("a sample size of 0", series.lines[empty], series.series)
    return take(series, ~empty), sizes[~empty]


def check_counts(series: Chunk, sizes: Array | None, *, defectives: bool) -> None:
    values = series.values
    wanted = "the number defective, not a share" if defectives else "the number of defects, not a rate"
    _refuse(
        series, (values < 0) | (values != np.rint(values)), "is not a count", f"--value must be {wanted}."
    )
    if defectives and sizes is not None:
        _refuse(series, sizes != np.rint(sizes), "has a sample size that is not whole", "Correct the size.")
        remedy = (
            "Check --value and --size. If a unit can have several defects, they are counts, not a proportion."
        )
        _refuse(series, values > sizes, "is more than its sample size", remedy)


def check_magnitude(series: Chunk) -> None:
    """Squares of the readings must neither overflow nor vanish."""
    _refuse(
        series, np.abs(series.values) > LARGEST, "is too large to chart", "Leave it out with --valid-range."
    )
    if 0 < np.ptp(series.values) < 1 / LARGEST:
        raise InputError(f"The readings of {series.series!r} differ too little to chart. Use a smaller unit.")


def bounds_of(series: Chunk, given: tuple[float, float] | None, unit: str) -> Bounds:
    """The bounds that were `given`, or else the evident ones."""
    values = series.values
    evident = evident_bounds(values[~find_wild(values)], percent=unit.strip() == "%")
    if given is None:
        return evident
    low, high = given
    if not low < high:
        raise InputError(
            "--bounds takes the lowest possible reading and then the highest, such as 0 100 or 0 inf."
        )
    remedy = "Widen them, or leave such readings out with --valid-range."
    _refuse(series, (values < low) | (values > high), f"is beyond --bounds {low:g} {high:g}", remedy)
    return replace(evident, low=low, high=high, saturated=(False, False))


def _refuse(series: Chunk, wrong: NDArray[np.bool_], fault: str, remedy: str) -> None:
    if wrong.any():
        first, more = int(wrong.argmax()), int(wrong.sum()) - 1
        raise InputError(
            f"Line {series.lines[first]}: {series.values[first]:.12g} in {series.series!r} {fault}"
            + (f" (and {more:,} more such). " if more else ". ")
            + remedy
        )
