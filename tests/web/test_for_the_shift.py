"""What the overview, a monitor's page and an alert's page lead with."""

import json
import re

import numpy as np
import pytest
import sqlalchemy as sa

from spcmon import times
from spcmon.daemon.feeds import Feeds
from spcmon.store import glances, tables
from spcmon.web.pages import alerts as alert_pages
from tests.web.lines import ran
from tests.web.plant import AWKWARD, CONFIG, figures, served, traces
from tests.web.test_pages import listed


def words(page):
    return " ".join(re.sub(r"<script.*?</script>|<[^>]*>", " ", page, flags=re.DOTALL).split())


def within_band(chart):
    """The share of the readings that lie in the band, which is one outline with a point for each."""
    (band,), (readings,) = traces(chart, "Usual range"), traces(chart, "Readings")
    edges = {}
    for x, y in zip(band["x"], band["y"], strict=True):
        edges.setdefault(x, []).append(y)
    level = edges[band["x"][0]]
    pairs = [(edges.get(x, level), y) for x, y in zip(readings["x"], readings["y"], strict=True) if x]
    return np.mean([min(ends) <= y <= max(ends) for ends, y in pairs])


def test_a_row_has_the_last_value_a_trend_and_the_worst_finding_without_the_source(shared, monkeypatch):
    (readings,) = traces(figures(shared.page("/monitor", name="split"))["readings"], "Readings")
    monkeypatch.setattr(Feeds, "open", None)
    page = shared.page("/", search="split")
    (latest,) = shared.get("/api/v1/snapshots", monitor="split", order="newest", limit=1).json()
    assert f"{readings['y'][-1]:.2f} g" in words(page)
    assert f"Shape {int(100 * latest['distance'] / latest['threshold'])}%" in words(page)
    points = np.array([point.split(",") for point in re.search(r'points="(.*?)"', page)[1].split()], float)
    assert np.corrcoef(points[::-1, 1], readings["y"][:-401:-17])[0, 1] < -0.999
    low, high = map(float, re.search(r"Usually ([\d.]+) to ([\d.]+) g", page).groups())
    assert (low, high) == pytest.approx((500 - 1.96 * 1.5, 500 + 1.96 * 1.5), abs=0.4)


def test_a_store_from_the_release_has_no_trend_and_keeps_findings_in_columns(site):
    with site.store.write() as connection:
        for name, state in connection.execute(sa.select(*tables.monitors.c["name", "state"])).all():
            older = json.dumps({key: value for key, value in json.loads(state).items() if key != "trend"})
            connection.execute(tables.monitors.update().filter_by(name=name).values(state=older))
        before = glances.worst_findings(connection, ["split"])
        connection.execute(tables.findings.delete())
        assert glances.worst_findings(connection, ["split"]) == before
    page = site.page("/")
    assert ("<polyline" in page, len(listed(page))) == (False, 8)


def test_rows_are_grouped_by_entry_or_by_the_unit_that_also_watches_them(site):
    entries = {"oven": 'values = ["weight", "lo*"]', "a": 'value = "load"', "b": 'value = "other"'}
    more = "".join(f'[[monitors]]\nname = "{name}"\n{key}\n' for name, key in entries.items())
    site.reconfigure(
        CONFIG.replace('value = "weight"\n', "").replace("where =", 'value = "weight"\nwhere =') + more
    )
    page = site.page("/")
    assert listed(page)[4:] == ["b", "line/calm", "line/jumpy", "line/young", "loaded", "a", "oven"]
    assert "line 3 of 5 monitors" in words(page)
    assert "oven 2 monitors" in words(page)


@pytest.mark.parametrize("learn", ["true", "false"])
@pytest.mark.parametrize(
    "keys",
    [
        "",
        'predictor = "a"',
        'predictor = ["a", "b"]',
        'signal = "angle"',
        'signal = "proportion"\nsize = "n"',
    ],
)
def test_the_band_holds_about_95_percent_of_sound_readings(tmp_path, keys, learn):
    random = np.random.default_rng(3)
    (a, b), noise, n = random.uniform(0, 1, (2, 900)), random.normal(size=900), random.integers(100, 900, 900)
    values = 5 * noise + 90 * a * ("predictor" in keys) + 40 * b * ('"b"' in keys)
    values = random.binomial(n, 0.1) if "size" in keys else values % 360 if "angle" in keys else values
    ran(
        tmp_path,
        f"window = 600\nstep = 300\nlearn = {learn}\n{keys}",
        {"value": values, "a": a, "b": b, "n": n},
    )
    with served(tmp_path) as site:
        page = site.page("/monitor", name="m")
    assert next(iter(figures(page))) == "readings"
    assert "Nothing needs attention." in page
    assert 0.91 < within_band(figures(page)["readings"]) < 0.98


@pytest.mark.parametrize("learn", ["true", "false"])
def test_no_limits_are_drawn_on_readings_that_follow_each_other(tmp_path, learn):
    values = np.sin(np.arange(900) / 4) + np.random.default_rng(0).normal(0, 0.1, 900)
    ran(tmp_path, f"window = 200\nstep = 100\nlearn = {learn}", {"value": values})
    with served(tmp_path) as site:
        page = site.page("/monitor", name="m")
    chart = figures(page)["control-chart"]
    assert traces(chart, "Control limits") == traces(chart, "Beyond the limits") == []
    assert "No control limits are drawn" in page
    assert "Limits of an individuals chart" not in page


def test_limits_that_ignore_the_predictor_are_not_listed_beside_its_chart(tmp_path):
    load, noise = np.sin(np.arange(900) / 20), np.random.default_rng(0).normal(0, 0.1, 900)
    ran(tmp_path, 'window = 200\nstep = 100\npredictor = "load"', {"value": 9 * load + noise, "load": load})
    with served(tmp_path) as site:
        page = site.page("/monitor", name="m")
    assert traces(figures(page)["control-chart"], "Control limits")
    assert "Limits of an individuals chart" not in page


def test_each_alert_in_the_overview_has_its_own_sentence(tmp_path):
    values = np.random.default_rng(0).normal(size=900) + 9 * (np.arange(900) >= 850)
    ran(tmp_path, 'window = 200\nstep = 100\nchart = "individuals"', {"value": values})
    with served(tmp_path) as site:
        page, alerts = words(site.page("/")), site.get("/api/v1/alerts").json()
    alerts = [one for one in alerts if one["state"] == "open"]
    assert len(alerts) > 1
    for one in alerts:
        said = f"Alert {one['id']} · {one['kind']} {one['explanation']}"
        assert page.count(said) == page.count(one["explanation"]) > 0


def test_a_brief_check_says_so(shared):
    seen = set()
    for row in shared.get("/api/v1/snapshots", monitor="split").json()[::4]:
        seen.add(is_brief := shared.get(f"/api/v1/snapshots/{row['id']}").json()["brief"])
        assert ("This was a brief check" in shared.page(f"/snapshots/{row['id']}")) == is_brief
    assert seen == {True, False}


def test_an_alert_shows_the_readings_after_it_and_its_neighbours(site):
    alerts, own = site.get("/api/v1/alerts").json(), site.alert_on("line/jumpy")
    page = site.page(f"/alerts/{own['id']}")
    (readings,) = traces(figures(page)["readings"], "Readings")
    assert readings["x"][0] < own["opened_at"] < own["closed_at"] < readings["x"][-1]
    assert "It closed as recovered" in page
    for own in alerts:
        page, at = site.page(f"/alerts/{own['id']}"), times.parse_moment(own["opened_at"])
        near = {a["id"] for a in alerts if abs(times.parse_moment(a["opened_at"]) - at) <= 3 * times.HOUR}
        table = page.partition('id="nearby"')[2].partition("<h2")[0]
        assert "within 3 h" in table
        assert set(map(int, re.findall(r'href="/alerts/(\d+)"', table))) == near - {own["id"]}
    site.change_source("DROP TABLE readings")
    page = site.page(f"/alerts/{site.alert_on(AWKWARD)['id']}")
    assert ("The readings cannot be shown" in page, "control-chart" in figures(page)) == (True, True)


def test_alerts_are_listed_and_paged_by_when_they_opened(shared, monkeypatch):
    monkeypatch.setattr(alert_pages, "PAGE_SIZE", 2)
    seen, path = [], "/alerts"
    while path:
        seen += map(int, re.findall(r'href="/alerts/(\d+)"', page := shared.page(path)))
        path = "".join(re.findall(r'rel="next" href="(.*?)"', page))
    alerts = sorted(shared.get("/api/v1/alerts").json(), key=lambda alert: (alert["opened_at"], alert["id"]))
    assert seen == [alert["id"] for alert in reversed(alerts)] != sorted(seen, reverse=True)


def test_the_overview_and_an_alerts_neighbours_in_each_database(tmp_path, database_url):
    values = np.random.default_rng(0).normal(size=700) + 3 * (np.arange(700) > 500)
    keys = f'window = 200\nstep = 100\nusl = 3.5\nspec_alerts = true\n[store]\nurl = "{database_url}"'
    ran(tmp_path, keys, {"value": values})
    with served(tmp_path) as site:
        assert re.search(r"[Ll]evel \d{3}%", words(site.page("/")))
        assert "1 other alert opened within" in words(site.page("/alerts/1"))
        assert "Alert 2 opened" in words(site.page("/audit"))
        assert "/alerts/1" in site.page("/alerts", after=2)


def test_latest_events_are_in_order_of_the_time_that_they_show(shared):
    shown = re.findall(r'<td class="time">(.*?)</td>', shared.page("/audit"))
    assert len(shown) > 5
    assert shown == sorted(shown, reverse=True)
