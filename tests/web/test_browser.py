"""The main paths in a real browser. Any console error, or request to another host, fails the test."""

from urllib.parse import urlencode

import numpy as np
from typer.testing import CliRunner

from spcmon.cli import app
from tests.web import lines
from tests.web.browsing import drawn, point_at, tab
from tests.web.plant import AWKWARD, CONFIG, MARKUP, PASSWORD, served


def test_from_a_notifications_link_to_an_accepted_alert_on_a_tablet(browser, guarded):
    guarded.sign_in("viewer")
    alert = guarded.alert_on(AWKWARD)
    with tab(browser, guarded.link, width=768) as page:
        page.goto(f"{guarded.link}/alerts/{alert['id']}")
        page.get_by_label("Name").fill("operator")
        page.get_by_label("Password").fill(PASSWORD)
        page.get_by_role("button", name="Sign in").click()
        page.get_by_label("What was seen or done").fill(MARKUP)
        assert "weight (g)" in drawn(page)
        page.get_by_role("button", name="Acknowledge").click()
        assert page.locator(".note").inner_text() == MARKUP
        page.locator("summary", has_text="Accept").click()
        page.get_by_label("Why this is the new normal").fill("A new recipe")
        page.get_by_role("button", name="Accept").click()
        page.locator("h1 .badge", has_text="accepted").wait_for()
        assert page.locator("h1 a").inner_text() == AWKWARD


def test_from_the_overview_through_the_charts_to_the_audit(browser, shared):
    with tab(browser, shared.link) as page:
        # A page that refreshed itself between two moves of the mouse would lose the drag or the hover.
        page.add_init_script("Object.defineProperty(document, 'hidden', { value: true })")
        page.goto(shared.link)
        page.get_by_role("link", name="loaded").click()
        page.wait_for_url("**/monitor?*")
        text = drawn(page)
        assert 'weight (<a href="/x">°C</a> %{x})' in text
        assert page.locator(".chart a, .modebar-btn").count() == 0
        assert page.locator("#readings .xtick text").first.text_content().startswith("00:00")

        point_at(page, "distance", 0.5)
        page.mouse.down()
        point_at(page, "distance", 0.75)
        page.mouse.up()
        page.wait_for_url("**from=2025-03-01+*")
        drawn(page)

        point_at(page, "heat-map", 0.25)
        page.locator("#heat-map.leads-on .hovertext", has_text="11:14").wait_for()  # the cell's middle
        page.mouse.down()
        page.mouse.up()
        page.wait_for_url("**/snapshots/*")
        (pointed_at,) = shared.get("/api/v1/snapshots", monitor="loaded", at="2025-03-01T11:39").json()
        assert page.url.endswith(f"/snapshots/{pointed_at['id']}")

        page.get_by_role("link", name="Compare").click()
        page.wait_for_url("**/audit?*")
        assert "Density" in drawn(page)


def test_a_units_tag_is_chosen_on_its_page_and_kept_when_a_drag_narrows_the_period(browser, tmp_path):
    lines.reactor(tmp_path)
    with served(tmp_path) as site, tab(browser, site.link) as page:
        page.add_init_script("Object.defineProperty(document, 'hidden', { value: true })")
        page.goto(f"{site.link}/monitor?name=m&last=1d")
        page.get_by_label("Tag", exact=True).select_option(lines.SCRIPT)
        page.locator("#tag button").click()
        page.wait_for_url("**tag=*")
        assert "</script>…" in drawn(page)
        point_at(page, "contributions", 0.4)
        page.mouse.down()
        point_at(page, "contributions", 0.8)
        page.mouse.up()
        page.wait_for_url("**from=2025-01-01+*")
        assert page.get_by_label("Tag", exact=True).input_value() == lines.SCRIPT
        drawn(page)
        point_at(page, "contributions", 0.5)
        page.locator("#contributions.leads-on .hovertext", has_text="% of its limit").wait_for()


def test_a_page_refreshes_itself_and_says_when_it_cannot(browser, site):
    with tab(browser, site.link, expected=["ERR_INTERNET_DISCONNECTED"]) as page:
        page.add_init_script("addEventListener('refreshed', () => { window.refreshed = true }, true)")
        page.goto(f"{site.link}/monitor?{urlencode({'name': 'split'})}")
        drawn(page)
        page.get_by_label("From (UTC)").fill("half typed")
        site.reconfigure(CONFIG.replace("step = 50", "step = 77"))
        page.get_by_text("checked every 77 readings").wait_for()
        assert page.evaluate("window.refreshed")
        assert "Sunset" in drawn(page)
        assert page.get_by_label("From (UTC)").input_value() == "half typed"
        page.context.set_offline(True)
        page.evaluate("refresh()")
        page.get_by_text("Not up to date").wait_for()


def test_reports_draw_from_one_file_and_print(browser, shared, tmp_path):
    random = np.random.default_rng(0)
    np.savetxt(
        tmp_path / "lot.csv",
        np.r_[random.normal(9, 1, 200), random.normal(11, 1, 200)],
        "%.3f",
        header="width",
        comments="",
    )
    commands = {
        "Onset (reading number)": ["analyze", str(tmp_path / "lot.csv"), "--value", "width", "--usl", "15"],
        "Onset, from 2025-03-01 (UTC)": [
            "alert",
            str(shared.alert_on("split")["id"]),
            "--config",
            str(shared.folder / "config.toml"),
        ],
    }
    for words, command in commands.items():
        report = tmp_path / f"{command[0]}.html"
        CliRunner().invoke(app, [*command, "--report", str(report)], catch_exceptions=False)
        with tab(browser, report.as_uri()) as page:
            page.goto(report.as_uri())
            text = drawn(page)
            assert words in text
            assert "USL" in text
            assert page.pdf(format="A4").count(b"/Type /Page\n") in (1, 2)
