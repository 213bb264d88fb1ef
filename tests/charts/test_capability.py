"""Capability against qcc's figures, known laws, and the coverage of its intervals."""

import numpy as np
import pytest
from scipy import stats

from spcmon.charts import capability as module
from spcmon.charts.capability import Spec, capability
from spcmon.charts.samples import singles, subgroups
from spcmon.charts.sigma import within_sigma
from spcmon.errors import InputError


def of(values, spec, size=1):
    samples = subgroups(values, np.arange(0, values.size, size)) if size > 1 else singles(values)
    return capability(values, within_sigma(samples), spec, stable=True)


def test_piston_rings_match_qcc(public_data):
    rings = np.genfromtxt(public_data / "textbook/pistonrings.csv", delimiter=",", names=True)["diameter"][
        :125
    ]
    indices = of(rings, Spec(73.95, 74.05, 74), 5).indices
    assert [indices[name].value for name in ("cp", "cpk", "cpm")] == pytest.approx(
        [1.703, 1.663, 1.691], abs=1e-3
    )
    assert indices["pp"].value == pytest.approx(0.1 / 6 / rings.std(ddof=1))


@pytest.mark.parametrize("size", [1, 5])
def test_intervals_cover_the_truth_95_times_in_100(rng, size, monkeypatch):
    monkeypatch.setattr(module, "_normality", lambda values: None)  # for speed
    truth = {"cp": 1.5, "cpk": 4 / 3, "pp": 1.5, "ppk": 4 / 3, "cpm": 1.5 / np.sqrt(1.25)}
    found = [of(row, Spec(-4, 5, 0.5), size).indices for row in rng.normal(size=(800, 35))]
    for name, value in truth.items():
        assert np.mean([each[name].low < value < each[name].high for each in found]) == pytest.approx(
            0.95, abs=0.025
        )


def test_a_one_sided_spec_has_no_cp(rng):
    found = of(rng.normal(10, 1, 20_000), Spec(lsl=7))
    assert (
        found.indices["cp"] is found.indices["pp"] is found.indices["cpm"] is found.percentile["pp"] is None
    )
    assert (found.indices["cpk"].value, found.percentile["ppk"]) == pytest.approx((1, 1), abs=0.1)
    assert found.normal


def test_percentile_indices_are_right_where_normal_ones_flatter(rng):
    law = stats.lognorm(0.5)
    found = of(law.rvs(20_000, random_state=rng), Spec(usl=law.isf(0.00135)))
    assert not found.normal
    assert found.indices["ppk"].value > 1.7
    assert found.percentile["ppk"] == pytest.approx(1, abs=0.1)
    assert found.expected_out_of_spec == pytest.approx(0.00135, rel=0.4)


def test_a_spec_limit_on_a_bound_has_no_say(rng):
    found = of(np.abs(rng.normal(0, 0.01, 300)), Spec(0, 0.05))
    assert found.judged == Spec(usl=0.05)
    assert found.indices["ppk"].value > 2


@pytest.mark.parametrize("spec", [(2, 1), (np.nan, 1), (0, 1, 2)])
def test_a_senseless_spec_is_refused(spec):
    with pytest.raises(InputError):
        Spec(*spec)
