"""The parts of a check, each against an independent reference."""

import numpy as np
import pytest
from scipy import integrate, linalg, signal, stats

from spcmon.detection.budget import split_budget
from spcmon.detection.distance import covariance_per_error, differences, histograms, kernel_distance
from spcmon.detection.gauge import fresh_positions, gauge_step
from spcmon.stats.autoregression import arma_deviance, fit_autoregression
from spcmon.stats.low_frequency import SpectrumPosterior
from spcmon.stats.robust import huber_regression
from spcmon.stats.segmentation import best_cut, segment
from spcmon.stats.tails import RoughNormLaw, norm_law


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def test_kernel_distance_against_integrated_kernel_estimates(rng):
    samples = [stats.zscore(sample) for sample in (rng.normal(size=500), rng.gamma(6, size=400))]
    grid = np.linspace(-8, 8, 1601)
    one, two = (stats.norm.pdf(grid[:, None], sample, 0.25).mean(axis=1) for sample in samples)
    found = kernel_distance(*(histograms(sample[None])[0] for sample in samples))
    assert found == pytest.approx(np.sqrt(np.trapezoid((one - two) ** 2, grid)), rel=0.08)


def test_large_sample_covariance_against_resampling(rng):
    errors = rng.gamma(5, size=2000)
    vectors = differences(rng.choice(errors, (3000, 2000)), 1000)
    theory = covariance_per_error(histograms(errors[None])[0]) * 2 / 1000
    assert linalg.norm(np.cov(vectors.T) - theory) < 0.16 * linalg.norm(theory)


@pytest.mark.parametrize("freedom", [1, 3, 10])
@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-4, 1e-9])
def test_norm_law_against_scipy_chi(freedom, alpha):
    law = norm_law(4 * np.eye(freedom))
    assert stats.chi.sf(law.threshold(alpha) / 2, freedom) == pytest.approx(alpha, rel=0.15)
    assert law.p_value(law.threshold(alpha)) == pytest.approx(alpha, rel=1e-6)


@pytest.mark.parametrize("alpha", [0.5, 0.01, 1e-4])
def test_the_rough_law_against_simulated_vectors(rng, alpha):
    variances = 0.5 ** np.arange(6)
    lengths = np.sqrt(rng.normal(size=(400_000, 6)) ** 2 @ variances)
    law = RoughNormLaw.of(np.diag(variances))
    assert law.threshold(alpha) == pytest.approx(np.quantile(lengths, 1 - alpha), rel=0.05)
    assert law.p_value(law.threshold(alpha)) == pytest.approx(alpha)


def test_norm_law_with_unequal_weights_against_quadrature():
    length = 6.0
    exact = integrate.quad(lambda u: stats.chi2.pdf(u, 3) * stats.chi2.sf((length**2 - u) / 2, 1), 0, 200)[0]
    assert norm_law(np.diag([1.0, 1, 1, 2])).p_value(length) == pytest.approx(exact, rel=0.15)


def test_one_spectrum_gives_students_t():
    contrasts = np.array([0.5, 2.0, 6.0])
    posterior = SpectrumPosterior(np.ones((3, 1)), np.ones((3, 1)), np.full((3, 1), 40.0))
    assert posterior.p_values(contrasts, np.ones((3, 1))) == pytest.approx(
        2 * stats.t.sf(contrasts, 40), rel=0.02
    )


def test_best_cut_against_least_squares_at_every_place(rng):
    time = np.arange(60)
    scores, terms = rng.normal(size=60) + time / 9 + 2 * (time >= 41), np.vander(time, 3)
    left = [np.linalg.lstsq(np.column_stack((terms, time >= cut)), scores)[1][0] for cut in range(1, 60)]
    cut, gain = best_cut(scores, np.linalg.qr(terms)[0].T)
    assert cut == 1 + np.argmin(left)
    assert gain == pytest.approx(np.linalg.lstsq(terms, scores)[1][0] - min(left))


def test_segments_against_every_pair_of_cuts(rng):
    series = rng.normal(size=90) + np.repeat([0, 6, 2], [25, 40, 25])
    pairs = [(first, second) for first in range(10, 71) for second in range(first + 10, 81)]
    best = min(pairs, key=lambda cuts: sum(piece.var() * piece.size for piece in np.split(series, cuts)))
    assert segment(series, shortest=10, most=2) == list(best)


def test_arma_deviance_against_the_true_innovations(rng):
    shocks = rng.standard_t(5, 3000)
    series = signal.lfilter([1, -0.5], [1, -0.9], shocks)
    assert arma_deviance(series, 1.0) == pytest.approx(arma_deviance(shocks, 0.0), abs=25)
    assert arma_deviance(3 * series, 1.0) - arma_deviance(series, 1.0) == pytest.approx(6000 * np.log(3))


def test_burg_recovers_an_autoregression_despite_spikes(rng):
    errors = stats.zscore(signal.lfilter([1], [1, -1.2, 0.4], rng.normal(size=5000)))
    errors[50::250] += 20
    assert fit_autoregression(errors, 2500).whitener[:3] == pytest.approx([1, -1.2, 0.4], abs=0.06)
    assert fit_autoregression(rng.normal(size=5000), 2500).order == 0


def test_regression_ignores_sentinels(rng):
    x = rng.random(500)
    values = 2 + 300 * x + rng.normal(size=500)
    values[::50] = 1e9
    assert huber_regression(np.array([np.ones(500), x]), values)[0] == pytest.approx([2, 300], abs=1)


def test_holds_are_collapsed_but_a_coarse_gauge_is_not(rng):
    measured = rng.normal(size=200)
    uneven = np.repeat(measured, rng.integers(1, 6, 200))
    assert uneven[fresh_positions(uneven)].tolist() == measured.tolist()
    coarse = np.rint(measured)
    assert fresh_positions(coarse).size == 200
    assert fresh_positions(np.repeat(coarse, 4)).tolist() == list(range(0, 800, 4))
    at_a_limit = np.maximum(measured, 0)
    assert fresh_positions(at_a_limit).size == 200


def test_gauge_step_survives_a_reading_off_the_grid(rng):
    values = rng.normal(size=300)
    assert gauge_step(values) == 0
    assert gauge_step(np.append(0.4 * np.rint(values / 0.4), 0.01)) == pytest.approx(0.4)


@pytest.mark.parametrize("step", [5, 30, 200])
def test_budget_against_clumps_of_a_sliding_normal_contrast(rng, step):
    readings, every = 8_000_000, 20_000
    budget = split_budget(every, onset=100, sunset=100, step=step)
    sums = rng.standard_normal(readings // 5).cumsum()
    contrasts = (sums[40:] - 2 * sums[20:-20] + sums[:-40])[:: step // 5] / np.sqrt(40)
    alarms = np.flatnonzero(np.abs(contrasts) > stats.norm.isf(budget.alpha / 2))
    alerts = 1 + np.count_nonzero(np.diff(alarms) * step >= 200)
    assert alerts + budget.jump_rate * readings == pytest.approx(readings / every, rel=0.3)
