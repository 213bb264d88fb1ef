"""Services with limits, messages that are refused, bad recipients, and the daily head."""

import re
from collections import Counter

import pytest
from apprise.plugins.custom_json import NotifyJSON

from spcmon import times
from spcmon.config.schema import Destination
from spcmon.daemon.delivery import deliver
from spcmon.daemon.messages import compose
from spcmon.daemon.sending import Channel
from spcmon.monitoring.records import Change
from spcmon.store import alerts, history, outbox
from spcmon.store.connection import open_store
from spcmon.store.journal import DAEMON, writing
from tests.plant import normal

WORDS = "The level rose by 4.1 sd, from 20.03 to 24.17, and has stayed there. " * 3


class Route:
    """Raises alerts without the readings for them."""

    def __init__(self, plant, section):
        plant.configure(sections=section)
        self.config, self.store = plant.config, open_store(plant.config.store)

    def open(self, *monitors, text=WORDS):
        with writing(self.store) as journal:
            for monitor in monitors:
                change = Change("opened", "level", times.now(), text)
                alerts.record_change(journal, f"line/{monitor}", change, DAEMON, self.config.notify)

    def deliver(self, at_once=True):
        return deliver(self.store, self.config, self.config.notify[0], at_once=at_once)

    def unsent(self):
        with self.store.read() as connection:
            return [row["monitor"] for row in history.notifications(connection, unsent=True)]


@pytest.fixture
def route(small_plant):
    made = []
    yield lambda section: made.append(Route(small_plant, section)) or made[-1]
    for each in made:
        each.store.close()


def named(messages):
    return sorted(int(n) for message in messages for n in re.findall(r"on line/(\d+):", message["message"]))


def test_a_digest_is_made_to_fit_a_known_limit(route, hook, monkeypatch):
    monkeypatch.setattr(NotifyJSON, "body_maxlen", 2000)
    hook.refuses = lambda message: len(message["message"]) > 2000
    (site := route(hook.section())).open(*range(12))
    assert site.deliver() is None
    assert (len(hook.messages), hook.refused, named(hook.messages)) == (1, [], list(range(12)))
    assert WORDS.strip() in hook.messages[0]["message"]


@pytest.mark.parametrize("count", [1, 2, 12, 500])
@pytest.mark.parametrize(
    ("url", "limit"),
    [
        (f"discord://{'1' * 18}/{'a' * 64}", 2000),
        ("workflows://127.0.0.1/abcdef/signature", 1000),
        (f"twilio://AC{'a' * 32}:{'b' * 32}@15550000000/15550000001", 160),
    ],
    ids=["discord", "teams", "sms"],
)
def test_what_is_composed_for_real_services_fits_and_keeps_its_link(url, limit, count):
    """Nothing is sent."""
    now = times.to_datetime(times.now())
    notices = [
        outbox.Notice(f"0123abcd-{n}", n, n, f"line/{n}", "level", "opened", now, WORDS * 20, 0)
        for n in range(count)
    ]
    channel = Channel(Destination(name="service", url=url))
    title, body = compose(notices, "https://spc.example.com", channel.fits)
    assert len(body) + len(title) * (limit != 1000) <= limit
    assert "Alert 0 on line/0" in body or limit == 160
    assert "https://spc.example.com/" in body


def test_a_url_may_ask_for_pieces_instead(route, hook, monkeypatch):
    monkeypatch.setattr(NotifyJSON, "body_maxlen", 500)
    (site := route(hook.section().replace("t0ken", "t0ken?overflow=split"))).open(*range(4))
    assert site.deliver() is None
    assert " ".join(message["message"] for message in hook.messages).count("20.03") == 12


@pytest.mark.parametrize("count", [12, 300])
def test_a_limit_that_apprise_does_not_know_is_found_by_trying(route, hook, count):
    hook.refuses = lambda message: len(message["message"]) > 2000
    (site := route(hook.section())).open(*range(count))
    assert (site.deliver(), site.unsent()) == (None, [])
    assert named(hook.messages) == list(range(min(count, 21)))
    assert len(hook.messages) <= 6


@pytest.mark.parametrize("bad", [[0], [3], [7], [0, 1, 2]], ids=str)
def test_a_message_that_is_always_refused_blocks_no_other(route, hook, bad):
    hook.refuses = lambda message: "forbidden" in message["message"]
    site = route(hook.section())
    for monitor in range(8):
        site.open(monitor, text="forbidden" if monitor in bad else WORDS)
    for _ in range(1 + len(bad) // 2):
        assert "400" in site.deliver()
    site.open(8)
    site.deliver()
    assert named(hook.messages) == [monitor for monitor in range(9) if monitor not in bad]
    assert site.unsent() == [f"line/{monitor}" for monitor in bad]


def test_a_service_that_was_down_is_not_hammered_and_then_gets_one_digest(route, hook):
    hook.refuses = lambda _: True
    (site := route(hook.section())).open(*range(50))
    assert all(site.deliver() for _ in range(4))
    hook.refuses = lambda _: False
    assert (site.deliver(), len(hook.refused), len(hook.messages)) == (None, 12, 1)


@pytest.mark.parametrize(
    "recipients", ["to=A,GONE,B", "to=A&cc=GONE,B", "to=GONE&cc=A&bcc=B", "to=A,B&bcc=GONE"]
)
def test_with_one_bad_recipient_the_others_get_one_copy(route, mailbox, recipients):
    def copies():
        return Counter(address.partition("@")[0] for addresses, _ in mailbox for address in addresses)

    written = re.sub("[A-Z]+", lambda name: f"{name[0].lower()}@example.com", recipients)
    site = route(mailbox.section.replace("to=quality@example.com", written))
    mailbox.unknown = ["gone@example.com"]
    for monitor in range(2):
        site.open(monitor)
        assert all("gone@example.com" in site.deliver() for _ in range(2))
    assert copies() == {"a": 2, "b": 2}
    assert all(("cc=" in recipients.replace("bcc", "")) == bool(mail["Cc"]) for _, mail in mailbox)
    mailbox.unknown = []
    assert (site.deliver(), site.unsent(), copies()) == (None, [], {"a": 2, "b": 2, "gone": 1})


def test_a_bad_recipient_does_not_lift_the_brake_on_floods(route, mailbox, clock):
    site = route(mailbox.section.replace("to=", "to=gone@example.com,"))
    mailbox.unknown = ["gone@example.com"]
    for monitor in range(6):
        clock[0] += times.SECOND
        site.open(monitor)
        site.deliver(at_once=False)
    assert len(mailbox) == 4


def test_the_head_goes_out_once_a_day_and_shows_a_later_rewrite(plant, hook, clock):
    clock[0] -= clock[0] % times.DAY - times.HOUR
    routes = hook.section("auditor", 'daily_head = true\nalerts = "none"') + hook.section(
        "quality", 'alerts = "drift"'
    )
    plant.configure("window = 120\nstep = 60", routes)
    plant.run(normal(0, (130, 0, 1), (110, 4, 1)))
    for hours in (0, 22, 2):
        clock[0] += hours * times.HOUR
        plant.run()
    assert sorted(message["path"].split("/")[1] for message in hook.messages) == [
        "auditor",
        "auditor",
        "quality",
    ]
    commands = [m["message"].split("\n")[2].split()[1:] for m in hook.messages if "head" in m["title"]]
    assert [plant.json(*command)["intact"] for command in commands] == [True, True]
    assert [row["status"] for row in plant.json("notify", "list")] == ["sent"] * 3
    plant.sql("DELETE FROM spc_chain WHERE seq > 1")
    assert plant.cli(*commands[0]).code == 1


def test_a_head_is_never_part_of_a_digest(route, hook):
    (site := route(hook.section(keys="daily_head = true"))).open(1, 2)
    outbox.enqueue_head(site.store, site.config.notify)
    site.deliver()
    assert [message["title"].split()[1] for message in hook.messages] == ["digest", "head"]
