import json

import pytest
from typer.testing import CliRunner

from spcmon.cli import app
from spcmon.web import answers
from tests.web.plant import AWKWARD


def always_in(shape):
    return {name for name, field in shape.model_fields.items() if field.is_required()}


def command(site, *words):
    done = CliRunner().invoke(app, [*words, "--config", str(site.folder / "config.toml"), "--format", "json"])
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("path", "words", "shape"),
    [
        ("alerts", ["alerts"], answers.Alert),
        ("snapshots", ["snapshots"], answers.Snapshot),
        ("alerts?open=true&monitor=line", ["alerts", "--open", "--monitor", "line"], answers.Alert),
        ("alerts?at=2025-03-01T08:00Z", ["alerts", "--at", "2025-03-01T08:00Z"], answers.Alert),
        ("snapshots?at=2025-03-01T13:00+01:00", ["snapshots", "--at", "2025-03-01T12:00"], answers.Snapshot),
        ("snapshots?at=2025-03-01T12:00", ["snapshots", "--at", "2025-03-01T12:00"], answers.Snapshot),
        (
            "snapshots?monitor=split&from=2025-03-01T10:00%2B01:00&to=2025-03-01T12:00Z",
            ["snapshots", "--monitor", "split", "--from", "2025-03-01T09:00", "--to", "2025-03-01T12:00"],
            answers.Snapshot,
        ),
    ],
)
def test_lists_are_the_commands_own_and_as_described(shared, path, words, shape):
    rows = shared.get(f"/api/v1/{path}").json()
    assert rows == command(shared, *words)
    assert rows[0].keys() == always_in(shape)
    shape.model_validate(rows[0])


def test_monitors_are_those_of_status_with_a_name(shared):
    rows = shared.get("/api/v1/monitors").json()
    assert rows == [{"name": row["monitor"]} | row for row in command(shared, "status")]
    assert rows[0].keys() == answers.Monitor.model_fields.keys()


def test_single_records_are_as_described(shared):
    alert = shared.get(f"/api/v1/alerts/{shared.alert_on('split')['id']}").json()
    snapshot = shared.get(f"/api/v1/snapshots/{alert['snapshot_id']}").json()
    assert alert == command(shared, "alert", str(alert["id"]))
    for record, shape in ((alert, answers.AlertInFull), (snapshot, answers.SnapshotInFull)):
        assert record.keys() == always_in(shape)
        shape.model_validate(record)


@pytest.mark.parametrize(
    ("path", "filters", "expected"),
    [
        ("monitors", {"state": "drift"}, {"split", AWKWARD}),
        ("monitors", {"search": "JUMP"}, {"line/jumpy"}),
        ("monitors", {"monitor": AWKWARD}, {AWKWARD}),
        ("alerts", {"kind": "stale"}, {"silent"}),
        ("alerts", {"open": "false"}, {"line/jumpy"}),
        ("snapshots", {"drift": "true", "from": "2025-03-01T19:00"}, {"split", AWKWARD}),
    ],
)
def test_filters(shared, path, filters, expected):
    assert {row["monitor"] for row in shared.get(f"/api/v1/{path}", **filters).json()} == expected


@pytest.mark.parametrize(
    ("path", "limit"), [("monitors?", 4), ("alerts?", 1), ("snapshots?", 20), ("snapshots?order=newest&", 20)]
)
def test_following_the_links_gives_every_row_once(shared, path, limit):
    pages = [shared.get(f"/api/v1/{path}limit={limit}")]
    while "next" in pages[-1].links:
        pages.append(shared.get(pages[-1].links["next"]["url"]))
    assert len(pages) > 1
    assert all(0 < len(page.json()) <= limit for page in pages)
    assert [row for page in pages for row in page.json()] == shared.get(f"/api/v1/{path}").json()


@pytest.mark.parametrize(
    ("query", "parameter"),
    [
        ("monitors?state=fine", "state"),
        ("monitors?search=%00", "search"),
        ("monitors?offset=-1", "offset"),
        ("monitors?monitor=nobody", "monitor"),
        ("alerts?monitor=a%00b", "monitor"),
        ("alerts?monitor=%ff%fe", "monitor"),
        (f"alerts?monitor={'x' * 5000}", "monitor"),
        ("alerts?limit=0", "limit"),
        (f"alerts?limit={'9' * 5000}", "limit"),
        ("alerts?limit=1e400", "limit"),
        ("alerts?open=perhaps", "open"),
        ("alerts?kind=drift", "kind"),
        ("alerts?monitr=split", "monitr"),
        ("alerts?start=2025-03-01", "start"),
        (f"alerts?after={2**63}", "after"),
        ("snapshots?after=999999", "after"),
        ("snapshots?from=yesterday", "from"),
        ("snapshots?to=2025-02-30", "to"),
        ("snapshots?at=0001-01-01T00:00%2B14:00", "at"),
        ("snapshots?at=2025-03-01%00", "at"),
        ("snapshots?from=2025-03-02&to=2025-03-01", "from"),
        ("snapshots?order=up", "order"),
        ("snapshots/one", "id"),
        (f"alerts/{10**30}", "id"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_parameter_is_named(shared, query, parameter):
    response = shared.get(f"/api/v1/{query}")
    assert response.status_code in (400, 404)
    assert response.json()["detail"].startswith(f"{parameter}: ")


def test_openapi_describes_the_api_and_no_page_that_needs_another_host(shared):
    paths = shared.get("/openapi.json").json()["paths"]
    lists = {
        f"/api/v1/{name}" for name in ("monitors", "alerts", "snapshots", "alerts/{id}", "snapshots/{id}")
    }
    assert paths.keys() == lists | {"/healthz", "/metrics"}
    assert {"monitor", "from", "to", "at", "limit"} <= {
        p["name"] for p in paths["/api/v1/snapshots"]["get"]["parameters"]
    }
    assert shared.get("/docs").status_code == shared.get("/redoc").status_code == 404
