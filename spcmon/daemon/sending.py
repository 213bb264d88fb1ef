"""One message to one destination, through apprise: what fits in it, and who has had it."""

import re
from collections import Counter
from dataclasses import dataclass
from hashlib import sha256
from typing import Any
from urllib.parse import unquote

from spcmon.config.schema import Destination
from spcmon.config.variables import insist_on_variables
from spcmon.errors import InputError
from spcmon.text import printable

TIMEOUT = 30
_JOINT = 16  # characters of markup that apprise may put between a title and a body


@dataclass(frozen=True)
class Sent:
    error: str | None
    reached: frozenset[str]  # the recipients that have the message, now or from before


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


class Channel:
    """The services behind a destination's url. There is usually one."""

    def __init__(self, destination: Destination) -> None:
        self._destination, self._services = destination, list(check_destination(destination))

    def fits(self, title: str, body: str) -> bool:
        """apprise knows each service's limit, but by default sends a longer message as it is."""
        return all(_splits(s) or _length(s, _plain(title), body) <= s.body_maxlen for s in self._services)

    def send(self, title: str, body: str, reached: frozenset[str] = frozenset()) -> Sent:
        """To every recipient but those already `reached`."""
        # A new sender, since apprise may leave one that timed out at work in a thread.
        sender, addresses = check_destination(self._destination), []
        for service in sender:
            addresses += _mail_each_apart(service)
            if not _splits(service):
                service.overflow_mode = type(service.overflow_mode).TRUNCATE
            if service.body_max_line_count:
                body = " ".join(body.split())
        receipts = [_Receipts(service, reached) for service in sender]
        with sender.notify(body, _plain(title), body_format="text", timeout=TIMEOUT) as result:
            now_reached = reached.union(*(each.reached() for each in receipts))
            if result:
                return Sent(None, now_reached)
            cause = " ".join(dict.fromkeys(entry.message for entry in result.logs()))
            cause = cause or f"{result.status.name.lower()}."
        return Sent(_without_secrets(cause, self._destination.url, addresses), now_reached)


class _Receipts:
    """Lends a service a memory that outlasts the call.

    So that its own retries send nothing twice, each apprise service asks `is_delivered` before it sends to
    a recipient, and calls `mark_delivered` afterwards. Recipients are known by a hash, since some are tokens.
    """

    def __init__(self, service: Any, before: frozenset[str]) -> None:
        self._before, self._service = before, str(service.service_name)
        self._asked, self._marked = Counter[str](), Counter[str]()
        self._ask, self._mark = service.is_delivered, service.mark_delivered
        service.is_delivered, service.mark_delivered = self._is_delivered, self._mark_delivered
        self._splits = _splits(service)

    def reached(self) -> set[str]:
        """A message that was split has reached only those who took every piece."""
        marked = self._marked.copy()
        return {name for name in marked if not self._splits or marked[name] >= self._asked[name]}

    def _is_delivered(self, key: Any, per_message: bool = False) -> bool:
        if self._name(key) in self._before or self._ask(key, per_message):
            return True
        self._asked[self._name(key)] += 1
        return False

    def _mark_delivered(self, key: Any, per_message: bool = False) -> None:
        self._mark(key, per_message)
        if type(key) is not object:  # apprise's own mark for a whole piece
            self._marked[self._name(key)] += 1

    def _name(self, key: Any) -> str:
        return sha256(ascii((self._service, key)).encode()).hexdigest()[:12]


def _mail_each_apart(service: Any) -> list[str]:
    """Returns the addresses. apprise counts a mail as failed if one address in copy is refused, though it went out."""
    from apprise.plugins.email import NotifyEmail

    if not isinstance(service, NotifyEmail):
        return []
    if shown := sorted(service.cc - service.bcc):
        service.headers["Cc"] = ", ".join(shown)
    copies = (service.cc | service.bcc) - {address for _, address in service.targets}
    service.targets += [(service.names.get(address, False), address) for address in sorted(copies)]
    service.cc, service.bcc = set(), set()
    return [address for _, address in service.targets]


def _splits(service: Any) -> bool:
    """Whether the url asks for a long message to go in pieces, with overflow=split."""
    return bool(service.overflow_mode == "split")


def _length(service: Any, title: str, body: str) -> int:
    """As the service will get it, in its own markup."""
    from apprise.common import NotifyFormat
    from apprise.conversion import convert_between

    shared = service.title_maxlen <= 0 or service.overflow_amalgamate_title
    whole = f"{title}\n{body}" if shared else body
    form = service.resolve_format(NotifyFormat.TEXT)
    text = convert_between(NotifyFormat.TEXT, form, whole)  # type: ignore[no-untyped-call]
    return max(len(text), len(service.dialect_convert(text, form))) + _JOINT * bool(shared)


def _plain(title: str) -> str:
    # Services put the title into headers and markup as it is, so it holds nothing that could be either.
    return re.sub(r"[^\w ./:,()°%+-]", " ", title)[:150]


def _without_secrets(cause: str, url: str, addresses: list[str]) -> str:
    """Any part of such a URL may be a token, even the one in the place of a host. Mail addresses are not."""
    parts = sorted(re.split(r"[/:@?&=]", url.partition("://")[2]), key=len, reverse=True)
    hidden = [form for part in parts if len(part) > 3 for form in (part, unquote(part))]
    pattern = "|".join(map(re.escape, [*sorted(addresses, key=len, reverse=True), *hidden]))
    if pattern:
        cause = re.sub(pattern, lambda found: found[0] if found[0] in addresses else "***", cause)
    return printable(cause)[:500]
