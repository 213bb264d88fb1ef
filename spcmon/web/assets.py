"""Styles and scripts. Plotly's comes from its own package, so nothing is fetched from another host."""

import zlib
from functools import cache
from importlib.resources import files

from fastapi import APIRouter
from fastapi.responses import Response
from starlette.exceptions import HTTPException

_TYPES = {
    "style.css": "text/css",
    "review.css": "text/css",
    "try.css": "text/css",
    "icon.svg": "image/svg+xml",
    "charts.js": "text/javascript",
    "live.js": "text/javascript",
    "zone.js": "text/javascript",
    "try.js": "text/javascript",
    "plotly.js": "text/javascript",
}

router = APIRouter()


@cache
def content(name: str) -> bytes:
    if name == "plotly.js":
        return (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return (files("spcmon.web") / "static" / name).read_bytes()


@cache
def address(name: str) -> str:
    """It changes with the content, so that browsers may keep the file for good."""
    return f"/static/{name}?v={zlib.crc32(content(name)):x}"


@router.get("/static/{name}")
def asset(name: str) -> Response:
    if name not in _TYPES:
        raise HTTPException(404)
    return Response(
        content(name), media_type=_TYPES[name], headers={"Cache-Control": "private, max-age=31536000"}
    )
