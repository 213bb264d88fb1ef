"""The stored form of a density's coefficients. Stores keep it for good: add formats, never change one."""

import struct

import numpy as np

from spcmon.stats import Array

# The leading coefficients carry most of the density and get 16 bits each, over -2 to 2.
_LEADING, _LEADING_STEP = 20, 2.0**-14
# The rest get 8 bits each, relative to the largest. Only a rough law seen through thousands of
# readings has more than fit, and loses its finest detail.
_MOST = 146
_STEP = struct.Struct("<f")


def pack_coefficients(coefficients: Array) -> bytes:
    """At most 170 bytes, with rounding well below the sampling error."""
    leading = np.rint(coefficients[:_LEADING] / _LEADING_STEP).astype("<i2").tobytes()
    rest = coefficients[_LEADING:_MOST]
    if not rest.size:
        return leading
    step = float(np.abs(rest).max()) / 127 or 1.0
    return leading + _STEP.pack(step) + np.rint(rest / step).astype("i1").tobytes()


def unpack_coefficients(data: bytes) -> Array:
    leading: Array = np.frombuffer(data[: 2 * _LEADING], "<i2") * _LEADING_STEP
    rest = data[2 * _LEADING :]
    if not rest:
        return leading
    (step,) = _STEP.unpack_from(rest)
    return np.concatenate((leading, np.frombuffer(rest[_STEP.size :], "i1") * step))
