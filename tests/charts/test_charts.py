"""The charts against published constants, worked examples and run lengths."""

import json
import math

import numpy as np
import pytest
from scipy.signal import lfilter

from spcmon.charts import constants, fitness
from spcmon.charts.judge import Carry, judge
from spcmon.charts.kinds import ATTRIBUTES, SUBGROUPED, TIME_WEIGHTED, TITLES
from spcmon.charts.limits import Design, Exclusion, Limits, NoLimits, fit_limits, fixed_limits
from spcmon.charts.samples import singles, starts_of, subgroups
from spcmon.errors import InputError

STANDARD = fixed_limits(Design("individuals"), 0, 1)


@pytest.fixture
def textbook(public_data):
    return lambda name: np.genfromtxt(public_data / "textbook" / f"{name}.csv", delimiter=",", names=True)


def flagged(points, rule=1):
    return (np.flatnonzero(points.broken[rule]) + 1).tolist()


def lines(points):
    return points.centre[-1], points.low[-1], points.high[-1]


def test_constants_match_closed_forms_and_the_printed_table():
    assert constants.d2(2) == pytest.approx(2 / math.sqrt(math.pi), abs=1e-9)
    assert constants.d3(2) == pytest.approx(math.sqrt(2 - 4 / math.pi), abs=1e-6)
    table = {
        3: (1.693, 0.888, 0.8862),
        5: (2.326, 0.864, 0.94),
        10: (3.078, 0.797, 0.9727),
        25: (3.931, 0.708, 0.9896),
    }
    for size, row in table.items():
        assert (constants.d2(size), constants.d3(size), constants.c4(size)) == pytest.approx(row, abs=5e-4)


def test_piston_rings_match_qcc(textbook):
    rings = textbook("pistonrings")
    samples = subgroups(rings["diameter"], starts_of(rings["sample"]))
    by_range, by_sd = (judge(fit_limits(Design(name), samples[:25]), samples) for name in SUBGROUPED)
    assert lines(by_range.points) == pytest.approx((74.00118, 73.98805, 74.0143), abs=1e-5)
    assert flagged(by_range.points) == [37, 38, 39]
    assert lines(by_range.dispersion) == pytest.approx((0.02276, 0, 0.04812533), abs=1e-5)
    assert lines(by_sd.dispersion) == pytest.approx((0.009240037, 0, 0.01930242), abs=1e-8)


def test_attribute_charts_match_qcc(textbook):
    juice, boards = textbook("orangejuice"), textbook("circuit")
    cans, defects = singles(juice["D"], juice["size"]), singles(boards["x"], boards["size"])
    for name, samples, expected in (
        ("p", cans[:30], np.array([0.2313333, 0.05242755, 0.4102391])),
        ("np", cans[:30], np.array([0.2313333, 0.05242755, 0.4102391]) * 50),
        ("c", defects[:26], np.array([19.84615, 6.481447, 33.21086])),
        ("u", defects[:26], np.array([19.84615, 6.481447, 33.21086]) / 100),
    ):
        points = judge(fit_limits(Design(name), samples), samples).points
        assert lines(points) == pytest.approx(expected, rel=1e-6)
        assert flagged(points) == ([15, 23] if "p" in name else [6, 20])


def test_ewma_and_cusum_match_nist(textbook):
    table = textbook("nist_ewma")
    points = judge(fixed_limits(Design("ewma", weight=0.3), 50, 2.0539), singles(table["x"])).points
    assert points.values == pytest.approx(table["expected_ewma"], abs=0.006)
    assert lines(points) == pytest.approx((50, 47.4115, 52.5884), abs=2e-4)
    limits = fixed_limits(Design("cusum", interval=4.1959 / 0.635), 325, 0.635)
    assert flagged(judge(limits, singles(textbook("nist_cusum")["x"])).points) == list(range(14, 21))


@pytest.mark.parametrize(
    ("design", "rules", "shift", "published"),
    [
        (Design("individuals"), [1], 1, 43.9),
        # Champ and Woodall, Technometrics 29 (1987)
        (Design("individuals"), [1, 5], 1, 20.0),
        (Design("individuals"), [1, 6], 0, 166.1),
        # Lucas and Saccucci, Technometrics 32 (1990), for steady limits; exact ones are a point quicker.
        (Design("ewma", weight=0.25), [1], 0.5, 48.2 - 1),
        (Design("cusum"), [1], 1, 10.4),
        (Design("cusum", interval=4), [1], 0, 168),
    ],
)
def test_run_lengths_are_the_published_ones(rng, design, rules, shift, published):
    limits = fixed_limits(design, 0, 1)
    runs = rng.normal(shift, 1, (600, int(9 * published)))
    signals = np.array([judge(limits, singles(run), rules).points.signals for run in runs])
    assert np.mean(signals.argmax(axis=1) + 1) == pytest.approx(published, rel=0.12)


@pytest.mark.parametrize(
    ("rule", "values"),
    [
        (1, [3, -3, -3.01]),
        (2, [1, 1, 0] + [0.1] * 9),
        (3, [0, 0.1, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]),
        (4, [0.5] + [0.5, -0.5] * 7),
        (5, [2.5, -2.5, 0, 2.5, 0, 2.5]),
        (6, [-1.5, 1.5, 1.5, 1, 1.5, 1.5]),
        (7, [1.5] + [0.5] * 15),
        (8, [1.5] * 9 + [-1.5]),
    ],
)
@pytest.mark.parametrize("side", [1, -1])
def test_a_rule_is_flagged_at_the_point_that_completes_it(rule, values, side):
    assert flagged(judge(STANDARD, singles(side * np.array(values, float)), [rule]).points, rule) == [
        len(values)
    ]


@pytest.mark.parametrize("name", TITLES)
def test_pieces_give_the_same_chart_through_json(rng, name):
    if name in ATTRIBUTES:
        sizes = rng.integers(40, 90, 300)
        samples = singles(rng.binomial(sizes, np.linspace(0.1, 0.2, 300)) * 1.0, sizes * 1.0)
    elif name in ("individuals", "cusum"):
        samples = singles(rng.normal(np.linspace(0, 3, 300)))
    else:
        samples = subgroups(
            rng.normal(np.linspace(0, 2, 1200)), np.r_[0, np.sort(rng.permutation(1199)[:299]) + 1]
        )
    rules = [1] if name in TIME_WEIGHTED else range(1, 9)
    limits = fit_limits(
        Design(name, subgrouped=name == "ewma"), samples[:50], [Exclusion(3, "a known cause")]
    )
    assert Limits.from_json(json.loads(json.dumps(limits.as_json(), allow_nan=False))) == limits
    whole, pieces, carry = judge(limits, samples, rules), [], Carry()
    cuts = [0, 0, 1, 2, *np.sort(rng.integers(2, 300, 40)), 300]
    for start, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        pieces.append(judge(limits, samples[start:stop], rules, carry))
        carry = Carry.from_json(json.loads(json.dumps(pieces[-1].carry.as_json(), allow_nan=False)))
    assert whole.signals.any()
    assert carry == whole.carry
    for panel in ("points", "dispersion")[: 1 + bool(whole.dispersion)]:
        parts, expected = [getattr(piece, panel) for piece in pieces], getattr(whole, panel)
        for field in ("values", "low", "high"):
            np.testing.assert_array_equal(
                np.concatenate([getattr(p, field) for p in parts]), getattr(expected, field)
            )
        for rule, flags in expected.broken.items():
            np.testing.assert_array_equal(np.concatenate([p.broken[rule] for p in parts]), flags)


@pytest.mark.parametrize("name", SUBGROUPED)
def test_unequal_subgroups_keep_sigma_and_the_false_alarm_rate(rng, name):
    sizes = rng.integers(1, 9, 40_000)
    samples = subgroups(rng.normal(1e7, 2, sizes.sum()), np.cumsum(sizes) - sizes)
    chart = judge(fit_limits(Design(name), samples), samples)
    assert chart.limits.sigma == pytest.approx(2, rel=0.01)
    assert chart.points.signals.mean() == pytest.approx(0.0027, rel=0.3)


def test_an_excluded_point_has_no_say_but_is_still_charted():
    samples = singles(np.array([10.0, 11, 99, 10, 11]))
    limits = fit_limits(Design("individuals"), samples, [Exclusion(2, "gauge dropped")])
    assert (limits.centre, limits.sigma) == pytest.approx((10.5, 1 / 1.12838), rel=1e-5)
    assert flagged(judge(limits, samples).points) == [3]
    with pytest.raises(InputError, match="only for a cause"):
        fit_limits(Design("individuals"), samples, [Exclusion(2, " ")])


def test_laney_calms_an_overdispersed_chart(rng):
    sizes = rng.integers(4000, 6000, 2000)
    samples = singles(rng.binomial(sizes, rng.normal(0.1, 0.015, 2000)) * 1.0, sizes * 1.0)
    plain, laney = (judge(fit_limits(Design("p", laney=on), samples), samples) for on in (False, True))
    assert fitness.is_overdispersed(plain.limits)
    assert plain.signals.mean() > 0.3
    assert laney.signals.mean() < 0.01
    assert not fitness.is_overdispersed(
        fit_limits(Design("p"), singles(rng.binomial(sizes, 0.1) * 1.0, sizes))
    )


@pytest.mark.parametrize(("name", "values"), [("individuals", [5, 5, 5]), ("c", [0, 0, 0]), ("ewma", [1])])
def test_a_baseline_without_variation_gives_no_limits(name, values):
    with pytest.raises(NoLimits):
        fit_limits(Design(name), singles(np.array(values, float)))


def test_autocorrelation_is_told_from_a_step(rng):
    def unfit(series):
        return np.mean([fitness.unfit_autocorrelation(STANDARD, singles(row)) is not None for row in series])

    for count in (50, 300):
        noise = rng.normal(size=(100, count))
        assert unfit(noise) <= 0.03
        assert unfit(noise + 4 * (np.arange(count) > 0.6 * count)) <= 0.05
    assert unfit(lfilter([1], [1, -0.5], noise)) > 0.95


def test_signal_rates(rng):
    sluggish = singles(lfilter([1], [1, -0.8], rng.normal(size=5000)))
    seen = fitness.signal_rate(judge(fit_limits(Design("individuals"), sluggish), sluggish))
    assert fitness.signal_rate(fitness.chance_chart(Design("c"), [1])).per_point == pytest.approx(
        0.0027, rel=0.25
    )
    assert (
        seen.per_point > 5 * fitness.signal_rate(fitness.chance_chart(Design("individuals"), [1])).per_point
    )
