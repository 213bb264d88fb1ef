"""False alarms and power, on simulated and public data. Limits leave room for any seed."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import processes
from spcmon import compare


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


@pytest.mark.parametrize("name", QUIET)
def test_false_alarms_keep_to_alpha(name):
    assert alarm_share(checks(QUIET[name], 600, 120, alpha=0.05)) <= 0.14


@pytest.mark.parametrize(("n", "onset"), [(80, 40), (600, 550), (600, 50)])
def test_false_alarms_keep_to_alpha_on_short_and_unequal_sides(n, onset):
    assert alarm_share(checks(processes.gamma(1), n, 200, alpha=0.05, onset=onset)) <= 0.11


def test_false_alarms_keep_to_alpha_under_a_wandering_load():
    rng, alarms = np.random.default_rng(5), []
    for _ in range(100):
        load = processes.autoregressive(0.95)(rng, 600)
        values = 10 * (load + np.sin(2 * load)) + np.exp(load / 3) * rng.normal(size=600)
        alarms.append(compare(values, predictor=load, alpha=0.05))
    assert alarm_share(alarms) <= 0.14


def test_p_values_are_near_uniform_and_thresholds_steady():
    comparisons = checks(processes.normal, 600, 400)
    for kind in ("shape", "level", "spread"):
        findings = [comparison.findings[kind] for comparison in comparisons]
        p_values = np.array([finding.p_value for finding in findings])
        assert 0.05 < np.mean(p_values < 0.1) < 0.15
        assert stats.kstest(p_values, "uniform").statistic < 0.2
        assert stats.variation([finding.threshold for finding in findings]) < 0.1


@pytest.mark.parametrize(
    ("sunset", "kind", "least"),
    [
        (processes.two_clusters, "shape", 0.88),
        (processes.gamma(4), "shape", 0.6),
        (processes.student(4), "shape", 0.35),
        (lambda rng, n: rng.normal(0.5, 1, n), "level", 0.9),
        (lambda rng, n: rng.normal(0, 1.5, n), "spread", 0.9),
    ],
    ids=["two clusters", "skew", "heavy tails", "half an sd", "half as wide again"],
)
def test_power(sunset, kind, least):
    comparisons = checks(lambda rng, n: np.append(rng.normal(size=300), sunset(rng, 300)), 600, 100)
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
