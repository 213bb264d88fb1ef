"""The styles and scripts that only one page needs."""

from fastapi import APIRouter
from fastapi.responses import Response

from spcmon.web import assets

router = APIRouter()


def _serve(name: str, kind: str) -> None:
    @router.get(f"/static/{name}")
    def asset() -> Response:
        kept = {"Cache-Control": "private, max-age=31536000"}
        return Response(assets.content(name), media_type=kind, headers=kept)


_serve("review.css", "text/css")
_serve("try.css", "text/css")
_serve("try.js", "text/javascript")
