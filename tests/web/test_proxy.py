"""Behind a real nginx on loopback, with TLS, set up by the very lines in docs/web.md."""

import re
import socket
import ssl
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from spcmon.config.file import load
from spcmon.daemon.delivery import base_url
from spcmon.store.connection import Store
from spcmon.web.server import serving
from tests.faults.processes import PATIENCE, free_port, needs_faults, tool, wait_for
from tests.web.browsing import drawn, point_at, tab
from tests.web.plant import AS_A_BROWSER, CONFIG, PASSWORD, USERS
from tests.web.test_prefix import addresses

pytestmark = needs_faults

MANUAL = (Path(__file__).parents[2] / "docs" / "web.md").read_text("utf-8").partition("## Behind a proxy")[2]
# How each way of setting it up departs from the manual.
WAYS = {"passed on": {}, "stripped": {":8321;": ":8321/;"}, "at the root": {"/spc": ""}}


def from_manual(language, changes):
    lines = re.search(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]
    for old, new in changes.items():
        lines = lines.replace(old, new)
    return lines


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@contextmanager
def nginx(folder, server, port):
    certificate = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout plant.key -out plant.crt"
    )
    names = "-subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [tool("openssl"), *f"{certificate} {names}".split()], cwd=folder, check=True, capture_output=True
    )
    scratch = "".join(
        f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {scratch} {server} }}"
    )
    with subprocess.Popen([tool("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_for(lambda: process.poll() is not None or is_listening(port), "nginx")
            assert process.poll() is None
            yield
        finally:
            process.kill()


@contextmanager
def proxied(folder, way):
    """Yields the address that notifications link to."""
    outer, inner = free_port(), free_port()
    here = {
        "listen 443": f"listen 127.0.0.1:{outer}",
        "https://plant.example.com": f"https://127.0.0.1:{outer}",
        "plant.example.com": "127.0.0.1",
        "/etc/ssl": str(folder),
        ":8321": f":{inner}",
    }
    text = CONFIG.replace("[web]\n", from_manual("toml", WAYS[way] | here)).replace('1:0"', f'1:{inner}"')
    (folder / "config.toml").write_text(text + USERS, "utf-8")
    config = load(folder / "config.toml")
    with (
        Store(config.store) as store,
        serving(lambda: config, store),
        nginx(folder, from_manual("nginx", WAYS[way] | here), outer),
    ):
        yield base_url(config)


def form_in(page, ending):
    action, fields = re.search(
        f'<form method="post" action="([^"]*{ending}[^"]*)"(.*?)</form>', page.text, re.DOTALL
    ).groups()
    return page.url.join(action), dict(re.findall(r'type="hidden" name="(\w+)" value="(.*?)"', fields))


def crawl(client, start):
    """Follows one link of each form, such as one alert and one snapshot. Returns those forms."""
    seen, waiting = set(), [httpx.URL(start)]
    while waiting:
        page = client.get(waiting.pop())
        assert page.status_code == 200, page.url
        if "text/html" not in page.headers["content-type"] or "content-disposition" in page.headers:
            continue
        posts = re.findall(r'method="post" action="([^"]*)"', page.text)
        for address in addresses(page.text):
            url = page.url.join(address)
            assert str(url).startswith(start), (page.url, address)
            form = (re.sub(r"/\d+", "/N", url.path), *sorted(url.params))
            if form not in seen and address not in posts and form != (f"{httpx.URL(start).path}monitor",):
                seen.add(form)
                waiting.append(url)
    return seen


@pytest.mark.parametrize("way", WAYS)
def test_from_a_notifications_link_through_every_page_and_out_again(folder, way):
    with proxied(folder, way) as home:
        trusted, origin = ssl.create_default_context(cafile=folder / "plant.crt"), home.removesuffix("/spc")

        def stays_home(request):
            assert f"{request.url}/".startswith(f"{home}/")

        with httpx.Client(
            verify=trusted,
            trust_env=False,
            timeout=PATIENCE,
            follow_redirects=True,
            headers=AS_A_BROWSER | {"Origin": origin},
            event_hooks={"request": [stays_home]},
        ) as client:

            def submit(page, ending, **fields):
                action, hidden = form_in(page, ending)
                return client.post(action, data=hidden | fields)

            (alert, *_) = client.get(f"{home}/api/v1/alerts?monitor=split", auth=("viewer", PASSWORD)).json()
            link = f"{home}/alerts/{alert['id']}"
            page = submit(client.get(link), "/sign-in", name="operator", password=PASSWORD)
            (cookie,) = client.cookies.jar
            assert (page.url, cookie.secure, cookie.path) == (link, True, home.removeprefix(origin) or "/")
            page = submit(page, "/acknowledge", note="Seen through the proxy")
            assert (page.url, "Seen through the proxy" in page.text) == (link, True)
            page = submit(page, "/shelve", note="For a while", **{"for": "1h"})
            assert (page.url, "Shelved until" in page.text) == (link, True)

            assert client.get(f"{home}/alerts/").url == f"{home}/alerts"
            assert client.get(home).status_code == 200
            assert client.get(client.get(f"{home}/api/v1/alerts?limit=1").links["next"]["url"]).json()
            reached = {form[0].removeprefix("/spc") for form in crawl(client, f"{home}/")}
            assert reached >= {
                "/monitor",
                "/snapshots/N",
                "/alerts/N/report",
                "/audit/export",
                "/static/live.js",
            }

            assert client.get(link, headers={"Host": "other.invalid"}).status_code == 400
            assert (
                client.post(f"{link}/acknowledge", headers={"Origin": "https://127.0.0.1:1"}).status_code
                == 403
            )
            assert (submit(page, "/sign-out").url, len(client.cookies)) == (f"{home}/sign-in", 0)


def test_the_scripts_refresh_zoom_and_click_under_the_prefix(folder, browser):
    with proxied(folder, "stripped") as home, tab(browser, f"{home}/", ignore_https_errors=True) as page:
        # A page that refreshed itself between two moves of the mouse would lose the drag or the hover.
        page.add_init_script("Object.defineProperty(document, 'hidden', { get: () => !window.isShown })")
        page.add_init_script("addEventListener('refreshed', () => { window.refreshed = true }, true)")
        page.goto(f"{home}/monitor?name=loaded")
        page.get_by_label("Name").fill("viewer")
        page.get_by_label("Password").fill(PASSWORD)
        page.get_by_role("button", name="Sign in").click()
        page.wait_for_url(f"{home}/monitor?name=loaded")
        drawn(page)
        page.evaluate("window.isShown = true; const done = refresh(); window.isShown = false; done")
        assert page.evaluate("window.refreshed")

        point_at(page, "distance", 0.5)
        page.mouse.down()
        point_at(page, "distance", 0.75)
        page.mouse.up()
        page.wait_for_url(f"{home}/monitor?*from=*")
        drawn(page)
        point_at(page, "heat-map", 0.25)
        page.locator("#heat-map.leads-on .hovertext", has_text="11:14").wait_for()  # the cell's middle
        page.mouse.down()
        page.mouse.up()
        page.wait_for_url(f"{home}/snapshots/*")
