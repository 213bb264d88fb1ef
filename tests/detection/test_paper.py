"""The paper's own statistic for shape."""

import numpy as np
import pytest

from benchmarks import processes
from spcmon import compare
from spcmon.detection.paper import side_densities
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
    """Of 200 p-values 40 should lie under 0.2, and twice as many would fail. A tiny alpha saves replicates."""
    quiet = [processes.normal, processes.gamma(1), processes.student(4), processes.rounded]
    checks = [
        compare(process(rng, 120), alpha=1e-6, shape_test="paper") for process in quiet for _ in range(50)
    ]
    assert 22 <= sum(check.findings["shape"].p_value < 0.2 for check in checks) <= 60


def test_the_coarse_distance_of_the_replicates_is_close(rng):
    pairs = [side_densities(rng.standard_t(4, 600), 300) for _ in range(30)]
    ratios = [l2_distance(*pair, coarse=True) / l2_distance(*pair) for pair in pairs]
    assert np.median(ratios) == pytest.approx(1, abs=0.01)


def test_two_clusters_are_seen(rng):
    def window():
        return np.append(rng.normal(size=300), rng.choice([-0.94, 0.94], 300) + rng.normal(0, 0.34, 300))

    assert [compare(window(), shape_test="paper").kind for _ in range(8)].count("shape") >= 7
