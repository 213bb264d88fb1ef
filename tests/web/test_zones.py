"""Times in the plant's zone. The expected ones are from the published rules: Berlin is UTC+1 in winter and
UTC+2 in summer, and in 2025 it changed at 01:00 UTC on 30 March and 26 October."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from spcmon import times, wall_clock
from spcmon.config.file import parse
from spcmon.daemon.messages import compose
from spcmon.errors import InputError
from spcmon.store.browsing import plant_zone
from spcmon.store.outbox import Notice
from spcmon.web import drawing, zones
from spcmon.web.clocks import Clock
from spcmon.web.local_axes import localised
from spcmon.web.pages.monitor import Asked
from tests.plant import spcmon
from tests.web import plant
from tests.web.browsing import drawn, point_at, tab

BERLIN = ZoneInfo("Europe/Berlin")
IN_BERLIN = plant.CONFIG.replace("[web]", '[web]\ndisplay_timezone = "Europe/Berlin"')


def chart(start, step, count):
    moments, clock = times.parse_moment(start) + step * np.arange(count), Clock()
    trace = drawing.line("Readings", clock.places(moments), [0] * count, drawing.INK)
    with zones.showing(BERLIN):
        return localised(drawing.figure([trace], xaxis=clock.axis(moments[0], moments[-1])))


def test_the_plants_zone_is_that_of_its_sources_unless_the_config_says_otherwise(tmp_path):
    def zone(*names, **more):
        sources = {f"s{n}": {"url": "sqlite:///x.db", "timezone": name} for n, name in enumerate(names)}
        return plant_zone(parse({"sources": sources, **more}, tmp_path)).key

    assert zone("UTC", "Asia/Tokyo", "Asia/Tokyo") == "Asia/Tokyo"
    assert zone("Asia/Tokyo", "Europe/Berlin") == zone() == "UTC"
    assert zone("Asia/Tokyo", web={"display_timezone": "europe/berlin"}) == "Europe/Berlin"
    with pytest.raises(InputError, match=r"web\.display_timezone.*Europe/Berlin"):
        zone(web={"display_timezone": "Europe/Berln"})
    with pytest.raises(InputError, match="is called display_timezone"):
        zone(web={"timezone": "Europe/Berlin"})


def test_pages_and_reports_are_local_and_json_is_not(site):
    alert = site.alert_on("line/jumpy")
    before = plant.figures(site.page("/monitor", name="split"))["readings"]
    site.reconfigure(IN_BERLIN)
    assert site.alert_on("line/jumpy") == alert
    hour = int(re.search(r" (\d\d):\d\d UTC", alert["explanation"])[1])
    for path in (
        f"/alerts/{alert['id']}",
        f"/alerts/{alert['id']}/report",
        "/alerts",
        "/audit?monitor=line/jumpy",
    ):
        page = site.page(path)
        assert re.search(rf"2025-03-01 {hour + 1:02}:\d\d CET", page)
        assert "Europe/Berlin" in page
        assert not re.search(r"\d:\d\d UTC", page)
    after = plant.figures(site.page("/monitor", name="split"))["readings"]
    for one, other in zip(before["data"], after["data"], strict=True):
        moved = np.array(other["x"], "M8[ms]") - np.array(one["x"], "M8[ms]")
        assert set(moved[~np.isnat(moved)]) == {np.timedelta64(1, "h")}
    site.client.cookies.set(zones.COOKIE, "Asia%2FTokyo")
    assert re.search(rf" {hour + 9:02}:\d\d JST", site.page(f"/alerts/{alert['id']}"))
    site.client.cookies.set(zones.COOKIE, "Nowhere")
    assert " CET" in site.page(f"/alerts/{alert['id']}")


def test_an_address_keeps_its_meaning_and_a_form_says_its_zone(site):
    site.reconfigure(IN_BERLIN)
    period = {"name": "split", "from": "2025-03-01 10:00", "to": "2025-03-01 12:00"}
    assert 'name="from" value="2025-03-01 11:00:00"' in site.page("/monitor", **period)
    page = site.page("/monitor", **period, zone="Europe/Berlin")
    assert 'name="from" value="2025-03-01 10:00:00"' in page
    assert 'name="zone" value="Europe/Berlin"' in page
    assert "zone: &#39;Mars&#39; is not a time zone" in site.page("/monitor", 400, **period, zone="Mars")
    assert site.get("/api/v1/alerts", zone="Europe/Berlin").status_code == 400


@pytest.mark.parametrize(
    ("typed", "start", "end"),
    [
        ("2025-10-26 02:30", "00:30", "01:30"),
        ("2025-10-26 02:30 CEST", "00:30", "00:30"),
        ("2025-10-26 02:30:00 CET", "01:30", "01:30"),
        ("2025-10-26 02:30 UTC", "02:30", "02:30"),
        ("2025-10-26T05:30+05:00", "00:30", "00:30"),
        ("2025-03-30 02:30", "00:30", "01:30"),
    ],
)
def test_fields_at_a_clock_change(typed, start, end):
    asked = Asked.model_validate({"name": "m", "from": typed, "to": typed, "zone": "Europe/Berlin"})
    assert (times.iso(asked.start)[11:16], times.iso(asked.end)[11:16]) == (start, end)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Dubai", "Australia/Lord_Howe", "America/Santiago"])
def test_what_a_field_shows_comes_back_as_the_same_moment(zone):
    days = [times.parse_moment(day) for day in ("2025-04-05T12:00", "2025-10-25T12:00")]
    moments = [day + step * 20 * times.MINUTE + 7 for day in days for step in range(60)]
    for moment in [*moments, times.NUMBER_ZERO + 12 * times.SECOND]:
        with zones.showing(ZoneInfo(zone)):
            shown = zones.exactly(moment)
        asked = Asked.model_validate({"name": "m", "from": shown, "to": shown, "zone": zone})
        assert asked.start == asked.end == moment


def test_an_axis_runs_on_through_a_clock_change():
    autumn = chart("2025-10-25T23:00", 30 * times.MINUTE, 9)
    (trace,), axis = autumn["data"], autumn["layout"]["xaxis"]
    assert trace["x"] == sorted(set(trace["x"]))
    hours = ["01:00 CEST", "02:00 CEST", "02:00 CET", "03:00 CET", "04:00 CET"]
    assert [text.partition("<")[0] for text in axis["ticktext"]] == hours
    assert axis["tickvals"] == trace["x"][::2]
    assert trace["hovertext"][3:5] == ["2025-10-26 02:30:00 CEST", "2025-10-26 02:00:00 CET"]
    spring = chart("2025-03-29T23:00", times.HOUR, 5)["layout"]["xaxis"]
    assert [text[:2] for text in spring["ticktext"]] == ["00", "01", "03", "04", "05"]
    year = chart("2024-12-15", times.DAY, 365)["layout"]["xaxis"]
    assert year["ticktext"][:2] == ["2025-01-01", "2025-03-01"]
    assert year["title"]["text"] == "Time (Europe/Berlin)"


def test_names_and_peoples_notes_are_not_converted():
    def body(action, text, monitor="m"):
        notice = Notice("n", 1, 1, monitor, "level", action, times.to_datetime(0), text, 0)
        return compose([notice], None, zone=BERLIN)[1]

    said = "Since about 2025-07-01 22:30 UTC it is high."
    assert "1970-01-01 01:00 CET.\nSince about 2025-07-02 00:30 CEST it" in body("opened", said)
    assert said in body("accepted", said)
    mode = "lot from 2025-06-01 06:00 UTC"
    assert f"In mode {mode}: since 2025-07-01 02:00 CEST" in body(
        "opened", f"In mode {mode}: since 2025-07-01 00:00 UTC", f"m/{mode}"
    )
    assert wall_clock.reworded("at 2025-13-45 99:00 UTC", BERLIN) == "at 2025-13-45 99:00 UTC"


def test_a_files_report_is_in_the_files_zone(tmp_path):
    values = np.random.default_rng(0).normal(size=600) + 5 * (np.arange(600) >= 400)
    rows = [f"2025-07-01 {n // 60:02}:{n % 60:02},{value:.3f}" for n, value in enumerate(values)]
    (file := tmp_path / "a.csv").write_text("\n".join(["time,x", *rows]))
    spcmon("analyze", file, "--value", "x", "--timezone", "Europe/Berlin", "--report", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "2025-07-01 06:40 CEST" in page
    assert plant.figures(page)["control-chart"]["data"][0]["x"][0].startswith("2025-07-01T00:00")


def test_a_viewer_chooses_a_zone_and_drags_in_it(browser, site):
    site.reconfigure(IN_BERLIN)
    with tab(browser, site.link) as page:
        page.goto(f"{site.link.rstrip('/')}/monitor?name=split&from=2025-03-01T10:00&to=2025-03-01T12:00")
        with page.expect_navigation():
            page.select_option("#zone", label="Asia/Tokyo (this device)")
        assert "20:00" in drawn(page)
        field = page.locator("[name=from]").first
        assert field.input_value() == "2025-03-01 19:00:00"
        assert field.evaluate("field => field.scrollWidth <= field.clientWidth")
        point_at(page, "readings", 0.55)
        page.mouse.down()
        point_at(page, "readings", 0.9)
        with page.expect_navigation():
            page.mouse.up()
        assert field.input_value().startswith("2025-03-01 20:0")
