"""The overview: every monitor's state, those that need attention first."""

from math import ceil
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import Response
from pydantic import BaseModel, Field

from spcmon.store import browsing, history, status
from spcmon.web.api import State
from spcmon.web.parameters import Name
from spcmon.web.rendering import page
from spcmon.web.site import site_of

PAGE_SIZE = 50

router = APIRouter()


class Asked(BaseModel):
    search: Name = None
    state: State | None = None
    page: int = Field(1, ge=1, le=10**6)


@router.get("/")
def overview(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    site, offset = site_of(request), (asked.page - 1) * PAGE_SIZE
    with site.read() as connection:
        found = status.overview(
            connection,
            site.config,
            search=(asked.search or "").strip(),
            state=asked.state,
            offset=offset,
            limit=PAGE_SIZE,
        )
        alerts = browsing.alerts_by_id(connection, [i for row in found.monitors for i in row["open_alerts"]])
        outages = list(history.alerts(connection, kinds=("source",), is_open=True, limit=10))
        undelivered = browsing.outbox_depth(connection, failed=True)
    units = tuple(f"{entry.name}/" for entry in site.config.monitors if entry.values)
    return page(
        request,
        "overview.html",
        asked=asked,
        found=found,
        offset=offset,
        pages=ceil(found.matching / PAGE_SIZE),
        units={row["monitor"] for row in found.monitors if f"{row['monitor']}/".startswith(units)},
        alerts=alerts,
        outages=outages,
        undelivered=undelivered,
        vitals=site.vitals(),
    )
