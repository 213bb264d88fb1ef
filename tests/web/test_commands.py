import json
import signal
import subprocess
import sys
import tomllib
from contextlib import contextmanager

import httpx
import pytest
from typer.testing import CliRunner

from spcmon.cli import app
from spcmon.config.schema import Web
from spcmon.errors import InputError, SpcmonError
from spcmon.web import passwords
from spcmon.web.server import serving
from tests.faults.processes import PATIENCE
from tests.web.plant import CONFIG, PASSWORD, USERS, figures, traces


@contextmanager
def running(*words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, "-m", "spcmon", *words], **pipes, **options) as process,
        httpx.Client(trust_env=False, follow_redirects=True, timeout=PATIENCE) as client,
    ):
        try:
            yield process, client
        finally:
            process.kill()


def line_with(words, stream):
    return next(line for line in stream if words in line)


def test_user_prints_a_section_that_the_config_takes():
    name = 'night "shift" \\ ö'
    printed = [CliRunner().invoke(app, ["user", name], input=f"{PASSWORD}\r\n").stdout for _ in range(2)]
    (user,) = Web(**tomllib.loads(printed[0])["web"]).users
    assert (user.name, user.role) == (name, "operator")
    assert passwords.matches(PASSWORD.replace("ö", "o\N{COMBINING DIAERESIS}"), user.password_hash)
    assert not passwords.matches(PASSWORD.upper(), user.password_hash)
    assert printed[0] != printed[1]


@pytest.mark.parametrize(
    ("name", "password", "words"),
    [("a", "short", "8 to"), ("a", b"\xff" * 9, "UTF-8"), ("a:b", PASSWORD, "colon")],
)
def test_user_refuses(name, password, words):
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(app, ["user", name], input=password, catch_exceptions=False)


def test_a_busy_port_is_a_clear_error(shared):
    config = shared.config.model_copy(update={"web": Web(listen=shared.link.removeprefix("http://"))})
    with pytest.raises(SpcmonError, match="already in use"), serving(lambda: config, shared.store):
        pass


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs POSIX signals")
def test_serve_reloads_a_good_config_keeps_it_over_a_bad_one_and_stops(folder):
    with running("serve", "--format", "json", cwd=folder) as (process, client):
        url = json.loads(f"{{{line_with('url', process.stdout)}}}")["url"]
        assert client.get(url).status_code == 200
        for text, words in ((CONFIG + USERS, "was reloaded"), ("[web", "not reloaded")):
            (folder / "config.toml").write_text(text, "utf-8")
            process.send_signal(signal.SIGHUP)
            assert words in line_with("reloaded", process.stderr)
            assert client.get(url).status_code == 401
        process.terminate()
        assert process.wait(PATIENCE) == 0


def test_the_demos_link_opens_on_the_line_that_split(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with running("demo") as (process, client):
        page = client.get(line_with("http://127.0.0.1", process.stdout).strip()).text
    assert all(words in page for words in ("simulated-splitting-line", "two clusters", "guest"))
    assert [trace["y"] for trace in traces(figures(page)["control-chart"], "Beyond the limits")] == [[], []]
