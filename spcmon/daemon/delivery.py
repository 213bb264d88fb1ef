"""Sending what waits in the outbox, through apprise."""

import logging
import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

from spcmon import times
from spcmon.config.schema import Config, Destination
from spcmon.config.variables import insist_on_variables
from spcmon.errors import InputError
from spcmon.findings import DRIFT_KINDS, words
from spcmon.store import outbox
from spcmon.store.connection import Store
from spcmon.store.outbox import Notice
from spcmon.text import plural, printable

log = logging.getLogger(__name__)

_TIMEOUT = 30
_DIGEST_LINES = 20
_HEALTH = {
    "stale": "readings stopped",
    "stuck": "sensor stuck",
    "source": "source unreachable",
    "failing": "check failing",
}


def base_url(config: Config) -> str | None:
    return (config.web.url or f"http://{config.web.listen}") if config.web else None


def check_destination(destination: Destination) -> Any:
    """Returns the sender."""
    from apprise import Apprise

    insist_on_variables(destination.url, f"notify[{destination.name!r}].url")
    sender = Apprise()
    if not sender.add(destination.url):
        raise InputError(
            f"notify[{destination.name!r}].url: apprise cannot use it. See docs/alerts.md for examples, "
            "such as mailto://, slack://, workflows:// and json://."
        )
    return sender


def send(destination: Destination, title: str, body: str) -> str | None:
    """Returns what went wrong, if anything did."""
    # Services put the title into headers and markup as it is, so it holds nothing that could be either.
    title = re.sub(r"[^\w ./:,()°%+-]", " ", title)[:150]
    with check_destination(destination).notify(body, title, body_format="text", timeout=_TIMEOUT) as result:
        if result:
            return None
        cause = (
            " ".join(dict.fromkeys(entry.message for entry in result.logs()))
            or f"{result.status.name.lower()}."
        )
    # Any part of such a URL may be a token, even the one in the place of a host.
    for part in sorted(re.split(r"[/:@?&=]", destination.url.partition("://")[2]), key=len, reverse=True):
        if len(part) > 3:
            cause = cause.replace(part, "***").replace(unquote(part), "***")
    return printable(cause)[:500]


def deliver(store: Store, config: Config, destination: Destination, *, at_once: bool = False) -> str | None:
    """Send all that is due for a destination as one message. Returns what went wrong, if anything did."""
    if not (notices := outbox.claim(store, destination.name, at_once=at_once)):
        return None
    error = send(destination, *compose(notices, base_url(config)))
    outbox.settle(store, destination.name, notices, error)
    if error:
        log.error("notify[%r]: not delivered, and will be tried again: %s", destination.name, error)
    return error


def compose(notices: Sequence[Notice], base: str | None) -> tuple[str, str]:
    """A title and a body."""
    if len(notices) == 1:
        notice = notices[0]
        link = f"{base}/alerts/{notice.alert_id}" if base else f"See: spcmon alert {notice.alert_id}"
        lines = [_headline(notice), printable(notice.text), "", link, f"Notification {notice.id}"]
        return f"spcmon: {notice.monitor}: {_what(notice)}", "\n".join(lines)
    # Drift first: in a flood of stale tags it is what must not be cut off.
    ordered = sorted(notices, key=lambda notice: (notice.action != "opened", notice.kind not in DRIFT_KINDS))
    lines = [f"{_headline(n)} {printable(n.text)} (notification {n.id})" for n in ordered[:_DIGEST_LINES]]
    if len(notices) > _DIGEST_LINES:
        lines.append(f"And {len(notices) - _DIGEST_LINES:,} more.")
    monitors = plural(len({notice.monitor for notice in notices}), "monitor")
    title = f"spcmon: digest of {len(notices):,} notifications on {monitors}"
    return title, "\n\n".join([*lines, f"{base}/" if base else "See: spcmon alerts --open"])


def _what(notice: Notice) -> str:
    if notice.action != "opened":
        return f"{notice.kind} alert {notice.action}"
    return _HEALTH.get(notice.kind) or words.in_sentence(words.headline(notice.kind))


def _headline(notice: Notice) -> str:
    when = times.in_words(times.from_datetime(notice.happened_at))
    return f"Alert {notice.alert_id} on {printable(notice.monitor)}: {_what(notice)}, {when}."
