"""`analyze` on counts, proportions, bounded, coarse, short and wild readings."""

import numpy as np
import pytest
from scipy import signal, stats

from spcmon.detection.counts import fit_counts, normal_scores
from spcmon.detection.rates import Counts, find_rate_change
from spcmon.errors import InputError

SIZES = np.repeat([400, 60], 300)
LOWS, HIGHS = ("low", "density_low", "prediction_low"), ("high", "density_high", "prediction_high")


@pytest.mark.parametrize("law", ["binomial", "poisson", "overdispersed"])
def test_scores_are_standard_normal_at_every_size(rng, law):
    sizes = np.repeat([5000, 300, 8], 12_000)
    rates = rng.beta(20, 380, sizes.size) if law == "overdispersed" else 0.05
    counts = (rng.poisson(rates * sizes) if law == "poisson" else rng.binomial(sizes, rates)) * 1.0
    model = fit_counts(counts, sizes * 1.0, proportion=law != "poisson")
    for part in normal_scores(model, counts, sizes * 1.0, rng.random(sizes.size)).reshape(3, -1):
        assert (part.mean(), part.std()) == pytest.approx((0, 1), abs=0.07)
        # The law of the rates behind overdispersed counts is not known, so only those two moments are kept.
        assert law == "overdispersed" or stats.kstest(part, "norm").statistic < 0.035


def test_scores_stay_finite_and_ordered_however_far_out():
    counts, sizes = np.array([0, 9e3, 1e4, 5e5, 1e6]), np.full(5, 1e6)
    scores = normal_scores(
        fit_counts(counts[2:3], sizes[2:3], proportion=True), counts, sizes, np.full(5, 0.5)
    )
    assert np.isfinite(scores).all()
    assert (np.diff(scores) > 0).all()


@pytest.mark.parametrize("burst", [1, 4])
def test_the_test_of_a_rate_keeps_its_false_alarm_rate(rng, burst):
    rejects = np.repeat(rng.random((600, 600 // burst)) < 0.06, burst, axis=1) * 1.0
    assert (
        np.mean([find_rate_change(Counts(row, np.ones(600), True), 0.01)[0].drift for row in rejects]) < 0.02
    )


def test_a_shrinking_sample_is_no_drift_but_a_rising_rate_is(ask, rng):
    words = "analyze --value x --signal proportion --size n"
    steady = ask(words, x=rng.binomial(SIZES, 0.05), n=SIZES)
    assert steady["drift"] is False
    assert (steady["limits"]["low"], steady["limits"]["high"]) == pytest.approx((0, 0.134), abs=0.006)
    x = rng.binomial(SIZES, np.where(np.arange(600) < 500, 0.05, 0.1))
    risen = ask(words, x=x, n=SIZES)
    start = risen["since"] - 2
    assert (risen["kind"], start) == ("level", pytest.approx(500, abs=10))
    assert f"is {x[start:].sum() / SIZES[start:].sum():.1%}, up from" in risen["explanation"]


def test_rare_rejects_that_rise_are_a_change_of_level(ask, rng):
    result = ask("analyze --value x", x=1 * (rng.random(600) < np.repeat([0.01, 0.15], 300)))
    assert (result["kind"], result["bounds"]) == ("level", [0, 1])


def test_counts_have_the_limits_of_counts(ask, rng):
    limits = ask("analyze --value x --usl 4", x=rng.poisson(1.5, 4000))["limits"]
    assert [limits[key] for key in LOWS] == [0, 0, 0]
    assert limits["density_high"] == stats.poisson(1.5).isf(0.00135)
    assert limits["expected_out_of_spec"] == pytest.approx(stats.poisson(1.5).sf(4), rel=0.25)


@pytest.mark.parametrize("cap", [1, 100])
def test_a_capped_yield_stays_under_its_cap(ask, rng, cap):
    x = np.minimum(100, rng.normal(99.7, 0.6, 300)).round(1) / (100 / cap)
    limits = ask(f"analyze --value x --lsl {0.97 * cap} --usl {cap}", x=x)["limits"]
    assert [limits[key] for key in HIGHS] == [cap] * 3
    assert limits["expected_out_of_spec"] < 0.002
    assert limits["ppk"] > 1.5


def test_bounds_are_given_where_they_are_not_evident(ask, rng):
    x = rng.uniform(70, 80, 200)
    assert ask("analyze --value x", x=x)["limits"]["high"] > 80
    assert ask("analyze --value x --bounds 0 80", x=x)["limits"]["high"] == 80


def test_a_coarse_gauge_gives_the_true_share_out_of_spec(ask, rng):
    result = ask("analyze --value x --lsl 9.9 --usl 10.1", x=rng.normal(10, 0.04, 6000).round(1))
    assert result["limits"]["expected_out_of_spec"] == pytest.approx(2 * stats.norm.sf(2.5), rel=0.2)
    assert "steps of 0.1" in result["warnings"][0]


def test_short_data_has_limits_a_caveat_and_a_report(ask, rng, tmp_path):
    x = rng.normal(50, 1, 12)
    result = ask("analyze --value x --usl 55 --report r.html", x=x)
    reach = stats.t(11).isf(0.025) * x.std(ddof=1) * np.sqrt(1 + 1 / 12)
    assert (result["drift"], result["limits"]["prediction_high"]) == (None, pytest.approx(x.mean() + reach))
    assert "only 12 readings" in result["warnings"][0]
    assert "Individuals chart" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert ask("analyze --value x", x=x[:9])["limits"] is None


@pytest.mark.parametrize(("count", "at"), [(15, 4), (200, 20), (200, 150)])
def test_a_wild_reading_is_named_and_sets_no_limit(ask, rng, count, at):
    x = rng.normal(50, 1, count)
    x[at] = 5000
    result = ask("analyze --value x", x=x)
    assert f"5000 at line {at + 2}" in result["warnings"][0]
    assert all(44 < result["limits"][key] < 56 for key in LOWS + HIGHS)


def test_readings_beyond_the_limits_are_told_unless_chance_explains_them(ask, rng):
    long = ask("analyze --value x", x=rng.normal(50, 1, 3000))
    assert (long["beyond_limits"] > 0, long["warnings"]) == (True, [])
    late = ask("analyze --value x", x=rng.normal(50, 1, 100) + 7 * (np.arange(100) >= 98))
    assert "2 readings lie beyond the control limits" in late["warnings"][0]


@pytest.mark.parametrize(
    ("law", "said"),
    [
        ("alike", "neighbouring ones are alike"),
        ("skewed", "too many lie far from the mean"),
        ("late", "readings lie beyond the control limits"),
    ],
)
def test_the_report_speaks_of_control_limits_only_if_it_draws_them(run, rng, tmp_path, law, said):
    noise = rng.normal(size=600)
    x = {
        "alike": signal.lfilter([1], [1, -0.8], noise),
        "skewed": noise**2,
        "late": noise + 7 * (np.arange(600) >= 598),
    }[law]
    printed = " ".join(run("analyze --value x --report r.html", x=x).split())
    report, drawn = " ".join((tmp_path / "r.html").read_text("utf-8").split()), law == "late"
    assert (said in printed, said in report) == (True, True)
    assert ("No control limits are drawn" not in report) == drawn
    assert ("beyond the control limits" in report) == drawn
    assert ("Limits of an individuals chart" in report) == drawn
    assert ("do not suit these readings" not in printed) == drawn


def test_large_readings_keep_their_digits(run, rng):
    assert "9,999,998." in run("analyze --value x", x=rng.normal(1e7, 0.5, 200))


def test_several_columns_are_the_readings_of_each_row(ask, rng):
    table = rng.normal(74, 0.01, (25, 3)) + 0.04 * (np.arange(25) >= 13)[:, None]
    result = ask("analyze --value a --value b --value c", **dict(zip("abc", table.T, strict=True)))
    assert (result["readings"], result["kind"], result["since"]) == (75, "level", 15)


@pytest.mark.parametrize(
    ("options", "message"),
    [("--signal proportion", "needs --size"), ("--size x", "both 'x'"), ("--bounds 5 1", "lowest possible")],
)
def test_a_senseless_question_names_the_remedy(run, options, message):
    with pytest.raises(InputError, match=message):
        run(f"analyze --value x {options}", x=range(50))


def test_a_few_large_overdispersed_samples_are_no_change_of_rate(rng):
    sizes = np.repeat([60, 4000], [360, 40])
    runs = rng.binomial(sizes, rng.beta(20, 380, (300, 400))) * 1.0
    assert np.mean([find_rate_change(Counts(row, sizes * 1.0, True), 0.01)[0].drift for row in runs]) < 0.025
