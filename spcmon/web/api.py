"""The JSON API. It only reads. Lists are plain arrays, and a Link header leads to the next page."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Request
from fastapi.responses import JSONResponse
from pydantic import AfterValidator, Field
from starlette.exceptions import HTTPException

from spcmon import text, times
from spcmon.errors import InputError, suggest
from spcmon.findings import DRIFT_KINDS
from spcmon.learning.normal import Normal
from spcmon.services.reproduce import SourceChanged
from spcmon.store import history, status, unit_history
from spcmon.store.history import Record
from spcmon.web import answers
from spcmon.web.curves import curves_of
from spcmon.web.exhibits import case_of, exhibit_of, normal_of
from spcmon.web.parameters import Id, Moment, Name, Parameters, Period
from spcmon.web.settings import labels_of
from spcmon.web.site import site_of
from spcmon.web.unit_exhibits import UnitExhibit, known_tag
from spcmon.web.unit_view import UnitView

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
Tag = Annotated[str | None, Query(description="One of a unit's tags, to get its `readings`.")]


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
def alert(request: Request, id: Id, tag: Tag = None) -> JSONResponse:
    """One alert, with all that happened to it."""
    site = site_of(request)
    with site.read() as connection:
        record = history.alert(connection, id) | {"events": list(history.events(connection, alert_id=id))}
    if tag is not None:
        if (view := case_of(site.config, site.store, id).unit) is None:
            raise InputError(f"tag: alert {id} is not a joint alert, so it has no tags to choose from.")
        record |= _of_tag(view, tag)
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
        units = {peak.id: peak for peak in unit_history.of_snapshots(connection, [row["id"] for row in rows])}
    for row in rows:
        if peak := units.get(row["id"]):
            row |= {"score": peak.score, "contributions": peak.contributions}
    return _history_page(request, rows, asked.limit)


@router.get("/snapshots/{id}", response_model=answers.SnapshotInFull)
def snapshot(request: Request, id: Id, tag: Tag = None) -> JSONResponse:
    """One snapshot in full, with both densities on a grid."""
    site = site_of(request)
    with site.read() as connection:
        record = history.snapshot(connection, id)
        normal = None if "score" in record else normal_of(connection, history.snapshot_row(connection, id))
    if isinstance(normal, Normal) and (found := curves_of(normal.adjustment, labels_of(record["settings"]))):
        record["curves"] = [
            {"name": c.name, "x": c.x.tolist(), "mean": c.mean.tolist(), "sd": c.sd.tolist()} for c in found
        ]
    if tag is not None:
        exhibit = exhibit_of(site.config, site.store, id, site.reading_sources)
        if not isinstance(exhibit, UnitExhibit):
            raise InputError(f"tag: snapshot {id} is not of a unit, so it has no tags to choose from.")
        known_tag(tag, exhibit.normal)
        if exhibit.view is None:
            code = 410 if isinstance(exhibit.missing, SourceChanged) else 503
            raise HTTPException(code, f"tag: its readings cannot be had. {exhibit.missing}")
        record |= _of_tag(exhibit.view, tag, record["grid"])
    return JSONResponse(text.jsonable(record))


def _of_tag(view: UnitView, tag: str, grid: list[float] | None = None) -> Record:
    """Its readings and their predictions. With a `grid`, its densities take the place of those that are stored."""
    found = view.prediction(known_tag(tag, view.scores.normal))
    columns = zip(found.times.tolist(), found.values.tolist(), found.predicted.tolist(), strict=True)
    record: Record = {
        "readings": [
            {"time": times.iso(at), "value": value, "predicted": usual} for at, value, usual in columns
        ]
    }
    if grid and (both := view.densities(tag)):
        before, after = (density(np.array(grid)).tolist() for density in both)
        record |= {"density_tag": tag, "onset_density": before, "sunset_density": after}
    return record


def _history_page(request: Request, rows: list[Record], limit: int) -> JSONResponse:
    return _page(request, rows[:limit], {"after": rows[limit - 1]["id"]} if len(rows) > limit else None)


def _page(request: Request, rows: list[Record], onwards: dict[str, int] | None) -> JSONResponse:
    response = JSONResponse(text.jsonable(rows))
    if onwards:
        url, web = request.url.include_query_params(**onwards), site_of(request).web
        origin = web.origin if web.url and web.origin.isascii() else f"{url.scheme}://{url.netloc}"
        link = f"{origin}{web.prefix}{url.path}?{url.query}"
        response.headers["Link"] = f'<{link}>; rel="next"'
    return response
