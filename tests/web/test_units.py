"""A unit's pages, report and API. All readings are simulated."""

import html
import shutil

import numpy as np
import pytest

from spcmon import times
from spcmon.store import browsing, tables, unit_history
from spcmon.web import answers
from tests.plant import minute
from tests.web import lines
from tests.web.lines import SCRIPT, TAGS, every_page
from tests.web.plant import figures, served, traces


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reactor")
    return folder, lines.reactor(folder)


@pytest.fixture(scope="module")
def reactor(built):
    with served(built[0]) as site:
        yield site


def difference(figure):
    return np.array(traces(figure, "Difference")[0]["y"], float)


def test_every_page_draws_the_tags_and_never_the_units_own_value(reactor):
    pages = every_page(reactor) | {"chosen": reactor.page("/monitor", name="m", tag=SCRIPT)}
    for path, page in pages.items():
        assert "<script>alert" not in page + str(figures(page)), path
        assert not any(traces(figure, "Readings") for figure in figures(page).values()), path
    assert f'<option value="{SCRIPT}" selected>' in html.unescape(pages["chosen"])
    assert "(score)" in pages["/"]
    assert 'spcmon_open_alerts{kind="joint"} 1.0' in reactor.get("/metrics").text


def test_the_page_opens_on_the_tag_that_is_blamed_and_any_other_is_predicted_without_it(reactor, built):
    drawn = figures(reactor.page("/monitor", name="m"))
    assert drawn["unit-tag"]["layout"]["yaxis"]["title"]["text"] == "Reading (bar)"
    assert traces(drawn["unit-tag"], "Reading")[0]["y"] == built[1][-300:, 3].tolist()
    assert difference(drawn["unit-tag"])[-100:].mean() == pytest.approx(-4, abs=0.3)
    assert [trace["name"] for trace in drawn["unit-tag-densities"]["data"][:2]] == ["History", "Sunset"]
    other = figures(reactor.page("/monitor", name="m", tag="speed"))
    assert [difference(other[key])[-100:].mean() for key in ("unit-tag", "readings")] == pytest.approx(
        [0, 0], abs=0.3
    )
    assert "Did you mean &#39;speed&#39;" in reactor.page("/monitor", 404, name="m", tag="sped")


def test_the_history_has_each_check_and_the_upset_that_fell_between_two(reactor):
    drawn, listed = figures(reactor.page("/monitor", name="m")), reactor.get("/api/v1/snapshots").json()
    (score,), (cells,) = traces(drawn["score"], "Score"), drawn["contributions"]["data"]
    by_link = dict(zip(score["customdata"], score["y"], strict=True))
    assert by_link.pop("/alerts/1") > 1
    assert by_link == pytest.approx({f"/snapshots/{row['id']}": row["score"] for row in listed}, abs=1e-3)
    columns = dict(zip(drawn["contributions"]["meta"]["columns"], cells["z"], strict=True))
    assert columns[f"/snapshots/{listed[-1]['id']}"] == [listed[-1]["contributions"][tag] for tag in TAGS]
    assert columns["/alerts/1"][0] > 1


@pytest.mark.parametrize("most_read", [1000, 2])
def test_a_thinned_history_keeps_each_tags_peak(reactor, monkeypatch, most_read):
    monkeypatch.setattr(unit_history, "MOST_READ", most_read)
    listed, period = (
        reactor.get("/api/v1/snapshots").json(),
        [times.parse_moment(minute(i)) for i in (0, 1499)],
    )
    with reactor.store.read() as connection:
        peaks = unit_history.peaks(connection, "m", *period, browsing.thinned(connection, "m", *period, 1), 1)
    highest = {tag: max(row["contributions"][tag] for row in listed) for tag in TAGS}
    (peak,) = peaks
    assert (peak.id, peak.score) == max(
        ((row["id"], row["score"]) for row in listed), key=lambda pair: pair[1]
    )
    wanted = {tag: share for tag, share in highest.items() if share > 1 or most_read > len(listed)}
    assert wanted.items() <= peak.contributions.items()


def test_each_database_gives_the_same_peaks(reactor, store):
    period = [times.parse_moment(minute(i)) for i in (0, 1499)]
    with reactor.store.read() as source, store.write() as copy:
        for table in (tables.evidence, tables.snapshots, tables.findings):
            copy.execute(table.insert(), [dict(row) for row in source.execute(table.select()).mappings()])
        checks = browsing.thinned(source, "m", *period, 4)
        wanted = unit_history.peaks(source, "m", *period, checks, 4)
    with store.read() as connection:
        assert unit_history.peaks(connection, "m", *period, checks, 4) == wanted != []
        assert [peak.id for peak in unit_history.of_snapshots(connection, [2, 3, 99])] == [2, 3]
        assert unit_history.of_snapshots(connection, []) == []


def test_the_api_gives_a_tag_against_its_prediction(reactor):
    last = reactor.get("/api/v1/snapshots").json()[-1]
    plain, chosen = (
        reactor.get(f"/api/v1/snapshots/{last['id']}", **asked).json() for asked in ({}, {"tag": "load"})
    )
    assert last.items() <= plain.items()
    assert chosen.keys() == answers.SnapshotInFull.model_fields.keys() - {"mode", "curves"}
    assert (plain["density_tag"], chosen["density_tag"], len(chosen["readings"])) == ("pressure", "load", 300)
    assert plain["onset_density"] != chosen["onset_density"]
    reading = reactor.get("/api/v1/alerts/1", tag=SCRIPT).json()["readings"][-1]
    assert (reading["time"], reading["value"] - reading["predicted"]) == (
        minute(914),
        pytest.approx(8, abs=2),
    )
    assert reactor.get("/api/v1/alerts/1", tag="x").json()["detail"].startswith("tag: the unit has no 'x'")


def test_without_the_source_an_alert_keeps_its_evidence_and_a_check_its_contributions(built, tmp_path):
    with served(shutil.copytree(built[0], tmp_path / "copy")) as site:
        site.change_source("DELETE FROM readings")
        pages, report = every_page(site), site.page("/alerts/2/report")
        assert site.get("/api/v1/snapshots/1", tag="load").status_code == 410
    assert figures(pages["/monitor?name=m"]).keys() == {"densities", "score", "contributions"}
    for page in (pages["/alerts/2"], report):
        assert difference(figures(page)["unit-1"])[-4:].mean() == pytest.approx(-4, abs=1)
        assert traces(figures(page)["unit-score"], "Score")[0]["y"][-1] > 1
