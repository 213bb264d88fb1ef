"""A released method gives the same answers for ever. The expected ones were written by the release."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest

from spcmon.detection.fit import Fit
from spcmon.services.reproduce import agree
from spcmon.store.tables import MEASURES
from tests.detection.released.make import JUMPS, WINDOWS, judge_jump, judge_window

TESTS = Path(__file__).parents[1]
RELEASED = json.loads((TESTS / "detection/released/method_1.json").read_text())


@pytest.mark.parametrize("number", range(len(WINDOWS)), ids=[", ".join(map(str, case)) for case in WINDOWS])
def test_method_1_gives_the_released_findings_and_fit(number):
    then, now = RELEASED["windows"][number], judge_window(number, method=1)
    if "findings" not in then:
        assert now == then
        return
    assert (now["kind"], now["since"]) == (then["kind"], then["since"])
    for kind, numbers in then["findings"].items():
        for name, old, new in zip(MEASURES, numbers, now["findings"][kind], strict=True):
            assert agree(name, float(old), float(new)), (kind, name, old, new)
    old, new = (Fit.unpack(base64.b64decode(answer["fit"])) for answer in (then, now))
    x, errors = np.linspace(old.regression.low, old.regression.high, 50), np.linspace(-6, 6, 49)
    for part, grid in (
        ("regression", x),
        ("scale", x),
        ("onset_density", errors),
        ("sunset_density", errors),
    ):
        assert getattr(new, part)(grid) == pytest.approx(getattr(old, part)(grid), abs=1e-3), part


@pytest.mark.parametrize("number", range(len(JUMPS)), ids=[", ".join(map(str, case)) for case in JUMPS])
def test_jumps_are_the_released_ones(number):
    assert (judge_jump(number) or []) == pytest.approx(RELEASED["jumps"][number] or [], rel=1e-6)
