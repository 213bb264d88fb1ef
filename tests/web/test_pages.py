import html
import re
import threading

import numpy as np
import pytest

from spcmon import times
from spcmon.daemon.once import run_once
from spcmon.store.bundle import verify_bundle
from spcmon.web import exhibits, periods
from spcmon.web.pages import overview
from spcmon.web.time_limit import TimeLimit
from tests.web.plant import AWKWARD, CONFIG, MARKUP, START, figures, traces

OF_A_CHECK = {"control-chart", "densities"}
FROM_THE_STORE = {"densities", "heat-map", "distance", "ratios"}


def listed(page):
    return [html.unescape(name) for name in re.findall(r'class="name" href=".*?">(.*?)</a>', page)]


def test_the_overview_puts_trouble_first_and_searches_and_pages(shared, monkeypatch):
    everything = listed(shared.page("/"))
    assert everything[:5] == [AWKWARD, "split", "line/stuck", "silent", "line/calm"]
    assert listed(shared.page("/", search=" CALM")) == ["line/calm"]
    assert listed(shared.page("/", state="stale")) == ["silent"]
    assert "No monitor matches" in shared.page("/", search="_")
    monkeypatch.setattr(overview, "PAGE_SIZE", 5)
    first, second = shared.page("/"), shared.page("/", page=2)
    assert listed(first) + listed(second) == everything
    assert ('rel="next"' in first, 'rel="next"' in second) == (True, False)


def test_every_link_leads_somewhere_and_no_page_lets_markup_through(shared):
    seen, waiting = set(), {"/", "/review?to=2025-03-20"}
    while waiting:
        seen.add(path := waiting.pop())
        response = shared.client.get(path, follow_redirects=True)
        assert response.status_code == 200, path
        if response.headers["content-type"].startswith("text/html"):
            assert '<a href="/x">' not in response.text, path
            # One of each kind is enough of these.
            page = re.sub(
                r'<a rel="(prev|next)".*?>|href="[^"]*(last=\d+d|/report|/review\?from)[^"]*"(?! rel="prev")',
                "",
                response.text,
            )
            waiting |= {html.unescape(link) for link in re.findall(r'href="(/[^"#]*)', page)} - seen
    assert len(seen) > 50


def test_the_monitor_shows_a_calm_control_chart_beside_a_split_density(shared):
    page = shared.page("/monitor", name="split")
    drawn = figures(page)
    assert drawn.keys() == OF_A_CHECK | FROM_THE_STORE | {"readings", "histogram"}
    assert "None of the sunset's 200 readings" in " ".join(page.split())
    (smoothed,), (_, sunset) = traces(drawn["densities"], "Sunset"), traces(drawn["densities"], "Unsmoothed")
    (onset,) = traces(drawn["densities"], "Onset")
    distance = np.sqrt(np.trapezoid(np.subtract(smoothed["y"], onset["y"]) ** 2, onset["x"]))
    stated = re.search(r"weighted distance is ([\d.]+), against", " ".join(page.split()))
    assert distance == pytest.approx(float(stated[1]), abs=0.002)
    assert np.interp(0, sunset["x"], sunset["y"]) < np.interp([-1, 1], sunset["x"], sunset["y"]).min() / 2
    assert drawn["control-chart"]["layout"]["yaxis"]["title"]["text"] == "weight (g)"
    assert traces(drawn["distance"], "Drift alert")[0]["customdata"] == [
        f"/alerts/{shared.alert_on('split')['id']}"
    ]


def test_control_limits_are_the_onsets_individuals_limits(shared):
    chart = figures(shared.page("/monitor", name=AWKWARD))["control-chart"]
    onset, sunset = (np.array(trace["y"]) for trace in traces(chart, "Readings"))
    reach = 2.66 * np.abs(np.diff(onset)).mean()
    low, *_, high = traces(chart, "Control limits")[1]["y"]
    assert (low, high) == pytest.approx((onset.mean() - reach, onset.mean() + reach), abs=0.01)
    assert traces(chart, "Beyond the limits")[1]["y"] == [
        value for value in sunset if not low <= value <= high
    ]


def test_readings_that_follow_a_predictor_are_charted_as_errors(shared):
    drawn = figures(shared.page("/monitor", name="loaded"))
    errors = [value for trace in traces(drawn["control-chart"], "Readings") for value in trace["y"]]
    assert (np.mean(errors), np.std(errors)) == pytest.approx((0, 1), abs=0.15)
    (curve,) = traces(drawn["curves"], "Fitted mean")
    assert np.interp(60, curve["x"], curve["y"]) == pytest.approx(500 + 1.5 * 60**2 / 400, abs=0.7)


def test_readings_since_the_last_check_are_shown(site):
    site.change_source("INSERT INTO readings VALUES ('B', 'split', '2025-03-01T20:00:00Z', 501.25, 0)")
    run_once(site.config)
    chart = figures(site.page("/monitor", name="split"))["control-chart"]
    assert traces(chart, "Since the check")[0]["y"] == [501.25]


@pytest.mark.parametrize(
    ("period", "first", "last"),
    [
        ({"last": "2h"}, "17:59", "19:59"),
        ({"last": "30d"}, "00:00", "19:59"),
        ({"from": "0001-01-01", "to": "9999-12-31"}, "00:00", "19:59"),
        ({"from": "2025-03-01 09:00:00 UTC", "to": "2025-03-01T11:00+01:00"}, "09:00", "10:00"),
    ],
)
def test_periods(shared, period, first, last):
    x = figures(shared.page("/monitor", name="split", **period))["readings"]["data"][0]["x"]
    assert (x[0][11:16], x[-1][11:16]) == (first, last)


@pytest.mark.parametrize("period", [{"to": "0001-01-01"}, {"from": "9999-01-01"}, {"last": "1000y"}])
@pytest.mark.parametrize("name", ["split", "line/young"])
def test_periods_far_from_any_reading_still_give_a_page(shared, name, period):
    assert "Window of 400" in shared.page("/monitor", name=name, **period)


def test_a_period_of_too_many_readings_is_not_asked_of_the_source(shared, monkeypatch):
    monkeypatch.setattr(periods, "MOST_READINGS", 1000)
    page = shared.page("/monitor", name="split", last="all")
    assert figures(page).keys() == OF_A_CHECK | FROM_THE_STORE
    assert "over 1,000" in page
    # Unless one is chosen, the period is as long as can be shown.
    (readings,) = traces(figures(shared.page("/monitor", name="split"))["readings"], "Readings")
    assert len(readings["x"]) == 1001


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/monitor", 400, "name: it is missing"),
        ("/monitor?name=", 404, "no monitor"),
        ("/monitor?name=splat", 404, "Did you mean &#39;split&#39;"),
        ("/monitor?name=split&last=soon", 400, "last: "),
        ("/monitor?name=line/young", 200, "Warming up, 8 of 400"),
        ("/?page=0", 400, "page: "),
        ("/alerts/999", 404, "no alert 999"),
        ("/snapshots/99999", 404, "no snapshot 99999"),
        ("/audit?monitor=splat", 404, "Did you mean"),
        ("/audit?monitor=split&at=2020-01-01", 200, "The first is at 2025-03-01 06:39:00 UTC"),
        ("/audit?monitor=split&at=2025-03-01T07:00", 200, "no earlier snapshot"),
        ("/audit?monitor=line/young", 200, "no snapshots yet"),
        ("/static/..%2Fsite.py", 404, "nothing at this address"),
    ],
)
def test_dead_ends_explain_themselves(shared, path, status, words):
    assert words in shared.page(path, status)


def test_monitors_that_are_new_to_the_config_or_gone_from_it(site):
    site.reconfigure(CONFIG.replace('name = "split"', 'name = "renamed"'))
    assert "spcmon run" in site.page("/monitor", name="renamed")
    gone = site.page("/monitor", name="split")
    assert "no longer in the config" in gone
    assert figures(gone).keys() >= FROM_THE_STORE
    site.reconfigure(CONFIG.replace('name = "line"', 'name = "hall"'))
    assert "No tag has been found yet" in site.page("/monitor", name="hall")
    site.reconfigure("")
    assert "spcmon init URL" in site.page("/")


@pytest.mark.parametrize(
    ("statement", "words"),
    [("DELETE FROM readings", "purged"), ("DROP TABLE readings", "&#39;readings&#39;")],
)
def test_pages_outlive_the_sources_readings(site, statement, words):
    site.change_source(statement)
    page = site.page("/monitor", name="split")
    assert figures(page).keys() == FROM_THE_STORE | {"curves"}
    assert words in page
    assert figures(site.page(f"/alerts/{site.alert_on('split')['id']}")).keys() == OF_A_CHECK
    jump = figures(site.page(f"/alerts/{site.alert_on('line/jumpy')['id']}"))["evidence"]
    assert traces(jump, "Jump")[0]["x"][0].startswith(times.iso(START + 470 * times.MINUTE)[:16])


def test_an_unreachable_source_is_said_once_on_the_overview(site):
    (site.folder / "plant.db").unlink()
    run_once(site.config)
    assert site.page("/").count("cannot connect") == 1
    assert "Source unreachable" in site.page("/monitor", name="line/calm")
    assert site.get("/monitor", name="sources.plant").headers["location"] == "/alerts?monitor=sources.plant"


def test_a_source_that_hangs_is_given_up_on(shared, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(exhibits, "inputs_of", lambda *_: released.wait())
    limit = TimeLimit(0.01, at_once=1)
    try:
        shown = [exhibits.exhibit_of(shared.config, shared.store, 1, limit) for _ in range(2)]
    finally:
        released.set()
    assert all("did not answer" in str(exhibit.missing) for exhibit in shown)


def test_actions_go_into_the_trail_under_the_users_name(guarded):
    guarded.sign_in("operator")
    alert = guarded.alert_on(AWKWARD)
    here = f"/alerts/{alert['id']}"

    def post(path, **form):
        return guarded.client.post(path, data=form, params={"name": AWKWARD}).status_code

    assert post(f"{here}/acknowledge", note=MARKUP, cause="New lot") == 303
    assert post("/monitor/shelve", note="Maintenance", **{"for": "8h"}) == 303
    assert "Shelved until" in guarded.page(here)
    assert post("/monitor/shelve", note="Done", **{"for": "clear"}) == 303
    assert post(f"{here}/accept", note="Meant") == 303
    assert post(f"{here}/accept", note="From a page left open") == 400
    told = [(event["action"], event["actor"], event["note"]) for event in guarded.events_of(alert)[1:]]
    assert told == [("acknowledged", "operator", MARKUP), ("accepted", "operator", "Meant")]
    page = guarded.page(here)
    assert ("New lot" in page, MARKUP in page, "Shelved until" in page) == (True, False, False)


def test_a_bad_form_changes_nothing(guarded):
    guarded.sign_in("operator")
    alert, stale = guarded.alert_on("split"), guarded.alert_on("silent")
    for path, form, status in (
        (f"/alerts/{alert['id']}/acknowledge", {"note": " "}, 400),
        (f"/alerts/{alert['id']}/acknowledge", {"note": "x" * 2001}, 400),
        (f"/alerts/{alert['id']}/acknowledge", {"note": "x" * 70_000}, 413),
        (f"/alerts/{stale['id']}/accept", {"note": "x"}, 400),
        ("/alerts/999/acknowledge", {"note": "x"}, 404),
        ("/monitor/shelve?name=split", {"note": "x"}, 400),
        ("/monitor/shelve?name=split", {"note": "x", "for": "2y"}, 400),
        ("/monitor/shelve?name=%00", {"note": "x", "for": "1h"}, 400),
    ):
        assert guarded.client.post(path, data=form).status_code == status, path
    assert len(guarded.events_of(alert)) == len(guarded.events_of(stale)) == 1
    assert "Shelved until" not in guarded.page("/")


def test_the_audit_compares_the_snapshots_in_force_at_two_times(shared):
    moments = {"at": "2025-03-01 19:00", "against": "2025-03-01 09:00"}
    chart = figures(shared.page("/audit", monitor="split", **moments))["densities"]
    for moment in moments.values():
        (chosen,) = shared.get("/api/v1/snapshots", monitor="split", at=moment).json()
        stored = shared.get(f"/api/v1/snapshots/{chosen['id']}").json()
        (drawn,) = traces(chart, f"Snapshot {chosen['id']}")
        assert np.interp(0, drawn["x"], drawn["y"]) == pytest.approx(
            np.interp(0, stored["grid"], stored["sunset_density"]), abs=1e-3
        )


def test_the_downloaded_trail_verifies(shared, tmp_path):
    (tmp_path / "trail.zip").write_bytes(shared.get("/audit/export", monitor="split", to="").content)
    counts = verify_bundle(tmp_path / "trail.zip").counts
    assert counts["snapshot"] == len(shared.get("/api/v1/snapshots", monitor="split").json())


def test_a_predictor_from_another_tag_is_charted_under_that_tag(site):
    site.reconfigure(
        f'{CONFIG}[[monitors]]\nname = "joined"\nwhere = {{ tag = "calm" }}\npredictor_where = {{ tag = "loaded" }}'
    )
    assert not run_once(site.config).errors
    page = site.page("/monitor", name="joined")
    for words in ("Readings against loaded", "lie 3 sd from the fitted curve", "at the last loaded"):
        assert words in page
