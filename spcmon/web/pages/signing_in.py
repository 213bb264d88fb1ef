"""Signing in and out."""

from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import Response
from starlette.exceptions import HTTPException

from spcmon.config.schema import User
from spcmon.web.access import GUEST, RateLimited
from spcmon.web.addresses import public_path, redirect
from spcmon.web.guard import address_of, cookie_name
from spcmon.web.parameters import Form
from spcmon.web.rendering import link, page
from spcmon.web.site import site_of

router = APIRouter()


@router.get("/sign-in")
def sign_in_page(request: Request, next: str = "/", token: str | None = None) -> Response:
    site = site_of(request)
    if token is None:
        return _ask(request, next)
    if not site.gate.admits_guest(token):
        raise HTTPException(403, "This link has run out. Use the one that `spcmon demo` printed last.")
    # A newcomer starts where there is something to see.
    entries = site.config.monitors
    return _welcome(request, GUEST, link("/monitor", name=entries[0].name) if entries else "/")


@router.post("/sign-in")
def sign_in(request: Request, form: Form) -> Response:
    site, name, onwards = site_of(request), form.get("name", "").strip(), form.get("next", "/")
    try:
        user = site.gate.verify(name, form.get("password", ""), address_of(request))
    except RateLimited as brake:
        return _ask(request, onwards, name, str(brake), 429)
    if user is None:
        return _ask(request, onwards, name, "The name or the password is wrong.", 403)
    return _welcome(request, user, onwards)


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    site, response = site_of(request), redirect(request, "/")
    site.gate.sign_out(request.cookies.get(cookie_name(site), ""))
    response.delete_cookie(cookie_name(site), **_cookie_scope(request))
    return response


def _ask(request: Request, onwards: str, name: str = "", refusal: str = "", status: int = 200) -> Response:
    has_users = bool(site_of(request).web.users)
    context = {
        "next": public_path(request, onwards),
        "name": name,
        "refusal": refusal,
        "has_users": has_users,
    }
    return page(request, "sign_in.html", status=status, **context)


def _welcome(request: Request, user: User, onwards: str) -> Response:
    site, response = site_of(request), redirect(request, onwards)
    response.set_cookie(cookie_name(site), site.gate.sign_in(user), **_cookie_scope(request))
    return response


def _cookie_scope(request: Request) -> dict[str, Any]:
    web = site_of(request).web
    # Behind a proxy, only the browser knows whether it came by TLS.
    secure = request.headers.get("origin", web.origin).startswith("https:")
    # Lax, so that the link in a notification opens signed in.
    return {"path": web.prefix or "/", "httponly": True, "samesite": "lax", "secure": secure}
