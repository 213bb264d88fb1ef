"""Classical charts, capability and bounds on the pages of monitors and alerts. All readings are simulated."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from spcmon.charts.limits import Design, fixed_limits
from spcmon.charts.samples import singles
from spcmon.charts.study import study
from spcmon.services.monitor_chart import MonitorChart
from spcmon.web.drawing import Labels
from spcmon.web.monitor_chart import view_of
from tests.plant import minute
from tests.web import lines
from tests.web.plant import USERS, figures, served, traces

SIZE = 420
RNG, ROWS = np.random.default_rng(0), np.arange(SIZE)
# One shift that ends, and then another, within a window of each other.
SHIFTED = (ROWS // 20 == 13) | (ROWS >= 380)
VALUES, SIZES = 50 + RNG.standard_normal(SIZE) + 5 * SHIFTED, RNG.integers(150, 250, SIZE)
DEFECTS = RNG.binomial(SIZES, 0.04 + 0.1 * SHIFTED)
NO_WINDOW = "window = 1000\n"


def ran(folder, keys, values=VALUES, **columns):
    return lines.ran(folder, keys, {"value": values, **columns})


def line_labels(figure):
    return dict(note["text"].split() for note in figure["layout"]["annotations"] if "CL " in note["text"])


def index_in(page, name):
    return float(re.search(f'>{name}</th><td class="number"><strong>(.*?)<', page)[1])


def heights(figure, name):
    return np.array([y for trace in traces(figure, name) for y in trace["y"] if y is not None])


@pytest.mark.parametrize(
    "keys",
    [
        'chart = "individuals"\nrules = [1, 2]',
        'chart = "xbar-r"\nsubgroup = 4',
        'chart = "xbar-s"\nsubgroup = "lot"',
        'chart = "p"\nsize = "n"',
        'chart = "np"\nsize = 250',
        'chart = "c"',
        'chart = "u"\nsize = "n"',
        'chart = "ewma"',
        'chart = "cusum"',
        'chart = "residuals"',
    ],
)
def test_a_rule_alert_ends_on_the_point_and_the_limits_that_the_monitor_quoted(tmp_path, keys):
    counted = re.match('chart = "(p|np|c|u)"', keys)
    ran(tmp_path, NO_WINDOW + keys, DEFECTS if counted else VALUES, n=SIZES, lot=ROWS * 2 // 9)
    with served(tmp_path) as site:
        alerts = site.get("/api/v1/alerts", kind="rule").json()
        assert len(alerts) >= 2
        for alert in alerts:
            name, value, high = re.search(
                r"\. ([\w ]+) (\S+), against .* to (\S+)\.$", alert["explanation"]
            ).groups()
            drawn = figures(site.page(f"/alerts/{alert['id']}"))
            panel = drawn["chart-dispersion" if name in ("Subgroup range", "Subgroup sd") else "chart-points"]
            diamonds = next(t for t in panel["data"] if t.get("marker", {}).get("symbol") == "diamond")
            assert diamonds["x"][-1] == max(panel["data"][0]["x"])
            assert diamonds["y"][-1] == pytest.approx(
                float(value), abs=0.6 * 10.0 ** -len(value.partition(".")[2])
            )
            assert (line_labels(panel)["UCL"], "evidence" in drawn) == (high, False)
        assert not site.get("/api/v1/snapshots").json()
        assert "chart-points" in figures(site.page("/monitor", name="m"))


@pytest.fixture(scope="module")
def gauge(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gauge")
    keys = 'window = 200\nstep = 100\nchart = "xbar-r"\nsubgroup = 4\nlimits = { centre = 50, sigma = 1 }'
    line = ran(folder, f"{keys}\nlsl = 44\nusl = 56\nspec_alerts = true")
    with served(folder) as site:
        yield line, site


def test_the_page_has_one_set_of_limits_and_the_commands_capability(gauge):
    line, site = gauge
    page = site.page("/monitor", name="m")
    drawn = figures(page)
    assert [float(text) for text in line_labels(drawn["chart-points"]).values()] == [51.5, 48.5, 50]
    assert not traces(drawn["control-chart"], "Control limits")
    assert ("Limits of an individuals chart" in page, "Ppk, for a spec" in page) == (False, False)
    assert index_in(page, "Cpk") == round(line.json("capability", "m")["cpk"], 2)
    assert ("“as estimated”" in page) == ("Expected, as estimated" in page)
    assert "Ppk, for a spec" in site.page("/snapshots/1")
    assert "baseline" not in str(drawn["chart-points"])


def test_capability_is_of_the_chosen_period(gauge):
    page, calm = (
        gauge[1].page("/monitor", name="m", **{"from": minute(40), "to": minute(199)}),
        VALUES[40:200],
    )
    assert index_in(page, "Pp") == round(12 / 6 / calm.std(ddof=1), 2)
    assert heights(figures(page)["chart-points"], "Subgroup mean") == pytest.approx(
        calm.reshape(-1, 4).mean(1)
    )


def test_a_period_too_short_for_capability_keeps_its_chart_and_says_why(gauge):
    page = gauge[1].page("/monitor", name="m", **{"from": minute(40), "to": minute(43)})
    assert "There are no capability indices. Limits need at least 2 points" in page
    assert ("chart-points" in figures(page), "histogram" in figures(page)) == (True, False)
    assert "The readings cannot be shown" in gauge[1].page(
        "/monitor", name="m", **{"from": minute(900), "to": minute(999)}
    )


def test_only_actions_that_would_close_the_alert_are_offered(tmp_path):
    line = ran(tmp_path, 'window = 100\nstep = 100\nchart = "individuals"\nusl = 54\nspec_alerts = true')
    with served(tmp_path) as site:
        site.reconfigure(line.path.read_text() + USERS)
        site.sign_in("operator")
        offered = {
            alert["kind"]: set(re.findall(r'action="/alerts/\d+/(\w+)"', site.page(f"/alerts/{alert['id']}")))
            for alert in site.get("/api/v1/alerts", open=True).json()
        }
    assert (offered["rule"], offered["spec"]) == ({"acknowledge", "accept"}, {"acknowledge"})
    assert any("normal" in actions for actions in offered.values())


def test_a_chart_without_limits_of_its_own_says_so(tmp_path):
    line = ran(tmp_path, 'chart = "xbar-r"\nsubgroup = 5\nusl = 56', VALUES[:62])
    with served(tmp_path) as site:
        page = site.page("/monitor", name="m")
        assert "It has 12 of the 25 points" in page
        assert {"chart-points", "histogram"} <= figures(page).keys()
        site.reconfigure(line.path.read_text().replace("subgroup = 5", "subgroup = 100"))
        assert "This period gives no control limits." in site.page("/monitor", name="m")


def test_the_limits_of_the_chart_before_are_not_put_on_a_new_one(tmp_path):
    line = ran(tmp_path, f'{NO_WINDOW}chart = "xbar-r"\nsubgroup = 4')
    with served(tmp_path) as site:
        site.reconfigure(line.path.read_text().replace('"xbar-r"\nsubgroup = 4', '"individuals"'))
        page = site.page("/monitor", name="m")
    assert "It takes up the chart at its next reading." in page
    assert heights(figures(page)["chart-points"], "Reading").size == SIZE


def test_each_mode_has_the_capability_of_its_own_readings_and_spec(tmp_path):
    is_keg = ROWS[:200] // 50 % 2 == 1
    values, keys = VALUES[:200] + 100 * is_keg, 'mode = "product"\nusl = { can = 54, keg = 159 }'
    ran(tmp_path, keys, values, product=np.where(is_keg, "keg", "can"))
    with served(tmp_path) as site:
        for mode, usl, own in (("can", 54, values[~is_keg]), ("keg", 159, values[is_keg])):
            page = site.page("/monitor", name=f"m/{mode}")
            assert index_in(page, "Ppk") == round((usl - own.mean()) / 3 / own.std(ddof=1), 2)
            assert "chart-points" not in figures(page)


def test_the_latest_signals_are_listed_even_within_one_long_run():
    samples = singles(np.tile([1.0, 4.0], 1000))
    found = study(fixed_limits(Design("individuals"), 0, 1), samples, [1, 2])
    view = view_of(MonitorChart("", found, np.arange(2000), "", None), Labels("", ""))
    listed, count = replace(view, latest_first=True).signals
    assert [(signal.points, signal.rule) for signal in listed[:3]] == [
        ("2,000", 1),
        ("9 to 2,000", 2),
        ("1,998", 1),
    ]
    assert (len(listed), count) == (8, 1001)


def test_no_limit_goes_past_the_bounds_on_record(tmp_path):
    values = 7 + np.random.default_rng(1).exponential(1, 200)
    line = ran(tmp_path, "window = 200\nbounds = [7, inf]", values)
    with served(tmp_path) as site:
        site.reconfigure(line.path.read_text().replace("bounds = [7, inf]", ""))
        page = site.page("/snapshots/1")
    chart = figures(page)["control-chart"]
    assert heights(chart, "Control limits").min() == 7 <= heights(chart, "± 1 sd").min()
    lows = [float(low) for low in re.findall(r"<td>(-?[\d.]+) to -?[\d.]+ *</td>", html.unescape(page))]
    assert (len(lows), min(lows)) == (3, 7)


def test_an_angle_that_goes_all_round_is_drawn_as_its_turns(tmp_path):
    a, b, noise = np.random.default_rng(2).uniform(0, 1, (3, 600))
    ran(
        tmp_path,
        'window = 200\nstep = 200\nsignal = "angle"\npredictor = ["a", "b"]',
        np.cumsum(30 * a + noise) % 360,
        a=a,
        b=b,
    )
    with served(tmp_path) as site:
        drawn = figures(site.page("/monitor", name="m"))
    (sunset,) = traces(drawn["curve-1"], "Sunset")
    assert sunset["y"] == pytest.approx(30 * np.array(sunset["x"]) + 0.5, abs=1)
    assert drawn["curve-1"]["layout"]["yaxis"]["title"]["text"] == "turn of value"
    expected, read = (
        {
            x: y
            for trace in traces(drawn["readings"], name)
            for x, y in zip(trace["x"], trace["y"], strict=True)
            if y
        }
        for name in ("Expected", "Readings")
    )
    assert np.median([abs(read[x] - y) for x, y in expected.items()]) < 0.5
