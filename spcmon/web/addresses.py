"""Where the pages are, which behind a proxy may be under the path in `web.url`.

Routes and code know only their own paths, like /alerts. The prefix comes off each request and goes onto each
address that is sent out. No redirect names a scheme or a host, so none needs a forwarded header.
"""

from urllib.parse import quote, unquote

from fastapi.responses import RedirectResponse
from starlette.requests import Request

from spcmon.web.site import site_of


def own_path(path: str, prefix: str) -> str:
    """Whether or not the proxy took the prefix off. The config allows none that could be one of our paths.

    >>> [own_path(path, "/spc") for path in ("/spc/alerts", "/alerts", "/spc", "/spcx")]
    ['/alerts', '/alerts', '/', '/spcx']
    """
    return path.removeprefix(prefix) or "/" if f"{path}/".startswith(f"{prefix}/") else path


def local_path(path: str) -> str:
    """Where to go next, provided that it is on this site, and not that of a neighbour behind the same proxy."""
    is_ours = path.startswith("/") and not path.startswith("//") and "\\" not in path and path.isprintable()
    climbs = ".." in unquote(path.partition("?")[0].partition("#")[0]).split("/")
    return path if is_ours and not climbs else "/"


def public_path(request: Request, path: str) -> str:
    """As the browser must ask for it. `path` may come from a form, with the prefix or without."""
    prefix = site_of(request).web.prefix
    return prefix + local_path(own_path(path, prefix))


def asked_for(request: Request) -> str:
    """The request's own path, less any slash at its end, and its query."""
    path, query = quote(request.scope["path"].rstrip("/") or "/"), request.scope["query_string"]
    return f"{path}?{query.decode('latin-1')}" if query else path


def redirect(request: Request, path: str, status: int = 303) -> RedirectResponse:
    return RedirectResponse(public_path(request, path), status)
