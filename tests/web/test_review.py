"""The review, against alerts few enough to count by hand, and against `spcmon capability`."""

import html
import json
import re
import sqlite3
import threading
from contextlib import closing
from datetime import datetime, timedelta
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from spcmon import times
from spcmon.config.file import load
from spcmon.daemon.once import run_once
from spcmon.monitoring.records import Change
from spcmon.services import capabilities
from spcmon.services.review import Group, drift_and_health
from spcmon.store import actions, alerts, monitors, reviewing
from spcmon.store.connection import open_store
from spcmon.store.journal import DAEMON, writing
from spcmon.web.review import bars, capability
from spcmon.web.review.period import Asked, Span, span_of
from tests.faults.processes import PATIENCE
from tests.plant import spcmon
from tests.web.browsing import tab
from tests.web.plant import CONFIG, MARKUP, START, served
from tests.web.test_prefix import ORIGIN, addresses

at, MINUTE, HOUR, DAY = times.parse_moment, times.MINUTE, times.HOUR, times.DAY
MONDAY, BERLIN = at("2024-06-03"), ZoneInfo("Europe/Berlin")
WEEK = {"from": "2024-06-03", "to": "2024-06-09"}
FILLER = """
[web]
listen = "127.0.0.1:0"
[sources.plant]
url = "sqlite:///plant.db"
[defaults]
table = "fills"
value = "ml"
window = 200
step = 200
start = "earliest"
stale_after = "100y"
learn = false
[[monitors]]
name = "fill"
time = "ts"
mode = "product"
lsl = { can = 326, pint = 497 }
usl = { can = 336, pint = 503 }
[[monitors]]
name = "plain"
time = "ts"
where = { product = "can" }
"""


def recorded(store, moment, monitor, kind, action, happened, actor=DAEMON):
    with writing(store) as journal:
        journal.now = times.to_datetime(moment)
        alerts.record_change(journal, monitor, Change(action, kind, happened, "So."), actor, [])


def acknowledged(store, moment, alert_id, cause=None):
    with mock.patch("spcmon.store.actions.writing") as opened, writing(store) as journal:
        journal.now, opened.return_value.__enter__.return_value = times.to_datetime(moment), journal
        actions.acknowledge(store, alert_id, actions.Signature("operator", "Seen."), cause)


def a_week(store):
    """Eight drift alerts and two health alerts in the week from MONDAY, and three outside it."""

    def opened(monitor, kind, moment, *, raised=None):
        recorded(store, raised or moment, monitor, kind, "opened", moment)
        with store.read() as connection:
            return alerts.open_alerts(connection, monitor, kind)[-1].id

    opened("oven", "spread", MONDAY - 1)
    opened("oven", "shape", MONDAY - 20 * DAY, raised=MONDAY + HOUR)
    opened("oven", "jump", MONDAY + 7 * DAY)
    # Acknowledged after 10 min, and again later with another cause.
    first = opened("kiln", "level", MONDAY)
    acknowledged(store, MONDAY + 10 * MINUTE, first, "Guess")
    acknowledged(store, MONDAY + 5 * HOUR, first, "Worn tool")
    recorded(store, MONDAY + 6 * HOUR, "kiln", "level", "recovered", MONDAY + 6 * HOUR)
    # Raised 3 h after its reading, and closed as normal 30 min after that.
    opened("kiln", "level", MONDAY + DAY, raised=MONDAY + DAY + 3 * HOUR)
    recorded(store, MONDAY + DAY + 210 * MINUTE, "kiln", "level", "normal", MONDAY + DAY + HOUR, "operator")
    # It ended first, so the note is no acknowledgement. Its cause counts.
    third = opened("kiln", "shape", MONDAY + DAY + HOUR)
    recorded(store, MONDAY + 2 * DAY, "kiln", "shape", "recovered", MONDAY + 2 * DAY)
    acknowledged(store, MONDAY + 3 * DAY, third, " worn  TOOL")
    with writing(store) as journal:
        journal.event("taught", "operator", "Usual.", monitor="kiln", alert_id=third)
    # Accepted by a person after 50 min, and by a change of the config.
    for monitor, actor in (("mill", "operator"), ("press", DAEMON)):
        opened(monitor, "level", MONDAY + 3 * DAY)
        recorded(store, MONDAY + 3 * DAY + 50 * MINUTE, monitor, "level", "accepted", MONDAY + 3 * DAY, actor)
    # On part numbers, and acknowledged after 4 h.
    numbered = opened("mill", "rule", times.NUMBER_ZERO + 77 * times.SECOND, raised=MONDAY + 4 * DAY)
    acknowledged(store, MONDAY + 4 * DAY + 4 * HOUR, numbered, MARKUP)
    opened("mill", "spec", MONDAY + 5 * DAY)
    opened(MARKUP, "jump", MONDAY + 7 * DAY - 1)
    acknowledged(store, MONDAY + 2 * MINUTE, opened("kiln", "stale", MONDAY + MINUTE), "Cable")
    opened("sources.plant", "source", MONDAY + 2 * DAY)


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def onwards(page):
    found = re.search(r'rel="next" href="([^"#]*)', page)
    return found and html.unescape(found[1])


@pytest.fixture(scope="module")
def filler(tmp_path_factory):
    """Three products in turn, for 100 min each, of which the keg has no spec."""
    folder, noise = tmp_path_factory.mktemp("filler"), np.random.default_rng(0).normal(size=900).tolist()
    products = [(("can", 330), ("pint", 500), ("keg", 900))[n // 100 % 3] for n in range(900)]
    rows = [(times.iso(START + n * MINUTE), name, ml + noise[n]) for n, (name, ml) in enumerate(products)]
    with closing(sqlite3.connect(folder / "plant.db")) as database, database:
        database.execute("CREATE TABLE fills (ts TEXT, product TEXT, ml REAL)")
        database.executemany("INSERT INTO fills VALUES (?, ?, ?)", rows)
    (folder / "config.toml").write_text(FILLER)
    assert not run_once(load(folder / "config.toml")).errors
    with served(folder) as site:
        site.rows = rows
        yield site


def test_the_figures_are_those_counted_by_hand(store):
    a_week(store)
    with store.read() as connection:
        period = MONDAY, MONDAY + 7 * DAY - 1
        drift, health = drift_and_health(reviewing.alerts_of(connection, *period))
        assert reviewing.counts(connection, *period) == (drift.count, health.count) == (8, 2)
        assert reviewing.open_from_before(connection, MONDAY) == 2
        assert reviewing.caught_up(connection, *period) == (1, times.to_datetime(MONDAY - 20 * DAY))
        assert reviewing.latest_reading(connection, times.now()) == MONDAY + 7 * DAY
    assert drift.by_monitor[:2] == [Group("kiln", 3, 0, 1, 1), Group("mill", 3, 2, 0, 1)]
    assert [(cause.name, cause.alerts) for cause in drift.by_cause] == [("Worn tool", 2), (MARKUP, 1)]
    assert drift.by_kind[0] == Group("level", 4, 0, 1, 3)
    assert (drift.closed, drift.states["normal"], drift.taught) == (5, 1, 1)
    waits = drift.waits
    assert (waits.acknowledged, waits.missed, waits.waiting, waits.oldest_waiting.kind) == (4, 2, 2, "spec")
    assert (waits.median, waits.nine_in_ten, waits.longest) == (40 * MINUTE, 4 * HOUR, 4 * HOUR)
    assert (health.waits.median, health.waits.waiting, health.by_cause[0].name) == (MINUTE, 1, "Cable")


def test_the_page_gives_them_and_names_stay_text(site):
    a_week(site.store)
    site.reconfigure(CONFIG.replace("[web]", f'[web]\nurl = "{ORIGIN}/spc"'))
    page = site.page("/spc/review", **WEEK)
    for said in (
        "Drift alerts 8 On 4 monitors. The period before had 1.",
        "40 min Median of the 4 acknowledged, out of 8 drift alerts.",
        "20% 1 of the 5 closed drift alerts. 1 more called normal afterwards.",
        "Health alerts 2 ",
        "kiln 3 38% 0 1 mill 3 38% 2 0",
        "No cause was recorded for 5 of the 8.",
        "Ended, and never acknowledged 2 0 Open, and not yet acknowledged 2 1",
        "Not counted here: 1 alert raised",
        "Tue 04 Jun: 2 alerts",
        f"{MARKUP} 1 12%",
    ):
        assert said in words(page)
    assert "<img" not in page
    assert [address for address in addresses(page) if not address.startswith("/spc/")] == []
    # Berlin's week starts two hours earlier, so it gains the alert just before and loses the last.
    site.client.cookies["spcmon-zone"] = "Europe/Berlin"
    local = words(site.page("/review", zone="Europe/Berlin", **WEEK))
    assert "2024-06-03 00:00:00 CEST to 2024-06-09 23:59:59 CEST" in local
    assert ("Mon 03 Jun: 2 alerts" in local, "Sun 09 Jun: 1 alert" in local) == (True, False)


def test_the_week_ends_now_unless_the_readings_are_older(shared):
    now = at("2024-06-10T08:00:30")
    this_week = Span(at("2024-06-03T08:01"), at("2024-06-10T08:01") - 1)
    assert span_of(Asked(), now, None) == span_of(Asked(), now, now - 6 * DAY) == this_week
    assert span_of(Asked(), now, now + times.YEAR) == this_week
    page = words(shared.page("/review"))
    assert "2025-02-22 20:00:00 UTC to 2025-03-01 19:59:59 UTC" in page
    assert "is over a week old, so the period ends there" in page
    assert "Drift alerts 0 " not in page


@pytest.mark.parametrize(
    "asked",
    [
        {"from": "soon"},
        {"from": "0001-01-01"},
        {"to": "no. 5"},
        {"last": "900y"},
        {"last": "x"},
        {"skip": -1},
    ],
)
def test_a_bad_period_is_refused(shared, asked):
    assert shared.get("/review", **asked).status_code == 400


def test_earlier_stops_at_the_first_alert_or_check(site, filler):
    def weeks_back(served, path):
        """The starts of the periods, up to more than there should be."""
        starts = []
        while len(starts) < 9 and (found := re.search(r'href="([^"]*)" rel="prev"', served.page(path))):
            path = html.unescape(found[1])
            starts.append(re.search(r"from=([\d-]+)", path)[1])
        return starts

    a_week(site.store)  # its first alert is of 14 May
    assert weeks_back(site, "/review?from=2024-06-03&to=2024-06-09") == [
        "2024-05-27",
        "2024-05-20",
        "2024-05-13",
    ]
    assert weeks_back(filler, "/review?from=2025-03-10&to=2025-03-16") == ["2025-03-03", "2025-02-24"]


def test_days_and_weeks_follow_the_clock_change():
    week = Span(at("2024-10-21T00:00+02:00"), at("2024-10-28T00:00+01:00") - 1)
    days = bars.bars([at("2024-10-27T00:00+02:00"), week.end], week, BERLIN)
    assert [(day.count, day.span.length // HOUR, day.is_partial) for day in days[5:]] == [
        (0, 24, False),
        (2, 25, False),
    ]
    assert week.beside(-1, BERLIN).start == at("2024-10-14T00:00+02:00")
    assert week.beside(1, BERLIN).end + 1 == at("2024-11-04T00:00+01:00")
    assert [hour.label for hour in bars.bars([], days[6].span, BERLIN)][1:5] == [
        "01:00",
        "02:00",
        "02:00",
        "03:00",
    ]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.integers(at("2000-01-01"), at("2030-01-01")),
    st.floats(0, 15),
    st.sampled_from(["UTC", "Europe/Berlin", "Asia/Kolkata", "America/Santiago", "Australia/Lord_Howe"]),
)
def test_the_bars_cover_any_period_once(start, power, zone):
    span = Span(start, start + int(10**power))
    moments = np.linspace(span.start, span.end, 50).astype(np.int64).tolist()
    found = bars.bars(moments, span, ZoneInfo(zone))
    assert sum(bar.span.length for bar in found) == span.length
    assert len(found) <= 52
    for bar in found:
        assert bar.count == sum(bar.span.start <= moment <= bar.span.end for moment in moments)


def test_capability_by_product_is_that_of_the_period_and_of_the_command(filler):
    period = {"from": "2025-03-01T01:00:00Z", "to": "2025-03-01T11:00:00Z"}
    page = words(filler.page("/review", **period))
    for product, low, high in (("can", 326, 336), ("pint", 497, 503)):
        own = np.array(
            [ml for ts, name, ml in filler.rows if name == product and period["from"] <= ts <= period["to"]]
        )
        ppk = min(high - own.mean(), own.mean() - low) / (3 * own.std(ddof=1))
        options = [f"--{key}={value}" for key, value in period.items()]
        said = spcmon(
            "capability",
            f"fill/{product}",
            *options,
            "--format=json",
            "--config",
            filler.folder / "config.toml",
        )
        found = json.loads(said.out)
        assert f"fill {product} {own.size} {found['cp']:.2f} {found['cpk']:.2f} {ppk:.2f}" in page
    assert "fill keg This mode has no spec limit." in page
    assert "Not listed: 1 monitor with no spec" in page
    assert "can No readings in this period. Its last is from" in words(
        filler.page("/review", to="2025-04-01")
    )


def test_capability_reads_each_tag_on_each_database(plant):
    table = sa.Table("parts", sa.MetaData(), sa.Column("mm", sa.Double))
    table.append_column(sa.Column("tag", sa.String(9)))
    table.append_column(sa.Column("ts", sa.DateTime))
    noise = np.random.default_rng(0).normal(size=120).tolist()
    rows = [(noise[n], "ab"[n % 2], datetime(2025, 3, 1) + timedelta(minutes=n)) for n in range(120)]
    with plant.engine.begin() as connection:
        table.create(connection)
        connection.execute(table.insert().values(rows))
    keys = 'table = "parts"\nvalue = "mm"\nwindow = 200\nstart = "earliest"\nusl = 4\n'
    plant.path.write_text(
        f"[store]\nurl = {json.dumps(plant.url)}\n[sources.plant]\nurl = {json.dumps(plant.url)}\n[defaults]\n{keys}"
        '[[monitors]]\nname = "line"\ntime = "ts"\neach = "tag"\n'
    )
    config = load(plant.path)
    assert not run_once(config).errors
    with open_store(config.store) as store, store.read() as connection:
        saved = monitors.load(connection, sa.true())
    wanted = {name: (config.entry_of(name), one.state) for name, one in sorted(saved.items())}
    found = capabilities.capabilities(config, wanted, START + 20 * MINUTE, START + 100 * MINUTE)
    assert [one.capability.values.tolist() for one in found] == [noise[20:101:2], noise[21:101:2]]


def test_what_is_left_out_is_said_and_can_be_reached(filler, monkeypatch):
    monkeypatch.setattr(capability, "PAGE_SIZE", 2)
    monkeypatch.setattr(capabilities, "MOST_ROWS", 349)
    first = filler.page("/review")
    assert "numbers 1 to 2, by name, of the 3 monitors" in words(first)
    second = filler.page(onwards(first))
    assert re.search(r"fill pint 100 .* Only from 2025-03-01 09:10:00 on", words(second))
    assert ("fill pint" in words(first), onwards(second)) == (False, None)
    assert "1 monitor with a spec has “PINT” in the name" in words(filler.page("/review", search="PINT"))


def test_a_source_that_hangs_or_is_down_costs_only_the_capability(folder, monkeypatch):
    monkeypatch.setattr(capability, "SECONDS", 0.5)
    with served(folder) as site:
        over = threading.Event()

        def hanging(*_):
            over.wait(PATIENCE)
            yield from ()

        with mock.patch.object(capability, "capabilities", hanging):
            pages = [words(site.page("/review")) for _ in range(3)]
            over.set()
        assert ["split The source did not answer" in page for page in pages] == [True, True, False]
        assert "Other reviews are reading the plant's database. Try again" in pages[2]
    monkeypatch.setattr(capability, "SECONDS", PATIENCE)
    (folder / "plant.db").unlink()
    with served(folder) as site:
        page = words(site.page("/review"))
    assert ("split sources.plant" in page, "Monitors that raise most" in page) == (True, True)


def test_names_and_notes_in_tables_have_room_on_a_tablet(browser, filler, shared):
    with tab(browser, filler.link, width=800) as page:
        page.goto(f"{filler.link}/review")
        assert page.locator("#capability td.name").first.bounding_box()["width"] >= 150
        assert page.evaluate("document.documentElement.scrollWidth") <= 800
    with tab(browser, shared.link, width=800) as page:
        page.goto(f"{shared.link}/audit")
        assert page.locator(".events .words").first.bounding_box()["width"] >= 250


def test_it_fits_a_tablet_and_prints_without_its_controls(browser, site):
    a_week(site.store)
    with tab(browser, site.link, width=800) as page:
        page.goto(f"{site.link}/review?from=2024-06-10&to=2024-06-16")
        page.get_by_text("Earlier").first.click()
        page.get_by_role("button", name="Show").click()
        assert "2024-06-03 00:00:00 UTC to 2024-06-09 23:59:59 UTC" in page.inner_text("h1")
        assert page.evaluate("document.documentElement.scrollWidth") <= 800
        page.emulate_media(media="print")
        assert page.locator("input:visible, button:visible, nav:visible").count() == 0
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 2
