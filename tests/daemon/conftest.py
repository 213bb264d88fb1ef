"""Real SMTP and HTTP servers on loopback, and a clock that tests set."""

import email
import email.policy
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller

from spcmon import times


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        refused = self.server.refuses(message)
        (self.server.refused if refused else self.server.messages).append(message | {"path": self.path})
        self.send_response(400 if refused else self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook():
    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        server.messages, server.status = [], 200
        server.refused, server.refuses = [], lambda _: False
        server.section = lambda name="hook", keys="": (
            f'[[notify]]\nname = "{name}"\nurl = "json://127.0.0.1:{server.server_port}/{name}/s3cr3t-t0ken"\n{keys}\n'
        )
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def mailbox():
    class Mailbox(list):
        unknown = ()

        async def handle_RCPT(self, server, session, envelope, address, options):
            if address in self.unknown:
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, server, session, envelope):
            self.append(
                (envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default))
            )
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    mailbox = Mailbox()
    mailbox.section = f'[[notify]]\nname = "mail"\nurl = "mailto://127.0.0.1:{port}?from=spcmon@example.com&to=quality@example.com&format=html"\n'
    controller = Controller(
        mailbox, hostname="127.0.0.1", port=port, server_hostname="localhost", ready_timeout=120
    )
    controller.start()
    yield mailbox
    controller.stop()


@pytest.fixture
def clock(monkeypatch):
    moment = [times.now()]
    monkeypatch.setattr(times, "now", lambda: moment[0])
    return moment
