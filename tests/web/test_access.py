import asyncio
import re
import tomllib

import httpx
import pytest

from spcmon.config.file import parse
from spcmon.config.schema import User
from spcmon.errors import InputError
from spcmon.web import passwords
from spcmon.web.access import Gate, RateLimited
from spcmon.web.app import build
from spcmon.web.site import Site
from tests.web.plant import AS_A_BROWSER, CONFIG, PASSWORD, USERS, served

OPERATOR, VIEWER = ("operator", PASSWORD), ("viewer", PASSWORD)
PRIVATE = (
    *("/", "/monitor?name=split", "/alerts", "/alerts/1", "/alerts/1/report", "/snapshots/1", "/audit"),
    *(
        "/audit/export",
        "/api/v1/monitors",
        "/api/v1/alerts/1",
        "/openapi.json",
        "/metrics",
        "/static/plotly.js",
    ),
)


def act(site, **options):
    """Every action in turn."""
    alert = site.client.get("/api/v1/alerts?monitor=split", auth=VIEWER).json()[0]["id"]
    paths = (f"/alerts/{alert}/acknowledge", "/monitor/shelve?name=split", f"/alerts/{alert}/accept")
    paths += (f"/alerts/{alert}/normal",)
    return {
        site.client.post(path, data={"note": "Seen.", "for": "1h"}, **options).status_code for path in paths
    }


def test_without_users_all_can_read_and_none_can_act(site):
    assert "spcmon user NAME" in site.page("/alerts/1")
    assert act(site) == {403}
    assert site.alert_on("split")["state"] == "open"


def test_with_users_all_but_healthz_needs_one(guarded):
    for path in PRIVATE:
        refused = guarded.get(path)
        assert (refused.status_code, refused.headers["www-authenticate"][:5]) == (401, "Basic"), path
        assert guarded.client.get(path, auth=VIEWER).status_code == 200, path
    assert guarded.get("/healthz").status_code == 200
    assert act(guarded) == {401}


@pytest.mark.parametrize(
    "header", ["Basic", "Basic !!!", "Basic /w==", "Basic dmlld2Vy", "Bearer x", b"Basic \xe9"]
)
def test_malformed_credentials_are_just_wrong(guarded, header):
    assert guarded.client.get("/", headers={"Authorization": header}).status_code == 401


def test_only_operators_act(guarded):
    assert act(guarded, auth=VIEWER) == {403}
    assert act(guarded, auth=OPERATOR) == {303}


def test_an_operator_closes_an_alert_as_normal_once(guarded):
    guarded.sign_in("operator")
    path = f"/alerts/{guarded.alert_on('split')['id']}"
    assert f'action="{path}/normal"' in guarded.page(path)
    assert guarded.client.post(f"{path}/normal", data={"note": "<b>Two heads</b>"}).status_code == 303
    page = guarded.page(path)
    assert ("Closed as normal</strong> by operator" in page, f'action="{path}/normal"' in page) == (
        True,
        False,
    )
    assert "&lt;b&gt;Two heads" in page
    assert "from what people have called normal" in guarded.page("/monitor", name="split")


def test_a_person_signs_in_lands_where_they_were_going_and_signs_out(guarded):
    sent = guarded.client.get("/monitor?name=line%2Fcalm", headers=AS_A_BROWSER).headers["location"]
    onwards = re.search(r'name="next" value="(.*?)"', guarded.page(sent))[1]
    assert guarded.sign_in("viewer", "wrong").status_code == 403
    welcome = guarded.sign_in("viewer", next=onwards)
    assert welcome.headers["location"] == "/monitor?name=line%2Fcalm"
    assert {"httponly", "samesite=lax"} <= set(welcome.headers["set-cookie"].lower().split("; "))
    assert guarded.get("/").status_code == 200
    copied = {"Cookie": welcome.headers["set-cookie"].partition(";")[0]}
    guarded.client.post("/sign-out")
    assert guarded.client.get("/", headers=copied).status_code == 401


def test_signing_in_never_leads_to_another_site(guarded):
    for place in (
        "//example.invalid",
        "https://example.invalid",
        "/\\example.invalid",
        "/\t/example.invalid",
    ):
        assert guarded.sign_in("viewer", next=place).headers["location"] == "/"


def test_a_reloaded_config_applies_to_those_signed_in(guarded):
    guarded.sign_in("operator")
    guarded.reconfigure(CONFIG + USERS.replace('role = "operator"', 'role = "viewer"'))
    assert act(guarded) == {403}
    guarded.reconfigure(CONFIG + re.sub('scrypt[^"]*', passwords.DUMMY_HASH, USERS))
    assert guarded.get("/").status_code == 401
    assert guarded.client.get("/", auth=VIEWER).status_code == 401


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://example.invalid"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_site_cannot_act_for_someone_signed_in(guarded, headers):
    guarded.sign_in("operator")
    assert act(guarded, headers=headers) == {403}
    assert act(guarded, headers={"Origin": guarded.link, "Sec-Fetch-Site": "same-origin"}) == {303}


def test_a_foreign_host_is_refused_until_it_is_the_configured_url(site):
    def answer(host, path="/"):
        return site.client.get(path, headers={"Host": host}).status_code

    for host in (
        "spc.example.invalid",
        "localhost.example.invalid",
        "localhost@example.invalid",
        "192.0.2.1",
        "[",
    ):
        assert (answer(host), answer(host, "/metrics"), answer(host, "/healthz")) == (400, 400, 200)
    assert answer("localhost:9") == answer("[::1]:9") == 200
    site.reconfigure(CONFIG.replace("[web]", '[web]\nurl = "https://spc.example.invalid"') + USERS)
    assert answer("spc.example.invalid") == 401
    assert "secure" in site.sign_in("viewer").headers["set-cookie"].lower()


def test_listening_beyond_loopback_takes_users(site):
    everywhere = CONFIG.replace("127.0.0.1", "0.0.0.0")
    with pytest.raises(InputError, match=r"web\.users"):
        site.reconfigure(everywhere)
    site.reconfigure(everywhere + USERS)
    app = build(Site(lambda: site.config, site.store))  # called in this process, and never bound

    def answer(url, auth=None):
        async def ask():
            async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
                return (await client.get(url, auth=auth)).status_code

        return asyncio.run(ask())

    assert (answer("http://192.0.2.1/"), answer("http://192.0.2.1/", VIEWER)) == (401, 200)
    assert answer("http://example.invalid/", VIEWER) == 400
    assert (answer("http://spcmon/metrics"), answer("http://spcmon/metrics", VIEWER)) == (401, 200)
    site.reconfigure(CONFIG)
    assert answer("http://localhost/") == 401


def test_every_answer_carries_the_content_security_policy(shared):
    for path in ("/", "/nowhere", "/api/v1/alerts?limit=0"):
        assert "default-src 'none'; script-src 'self';" in shared.get(path).headers["content-security-policy"]


def test_the_guests_link_signs_in_an_operator_and_no_other_link_does(folder, shared):
    with served(folder, guest=True) as site:
        assert site.get("/sign-in", token="ö").status_code == 403
        assert act(site) == {403}
        assert site.get(site.link).headers["location"] == "/monitor?name=split"
        assert act(site) == {303}
        assert site.events_of(site.alert_on("split"))[-1]["actor"] == "guest"
    assert shared.get("/sign-in", token="").status_code == 403


def test_guessing_is_slowed_on_the_page_and_for_programs_alike(guarded):
    assert guarded.client.get("/", auth=VIEWER).status_code == 200
    assert {guarded.sign_in("viewer", f"guess {n}").status_code for n in range(5)} == {403}
    refused = guarded.client.get("/", auth=VIEWER)
    assert (refused.status_code, int(refused.headers["retry-after"]) > 0) == (429, True)
    assert guarded.client.get("/", auth=OPERATOR).status_code == 200


def test_the_wait_doubles_spares_other_addresses_and_ends():
    now, user = [0], User(name="viewer", password_hash=passwords.hash_password(PASSWORD, (16384, 8, 1)))
    gate = Gate(lambda: [user], clock=lambda: now[0])
    for _ in range(4):
        gate.verify("viewer", "wrong", "here")
    for seconds in (5, 10, 20):
        assert gate.verify("viewer", "wrong", "here") is None
        with pytest.raises(RateLimited, match=f"in {seconds} s"):
            gate.verify("viewer", PASSWORD, "here")
        assert gate.verify("viewer", PASSWORD, "there") == user
        now[0] += seconds
    assert gate.verify("viewer", PASSWORD, "here") == user


def test_a_good_sign_in_clears_typos_but_does_not_shelter_a_guesser_for_long(monkeypatch):
    monkeypatch.setattr(passwords, "matches", lambda password, _: password == PASSWORD)
    now, user = [0], User(name="viewer", password_hash=passwords.DUMMY_HASH)
    gate = Gate(lambda: [user], clock=lambda: now[0])

    def sign_in_after_typos(times):
        for _ in range(times):
            assert [gate.verify("viewer", "typo", "here") for _ in range(4)] == [None] * 4
            assert gate.verify("viewer", PASSWORD, "here") == user

    sign_in_after_typos(8)
    with pytest.raises(RateLimited):
        sign_in_after_typos(2)
    now[0] += 3600
    sign_in_after_typos(5)


def test_a_sign_in_lasts_while_it_is_used():
    now, user = [0], User(name="viewer", password_hash=passwords.DUMMY_HASH)
    gate = Gate(lambda: [user], clock=lambda: now[0])
    cookie = gate.sign_in(user)
    for hours, holder in ((11, user), (11, user), (13, None)):
        now[0] += hours * 3600
        assert gate.holder_of(cookie) == holder


@pytest.mark.parametrize(
    "text", ["hunter2hunter2", passwords.DUMMY_HASH[:-1], passwords.DUMMY_HASH.replace("32768", "2")]
)
def test_a_malformed_hash_is_refused_without_being_echoed(tmp_path, text):
    with pytest.raises(InputError, match=r"password_hash: .*spcmon user") as refusal:
        parse(tomllib.loads(f'[[web.users]]\nname = "a"\npassword_hash = "{text}"'), tmp_path)
    assert text not in str(refusal.value)
