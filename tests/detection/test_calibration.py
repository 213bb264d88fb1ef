"""False alarms and power, on simulated and public data. Limits leave room for any seed."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import processes
from spcmon import compare, tuning
from spcmon.stats.tails import sidak_alpha


def checks(process, n, runs, **options):
    rng = np.random.default_rng(5)
    return [compare(process(rng, n), seed=seed, **options) for seed in range(runs)]


def alarm_share(comparisons):
    return np.mean([comparison.drift for comparison in comparisons])


def on_off_cycles(rng, n):
    return rng.normal(size=n) + 3 * ((rng.random(n) < 0.05).cumsum() % 2)


def sluggish_with_spikes(rng, n):
    return processes.autoregressive(0.9)(rng, n) + 15 * (rng.random(n) < 0.01)


QUIET = processes.IN_CONTROL | {"on-off cycles": on_off_cycles, "sluggish with spikes": sluggish_with_spikes}


def wandering_load(rng):
    load = processes.autoregressive(0.95)(rng, 600)
    values = 10 * (load + np.sin(2 * load)) + np.exp(load / 3) * rng.normal(size=600)
    return {"values": values, "predictor": load}


def tool_wear(rng):
    age = np.linspace(0, 1, 600)
    return {"values": 3 * age + (1 + age) * rng.normal(size=600), "trend": "allow"}


def skewed_sides(n, onset):
    return lambda rng: {"values": processes.gamma(1)(rng, n), "onset": onset}


def whole(process):
    return lambda rng: {"values": process(rng, 600)}


INDEPENDENT = list(QUIET)[:6]
# Each pool has its windows, the runs of each, and a limit between its rate at alpha 5% and at 10%.
# One kind of window alone has too few to tell 5% from 10%.
POOLS = {
    "independent": ([whole(QUIET[name]) for name in INDEPENDENT], 300, 0.06),
    "dependent": ([whole(QUIET[name]) for name in QUIET if name not in INDEPENDENT], 200, 0.066),
    "odd sides and curves": (
        [skewed_sides(80, 40), skewed_sides(600, 550), skewed_sides(600, 50), wandering_load, tool_wear],
        300,
        0.053,
    ),
}


def drifts_at(comparison, alpha):
    shares = tuning.FINDING_SHARES
    return any(
        found.p_value < sidak_alpha(alpha, shares[kind]) for kind, found in comparison.findings.items()
    )


@pytest.mark.parametrize("pool", POOLS)
def test_false_alarms_keep_to_alpha(pool):
    rng, (windows, runs, limit) = np.random.default_rng(5), POOLS[pool]
    found = [[compare(**window(rng), alpha=0.05, seed=seed) for seed in range(runs)] for window in windows]
    pooled = [comparison for comparisons in found for comparison in comparisons]
    # The second half shows that the first would fail if the rate doubled.
    assert alarm_share(pooled) <= limit < np.mean([drifts_at(comparison, 0.1) for comparison in pooled])
    assert max(map(alarm_share, found)) <= 0.13
    # Level and spread have too little of alpha to show in that, so each finding is held to its own rate.
    for kind in tuning.FINDING_SHARES:
        assert np.mean([comparison.findings[kind].p_value < 0.1 for comparison in pooled]) <= 0.14, kind


def test_p_values_are_near_uniform_and_thresholds_steady():
    comparisons = checks(processes.normal, 600, 800)
    for kind in ("shape", "level", "spread"):
        findings = [comparison.findings[kind] for comparison in comparisons]
        p_values = np.array([finding.p_value for finding in findings])
        assert 0.05 < np.mean(p_values < 0.1) < 0.15
        assert stats.kstest(p_values, "uniform").statistic < 0.2
        assert stats.variation([finding.threshold for finding in findings]) < 0.1


@pytest.mark.parametrize(
    ("sunset", "kind", "least"),
    [
        (processes.two_clusters, "shape", 0.85),
        (processes.gamma(4), "shape", 0.6),
        (processes.student(4), "shape", 0.33),
        (lambda rng, n: rng.normal(0.5, 1, n), "level", 0.9),
        (lambda rng, n: rng.normal(0, 1.5, n), "spread", 0.9),
    ],
    ids=["two clusters", "skew", "heavy tails", "half an sd", "half as wide again"],
)
def test_power(sunset, kind, least):
    comparisons = checks(lambda rng, n: np.append(rng.normal(size=300), sunset(rng, 300)), 600, 200)
    assert np.mean([comparison.kind == kind for comparison in comparisons]) >= least


def test_a_change_in_the_shocks_shows_through_memory():
    def shocks(rng, n):
        return np.append(rng.normal(size=n - 300), processes.gamma(1)(rng, 300))

    assert alarm_share(checks(processes.autoregressive(0.8, shocks), 600, 30)) >= 0.9


def test_fault_free_tennessee_eastman_is_quiet(public_data):
    windows = np.loadtxt(public_data / "tep" / "d00_te.dat").T.reshape(-1, 320)
    assert alarm_share(map(compare, windows)) <= 0.03


@pytest.mark.parametrize(("fault", "kind"), [("04", "level"), ("11", "spread"), ("14", "spread")])
def test_tennessee_eastman_faults_are_named(public_data, fault, kind):
    assert compare(np.loadtxt(public_data / "tep" / f"d{fault}_te.dat")[:320, 50]).kind == kind
