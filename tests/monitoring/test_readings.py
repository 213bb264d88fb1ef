import struct

import numpy as np
import pytest

from spcmon.errors import SpcmonError
from spcmon.monitoring.readings import Readings

TIMES, VALUES = np.array([10, 20, 30]), np.array([1.5, 2.5, 3.5])
LOAD, SPEED = np.array([7.0, 8.0, 9.0]), np.array([0.0, np.nan, 4.0])


@pytest.mark.parametrize(
    ("columns", "header", "packed"),
    [
        ({}, b"\1\0\3\0\0\0", []),
        ({"predictor": LOAD}, b"\1\1\3\0\0\0", [*LOAD]),
        ({"load": LOAD}, b'\2\x08\0\0\0\3\0\0\0["load"]', [*LOAD]),
        ({"ü": SPEED, "predictor": LOAD}, b'\2\x16\0\0\0\3\0\0\0["predictor","\\u00fc"]', [*LOAD, *SPEED]),
    ],
)
def test_readings_pack_as_documented_and_come_back(columns, header, packed):
    data = Readings(TIMES, VALUES, columns).pack()
    assert data == header + struct.pack(f"<3q{3 + len(packed)}d", *TIMES, *VALUES, *packed)
    back = Readings.unpack(data)
    np.testing.assert_equal((back.times, back.values, back.columns), (TIMES, VALUES, columns))
    assert Readings.unpack(back[:0].pack()).columns.keys() == columns.keys()


def test_the_sign_of_a_nan_does_not_change_the_digest():
    negative = np.copysign(SPEED, [1, -1, 1])
    assert Readings(TIMES, VALUES, {"a": negative}).digest() == Readings(TIMES, VALUES, {"a": SPEED}).digest()


def test_columns_follow_their_readings_through_slices_and_sums():
    readings = Readings(TIMES, VALUES, {"predictor": LOAD, "speed": SPEED})
    ends = readings[:1] + readings[VALUES > 3]
    np.testing.assert_equal(ends.columns, {"predictor": [7, 9], "speed": [0, 4]})
    assert ends.stretch.predictor.tolist() == [7, 9]
    assert list((readings + Readings(TIMES, VALUES, {"speed": SPEED})).columns) == ["speed"]


def test_an_unknown_format_is_refused():
    with pytest.raises(SpcmonError, match="Upgrade spcmon"):
        Readings.unpack(b"\3" + bytes(20))
