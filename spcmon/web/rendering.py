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

from spcmon import __version__, text, times
from spcmon.findings import DRIFT_KINDS, words
from spcmon.store.history import Record
from spcmon.web import assets
from spcmon.web.site import site_of

_HEALTH_HEADLINES = {
    "stale": "Readings stopped",
    "stuck": "Sensor stuck",
    "source": "Source unreachable",
    "failing": "Checks failing",
}


def number_of(moment: int | datetime) -> str | None:
    """Such as "no. 12", if the readings have numbers for times."""
    return times.as_number(times.from_datetime(moment) if isinstance(moment, datetime) else moment)


def when(moment: int | datetime) -> str:
    """In UTC, to the second."""
    return number_of(moment) or times.iso(moment)[:19].replace("T", " ")


def in_utc(moment: int | datetime) -> str:
    return number_of(moment) or f"{when(moment)} UTC"


def exactly(moment: int | None) -> str:
    """For a form's field, from which the very same moment must come back."""
    return (
        "" if moment is None else number_of(moment) or times.iso(moment).replace("T", " ").removesuffix("Z")
    )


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


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items())


def setting(value: Any) -> str:
    """Much as it is written in the config. Jinja's own `tojson` would spell m³ as an escape."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def prose(message: str) -> Markup:
    """A message written for the terminal, with its `commands` set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(message))))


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
            for write in (number_of, when, in_utc, exactly, ago, tally, setting, prose, besides)
        },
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
        version=__version__,
        DRIFT_KINDS=DRIFT_KINDS,
    )
    return templates


templates = templates_under("")


def page(request: Request, template: str, *, status: int = 200, **context: Any) -> HTMLResponse:
    site, user = site_of(request), request.state.user
    html = (
        templates_under(site.web.prefix)
        .get_template(template)
        .render(
            user=user,
            may_read=bool(user) or site.is_open,
            may_act=bool(user) and user.role == "operator",
            status=status,
            method=request.method,
            **context,
        )
    )
    return HTMLResponse(html, status)
