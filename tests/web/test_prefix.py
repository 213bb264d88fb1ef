"""Serving under the path in `web.url`. test_proxy.py does the same through a real proxy."""

import html
import re
from urllib.parse import urlsplit

import pytest

from spcmon.config.file import parse
from spcmon.config.schema import Web
from spcmon.daemon.delivery import base_url
from spcmon.errors import InputError
from spcmon.web.app import build
from spcmon.web.site import Site
from tests.web import lines
from tests.web.plant import AS_A_BROWSER, CONFIG, PASSWORD, USERS, served

ORIGIN, VIEWER = "https://plant.example.invalid", ("viewer", PASSWORD)


def addresses(page):
    return [html.unescape(found) for found in re.findall(r' (?:href|src|action)="([^"#][^"]*)"', page)]


@pytest.fixture
def prefixed(site):
    site.reconfigure(CONFIG.replace("[web]", f'[web]\nurl = "{ORIGIN}:443/tools/spc/"') + USERS)
    return site


@pytest.mark.parametrize(
    "path", ["/a b", "/spc?x=1", "/spc#x", "//spc", "/a/../b", "/ö", "/a%2Fb", '/"', "/a;b"]
)
def test_a_path_that_would_need_escaping_is_refused(tmp_path, path):
    with pytest.raises(InputError, match=r"web\.url: write its path with only"):
        parse({"web": {"url": ORIGIN + path}}, tmp_path)


def test_no_prefix_can_be_mistaken_for_a_page(shared, tmp_path):
    paths = {
        *build(Site(lambda: shared.config, shared.store)).openapi()["paths"],
        "/openapi.json",
        "/sign-out",
    }
    paths |= {
        path for page in ("/", "/alerts/1", "/monitor?name=split") for path in addresses(shared.page(page))
    }
    firsts = {urlsplit(path).path.split("/")[1] for path in paths} - {""}
    assert {"alerts", "api", "static", "try"} <= firsts
    for first in firsts:
        with pytest.raises(InputError, match=f"/{first} is one of spcmon's own pages"):
            parse({"web": {"url": f"{ORIGIN}/{first}/spc"}}, tmp_path)


@pytest.mark.parametrize(
    ("url", "origin", "prefix"),
    [
        ("https://Plant.example:443/SPC/", "https://plant.example", "/SPC"),
        ("http://plant:443/plant", "http://plant:443", "/plant"),
        ("http://[::1]:80/", "http://[::1]", ""),
        ("https://bücher.example:8443/a/b", "https://xn--bcher-kva.example:8443", "/a/b"),
    ],
)
def test_the_origin_is_as_a_browser_writes_it(url, origin, prefix):
    assert (Web(url=url).origin, Web(url=url).prefix) == (origin, prefix)


def test_a_slash_at_the_end_redirects_without_naming_a_scheme_or_a_host(shared):
    sent = shared.get("/alerts/?open=true")
    assert (sent.status_code, sent.headers["location"]) == (307, "/alerts?open=true")
    assert shared.get(f"{shared.link}//example.invalid/").headers["location"] == "/"


@pytest.mark.parametrize("passed_on", ["/tools/spc", ""])
def test_all_that_is_sent_out_has_the_prefix_whether_or_not_the_request_had_it(prefixed, passed_on):
    def get(path, **options):
        return prefixed.client.get(passed_on + path, **options)

    sent = get("/alerts?open=true", headers=AS_A_BROWSER).headers["location"]
    assert sent == "/tools/spc/sign-in?next=%2Ftools%2Fspc%2Falerts%3Fopen%3Dtrue"
    assert (get("/healthz").status_code, get("/metrics").status_code) == (200, 401)
    assert get("/alerts/", auth=VIEWER).headers["location"] == "/tools/spc/alerts"
    assert get("/monitor?name=line", auth=VIEWER).headers["location"] == "/tools/spc/?search=line%2F"
    assert get("/openapi.json", auth=VIEWER).json()["servers"] == [{"url": "/tools/spc"}]
    onwards = get("/api/v1/monitors?limit=1", auth=VIEWER).links["next"]["url"]
    assert onwards == f"{ORIGIN}/tools/spc/api/v1/monitors?limit=1&offset=1"
    assert "detail" in get("/api/v1/nothing", auth=VIEWER, headers=AS_A_BROWSER).json()
    assert base_url(prefixed.config) == f"{ORIGIN}:443/tools/spc"


def test_signing_in_stays_under_the_prefix_and_so_does_its_cookie(prefixed):
    for place in ("/alerts/1", "/tools/spc/alerts/1"):
        assert prefixed.sign_in("viewer", next=place).headers["location"] == "/tools/spc/alerts/1"
    for place in ("/../wiki", "/tools/spc/%2e%2E/wiki", "/tools/spc//example.invalid", "/..#"):
        assert prefixed.sign_in("viewer", next=place).headers["location"] == "/tools/spc/"
    for answer in (prefixed.sign_in("viewer"), prefixed.client.post("/sign-out", auth=VIEWER)):
        assert {"Path=/tools/spc", "Secure"} <= set(answer.headers["set-cookie"].split("; "))


def test_forwarded_headers_get_round_neither_the_guard_nor_the_limit_on_guesses(prefixed):
    def forged(n=1):
        return {
            "X-Forwarded-For": f"192.0.2.{n}",
            "X-Real-IP": f"192.0.2.{n}",
            "Forwarded": f"for=192.0.2.{n};host=other.invalid;proto=https",
            "X-Forwarded-Host": "other.invalid",
            "X-Forwarded-Prefix": "/other",
        }

    def post(headers, password=PASSWORD):
        return prefixed.client.post(
            "/sign-in", data={"name": "viewer", "password": password}, headers=headers
        )

    assert post(forged() | {"Origin": ORIGIN}).headers["location"] == "/tools/spc/"
    assert post(forged() | {"Origin": "https://other.invalid"}).status_code == 403
    assert post({"Host": "other.invalid", "X-Forwarded-Host": "localhost"}).status_code == 400
    assert [post(forged(n), "guess").status_code for n in range(6)] == [403] * 5 + [429]


def test_a_units_pages_link_under_the_prefix(tmp_path):
    lines.reactor(tmp_path)
    with served(tmp_path) as site:
        site.reconfigure((tmp_path / "config.toml").read_text() + f'url = "{ORIGIN}/spc"')
        found = {address for page in lines.every_page(site).values() for address in addresses(page)}
    assert any("tag=" in address for address in found)
    assert [address for address in found if not address.startswith("/spc/")] == []
