"""Alerts: the list, each one's page and report, and what an operator can do about one."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse, Response
from pydantic import BaseModel

from spcmon import times
from spcmon.errors import InputError
from spcmon.findings import DRIFT_KINDS
from spcmon.store import actions, browsing, history
from spcmon.web.addresses import redirect
from spcmon.web.aftermath import aftermath_of
from spcmon.web.exhibits import case_of
from spcmon.web.guard import signature
from spcmon.web.parameters import Form, Id, Name
from spcmon.web.rendering import page
from spcmon.web.report import alert_report
from spcmon.web.site import site_of
from spcmon.web.zones import zone_of

PAGE_SIZE = 50

router = APIRouter(prefix="/alerts")


class Asked(BaseModel):
    monitor: Name = None
    open: bool | None = None
    after: Id | None = None


@router.get("")
def alerts(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    site = site_of(request)
    with site.read() as connection:
        site.check_monitor(connection, asked.monitor)
        rows = browsing.latest_alerts(
            connection, asked.monitor, is_open=asked.open, after_id=asked.after, most=PAGE_SIZE + 1
        )
    return page(request, "alerts.html", asked=asked, alerts=rows[:PAGE_SIZE], more=len(rows) > PAGE_SIZE)


@router.get("/{id}")
def alert(request: Request, id: Id) -> Response:
    site = site_of(request)
    with site.read() as connection:
        record = history.alert(connection, id)
        row = browsing.status_of(connection, site.config, record["monitor"])
    case = case_of(site.config, site.store, id)
    is_taught = any(event["action"] in ("normal", "taught") for event in case.events)
    teachable = bool(row and row["learned"]) and record["kind"] in actions.TEACHABLE and not is_taught
    return page(
        request,
        "alert.html",
        case=case,
        row=row,
        after=aftermath_of(site, case),
        around=_around(record, row),
        teachable=teachable,
    )


@router.get("/{id}/report")
def report(request: Request, id: Id) -> Response:
    site = site_of(request)
    saved_as = {"Content-Disposition": f'attachment; filename="spcmon-alert-{id}.html"'}
    html = alert_report(site.config, site.ready_store(), id, zone_of(request))
    return HTMLResponse(html, headers=saved_as)


@router.post("/{id}/acknowledge")
def acknowledge(request: Request, id: Id, form: Form) -> Response:
    by = signature(request, form.get("note", ""))
    actions.acknowledge(site_of(request).ready_store(), id, by, form.get("cause", "").strip() or None)
    return redirect(request, f"/alerts/{id}")


@router.post("/{id}/normal")
def normal(request: Request, id: Id, form: Form) -> Response:
    site, by = site_of(request), signature(request, form.get("note", ""))
    actions.teach(site.ready_store(), site.config, id, by)
    return redirect(request, f"/alerts/{id}")


@router.post("/{id}/accept")
def accept(request: Request, id: Id, form: Form) -> Response:
    site, by = site_of(request), signature(request, form.get("note", ""))
    with site.read() as connection:
        record = history.alert(connection, id)
    # The page may have been open for hours, and the process has moved on from the state that it shows.
    if record["closed_at"] or record["kind"] not in DRIFT_KINDS:
        raise InputError(f"Alert {id} is not an open drift alert, so there is nothing to accept.")
    actions.accept(site.store, site.config, record["monitor"], by)
    return redirect(request, f"/alerts/{id}")


def _around(record: history.Record, row: history.Record | None) -> dict[str, str]:
    """A period of the monitor's history with a closed alert in its middle third."""
    if not record["closed_at"] or not row:
        return {}
    start, end = (times.from_datetime(record[key]) for key in ("opened_at", "closed_at"))
    margin = max(end - start, 10 * times.MINUTE)
    first = max(start - margin, times.NUMBER_ZERO) if times.as_number(start) else start - margin
    return {"from": times.iso(first), "to": times.iso(end + margin)}
