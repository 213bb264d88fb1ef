"""Sending what waits in the outbox, so that nothing which cannot be sent holds up the rest."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from spcmon.config.schema import Config, Destination
from spcmon.daemon.messages import DIGEST_LINES, by_urgency, compose
from spcmon.daemon.sending import TIMEOUT, Channel
from spcmon.daemon.sending import check_destination as check_destination
from spcmon.store import outbox
from spcmon.store.browsing import plant_zone
from spcmon.store.connection import Store
from spcmon.store.outbox import Attempt, Notice

log = logging.getLogger(__name__)

_PROBES = 2  # so that one bad notice cannot pass for a service that is down
# No message is begun later than this, or another daemon might take the notices over while it is under way.
_ROUND_SECONDS = outbox.CLAIM.total_seconds() - 2 * TIMEOUT


def base_url(config: Config) -> str | None:
    return (config.web.url or f"http://{config.web.listen}") if config.web else None


def send(destination: Destination, title: str, body: str) -> str | None:
    """Returns what went wrong, if anything did."""
    return Channel(destination).send(title, body).error


def deliver(store: Store, config: Config, destination: Destination, *, at_once: bool = False) -> str | None:
    """Send all that is due for a destination, as a rule in one message. Returns what went wrong, if anything did."""
    if not (notices := outbox.claim(store, destination.name, at_once=at_once)):
        return None
    # What some recipients already have goes to the others alone. A head is kept, so it is a message of its own.
    alike = defaultdict(list)
    for notice in notices:
        alike[notice.reached, notice.action == outbox.HEAD].append(notice)
    with store.read() as connection:
        zone = plant_zone(config, connection)
    sender = _Round(destination, base_url(config), zone)
    groups = sorted(alike.values(), key=lambda group: min(notice.attempts for notice in group))
    attempts = [attempt for group in groups for attempt in sender.send(group)]
    outbox.settle(store, destination.name, attempts)
    if error := next((attempt.error for attempt in attempts if attempt.error), None):
        log.error("notify[%r]: not delivered, and will be tried again: %s", destination.name, error)
    return error


class _Round:
    def __init__(self, destination: Destination, base: str | None, zone: ZoneInfo) -> None:
        self._channel, self._base, self._zone = Channel(destination), base, zone
        self._end = time.monotonic() + _ROUND_SECONDS
        self._error: str | None = None

    def send(self, notices: Sequence[Notice]) -> Iterator[Attempt]:
        """Yields each notice once, with how it fared.

        A digest may be refused for its length or its words, and services do not say so in any common way.
        So a notice is tried alone. If that goes through, the service is up and the digest was at fault.
        """
        whole = self._attempt(notices)
        if whole.went_out or len(notices) == 1 or notices[0].action == outbox.HEAD:
            yield whole
            return
        # The newest first, and in each later round the next ones.
        rest = sorted(notices, key=lambda notice: notice.attempts)
        turn = _PROBES * rest[0].attempts % len(rest)
        rest = rest[turn:] + rest[:turn]
        for _ in range(_PROBES):
            yield (probe := self._attempt([rest.pop(0)]))
            if probe.went_out:
                rest = by_urgency(rest)
                yield from self._in_parts(rest[:DIGEST_LINES])
                if unlisted := rest[DIGEST_LINES:]:
                    yield self._attempt(unlisted, most=0)
                return
        if rest:
            yield Attempt(rest, whole.error, whole.reached)

    def _in_parts(self, notices: Sequence[Notice]) -> Iterator[Attempt]:
        half = (len(notices) + 1) // 2
        for part in filter(None, (notices[:half], notices[half:])):
            if (attempt := self._attempt(part)).went_out or len(part) == 1:
                yield attempt
            else:
                yield from self._in_parts(part)

    def _attempt(self, notices: Sequence[Notice], most: int = DIGEST_LINES) -> Attempt:
        if time.monotonic() > self._end:
            return Attempt(notices, self._error or "the service is slow to answer.", notices[0].reached)
        title, body = compose(notices, self._base, self._channel.fits, most, self._zone)
        sent = self._channel.send(title, body, notices[0].reached)
        self._error = sent.error
        return Attempt(notices, sent.error, sent.reached)
