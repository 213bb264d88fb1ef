"""The templates, and how they write numbers, times and links."""

import json
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import urlencode

import jinja2
from fastapi.responses import HTMLResponse
from markupsafe import Markup, escape
from starlette.requests import Request

from spcmon import __version__, text, times, wall_clock
from spcmon.findings import DRIFT_KINDS, words
from spcmon.store.history import Record
from spcmon.store.journal import DAEMON
from spcmon.web import assets, zones
from spcmon.web.local_axes import localised
from spcmon.web.site import site_of
from spcmon.web.zones import exactly, number_of, when, zoned

_HEALTH_HEADLINES = {
    "stale": "Readings stopped",
    "stuck": "Sensor stuck",
    "source": "Source unreachable",
    "failing": "Checks failing",
}


def ago(moment: datetime) -> str:
    if number := number_of(moment):
        return number
    age = times.now() - times.from_datetime(moment)
    if age < -times.MINUTE:
        return "in the future"
    for unit, size in (("years", times.YEAR), ("days", times.DAY), ("h", times.HOUR), ("min", times.MINUTE)):
        if age >= 2 * size:
            return f"{age // size} {unit} ago"
    return f"{max(age, 0) // times.SECOND} s ago"


def of_limit(share: float) -> str:
    """Never 100% for what is short of the limit.

    >>> of_limit(0.999), of_limit(1.5), of_limit(31.4)
    ('99%', '150%', '31 times')
    """
    return (
        f"{int(100 * max(share, 0))}%"
        if share < 10
        else f"{share:,.0f} times"
        if share < 1e4
        else "far beyond"
    )


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items())


def setting(value: Any) -> str:
    """Much as it is written in the config. Jinja's own `tojson` would spell m³ as an escape."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def local(sentence: str, *names: str) -> str:
    """One of spcmon's own, with its times in the page's zone. `names` in it stay as they are."""
    return wall_clock.reworded(sentence, zones.shown(), names)


def prose(message: str, *names: str) -> Markup:
    """A message written for the terminal, with its `commands` set as code and its times in the page's zone."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(local(message, *names)))))


def note_of(event: Record) -> str:
    """What a person wrote is never touched."""
    return local(event["note"], event["monitor"] or "") if event["actor"] == DAEMON else str(event["note"])


def besides(note: str, alerts: Iterable[Record]) -> str:
    """What a monitor's note says besides these alerts, which the page shows by themselves."""
    for alert in alerts:
        note = note.replace(alert["explanation"], "")
    return note.strip()


def link(path: str, **parameters: Any) -> str:
    query = urlencode({key: value for key, value in parameters.items() if value not in (None, "")})
    return f"{path}?{query}" if query else path


@cache
def templates_under(prefix: str) -> jinja2.Environment:
    """Every address in a template comes from `link` or `asset`, or starts with `prefix`."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("spcmon.web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(
        {
            write.__name__: write
            for write in (number_of, when, zoned, exactly, ago, tally, setting, prose, besides)
        },
        local=local,
        of_limit=of_limit,
        note_of=note_of,
        localised=localised,
        measured=text.measured,
        percent=text.percent,
        iso=times.iso,
        duration=times.describe_duration,
        plural=text.plural,
        thousands="{:,}".format,
        label=words.label,
        effect=words.effect,
        in_sentence=words.in_sentence,
        aspect=words.aspect,
        headline=lambda kind: _HEALTH_HEADLINES.get(kind) or words.headline(kind),
    )
    templates.tests.update(in_densities=words.shows_in_densities)
    templates.globals.update(
        link=lambda path, **parameters: prefix + link(path, **parameters),
        asset=lambda name: prefix + assets.address(name),
        prefix=prefix,
        now=times.now,
        zone=lambda: zones.shown().key,
        version=__version__,
        DRIFT_KINDS=DRIFT_KINDS,
    )
    return templates


templates = templates_under("")


def page(request: Request, template: str, *, status: int = 200, **context: Any) -> HTMLResponse:
    site, user = site_of(request), request.state.user
    with zones.showing(zones.zone_of(request)):
        html = (
            templates_under(site.web.prefix)
            .get_template(template)
            .render(
                user=user,
                may_read=bool(user) or site.is_open,
                may_act=bool(user) and user.role == "operator",
                status=status,
                method=request.method,
                plant_zone=site.zone.key,
                **context,
            )
        )
    return HTMLResponse(html, status)
