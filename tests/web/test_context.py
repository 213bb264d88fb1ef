"""The pages of monitors that know what the plant was doing. All readings are simulated."""

import html
import re

import numpy as np
import pytest

from spcmon import times
from tests.plant import minute
from tests.web import lines
from tests.web.lines import SCRIPT, every_page
from tests.web.plant import figures, served, traces


def heights(figure, name):
    return np.array([y for trace in traces(figure, name) for y in trace["y"] if y is not None])


def cycle(hours):
    return 6 * np.sin(hours * np.pi / 12)


@pytest.fixture(scope="module")
def filler(tmp_path_factory):
    """Read every quarter of an hour, and stopped for the last two hours of each day. It ends in such a stop."""
    rng, folder, size = np.random.default_rng(0), tmp_path_factory.mktemp("filler"), 15 * 96
    clock, load = np.arange(size), rng.uniform(40, 100, size)
    values = 80 + load / 2 + cycle(clock / 4) + rng.normal(0, 1, size) + 9 * (clock // 30 == 45)
    keys = f'''window = 200
        step = 100
        mode = "product"
        running = {{ above = 5 }}
        settle = "30m"
        cycle = "1d"
        predictor = """{SCRIPT} """
        usl = {{ can = 140, keg = 1 }}'''
    product = np.where(clock // 96 == 6, SCRIPT, "can")
    lines.ran(
        folder,
        keys,
        {"value": values * (clock % 96 < 88), f"{SCRIPT} ": load, "product": product},
        minutes=15,
    )
    with served(folder) as site:
        yield site


def test_names_from_the_plant_stay_text_on_every_page(filler):
    pages = every_page(filler)
    assert [path for path, page in pages.items() if "<script>alert" in page + str(figures(page))] == []
    assert "This page is for the mode <strong>can</strong> of product" in pages["/monitor?name=m%2Fcan"]
    assert f">{SCRIPT}</b>" in html.unescape(pages["/monitor?name=m%2Fcan"])
    assert 'href="/monitor?name=m%2Fcan"' in filler.page("/monitor", name=f"m/{SCRIPT}")


def test_the_fit_lies_over_adjusted_readings_and_the_limits_are_those_of_the_mode(filler):
    page = filler.page("/monitor", name="m/can")
    chart = figures(page)["control-chart"]
    assert heights(chart, "Readings").std() < 3
    assert np.median(heights(chart, "Readings")) == pytest.approx(
        np.median(heights(chart, "Fitted mean")), abs=1
    )
    assert (chart["layout"]["annotations"], "Upper spec limit</th><td>140<" in page) == ([], True)


def test_the_curves_are_those_that_were_simulated_and_outlast_the_readings(filler):
    last = filler.get("/api/v1/snapshots", monitor="m/can").json()[-1]["id"]
    record = filler.get(f"/api/v1/snapshots/{last}").json()
    daily, loaded = ({k: np.array(c[k], float) for k in ("x", "mean", "sd")} for c in record["curves"])
    assert (record["mode"], record["curves"][0]["name"]) == ("can", "the time of day")
    assert np.nanstd(daily["mean"] - cycle(daily["x"])) < 0.3
    assert np.nanmax(np.abs(loaded["mean"] - 80 - loaded["x"] / 2)) < 1
    assert np.nanmean(loaded["sd"]) == pytest.approx(1, abs=0.15)
    assert np.isnan(daily["mean"][daily["x"] > 22.5]).all()
    drawn = figures(filler.page(f"/snapshots/{last}"))["curve-2"]
    (onset,) = traces(drawn, "Onset")
    assert np.std(np.array(onset["y"]) - np.array(onset["x"]) / 2) < 1.3
    filler.change_source("ALTER TABLE readings RENAME TO gone")
    try:
        alone = figures(filler.page(f"/snapshots/{last}"))["curve-2"]
    finally:
        filler.change_source("ALTER TABLE gone RENAME TO readings")
    assert (traces(alone, "Mean"), traces(alone, "Onset")) == (traces(drawn, "Mean"), [])


def test_only_a_unit_has_tags_to_choose_from(filler):
    for path in ("/api/v1/snapshots/1", "/api/v1/alerts/1"):
        answer = filler.get(path, tag="load")
        assert (answer.status_code, answer.json()["detail"][:5]) == (400, "tag: ")


def test_the_history_marks_each_pause_and_shows_what_was_expected(filler):
    chart = figures(filler.page("/monitor", name="m/can", last="all"))["readings"]
    periods = {}
    for name in ("Stopped", "Settling", "Another mode"):
        x = traces(chart, name)[0]["x"]
        periods[name] = [(start[:16], end[:16]) for start, end in zip(x[::5], x[2::5], strict=True)]
    assert periods["Another mode"] == [(minute(6 * 1440)[:16], minute(7 * 1440)[:16])]
    assert {start[11:] for start, _ in periods["Stopped"]} == {"22:00"}
    assert periods["Stopped"][-1][1] == minute(15 * 1440 - 15)[:16]
    assert {start[11:] for start, _ in periods["Settling"]} == {"00:00"}
    (readings,), (expected,) = traces(chart, "Readings"), traces(chart, "Expected")
    assert readings["y"].count(None) == 13
    assert np.nanmedian(np.abs(np.array(readings["y"], float) - np.array(expected["y"], float))) < 1


def test_a_jump_is_shown_adjusted_and_as_it_was(filler):
    drawn = figures(filler.page(f"/alerts/{filler.alert_on('m/can')['id']}/report"))
    before = heights(drawn["evidence"], "Readings")[:-10]
    assert (before.std() < 1.5, heights(drawn["as-read"], "Readings").std() > 5) == (True, True)
    assert heights(drawn["evidence"], "Control limits").max() == pytest.approx(before.mean() + 3, abs=0.8)


def test_stopped_and_idle_are_quiet_states_with_filters_and_metrics(filler):
    page, metrics = filler.page("/"), filler.get("/metrics").text
    assert "No open alerts on 2 monitors" in page
    for state, name in (("stopped", "m/can"), ("idle", f"m/{SCRIPT}")):
        assert f'href="/?state={state}"><span class="badge {state}">' in page
        assert [row["name"] for row in filler.get("/api/v1/monitors", state=state).json()] == [name]
        assert f'spcmon_monitors{{state="{state}"}} 1.0' in metrics


def test_no_line_crosses_an_angles_wrap(tmp_path):
    values = np.random.default_rng(1).normal(358, 4, 400) + np.clip(np.arange(400) - 340, 0, 36) * 10
    lines.ran(tmp_path, 'window = 200\nstep = 100\nsignal = "angle"', {"value": values % 360})
    with served(tmp_path) as site:
        pages = every_page(site)
    charts = [
        chart for page in pages.values() for chart in figures(page).values() if traces(chart, "Readings")
    ]
    assert len(charts) >= 5
    for chart in charts:
        for trace in traces(chart, "Readings"):
            assert np.nanmax(np.abs(np.diff(np.array(trace["y"], float)))) < 180
        assert all(0 <= float(tick) < 360 for tick in chart["layout"]["yaxis"]["ticktext"])


def test_a_counter_is_shown_by_its_rate_with_the_curves_of_its_window(tmp_path):
    rng = np.random.default_rng(2)
    speed, air = rng.uniform(10, 20, (2, 420))
    keys = 'window = 400\nlearn = false\nsignal = "counter"\nunit = "cans"\npredictor = ["speed", "air"]'
    lines.ran(tmp_path, keys, {"value": np.cumsum(rng.poisson(10 * speed)), "speed": speed, "air": air})
    with served(tmp_path) as site:
        page = every_page(site)["/monitor?name=m"]
    assert figures(page)["readings"]["layout"]["yaxis"]["title"]["text"] == "value (cans per hour)"
    assert np.ptp(heights(figures(page)["curve-2"], "Mean")) == pytest.approx(6000, rel=0.15)
    assert "fitted to onset and sunset" in page


def test_parts_go_by_their_numbers_and_never_by_a_date(tmp_path):
    lines.numbered(tmp_path)
    with served(tmp_path) as site:
        pages = every_page(site) | {"report": site.page("/alerts/1/report").partition("<script>")[0]}
        narrowed = site.page("/monitor", name="m", **{"from": "no. 590", "to": "no. 610"})
        (chosen,) = site.get("/api/v1/snapshots", at="no. 205").json()
    # A link may carry the time that stands for a number.
    shown = {path: re.sub(r'href="[^"]*"', "", page) for path, page in pages.items()}
    assert [path for path, page in shown.items() if "1910-" in page or "years ago" in page] == []
    assert traces(figures(narrowed)["readings"], "Readings")[0]["x"] == list(range(590, 611))
    assert times.as_number(times.parse_moment(chosen["window_end"])) == "no. 200"
