"""Checks on the numbers that callers hand in, made once at the edge."""

import numpy as np
from numpy.typing import ArrayLike

from spcmon.errors import InputError
from spcmon.stats import Array

# Squares of anything larger would overflow.
LARGEST = 1e150


def as_floats(name: str, values: ArrayLike) -> Array:
    """`values` as floats of any shape, none of them NaN."""
    array = _converted(name, values)
    if np.isnan(array).any():
        raise InputError(f"{name} must not hold NaN.")
    return array


def as_sample(name: str, values: ArrayLike, *, at_least: int) -> Array:
    """`values` as a one-dimensional array of finite floats."""
    array = _converted(name, values)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but has shape {array.shape}.")
    if array.size < at_least:
        raise InputError(f"{name} needs at least {at_least} values, but has {array.size}.")
    if not np.abs(array).max() <= LARGEST:
        first = int(np.argmin(np.abs(array) <= LARGEST))
        raise InputError(
            f"{name} must be finite and within ±{LARGEST:g}, but {name}[{first}] is {array[first]}. "
            "Leave such values out."
        )
    return array


def as_support(support: tuple[float, float]) -> tuple[float, float]:
    """`support` as two finite floats in rising order."""
    ends = _converted("support", support)
    if ends.shape != (2,) or not -LARGEST <= ends[0] < ends[1] <= LARGEST:
        raise InputError(
            f"support must be a pair (low, high) of finite numbers with low < high, not {support!r}. "
            "Leave it out if the support is unknown or unbounded."
        )
    return float(ends[0]), float(ends[1])


def _converted(name: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("complex numbers have no order")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers: {error}.") from None
