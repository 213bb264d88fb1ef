"""What every request must pass before it reaches a route: its Host, its origin and its user."""

import base64
import re
import socket
from ipaddress import ip_address
from urllib.parse import urlencode

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request

from spcmon.config.schema import User, is_loopback
from spcmon.store.actions import Signature
from spcmon.web.addresses import asked_for
from spcmon.web.site import Site, site_of

HEADERS = {
    # Plotly styles its charts inline. Scripts are only ever files of ours.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_FOR_SIGNING_IN = ("/sign-in", "/static/style.css", "/static/icon.svg")
_OF_A_PROXY = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="spcmon", charset="UTF-8"'}


async def admit(request: Request) -> User | None:
    """The user, or None where none is needed. Raises HTTPException to turn the request away."""
    site, path = site_of(request), request.scope["path"]
    if path == "/healthz":
        return None
    # Prometheus asks by whatever name it discovered, and a password protects it better than a name.
    if not _is_our_host(site, request.headers.get("host", "")) and (site.is_open or path != "/metrics"):
        raise HTTPException(
            400, "Host: spcmon is not known by this name. To use it, set web.url to the address you opened."
        )
    if request.method not in ("GET", "HEAD") and _is_cross_site(site, request):
        raise HTTPException(403, "This request came from another site, so nothing was done.")
    user = site.gate.holder_of(request.cookies.get(cookie_name(site), ""))
    if not user and site.web.users and (credentials := _basic(request)):
        user = await run_in_threadpool(site.gate.verify, *credentials, address_of(request))
    if user or site.is_open or path in _FOR_SIGNING_IN:
        return user
    if "text/html" in request.headers.get("accept", "") and path != "/metrics":
        here, prefix = asked_for(request), site.web.prefix
        back = f"?{urlencode({'next': prefix + here})}" if request.method == "GET" and here != "/" else ""
        raise HTTPException(303, "Sign in first.", {"Location": f"{prefix}/sign-in{back}"})
    raise HTTPException(401, "Give a user's name and password, by HTTP Basic authentication.", _CHALLENGE)


def signature(request: Request, note: str) -> Signature:
    """For an action, which only an operator may take."""
    user: User | None = request.state.user
    if user is None:
        raise HTTPException(403, "Actions need a named user. Add one to the config with `spcmon user NAME`.")
    if user.role != "operator":
        raise HTTPException(403, 'Viewers cannot act. That takes a user with role = "operator".')
    return Signature(user.name, note.replace("\r\n", "\n"))


def is_known_or_local(request: Request) -> bool:
    """Whether it is a user's, or from this very machine.

    A proxy on loopback makes everyone seem local, so any sign of one counts against the request.
    """
    if request.state.user:
        return True
    site, host = site_of(request), _host_in(request.headers.get("host", ""))
    opened_as = _host_in(site.web.origin.partition("://")[2]) if site.web.url else host
    is_direct = not any(name in request.headers for name in _OF_A_PROXY)
    return site.is_open and is_direct and all(map(is_loopback, (address_of(request), host, opened_as)))


def cookie_name(site: Site) -> str:
    # Browsers share cookies between the ports of a host, and send those of / to every path.
    return f"spcmon-{site.web.port}{site.web.prefix.replace('/', '-')}"


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def _is_our_host(site: Site, header: str) -> bool:
    """Against DNS rebinding, where a stranger's name is pointed at our address."""
    host = _host_in(header)
    if not host:
        return False
    if is_loopback(host) or host == _host_in(site.web.origin.partition("://")[2]):
        return True
    machine = (site.web.host.lower(), socket.gethostname().lower())
    return not site.is_local and (host in machine or _is_address(host))


def _host_in(authority: str) -> str:
    match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", authority.lower())
    return (match[1] or match[2]) if match else ""


def _is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def _is_cross_site(site: Site, request: Request) -> bool:
    """Browsers say where a request comes from, in headers that no page can forge. Programs send neither."""
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        return True
    host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
    ours = (f"http://{host}", f"https://{host}", site.web.origin or None)
    return origin is not None and origin.lower() not in ours


def _basic(request: Request) -> tuple[str, str] | None:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        name, colon, password = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        return None
    return (name, password) if colon and scheme.lower() == "basic" else None
