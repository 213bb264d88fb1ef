"""The weekly review: the alerts of a period, how they were handled, and capability."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import Response

from spcmon import times
from spcmon.services.capabilities import MOST_ROWS
from spcmon.services.review import drift_and_health
from spcmon.store import reviewing
from spcmon.web.rendering import page
from spcmon.web.review import bars, capability
from spcmon.web.review.period import Asked, has_earlier, span_of
from spcmon.web.site import site_of
from spcmon.web.zones import zone_of

router = APIRouter()


@router.get("/review")
def review(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    site, now = site_of(request), times.now()
    with site.read() as connection:
        zone, span = zone_of(request), span_of(asked, now, reviewing.latest_reading(connection, now))
        before = span.beside(-1, zone)
        alerts = reviewing.alerts_of(connection, span.start, span.end)
        counts_before = reviewing.counts(connection, before.start, before.end)
        goes_back = has_earlier(connection, before)
        open_from_before = reviewing.open_from_before(connection, span.start)
        caught_up = reviewing.caught_up(connection, span.start, span.end)
    drift, health = drift_and_health(alerts)
    return page(
        request,
        "review.html",
        asked=asked,
        span=span,
        before=before if goes_back else None,
        after=span.beside(1, zone) if span.end < now else None,
        drift=drift,
        health=health,
        counts_before=counts_before,
        open_from_before=open_from_before,
        caught_up=caught_up,
        step=bars.step_of(span),
        drift_bars=bars.bars(drift.moments, span, zone),
        health_bars=bars.bars(health.moments, span, zone),
        table=capability.table_of(site, request.app.state.reviews, span, asked.search, asked.skip),
        command=capability.command(span),
        limits={"seconds": capability.SECONDS, "rows": MOST_ROWS, "index": capability.USUAL_LEAST},
    )
