"""Trying a file: the same reports as the command line, for those who may, within limits, and nothing kept."""

import gzip
import html
import json
import logging
import re
import shlex
import socket
import ssl
import tempfile
import threading
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import httpx
import numpy as np
import openpyxl
import pytest

from spcmon.charts.kinds import TITLES
from spcmon.cli import app
from spcmon.daemon.workers import WorkerDied
from spcmon.files import Upload
from spcmon.web.pages import trying
from spcmon.web.trial import fields, process, work
from tests.faults.processes import PATIENCE, needs_faults, wait_for
from tests.plant import spcmon
from tests.web import test_proxy
from tests.web.browsing import tab
from tests.web.plant import AS_A_BROWSER, CONFIG, MARKUP, PASSWORD, USERS
from tests.web.test_prefix import ORIGIN, addresses

HEADER = ["time", "width", "load", "flow, in", "product", "defects"]


def rows(count=400):
    random, start = np.random.default_rng(0), datetime(2025, 3, 1)
    load = random.normal(60, 5, count)
    width = 10 + load / 50 + random.normal(0, 0.1, count) + 0.5 * (np.arange(count) > 0.8 * count)
    flow = 2 * load + random.normal(0, 1, count)
    numbers = np.column_stack([width, load, flow]).round(3).tolist()
    return [
        [start + timedelta(minutes=n), *numbers[n], "AB"[n // 10 % 2], int(random.poisson(4))]
        for n in range(count)
    ]


def export(count=400, header=HEADER):
    return "\n".join(";".join(map(str, row)) for row in [header, *rows(count)]).encode()


def answer(study, content, name="lot.csv", **given):
    sent = {key.replace("_", "-"): [one] if isinstance(one, str) else one for key, one in given.items()}
    return work.answer(work.Trial(study, fields.Fields.of(study, sent), Upload(name, content)))


def body(content, study="look", name="lot.csv", **given):
    return json.dumps({"name": name, "study": study, "given": given}).encode() + b"\n" + content


def undated(report):
    return re.sub(r"Written by spcmon \S+ at [^.]*", "", report)


class HeldWorker:
    """Works until it is killed."""

    def __init__(self, started):
        self.killed = threading.Event()
        started.append(self)

    def call(self, *_):
        self.killed.wait(PATIENCE)
        raise WorkerDied

    def kill(self):
        self.killed.set()

    close = kill


@pytest.fixture
def held(monkeypatch):
    started = []
    monkeypatch.setattr(trying, "Worker", lambda: HeldWorker(started))
    return started


def begun(site, length, sent=b""):
    """A connection on which a request has been sent in part, or whole."""
    connection = socket.create_connection(("127.0.0.1", site.client.base_url.port), PATIENCE)
    connection.sendall(
        f"POST /try HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n".encode() + sent
    )
    return connection


@pytest.mark.parametrize(
    ("study", "given"),
    [
        ("analyze", {"value": "width", "predictor": "load", "lsl": "10", "usl": "12", "onset": "150"}),
        ("analyze", {"value": "width", "mode": "product", "usl": "A=12,B=13", "running": "load>52"}),
        (
            "analyze",
            {"value": "width", "timezone": "asia/tokyo", "valid_range": ["-inf", "11.8"], "alpha": "0.1"},
        ),
        ("together", {"together": ["width", "load", "flow, in"], "onset": "300"}),
        (
            "chart",
            {"type": "xbar-r", "value": "width", "subgroup": "5", "rules": "1-3", "exclude": "2=a\n4-5=b"},
        ),
        ("chart", {"type": "ewma", "value": "width", "weight": "0.1", "target": "11.2", "usl": "12"}),
        ("chart", {"type": "u", "value": "defects", "size": "2", "laney": "yes", "sentinel": "0, -1"}),
    ],
)
def test_the_report_is_that_of_the_command_shown_with_it(tmp_path, monkeypatch, study, given):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a lot.csv").write_bytes(export())
    found = answer(study, export(), "a lot.csv", **given)
    assert spcmon(*shlex.split(found["command"])[1:]).code == 0
    assert undated(found["report"]) == undated((tmp_path / "report.html").read_text("utf-8"))


def test_every_option_of_the_two_commands_has_a_field(shared):
    import typer

    commands = typer.main.get_command(app).commands
    options = {
        o[2:] for name in ("analyze", "chart") for p in commands[name].params for o in p.opts if "--" in o
    }
    on_page = set(re.findall(r'data-field="([\w-]+)"', shared.page("/try")))
    assert on_page == set(fields.LABELS) == options - {"report", "format"}
    assert fields.CHOICES["type"].keys() == TITLES.keys()


def test_packed_files_and_workbooks_are_read_from_memory(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    book = openpyxl.Workbook()
    for row in [HEADER, *rows(30)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    pq.write_table(
        pa.table(dict(zip(HEADER, zip(*rows(30), strict=True), strict=True))), tmp_path / "a.parquet"
    )
    (tmp_path / "a.gz").write_bytes(gzip.compress(export(30)))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", export(30))
    for file in tmp_path.iterdir():
        found = answer("look", file.read_bytes(), file.name)
        assert [(one["name"], one["readings"]) for one in found["series"]] == [
            (name, 30) for name in ("width", "load", "flow, in", "defects")
        ]
        assert (found["labels"], found["columns"]) == (["product"], HEADER)


def test_notes_and_errors_name_fields_and_not_options():
    unclear = b"date,x\n" + b"\n".join(b"03/04/26 10:%02d,%d" % (n, n % 7) for n in range(30))
    found = answer("look", unclear)
    assert "Give “Date order: Day first” or “Date order: Month first”." in found["error"]
    assert (found["fields"], found["columns"]) == (["date-order"], ["date", "x"])
    found = answer("look", unclear + b"\n03/04/26 11:00,broken", date_order="dmy")
    assert "Skipped 1 cell of 'x'" in found["notes"][0]
    assert dict(found["read_as"])["Time zone"] == "none stated, so UTC (for local times give “Time zone”)"
    assert "'--tag'" in answer("analyze", export(), value="--tag")["error"]
    assert answer("analyze", export())["fields"] == ["value"]
    assert "“Lower spec limit” takes a number" in answer("chart", export(), value="width", lsl="1,5")["error"]
    assert "at least 40 readings, and there are 5" in answer("analyze", export(5), value="width")["error"]


@pytest.mark.parametrize(
    "sent",
    [b"", export(5), b"[]\nx", body(b"", "guess"), body(b"", report=["x"]), body(b"", decimal=["dot"])],
)
def test_a_request_that_the_page_would_not_send_is_refused(shared, held, sent):
    assert (shared.client.post("/try", content=sent).status_code, held) == (400, [])


def test_nothing_is_kept_or_logged_even_after_an_error(site, tmp_path, monkeypatch, caplog):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    caplog.set_level(logging.DEBUG)
    site.page("/try")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    found = site.client.post("/try", content=body(b"time,secret\n2025-03-01,secret", name="../secret.csv"))
    assert (found.status_code, "'secret'" in found.json()["error"]) == (400, True)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == before
    assert "secret" not in caplog.text


def test_a_file_that_unpacks_to_too_much_is_refused(shared):
    packed = gzip.compress(b"1\n" * 500_000) * (process.MOST_UNPACKED // 1_000_000 + 1)
    found = shared.client.post("/try", content=body(packed))
    assert (found.status_code, "limit of 200 MB" in found.json()["error"]) == (413, True)


def test_too_large_a_file_is_refused_before_it_is_sent(shared, held, monkeypatch):
    with begun(shared, 10**10) as connection:
        assert b" 413 " in connection.recv(100)
    monkeypatch.setattr(trying, "LARGEST", 1000)
    for content in (body(b"1" * 1001), iter([body(b"1" * 101_001)])):  # the second states no length
        assert shared.client.post("/try", content=content).status_code == 413
    assert held == []


def test_only_two_run_at_once_and_one_whose_browser_left_is_ended(shared, held, monkeypatch):
    monkeypatch.setattr(trying, "_QUEUE_SECONDS", 0.05)
    sent = body(export(5))
    with begun(shared, len(sent), sent), begun(shared, len(sent), sent):
        wait_for(lambda: len(held) == 2, "both to start")
        assert shared.client.post("/try", content=sent).status_code == 429
        assert shared.get("/alerts").status_code == 200
        assert not any(worker.killed.is_set() for worker in held)
    wait_for(lambda: all(worker.killed.is_set() for worker in held), "both to be ended")
    monkeypatch.setattr(trying, "_QUEUE_SECONDS", PATIENCE)
    monkeypatch.setattr(process, "SECONDS", 0.05)
    late = shared.client.post("/try", content=sent)
    assert (late.status_code, "took more than" in late.text, held[2].killed.is_set()) == (503, True, True)


def test_it_is_for_users_or_for_this_machine_without_a_proxy(site):
    def statuses(**more):
        # An empty body is refused with 400, once the request is let in.
        return site.client.get("/try", **more).status_code, site.client.post("/try", **more).status_code

    assert statuses() == (200, 400)
    assert statuses(headers={"X-Forwarded-For": "127.0.0.1"}) == (403, 403)
    assert statuses(headers={"Sec-Fetch-Site": "cross-site"}) == (200, 403)
    proxied = CONFIG.replace("[web]", f'[web]\nurl = "{ORIGIN}/spc"')
    site.reconfigure(proxied)
    assert statuses() == statuses(headers={"Host": "plant.example.invalid"}) == (403, 403)
    site.reconfigure(proxied + USERS)
    assert statuses() == (401, 401)
    assert statuses(auth=("viewer", PASSWORD), headers={"X-Forwarded-For": "127.0.0.1"}) == (200, 400)
    page = site.client.get("/spc/try", auth=("viewer", PASSWORD), headers=AS_A_BROWSER).text
    assert [address for address in addresses(page) if not address.startswith("/spc/")] == []


@needs_faults
def test_a_large_file_passes_a_real_proxy_with_the_lines_in_the_manual(folder, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "try-a-file.md").read_text("utf-8")
    lines = re.search("```nginx\n(.*?)```", manual, re.DOTALL)[1]
    monkeypatch.setitem(test_proxy.WAYS, "for files", {"proxy_pass": f"{lines} proxy_pass"})
    with test_proxy.proxied(folder, "for files") as home:
        trusted = ssl.create_default_context(cafile=folder / "plant.crt")
        with httpx.Client(verify=trusted, trust_env=False, timeout=PATIENCE) as client:
            found = client.post(f"{home}/try", content=body(export(40_000)), auth=("viewer", PASSWORD))
    assert found.json()["series"][0] == {"name": "width", "unit": "", "readings": 40_000}


def test_in_a_browser_under_a_prefix(browser, site, tmp_path):
    site.reconfigure(CONFIG.replace("[web]", f'[web]\nurl = "{site.link}/spc"'))
    name = MARKUP.replace('"', "'")
    content = export(header=["time", name, *HEADER[2:]])
    with tab(browser, site.link, width=800) as page:
        page.goto(f"{site.link}/spc/try")
        with (tmp_path / "large.csv").open("wb") as large:
            large.truncate(trying.LARGEST + 1)
        page.set_input_files("#file", tmp_path / "large.csv")
        assert "the limit is 20 MB" in page.inner_text("#refusal")

        dropped = page.evaluate_handle(
            "text => { const d = new DataTransfer(); d.items.add(new File([text], '<b>lot.csv')); return d }",
            content.decode(),
        )
        page.dispatch_event("#drop", "drop", {"dataTransfer": dropped})
        page.get_by_label("Is it in control").check()
        page.locator("[data-field=value]").get_by_label(name).check()
        page.fill("[name=usl]", "12")
        page.get_by_role("button", name="Make the report").click()
        report = page.frame_locator("iframe")
        report.locator(".chart .xtick text:visible").first.wait_for()
        assert report.locator("h1").inner_text() == f"{name} in <b>lot.csv"
        assert page.locator("main img, main b").count() == report.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 800
        with page.expect_download() as download:
            page.get_by_text("Download").click()
        assert "Upper spec limit" in html.unescape(download.value.path().read_text("utf-8"))
