import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spcmon import estimate_density
from spcmon.errors import InputError
from spcmon.estimation.density import Density, l2_distance

LAWS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "uniform": lambda rng, n: rng.random(n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "rounded": lambda rng, n: np.round(rng.standard_normal(n)),
    "nearly constant": lambda rng, n: np.r_[np.ones(n - 1), 2],
    "far cluster": lambda rng, n: rng.standard_normal(n) + 30 * (np.arange(n) % 10 == 0),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def normal_pdf(u):
    return np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("n", [8, 50, 2000])
@pytest.mark.parametrize("bounded", [False, True])
def test_it_is_a_proper_density(rng, law, n, bounded):
    sample = LAWS[law](rng, n)
    estimate = estimate_density(sample, support=(sample.min(), sample.max()) if bounded else None)
    middle = np.linspace(*estimate.quantile([0.001, 0.999]), 20_001)
    grid = np.union1d(middle, estimate.quantile(np.linspace(1e-5, 1 - 1e-5, 20_001)))
    assert estimate(grid).min() >= 0
    assert np.trapezoid(estimate(grid), grid) == pytest.approx(1, abs=0.01)
    shares = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    assert estimate.cdf(estimate.quantile(shares)) == pytest.approx(shares)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(-1e150, 1e150), min_size=2, max_size=60))
def test_any_finite_sample_gives_finite_figures_or_a_clear_error(sample):
    if max(sample) - min(sample) < 1e-150:
        with pytest.raises(InputError, match="constant"):
            estimate_density(sample)
    else:
        estimate = Density.unpack(estimate_density(sample).pack())
        assert np.isfinite([*estimate(sample), *estimate.cdf(sample), *estimate.quantile([0, 0.5, 1])]).all()


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e-3, 1e6), (1e100, 0), (1e-100, 0), (-2, 5)])
@pytest.mark.parametrize("support", [None, (0, 20)])
def test_units_and_offset_do_not_matter(rng, unit, offset, support):
    sample, grid = rng.gamma(4, size=300), np.linspace(0.1, 15, 50)
    converted = estimate_density(
        offset + unit * sample, support=support and tuple(sorted(offset + unit * end for end in support))
    )
    expected = estimate_density(sample, support=support)(grid)
    assert abs(unit) * converted(offset + unit * grid) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("support", [None, (-5, 5)])
def test_the_error_falls_as_the_sample_grows(rng, support):
    grid = np.linspace(-5, 5, 501)

    def mean_error(n):
        estimates = (estimate_density(rng.standard_normal(n), support=support) for _ in range(10))
        return np.mean([np.trapezoid((e(grid) - normal_pdf(grid)) ** 2, grid) for e in estimates])

    small, large = mean_error(100), mean_error(10_000)
    assert large < small / 10
    assert small < 0.02


def test_wild_readings_leave_the_bulk_alone(rng):
    sample, grid = rng.standard_normal(1000), np.linspace(-1.5, 1.5, 31)
    spiked = estimate_density(np.r_[sample, 1e30, 1e9, -9999])
    assert spiked(grid) == pytest.approx(estimate_density(sample)(grid), abs=0.01)
    assert spiked.quantile(0.99) < 3.5


def test_a_small_far_cluster_is_seen_where_it_is(rng):
    estimate = estimate_density(LAWS["far cluster"](rng, 2000))
    assert np.diff(estimate.cdf([-5, 5, 25, 35])) == pytest.approx([0.9, 0, 0.1], abs=0.02)


def test_values_outside_the_support_are_counted(rng):
    estimate = estimate_density(np.r_[rng.random(100), -0.1, 1.5, 1e9], support=(0, 1))
    assert estimate.outside == Density.unpack(estimate.pack()).outside == 3
    assert estimate([-0.1, 1.5]).tolist() == [0, 0]


def test_it_takes_numbers_and_arrays_of_any_shape(rng):
    estimate = estimate_density(rng.standard_normal(100).tolist())
    assert isinstance(estimate(0), float)
    assert estimate(np.zeros((2, 3))).shape == (2, 3)
    assert estimate([-np.inf, np.inf]).tolist() == [0, 0]
    assert estimate.cdf([-np.inf, np.inf]).tolist() == [0, 1]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("support", [None, (-40, 40)])
def test_packing_is_small_and_loses_little(rng, law, support):
    estimate = estimate_density(LAWS[law](rng, 1000), support=support)
    restored = Density.unpack(estimate.pack())
    size = math.sqrt(estimate(estimate.quantile(np.linspace(0.01, 0.99, 99))).mean())
    assert len(estimate.pack()) <= 220
    assert l2_distance(estimate, restored) < 0.01 * size


def test_bytes_stored_in_the_first_format_keep_their_meaning():
    # 1 + 0.5 sqrt(2) cos(pi z) on (10, 14), with 3 values outside.
    estimate = Density.unpack(bytes.fromhex("01 0000000000002440 0000000000001040 03000000 0020"))
    assert estimate([10, 12, 14]) == pytest.approx((1 + np.array([1, 0, -1]) / math.sqrt(2)) / 4)
    assert estimate.outside == 3


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:30], lambda b: b[:52], lambda b: b"\x09" + b[1:]]
)
def test_damaged_bytes_are_refused(rng, damage):
    with pytest.raises(InputError, match="damaged"):
        Density.unpack(damage(estimate_density(rng.standard_normal(100)).pack()))


def test_the_largest_window_takes_little_memory_and_storage(rng):
    sample = rng.exponential(size=100_000)
    tracemalloc.start()
    packed = estimate_density(sample).pack()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10e6
    assert len(packed) <= 220


def test_l2_distance_is_a_metric_that_matches_quadrature(rng):
    a, b = estimate_density(rng.standard_normal(300)), estimate_density(rng.gamma(2, size=300))
    c = estimate_density(rng.random(300), support=(0, 1))
    grid = np.linspace(-20, 30, 500_001)
    assert l2_distance(a, a) == 0
    for other in (b, c):
        assert l2_distance(a, other) == l2_distance(other, a)
        assert l2_distance(a, other) ** 2 == pytest.approx(
            np.trapezoid((a(grid) - other(grid)) ** 2, grid), 1e-3
        )


@pytest.mark.parametrize(
    ("sample", "support", "message"),
    [
        ([], None, "at least 2"),
        ([[1, 2], [3, 4]], None, "one-dimensional"),
        ([1, np.nan, 2], None, r"sample\[1\] is nan"),
        ([1, 2, np.inf], None, r"sample\[2\] is inf"),
        (["a", "b"], None, "real numbers"),
        ([1j, 2], None, "real numbers"),
        ([3, 3, 3], None, "constant"),
        ([1, 2], (2, 1), "low < high"),
        ([1, 2], (0, np.inf), "finite"),
        ([1, 2], 5, "pair"),
        ([1, 2], (5, 6), "Only 0 of 2"),
    ],
)
def test_bad_input_is_named(sample, support, message):
    with pytest.raises(InputError, match=message):
        estimate_density(sample, support=support)


def test_bad_points_are_named(rng):
    estimate = estimate_density(rng.standard_normal(100))
    with pytest.raises(InputError, match="NaN"):
        estimate(np.nan)
    with pytest.raises(InputError, match="between 0 and 1"):
        estimate.quantile(95)
