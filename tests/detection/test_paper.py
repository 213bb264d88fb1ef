"""The paper's own statistic for shape."""

import numpy as np
import pytest

from benchmarks import processes
from spcmon import compare
from spcmon.estimation.density import l2_distance


@pytest.fixture
def rng():
    return np.random.default_rng(4)


@pytest.mark.parametrize("process", [processes.normal, processes.autoregressive(0.8), processes.spiky])
def test_the_statistic_is_the_distance_between_the_densities_returned(rng, process):
    for load in (None, rng.random(400)):
        comparison = compare(process(rng, 400), predictor=load, shape_test="paper")
        distance = l2_distance(comparison.onset_density, comparison.sunset_density)
        assert comparison.findings["shape"].statistic == pytest.approx(distance)


def test_level_and_spread_are_as_by_default(rng):
    values = rng.normal(size=400) * np.repeat([1, 2], 200)
    default, paper = compare(values), compare(values, shape_test="paper")
    assert all(default.findings[kind] == paper.findings[kind] for kind in ("level", "spread"))


def test_false_alarms_keep_to_alpha(rng):
    """Shape has 0.24 of this alpha: 58 alarms are expected at most, and twice as many would fail."""
    quiet = [processes.normal, processes.gamma(1), processes.student(4), processes.rounded]
    checks = [
        compare(process(rng, 120), alpha=0.3, shape_test="paper") for process in quiet for _ in range(60)
    ]
    assert 25 <= sum(check.findings["shape"].drift for check in checks) <= 82


def test_two_clusters_are_seen(rng):
    def window():
        return np.append(rng.normal(size=300), rng.choice([-0.94, 0.94], 300) + rng.normal(0, 0.34, 300))

    assert [compare(window(), shape_test="paper").kind for _ in range(8)].count("shape") >= 7
