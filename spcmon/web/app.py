"""The routes put together, behind the guard, with every failure turned into words."""

import logging
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse, Response
from starlette.exceptions import HTTPException

from spcmon import __version__
from spcmon.errors import InputError, SpcmonError
from spcmon.store.history import NotFound
from spcmon.web import api, assets, guard, health
from spcmon.web.access import RateLimited
from spcmon.web.addresses import asked_for, own_path, redirect
from spcmon.web.pages import alerts, audit, monitor, overview, review, signing_in, trying
from spcmon.web.parameters import complaint
from spcmon.web.rendering import page
from spcmon.web.review import capability
from spcmon.web.site import Site, site_of

log = logging.getLogger(__name__)


def build(site: Site) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from another host.
    # Its redirect of /alerts/ goes to http://, whatever a proxy in front speaks.
    app = FastAPI(title="spcmon", version=__version__, openapi_url=None, redirect_slashes=False)
    app.add_route("/openapi.json", _described, include_in_schema=False)
    app.state.site = site
    app.state.trials, app.state.reviews = trying.slots(), capability.time_limit()
    for module in (api, health):
        app.include_router(module.router)
    for module in (overview, monitor, alerts, audit, review, trying, signing_in, assets):
        app.include_router(module.router, include_in_schema=False)
    for kind in (HTTPException, RequestValidationError, SpcmonError):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(GZipMiddleware, compresslevel=3)
    app.middleware("http")(_guarded)
    return app


def _described(request: Request) -> Response:
    prefix = site_of(request).web.prefix
    return JSONResponse(request.app.openapi() | ({"servers": [{"url": prefix}]} if prefix else {}))


async def _guarded(request: Request, route: Callable[[Request], Awaitable[Response]]) -> Response:
    request.state.user = None
    path = request.scope["path"] = own_path(request.scope["path"], site_of(request).web.prefix)
    try:
        request.state.user = await guard.admit(request)
        has_slash = path.endswith("/") and path != "/"
        response = redirect(request, asked_for(request), 307) if has_slash else await route(request)
    except Exception as error:
        response = _explain(request, error)
    for name, value in guard.HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _explain(request: Request, error: Exception) -> Response:
    """As a page for a browser, and as JSON for a program."""
    status, words, headers = _diagnose(request, error)
    accepted = request.headers.get("accept", "")
    prefers_json = "text/html" not in accepted or accepted.startswith("application/json")
    if prefers_json or request.scope["path"].startswith("/api/"):
        return JSONResponse({"detail": words}, status, headers)
    response = page(request, "problem.html", status=status, words=words)
    response.headers.update(headers or {})
    return response


def _diagnose(request: Request, error: Any) -> tuple[int, str, Mapping[str, str] | None]:
    match error:
        case HTTPException(status_code=404):
            return 404, "There is nothing at this address.", None
        case HTTPException():
            return error.status_code, error.detail, error.headers
        case RequestValidationError():
            return 400, " ".join(complaint(problem) for problem in error.errors()[:5]), None
        case RateLimited():
            return 429, str(error), {"Retry-After": str(error.seconds)}
        case NotFound():
            return 404, str(error), None
        case InputError():
            return 400, str(error), None
        case SpcmonError():
            return 503, str(error), None
    log.error("Answering %s failed: %r. Please report this.", request.scope["path"], error)
    log.debug("Where it failed:", exc_info=error)
    return 500, "spcmon failed unexpectedly. Its log says more; please report it.", None
