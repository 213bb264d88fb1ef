"""The quick reader of times that a table holds as text, against Python's."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from spcmon.sources.timestamps import UNREADABLE, TimeColumn

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("timespec", ["seconds", "milliseconds", "microseconds"])
def test_text_is_read_as_python_reads_it_and_a_day_that_never_was_is_not(timespec):
    rng, column = random.Random(0), TimeColumn("text")
    stamps = [EPOCH + timedelta(microseconds=rng.randrange(4 * 10**15)) for _ in range(2000)]
    texts = [stamp.replace(tzinfo=None).isoformat(" ", timespec) for stamp in stamps]
    expected = [(datetime.fromisoformat(f"{text}Z") - EPOCH) // timedelta(microseconds=1) for text in texts]
    assert column.decode(texts)[0].tolist() == expected
    for wrong in ("2025-02-29 00:00:00", "2025-13-01 00:00:00", "2025-04-00 00:00:00", "2025-04-01 10:60:00"):
        assert column.decode([texts[0], wrong + texts[0][19:]])[0].tolist() == [expected[0], UNREADABLE]
