"""One monitor: its latest check, its history, and shelving it."""

from dataclasses import replace
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request
from fastapi.responses import RedirectResponse, Response
from pydantic import Field

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.daemon.feeds import Feeds
from spcmon.errors import InputError, SpcmonError
from spcmon.monitoring.readings import Readings
from spcmon.monitoring.state import EARLIEST, State
from spcmon.services.reproduce import SourceChanged
from spcmon.store import actions, browsing, history, monitors, tables
from spcmon.store.browsing import Thinned
from spcmon.store.history import Record
from spcmon.web import timelines
from spcmon.web.drawing import Figure
from spcmon.web.exhibits import Exhibit, exhibit_of, from_source, labels_of
from spcmon.web.guard import signature
from spcmon.web.parameters import Form, Name, Period, local_path
from spcmon.web.rendering import link, page
from spcmon.web.site import Site, site_of
from spcmon.web.timelines import Frame

MOST_CHECKS = 240  # drawn; a longer history is thinned to so many
MOST_READINGS = 200_000  # asked of the plant's database for one page
_MOST_ALERTS = 200

router = APIRouter()


class Asked(Period):
    name: Name = Field(...)
    last: str | None = None  # a duration, or "all"

    @property
    def is_chosen(self) -> bool:
        return (self.start, self.end, self.last) != (None, None, None)


@router.get("/monitor")
def monitor(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    site, name = site_of(request), asked.name or ""
    named = next((entry for entry in site.config.monitors if entry.name == name), None)
    entry = site.config.entry_of(name) or named
    with site.read() as connection:
        site.check_monitor(connection, name)
        row = browsing.status_of(connection, site.config, name)
        saved = monitors.load(connection, tables.monitors.c.name == name).get(name)
        if not saved and not row:  # a whole source or group of tags
            return RedirectResponse(
                link("/", search=f"{name}/") if named else link("/alerts", monitor=name), 303
            )
        state = saved.state if saved else State()
        latest = browsing.snapshot_at(connection, name, None)
        frame = _frame(connection, name, state, asked)
        checks = browsing.thinned(connection, name, frame.start, frame.end, MOST_CHECKS)
        open_alerts = browsing.open_alerts_of(connection, name, entry)
    exhibit = exhibit_of(site.config, site.store, latest["id"], site.reading_sources) if latest else None
    readings, unread = _readings(site, entry, state, frame, exhibit)
    if readings and frame.start == EARLIEST:
        frame = replace(frame, start=min(int(readings.times[0]), frame.end - times.SECOND))
    return page(
        request,
        "monitor.html",
        name=name,
        asked=asked,
        entry=entry,
        row=row,
        state=state,
        open_alerts=open_alerts,
        exhibit=exhibit and _with_newer(exhibit, readings, state),
        frame=frame,
        checks=checks,
        ratios=list(timelines.beside_distance(checks)),
        charts=_charts(entry, readings, checks, frame),
        unread=unread,
        refresh=_refresh_seconds(entry, asked),
    )


@router.post("/monitor/shelve")
def shelve(request: Request, name: Name, form: Form) -> Response:
    by, length = signature(request, form.get("note", "")), form.get("for", "")
    duration = None if length == "clear" else _duration("for", length)
    actions.shelve(site_of(request).ready_store(), name or "", duration, by)
    return RedirectResponse(local_path(form.get("next", link("/monitor", name=name))), 303)


def _frame(connection: sa.Connection, name: str, state: State, asked: Asked) -> Frame:
    """Periods count back from the last reading, which need not be recent, and start no earlier than the history."""
    newest = times.now() if state.last_reading is None else state.last_reading
    end = max(newest if asked.end is None else asked.end, EARLIEST + times.SECOND)
    first = browsing.start_of_history(connection, name, None if asked.is_chosen else MOST_CHECKS // 2)
    starts = [state.anchor if first is None else first, asked.start]
    if asked.last not in (None, "all"):
        starts.append(end - _duration("last", str(asked.last)))
    start = min(max(start for start in starts if start is not None), end - times.SECOND)
    return Frame(start, end, _alerts_in(connection, name, start, end))


def _alerts_in(connection: sa.Connection, name: str, start: int, end: int) -> list[Record]:
    opened = history.alerts(
        connection, monitor=name, start=start, end=end, newest_first=True, limit=_MOST_ALERTS
    )
    by_id = {alert["id"]: alert for alert in opened}
    by_id |= {alert["id"]: alert for alert in history.alerts(connection, monitor=name, at=start)}
    return [by_id[alert_id] for alert_id in sorted(by_id, reverse=True)]


def _readings(
    site: Site, entry: Monitor | None, state: State, frame: Frame, exhibit: Exhibit | None
) -> tuple[Readings | None, str]:
    """The period's readings from the source, or else why not."""
    if entry is None or state.last_reading is None:
        return None, ""
    if exhibit and exhibit.missing and not isinstance(exhibit.missing, SourceChanged):
        return None, str(exhibit.missing)  # there is no use in waiting for it twice
    end = min(frame.end, state.last_reading)
    if exhibit and state.interval and (end - frame.start) / state.interval > MOST_READINGS:
        return None, f"The period may hold over {MOST_READINGS:,} of them. Drag across a chart to narrow it."

    def read() -> Readings:
        with Feeds(site.config) as feeds:
            return feeds.open(entry, state.pace).between([state.tag], frame.start, end)[state.tag].readings

    try:
        found = from_source(site.reading_sources, read) if frame.start <= end else None
    except SpcmonError as error:
        return None, str(error)
    return found, "" if found else "The source has none in this period."


def _with_newer(exhibit: Exhibit, readings: Readings | None, state: State) -> Exhibit:
    """The readings since the check join its chart, if the period has them and they would not crowd it out."""
    if not readings or not exhibit.sides or readings.times[-1] != state.last_reading:
        return exhibit
    newer = readings[readings.before(int(exhibit.sides.sunset.times[-1]) + 1) :]
    return replace(exhibit, newer=newer) if len(newer) <= 2 * len(exhibit.sides.sunset) else exhibit


def _charts(
    entry: Monitor | None, readings: Readings | None, checks: Thinned, frame: Frame
) -> dict[str, Figure]:
    charts = timelines.of_checks(checks, frame)
    if readings and entry:
        charts["readings"] = timelines.readings(readings, labels_of(entry.model_dump()), frame)
    return charts


def _refresh_seconds(entry: Monitor | None, asked: Asked) -> int | None:
    """Every refresh reads the source, so long periods get few and past ones none."""
    if entry is None or asked.end is not None:
        return None
    return 60 if asked.is_chosen else min(max(entry.every // times.SECOND, 5), 60)


def _duration(parameter: str, text: str) -> int:
    try:
        return times.parse_duration(text[:40])
    except InputError as error:
        raise InputError(f"{parameter}: {error}") from None
