"""The overview: every monitor's state, those that need attention first."""

from itertools import groupby
from math import ceil
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import Response
from pydantic import BaseModel, Field

from spcmon.monitoring.state import TREND
from spcmon.store import browsing, glances, history, status
from spcmon.web import sparklines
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
    config = site.config
    with site.read() as connection:
        found = status.overview(
            connection,
            config,
            search=(asked.search or "").strip(),
            state=asked.state,
            offset=offset,
            limit=PAGE_SIZE,
            grouped=True,
        )
        worst, shown = glances.worst_findings(connection, found.states), {}
        for name, state in found.states.items():
            if (entry := config.entry_of(name)) and entry.values:
                shown[name] = sparklines.of_unit(glances.scores(connection, name, TREND))
            elif entry:
                shown[name] = sparklines.of_tag(state, entry)
        alerts = browsing.alerts_by_id(connection, [i for row in found.monitors for i in row["open_alerts"]])
        outages = list(history.alerts(connection, kinds=("source",), is_open=True, limit=10))
        undelivered = browsing.outbox_depth(connection, failed=True)
    groups = groupby(
        found.monitors, lambda row: (row["state"] in status.TROUBLES, found.groups[row["monitor"]])
    )
    return page(
        request,
        "overview.html",
        asked=asked,
        found=found,
        offset=offset,
        pages=ceil(found.matching / PAGE_SIZE),
        groups=[(is_troubled, group, list(rows)) for (is_troubled, group), rows in groups],
        glances=shown,
        worst=worst,
        alerts=alerts,
        outages=outages,
        undelivered=undelivered,
        vitals=site.vitals(),
    )
