"""Against real SMTP and HTTP servers on loopback."""

import json

from spcmon import times
from spcmon.daemon.delivery import deliver
from spcmon.store import outbox
from spcmon.store.connection import open_store
from tests.plant import normal

STEP = normal(0, (700, 0, 1), (500, 1.5, 1))


def send_what_is_due(plant):
    config = plant.config
    with open_store(config.store) as store:
        deliver(store, config, config.notify[0])


def test_one_change_is_one_notification_with_its_explanation_and_a_link(plant, hook):
    plant.configure(sections=hook.section() + '[web]\nurl = "https://spc.example.com"')
    for piece in (STEP[:900], STEP[900:], normal(1, (900, 0, 1))):
        plant.run(piece)
    [alert], [message], [record] = plant.json("alerts"), hook.messages, plant.json("notify", "list")
    assert alert["state"] == "recovered"
    assert message["title"] == "spcmon: line/a: change of level"
    for part in (alert["explanation"], "https://spc.example.com/alerts/1", record["id"]):
        assert part in message["message"]
    assert (record["status"], record["attempts"]) == ("sent", 1)


def test_a_notification_gives_its_times_in_the_plants_zone(small_plant, hook):
    small_plant.configure(sections=hook.section() + '[web]\ndisplay_timezone = "Asia/Tokyo"')
    small_plant.run(STEP)
    [message] = hook.messages
    assert (message["message"].count(" JST"), " UTC" in message["message"]) == (2, False)


def test_mail_arrives_and_a_tag_cannot_write_headers_or_markup(small_plant, mailbox):
    small_plant.configure(sections=mailbox.section)
    small_plant.run(STEP, tag="<b>x</b>\r\nBcc: other@example.com")
    [(recipients, message)] = mailbox
    assert (recipients, message["Bcc"]) == (["quality@example.com"], None)
    assert "<" not in message["Subject"]
    html = message.get_body(["html"]).get_content()
    assert ("<b>" in html, "&lt;b&gt;" in html) == (False, True)


def test_a_test_message_goes_to_each_destination(small_plant, hook, mailbox):
    small_plant.configure(sections=hook.section() + mailbox.section)
    assert [row["sent"] for row in small_plant.json("notify", "test")] == [True, True]
    assert (len(hook.messages), len(mailbox)) == (1, 1)
    hook.status = 500
    assert small_plant.cli("notify", "test", "hook").code == 1


def test_a_failure_is_visible_backs_off_and_keeps_its_id_and_its_secret(plant, hook, clock):
    plant.configure(sections=hook.section())
    plant.add(STEP)
    hook.status = 503
    result = plant.cli("run", "--once")
    [record] = plant.json("notify", "list", "--unsent")
    assert (result.code, record["status"], "503" in record["error"]) == (1, "pending", True)
    assert "could not be delivered" in plant.cli("status").err
    assert "s3cr3t" not in result.err + json.dumps(record)
    attempts = []
    for _ in range(8):
        clock[0] += 5 * times.SECOND
        send_what_is_due(plant)
        attempts.append(len(hook.messages))
    assert attempts == [2, 2, 3, 3, 3, 3, 4, 4]
    hook.status = 200
    plant.run()
    plant.run()
    assert len(hook.messages) == 5
    assert all(record["id"] in message["message"] for message in hook.messages)


def test_what_a_sender_claimed_before_it_died_goes_out_later(small_plant, hook, clock):
    small_plant.configure(sections=hook.section())
    small_plant.add(STEP)
    hook.status = 503
    small_plant.cli("run", "--once")
    hook.status, hook.messages = 200, []
    with open_store(small_plant.config.store) as store:
        assert outbox.claim(store, "hook", at_once=True)
    send_what_is_due(small_plant)
    assert hook.messages == []
    clock[0] += 3 * times.MINUTE
    send_what_is_due(small_plant)
    assert len(hook.messages) == 1


def test_routing_by_monitor_and_by_kind_of_alert(small_plant, hook):
    routes = {
        "kiln": 'monitors = ["line/kiln[1]*"]',
        "entry": 'monitors = ["line"]\non_close = true',
        "it": 'alerts = "health"',
    }
    small_plant.configure(sections="".join(hook.section(*route) for route in routes.items()))
    small_plant.add(STEP, tag="kiln1")
    small_plant.run([*STEP, *normal(1, (900, 0, 1))], tag="kiln[1].temperature")
    sent = sorted(
        (row["destination"], row["monitor"], row["action"]) for row in small_plant.json("notify", "list")
    )
    assert sent == [
        ("entry", "line/kiln1", "opened"),
        ("entry", "line/kiln[1].temperature", "opened"),
        ("entry", "line/kiln[1].temperature", "recovered"),
        ("kiln", "line/kiln[1].temperature", "opened"),
    ]


def test_check_points_out_a_route_that_matches_nothing(small_plant, hook):
    small_plant.configure(sections=hook.section("quality", 'monitors = ["line", "line/a*", "lime/a"]'))
    small_plant.add(STEP)
    result = small_plant.cli("check")
    [note] = result.err.splitlines()
    assert (result.code, "'lime/a' matches no monitor" in note, "'line/a'?" in note) == (0, True, True)


def test_a_catch_up_is_one_digest(small_plant, hook):
    small_plant.configure("window = 120\nstep = 60", hook.section())
    for tag in range(25):
        small_plant.add(normal(tag, (130, 0, 1), (110, 4, 1)), tag=str(tag))
    small_plant.run()
    [message] = hook.messages
    assert "digest of 25 notifications on 25 monitors" in message["title"]
    assert "And 5 more." in message["message"]


def test_a_flood_is_gathered_into_a_digest(small_plant, hook, clock, monkeypatch):
    monkeypatch.setattr("spcmon.daemon.once.deliver", lambda *_, **__: None)
    small_plant.configure("window = 120\nstep = 60", hook.section())
    for tag in range(9):
        clock[0] += 20 * times.SECOND
        small_plant.run(normal(tag, (130, 0, 1), (110, 4, 1)), tag=str(tag))
        send_what_is_due(small_plant)
    assert len(hook.messages) == 4
    clock[0] += 4 * times.MINUTE
    send_what_is_due(small_plant)
    assert [message["title"] for message in hook.messages[4:]] == [
        "spcmon: digest of 5 notifications on 5 monitors"
    ]


def test_a_shelved_monitor_is_recorded_but_notifies_only_what_outlasts_the_shelf(plant, hook, clock):
    plant.configure(sections=hook.section())
    plant.run(STEP[:10])
    plant.json("shelve", "line/a", "--for", "8h", "--note", "maintenance")
    plant.run([*STEP[10:], *normal(1, (1200, 0, 1), (400, 1.5, 1))])
    assert (plant.stories(), hook.messages) == ([("level", "recovered"), ("level", "open")], [])
    clock[0] += 8 * times.HOUR
    plant.run()
    [message] = hook.messages
    assert message["message"].startswith("Alert 2 ")
    assert plant.json("status")[0]["shelved_until"] is None


def test_one_dead_source_is_one_notification(small_plant, hook, tmp_path):
    monitors = "".join(f'[[monitors]]\nname = "{n}"\nsource = "gone"\ntable = "t"\n' for n in range(5))
    small_plant.configure(
        f'source = "plant"\n{monitors}', hook.section() + '[sources.gone]\nurl = "sqlite:///gone.db"'
    )
    assert [small_plant.cli("run", "--once").code for _ in range(2)] == [1, 1]
    assert [message["title"] for message in hook.messages] == ["spcmon: sources.gone: source unreachable"]
    assert [row["state"] for row in small_plant.json("status")].count("unreachable") == 5
    assert not (tmp_path / "gone.db").exists()
