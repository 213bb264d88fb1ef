"""Findings in words: they name the right change, its size in the readings' units, and its start."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from spcmon.detection.compare import assess
from spcmon.detection.explain import explain
from spcmon.detection.stretch import Stretch

TIME = np.arange(2000)


@pytest.fixture
def rng():
    return np.random.default_rng(8)


def explained(errors, predictor=None, *, adjacent=True, kind=None):
    """Readings at 50 °C with an sd of 2 °C."""
    onset, sunset = (
        Stretch(50 + 2 * errors[side], None if predictor is None else predictor[side])
        for side in (slice(errors.size // 2), slice(errors.size // 2, None))
    )
    comparison = assess(onset, sunset, adjacent=adjacent, trend="alarm", alpha=1e-3, min_effect=0, seed=0)
    return explain(comparison, onset, sunset, adjacent=adjacent, kind=kind, unit="°C", label="row {}".format)


def degrees(text):
    return float(re.search(r"([\d.]+) °C", text)[1])


def test_step(rng):
    found = explained(rng.normal(size=2000) - 3 * (TIME >= 1700))
    assert found.since == pytest.approx(1700, abs=2)
    assert found.text.startswith(f"Since about row {found.since} ")
    assert "lower" in found.text
    assert degrees(found.text) == pytest.approx(6, abs=0.4)


def test_since_counts_held_rows(rng):
    found = explained(np.repeat(rng.normal(size=400) + 5 * (TIME[:400] >= 320), 5))
    assert found.since == 1600


def test_ramp(rng):
    found = explained(rng.normal(size=2000) + TIME / 500)
    assert "rising steadily" in found.text
    assert degrees(found.text) == pytest.approx(4, abs=0.3)


def test_spread(rng):
    found = explained(rng.normal(size=2000) * np.where(TIME >= 1400, 2, 1))
    assert found.since == pytest.approx(1400, abs=50)
    assert "changed too" not in found.text
    assert degrees(found.text) == pytest.approx(4, abs=0.3)


def test_two_clusters(rng):
    found = explained(
        np.append(rng.normal(size=1200), rng.choice([-0.9, 0.9], 800) + rng.normal(0, 0.436, 800))
    )
    assert found.since == pytest.approx(1200, abs=120)
    assert found.text.endswith("apart; mean and spread are unchanged.")
    assert degrees(found.text) == pytest.approx(3.6, abs=0.3)


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng: (rng.gamma(3, size=1000) - 3) / 3**0.5, "skewed towards high"),
        (lambda rng: 1 - rng.exponential(size=1000), "skewed towards low"),
        (lambda rng: rng.laplace(size=1000) / 2**0.5, "heavier tails"),
        (lambda rng: rng.uniform(-1, 1, 1000) * 3**0.5, "lighter tails"),
    ],
)
def test_shapes_are_told_apart(rng, draw, words):
    texts = [explained(np.append(rng.normal(size=1000), draw(rng))).text for _ in range(10)]
    assert sum(words in text for text in texts) >= 8


def test_clusters_that_merge(rng):
    before = rng.choice([-0.9, 0.9], 1000) + rng.normal(0, 0.436, 1000)
    assert "no longer form two clusters" in explained(np.append(before, rng.normal(size=1000))).text


def test_a_change_in_the_shocks_is_not_put_on_the_readings(rng):
    shocks = np.append(rng.normal(size=1000), rng.exponential(size=1000) - 1)
    assert "shocks from one reading to the next are skewed" in explained(lfilter([1], [1, -0.9], shocks)).text


def test_a_second_change_is_not_called_unchanged(rng):
    errors = np.append(rng.normal(size=1000), rng.normal(3, 2, 1000))
    assert explained(errors).text.endswith("the spread changed too.")
    assert explained(errors, kind="spread").text.endswith("the mean changed too.")


def test_against_a_baseline_the_start_may_be_earlier(rng):
    found = explained(rng.normal(size=2000) + 2 * (TIME >= 1000), adjacent=False)
    assert found.text.startswith("Since row 1000 or earlier")


def test_no_drift_and_extrapolation(rng):
    assert explained(rng.normal(size=2000)).text.startswith("No drift")
    assert "onset 0 to 999, sunset 1,000 to 1,999" in explained(rng.normal(size=2000), TIME * 1.0).text


def test_a_coarse_gauge_is_described_without_the_dither(rng):
    """The gauge reads 48, 50 or 52 °C, and the dither alone would have an sd of 0.58."""
    errors = np.rint(rng.normal(size=2000) * np.where(TIME >= 1000, 0.7, 0.3))
    found = explained(errors, kind="spread")
    before, after = (2 * part.std() for part in np.split(errors, [found.since]))
    ratio, *sds = map(float, re.search(r"is (\S+) times .* from (\S+) to (\S+)", found.text).groups())
    assert [ratio, *sds] == pytest.approx([after / before, before, after], rel=0.04)

    errors = 1.0 * (rng.random(2000) < np.where(TIME >= 1000, 0.4, 0.02))
    found = explained(errors, kind="level")
    before, after = np.split(errors, [found.since])
    assert degrees(found.text) == pytest.approx(2 * (after.mean() - before.mean()), abs=0.006)
    in_sds = float(re.search(r"(\S+) sd", found.text.replace("(", ""))[1])
    assert in_sds == pytest.approx((after.mean() - before.mean()) / errors[:1000].std(), rel=0.04)


def test_the_shape_of_a_few_values_is_told_by_their_shares(rng):
    errors = np.append(
        rng.choice([-1.0, 0, 1], 1000), rng.choice([-2.0, 0, 2], 1000, p=[1 / 12, 5 / 6, 1 / 12])
    )
    assert re.search(r"8\d% are 50 °C, where 3\d% were", explained(errors, kind="shape").text)
