"""The zone in which a page or a report shows its times.

Code and figures hold UTC throughout. Times are converted as a template writes them, so the zone is set around
the rendering and is passed to nothing else.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from starlette.requests import Request

from spcmon import times, wall_clock
from spcmon.config.schema import zone_named
from spcmon.web.site import site_of

COOKIE = "spcmon-zone"  # zone.js sets it

_shown = ContextVar("zone", default=wall_clock.UTC)


def shown() -> ZoneInfo:
    return _shown.get()


@contextmanager
def showing(zone: ZoneInfo | None) -> Iterator[None]:
    token = _shown.set(zone or wall_clock.UTC)
    try:
        yield
    finally:
        _shown.reset(token)


def zone_of(request: Request) -> ZoneInfo:
    """The viewer's choice, or else the plant's."""
    return zone_named(unquote(request.cookies.get(COOKIE, ""))) or site_of(request).zone


def number_of(moment: int | datetime) -> str | None:
    """Such as "no. 12", if the readings have numbers for times."""
    return times.as_number(times.from_datetime(moment) if isinstance(moment, datetime) else moment)


def when(moment: int | datetime) -> str:
    """To the second, on a page that names its zone. In the hour that comes twice, it says which pass it is."""
    return number_of(moment) or _written(moment, "seconds")


def zoned(moment: int | datetime) -> str:
    """To the second, with the zone."""
    wall = wall_clock.local(moment, shown())
    return number_of(moment) or f"{wall:%Y-%m-%d %H:%M:%S} {wall_clock.abbreviation(wall)}"


def exactly(moment: int | None) -> str:
    """For a field in a form that sends its `zone`, from which the very same moment must come back."""
    return "" if moment is None else number_of(moment) or _written(moment, "auto")


def _written(moment: int | datetime, timespec: str) -> str:
    wall = wall_clock.local(moment, shown())
    written = wall.replace(tzinfo=None).isoformat(" ", timespec)
    return f"{written} {wall_clock.abbreviation(wall)}" if wall_clock.is_repeated(wall) else written
