"""The drawing of a unit, without a store. All readings are simulated."""

import numpy as np
import pytest

from spcmon import times
from spcmon.units.learn import Settings, learn_unit
from spcmon.units.scores import Scores
from spcmon.web.rendering import templates
from spcmon.web.unit_view import UnitView
from tests.units.simulating import NAMES, unit
from tests.web.plant import MARKUP, START, figures, traces

LEARNED = 1000


def view_of(table, names=NAMES, start=START, **more):
    normal = learn_unit(names, np.arange(LEARNED), table[:LEARNED], Settings(600, 300, 100_000, 0.25))
    moments = start + np.arange(len(table) - LEARNED) * times.SECOND
    return UnitView(Scores(normal, table[LEARNED:], np.ones(len(moments), bool)), moments, 300, **more)


def drawn(view):
    return str(templates.get_template("unit.html").module.show(view))


def test_a_prediction_is_that_of_least_squares_on_the_tags_that_are_not_blamed_first():
    table = unit(0, 1600)
    table[1400:, 0] += 9
    view = view_of(table, named=["flow"])
    for tag, others in ((0, [1, 2, 3, 4, 5]), (1, [2, 3, 4, 5])):
        given = np.column_stack([np.ones(1600), table[:, others]])
        expected = given[LEARNED:] @ np.linalg.lstsq(given[:LEARNED], table[:LEARNED, tag])[0]
        found = view.prediction(NAMES[tag])
        assert np.abs(found.predicted - expected).mean() < found.sd / 5  # the ridge parts them a little
        assert found.sd == pytest.approx(np.std((table[LEARNED:, tag] - expected)[:400]), rel=0.15)


def test_the_densities_that_are_drawn_lie_as_far_apart_as_the_test_found():
    table = unit(4, 1600)
    table[1450:, 0] += 3
    view = view_of(table)
    history, sunset = view.density_chart("flow")["data"][:2]
    apart = np.sqrt(np.trapezoid((np.array(history["y"]) - sunset["y"]) ** 2, history["x"]))
    assert apart == pytest.approx(view.shape_ratio("flow") * view.scores.normal.shapes.limits[0], rel=0.02)


def test_among_many_tags_and_readings_the_heat_map_hides_no_peak():
    table = unit(1, 6000, tags=40)
    table[4000:4006, 33] += 9
    view = view_of(table, [f"t{i}" for i in range(40)])
    (trace,) = view.heat_map()["data"]
    assert (len(trace["y"]), trace["y"][0], trace["y"][-1]) == (20, "t33", "the other 21 tags")
    assert len(trace["z"]) <= 300
    peaks = np.sort(view.scores.contributions.max(axis=0))[::-1]
    assert np.max(trace["z"], axis=0) == pytest.approx(peaks[:20], abs=0.01)
    assert max(traces(view.score_chart(), "Score")[0]["y"]) == pytest.approx(
        view.scores.score.max(), abs=0.01
    )


def test_missing_constant_and_trending_tags_are_drawn_and_their_names_stay_text():
    table = np.column_stack([unit(2, 1400), np.ones(1400), np.arange(1400) / 9, np.full(1400, np.nan)])
    table[:, 7] += np.random.default_rng(0).normal(size=1400).cumsum()
    table[1100:1200, 0], table[LEARNED:, 1] = np.nan, np.nan
    names = [MARKUP, *NAMES[1:], "valve", "trend", "dead"]
    page = drawn(view_of(table, names, named=[MARKUP, "load", "valve", "trend", "dead"]))
    assert ("<img" in page, "NaN" in page, "<img" in str(figures(page))) == (False, False, False)
    assert set(traces(figures(page)["unit-3"], "Predicted")[0]["y"]) == {1}
    assert ("the other tags and its own past" in page, page.count("no usable reading")) == (True, 2)


def test_readings_in_the_order_of_their_numbers_are_drawn_by_number():
    page = drawn(view_of(unit(3, 1200), start=times.NUMBER_ZERO + 7 * times.SECOND, named=["flow"]))
    assert traces(figures(page)["unit-1"], "Reading")[0]["x"] == list(range(7, 207))
    assert "1910-" not in page
