"""What requests may carry. Each kind is checked here once, so that a bad value is refused by name."""

import re
from datetime import datetime
from typing import Annotated, Any, Self
from urllib.parse import parse_qsl
from zoneinfo import ZoneInfo

from fastapi import Depends, Request
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator
from starlette.exceptions import HTTPException

from spcmon import times, wall_clock
from spcmon.config.schema import zone_named
from spcmon.store.tables import MAX_NAME

_LARGEST_FORM = 64 * 1024


def _moment(text: str) -> int | None:
    if number := re.fullmatch(r"\s*no\.? ?([0-9]{1,9})\s*", text, re.IGNORECASE):
        return times.NUMBER_ZERO + int(number[1]) * times.SECOND
    # A time copied from a page may bring its zone along, and in a URL a bare + arrives as a space.
    moment = re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text[:80].strip().removesuffix(" UTC"))
    return times.parse_moment(moment) if text.strip() else None


def _with_offset(text: str, zone: ZoneInfo, *, earlier: bool) -> str:
    """A time on the zone's clock, perhaps with its abbreviation. Any other text is left for `_moment`."""
    match = re.fullmatch(r"(.*?)(?: ([A-Za-z]{2,6}|UTC[+-]\d+))?", text[:80].strip())
    try:
        wall = datetime.fromisoformat(match[1].upper() if match else "")
    except ValueError:
        return text
    passes = [wall.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    if match and match[2]:
        passes = [one for one in passes if wall_clock.abbreviation(one) == match[2].upper()]
    if wall.tzinfo or not passes:
        return text
    return (min if earlier else max)(passes, key=times.from_datetime).isoformat()


def _name(text: str) -> str | None:
    if len(text) > MAX_NAME or any(character < " " for character in text):
        raise ValueError(f"must have at most {MAX_NAME} characters, and no control characters.")
    return text or None


Moment = Annotated[
    int | None, BeforeValidator(_moment), WithJsonSchema({"type": "string", "format": "date-time"})
]
Name = Annotated[str | None, BeforeValidator(_name)]
Id = Annotated[int, Field(ge=1, le=2**53)]


class Parameters(BaseModel):
    """An unknown parameter is an error, since a misspelt filter would otherwise pass for one that matched."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Zoned(Parameters):
    """Of a page's form, which says in what zone it showed its times. Without `zone` they are UTC, as in the API.

    A time that the clock shows twice is taken so that the period holds both.
    """

    zone: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _local(cls, asked: dict[str, Any]) -> dict[str, Any]:
        if not (name := asked.get("zone")):
            return asked
        if (zone := zone_named(name)) is None:
            raise ValueError(f'zone: {name[:80]!r} is not a time zone. Write it like "Europe/Berlin".')
        moments = [key for key in ("from", "to", "at", "against") if asked.get(key)]
        return asked | {key: _with_offset(asked[key], zone, earlier=key == "from") for key in moments}


class Period(Parameters):
    start: Moment = Field(None, alias="from", description="From this time on. ISO 8601; UTC without a zone.")
    end: Moment = Field(None, alias="to", description="Up to and including this time.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start is not None and self.end is not None and self.start > self.end:
            raise ValueError("from: it is later than to. Swap them.")
        return self


async def _form(request: Request) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _LARGEST_FORM:
            raise HTTPException(413, "The form is too large. Shorten the note.")
    return dict(parse_qsl(body.decode(errors="replace")))


Form = Annotated[dict[str, str], Depends(_form)]


def complaint(problem: dict[str, Any]) -> str:
    """One of pydantic's errors as a sentence that starts with the parameter's name."""
    words = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    plainer = {"extra_forbidden": "there is no such parameter", "missing": "it is missing"}
    words = plainer.get(problem["type"], words).rstrip(".")
    return ": ".join([*(str(name)[:80] for name in problem["loc"][1:2]), f"{words}."])
