"""The JSON API. It only reads. Lists are plain arrays, and a Link header leads to the next page."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from fastapi.responses import JSONResponse
from pydantic import AfterValidator, Field

from spcmon import text
from spcmon.errors import suggest
from spcmon.findings import DRIFT_KINDS
from spcmon.store import history, status
from spcmon.store.history import Record
from spcmon.web import answers
from spcmon.web.parameters import Id, Moment, Name, Parameters, Period
from spcmon.web.site import site_of

ALERT_KINDS = (*DRIFT_KINDS, "stale", "stuck", "source", "failing")

router = APIRouter(prefix="/api/v1", responses={"4XX": {"model": answers.Problem}})


def one_of(choices: tuple[str, ...]) -> AfterValidator:
    def check(choice: str) -> str:
        if choice not in choices:
            raise ValueError(f"there is no {choice[:40]!r}. {suggest(choice[:40], choices)}")
        return choice

    return AfterValidator(check)


State = Annotated[str, one_of(status.STATES), Field(json_schema_extra={"enum": list(status.STATES)})]
Kind = Annotated[str, one_of(ALERT_KINDS), Field(json_schema_extra={"enum": list(ALERT_KINDS)})]


class Listing(Parameters):
    monitor: Name = Field(None, description="Only this monitor, or all that this entry's `each` made.")
    limit: int = Field(1000, ge=1, le=10_000, description="At most so many on a page.")


class MonitorListing(Listing):
    search: Name = Field(None, description="Only names that hold this text, in any case.")
    state: State | None = None
    offset: int = Field(0, ge=0, le=10**9, description="Set by the Link header.")


class HistoryListing(Listing, Period):
    order: Literal["oldest", "newest"] = Field("oldest", description="Which come first.")
    after: Id | None = Field(None, description="Set by the Link header.")

    def filters(self) -> dict[str, Any]:
        """One more than fits is asked for, to tell whether there is a next page."""
        paging = {"after_id": self.after, "newest_first": self.order == "newest", "limit": self.limit + 1}
        return {"monitor": self.monitor, "start": self.start, "end": self.end} | paging


class AlertListing(HistoryListing):
    at: Moment = Field(None, description="Only those that were open at this time.")
    kind: Kind | None = None
    open: bool | None = Field(None, description="Only those that are open now, or only the closed.")


class SnapshotListing(HistoryListing):
    at: Moment = Field(None, description="Each monitor's last snapshot by this time.")
    drift: bool | None = None


@router.get("/monitors", response_model=list[answers.Monitor])
def monitors(request: Request, asked: Annotated[MonitorListing, Query()]) -> JSONResponse:
    """Each monitor's state, those that need attention first."""
    site = site_of(request)
    with site.read() as connection:
        site.check_monitor(connection, asked.monitor)
        found = status.overview(
            connection,
            site.config,
            monitor=asked.monitor,
            search=asked.search or "",
            state=asked.state,
            offset=asked.offset,
            limit=asked.limit,
        )
    seen = asked.offset + asked.limit
    rows = [{"name": row["monitor"]} | row for row in found.monitors]
    return _page(request, rows, {"offset": seen} if seen < found.matching else None)


@router.get("/alerts", response_model=list[answers.Alert])
def alerts(request: Request, asked: Annotated[AlertListing, Query()]) -> JSONResponse:
    """Alerts, open or not. `from` and `to` bound the time of opening."""
    site, kinds = site_of(request), (asked.kind,) if asked.kind else None
    with site.read() as connection:
        site.check_monitor(connection, asked.monitor)
        rows = list(
            history.alerts(connection, kinds=kinds, is_open=asked.open, at=asked.at, **asked.filters())
        )
    return _history_page(request, rows, asked.limit)


@router.get("/alerts/{id}", response_model=answers.AlertInFull)
def alert(request: Request, id: Id) -> JSONResponse:
    """One alert, with all that happened to it."""
    with site_of(request).read() as connection:
        record = history.alert(connection, id) | {"events": list(history.events(connection, alert_id=id))}
    return JSONResponse(text.jsonable(record))


@router.get("/snapshots", response_model=list[answers.Snapshot])
def snapshots(request: Request, asked: Annotated[SnapshotListing, Query()]) -> JSONResponse:
    """The history of checks. Times are matched with the end of each window."""
    site = site_of(request)
    with site.read() as connection:
        site.check_monitor(connection, asked.monitor)
        try:
            rows = list(history.snapshots(connection, at=asked.at, drift=asked.drift, **asked.filters()))
        except history.NotFound:
            raise history.NotFound(f"after: there is no snapshot {asked.after}. Was it pruned?") from None
    return _history_page(request, rows, asked.limit)


@router.get("/snapshots/{id}", response_model=answers.SnapshotInFull)
def snapshot(request: Request, id: Id) -> JSONResponse:
    """One snapshot in full, with both densities on a grid."""
    with site_of(request).read() as connection:
        return JSONResponse(text.jsonable(history.snapshot(connection, id)))


def _history_page(request: Request, rows: list[Record], limit: int) -> JSONResponse:
    return _page(request, rows[:limit], {"after": rows[limit - 1]["id"]} if len(rows) > limit else None)


def _page(request: Request, rows: list[Record], onwards: dict[str, int] | None) -> JSONResponse:
    response = JSONResponse(text.jsonable(rows))
    if onwards:
        url, public = request.url.include_query_params(**onwards), site_of(request).web.url
        link = f"{public}{url.path}?{url.query}" if public and public.isascii() else url
        response.headers["Link"] = f'<{link}>; rel="next"'
    return response
