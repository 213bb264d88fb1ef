"""For an auditor: any snapshot, two of them compared, and the trail to take away."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request
from fastapi.responses import Response, StreamingResponse
from starlette.exceptions import HTTPException

from spcmon import times
from spcmon.store import browsing, bundle, history, tables
from spcmon.store.verify import head_of
from spcmon.web import charts, zones
from spcmon.web.drawing import literal
from spcmon.web.exhibits import exhibit_of
from spcmon.web.parameters import Id, Moment, Name, Period, Zoned
from spcmon.web.rendering import page
from spcmon.web.site import site_of
from spcmon.web.unit_charts import shortened
from spcmon.web.unit_exhibits import UnitExhibit

_SUGGESTED_NAMES = 1000
_EVENTS = 25

router = APIRouter()


class Asked(Zoned):
    monitor: Name = None
    at: Moment = None
    against: Moment = None


class Extract(Period, Zoned):
    monitor: Name = None


@router.get("/snapshots/{id}")
def snapshot(request: Request, id: Id, tag: str | None = None) -> Response:
    site = site_of(request)
    with site.read() as connection:
        before, after = browsing.neighbours(connection, history.snapshot_row(connection, id))
    exhibit = exhibit_of(site.config, site.store, id, site.reading_sources)
    tag = exhibit.choose(tag) if isinstance(exhibit, UnitExhibit) else None
    return page(request, "snapshot.html", exhibit=exhibit, tag=tag, before=before, after=after)


@router.get("/audit")
def audit(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    site, name = site_of(request), tables.monitors.c.name
    with site.read() as connection:
        names = connection.scalars(sa.select(name).order_by(name).limit(_SUGGESTED_NAMES)).all()
        context: dict[str, Any] = {"pair": [], "notice": "", "events": [], "head": head_of(connection)}
        try:
            site.check_monitor(connection, asked.monitor)
            context["events"] = browsing.latest_events(connection, asked.monitor, asked.at, _EVENTS)
            if asked.monitor:
                with zones.showing(zones.zone_of(request)):
                    context |= _compared(connection, asked.monitor, asked.at, asked.against)
        except history.NotFound as error:
            # Shown beside the form, so that a slip in the name costs no retyping.
            return page(
                request,
                "audit.html",
                status=404,
                asked=asked,
                names=names,
                **context | {"notice": str(error)},
            )
    return page(request, "audit.html", asked=asked, names=names, **context)


def _compared(connection: sa.Connection, monitor: str, at: int | None, against: int | None) -> dict[str, Any]:
    """Unless told otherwise, the snapshot is set against the last one that shares no reading with it."""
    if (chosen := browsing.snapshot_at(connection, monitor, at)) is None:
        return {"notice": _none_by_then(connection, monitor, at)}
    moment = times.from_datetime(chosen["window_start"]) - 1 if against is None else against
    record = history.snapshot(connection, chosen["id"])
    if (other := browsing.snapshot_at(connection, chosen["monitor"], moment)) is None:
        notice = "" if against is None else _none_by_then(connection, monitor, against)
        fit = history.snapshot_row(connection, chosen["id"])["fit"]
        chart = charts.shape_chart(fit, drift=False, first="History" if "density_tag" in record else "Onset")
        return {"pair": [record], "chart": chart, "notice": notice}
    ids = other["id"], chosen["id"]
    first, second = (history.snapshot_row(connection, i)["fit"].error_density for i in ids)
    earlier = history.snapshot(connection, other["id"])
    return {
        "pair": [record, earlier],
        "chart": charts.densities(first, second, (_legend(earlier), _legend(record)), drift=False),
        "apart": history.distance(connection, *ids),
    }


def _legend(snapshot: history.Record) -> str:
    """A unit's snapshots each keep the densities of one tag, which need not be the same."""
    tag = f": {shortened(snapshot['density_tag'])}" if "density_tag" in snapshot else ""
    return literal(f"Snapshot {snapshot['id']}{tag}")


def _none_by_then(connection: sa.Connection, monitor: str, moment: int | None) -> str:
    first = list(history.snapshots(connection, monitor=monitor, limit=1))
    if not first or moment is None:
        return "This monitor has no snapshots yet. The first is taken once it has a full window of readings."
    return f"There is no snapshot by {zones.zoned(moment)}. The first is at {zones.zoned(first[0]['window_end'])}."


@router.get("/audit/export")
def export(request: Request, asked: Annotated[Extract, Query()]) -> Response:
    site = site_of(request)
    with site.read() as connection:
        site.check_monitor(connection, asked.monitor)
    # Each export walks the whole chain.
    if not site.exporting.acquire(blocking=False):
        raise HTTPException(429, "Another export is being made. Try again when it is done.")
    with ExitStack() as unless_sent:
        try:
            file = unless_sent.enter_context(tempfile.TemporaryFile())
            with site.store.read(bounded=False) as connection:
                bundle.export(connection, file, monitor=asked.monitor, start=asked.start, end=asked.end)
        finally:
            site.exporting.release()
        unless_sent.pop_all()
    name = f"spcmon-audit-{times.to_datetime(times.now()):%Y%m%dT%H%M%SZ}.zip"
    saved_as = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(_chunks(file), media_type="application/zip", headers=saved_as)


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(2**18):
            yield chunk
