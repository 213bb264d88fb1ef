"""The words of a notification, in the fullest form that its service takes."""

from collections.abc import Callable, Iterator, Sequence
from zoneinfo import ZoneInfo

from spcmon import times, wall_clock
from spcmon.findings import DRIFT_KINDS, words
from spcmon.store.outbox import HEAD, Notice
from spcmon.text import plural, printable

DIGEST_LINES = 20
_HEALTH = {
    "stale": "readings stopped",
    "stuck": "sensor stuck",
    "source": "source unreachable",
    "failing": "check failing",
}


def compose(
    notices: Sequence[Notice],
    base: str | None,
    fits: Callable[[str, str], bool] = lambda *_: True,
    most: int = DIGEST_LINES,
    zone: ZoneInfo = wall_clock.UTC,
) -> tuple[str, str]:
    """A title and a body. A digest lists up to `most` notices. If no form `fits`, it is the shortest."""
    if notices[0].action == HEAD:
        title, bodies = "spcmon: head of the audit trail", _of_head(notices[-1], zone)
    elif len(notices) == 1:
        title, bodies = (
            f"spcmon: {notices[0].monitor}: {_what(notices[0])}",
            _of_alert(notices[0], base, zone),
        )
    else:
        monitors = plural(len({notice.monitor for notice in notices}), "monitor")
        title = f"spcmon: digest of {len(notices):,} notifications on {monitors}"
        bodies = _of_digest(by_urgency(notices), base, most, zone)
    for body in bodies:
        if fits(title, body):
            break
    return title, body


def by_urgency(notices: Sequence[Notice]) -> list[Notice]:
    """Drift first: in a flood of stale tags it is what must not be cut off."""
    return sorted(notices, key=lambda notice: (notice.action != "opened", notice.kind not in DRIFT_KINDS))


def _of_head(notice: Notice, zone: ZoneInfo) -> Iterator[str]:
    when = wall_clock.in_words(times.from_datetime(notice.happened_at), zone)
    yield (
        f"Keep this message. It vouches for every record that the audit trail held at {when}. "
        "To check that none of them has been changed since, run:\n\n"
        f"spcmon audit verify --head {notice.text}\n\nNotification {notice.id}"
    )
    yield notice.text


def _of_alert(notice: Notice, base: str | None, zone: ZoneInfo) -> Iterator[str]:
    link = f"{base}/alerts/{notice.alert_id}" if base else f"See: spcmon alert {notice.alert_id}"
    text, ending = _text(notice, zone), f"{link}\nNotification {notice.id}"
    yield f"{_headline(notice, zone)}\n{text}\n\n{ending}"
    while text := text[: len(text) * 9 // 10].rpartition(" ")[0]:
        yield f"{_headline(notice, zone)}\n{text} ...\n\n{ending}"
    yield f"{_headline(notice, zone)}\n{ending}"
    yield ending


def _of_digest(notices: Sequence[Notice], base: str | None, most: int, zone: ZoneInfo) -> Iterator[str]:
    """Explanations give way first, from the last one up, and then whole lines."""
    link, most = f"{base}/" if base else "See: spcmon alerts --open", min(most, len(notices))
    full = [f"{_headline(n, zone)} {_text(n, zone)} (notification {n.id})" for n in notices[:most]]
    brief = [f"{_headline(n, zone)} (notification {n.id})" for n in notices[:most]]
    forms = [full[:count] + brief[count:] for count in range(most, 0, -1)]
    for lines in forms + [brief[:count] for count in range(most, -1, -1)]:
        more = len(notices) - len(lines)
        count = f"And {more:,} more." if lines else f"There are {more:,}, which do not fit in this message."
        yield "\n\n".join([*lines, *[count] * bool(more), link])


def _what(notice: Notice) -> str:
    if notice.action != "opened":
        return f"{notice.kind} alert {notice.action}"
    return _HEALTH.get(notice.kind) or words.in_sentence(words.headline(notice.kind))


def _text(notice: Notice, zone: ZoneInfo) -> str:
    """An alert that a person closed has their note, which is never touched."""
    is_ours = notice.action in ("opened", "recovered", "adapted", "cleared")
    return printable(wall_clock.reworded(notice.text, zone, [notice.monitor]) if is_ours else notice.text)


def _headline(notice: Notice, zone: ZoneInfo) -> str:
    when = wall_clock.in_words(times.from_datetime(notice.happened_at), zone)
    return f"Alert {notice.alert_id} on {printable(notice.monitor)}: {_what(notice)}, {when}."
