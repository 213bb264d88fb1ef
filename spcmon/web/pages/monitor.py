"""One monitor: its readings, its latest check, its history, and shelving it."""

from dataclasses import replace
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request
from fastapi.responses import Response
from pydantic import Field

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.errors import InputError
from spcmon.monitoring.readings import Readings, Rows
from spcmon.monitoring.state import EARLIEST, State
from spcmon.monitoring.tags import InMode
from spcmon.services.reproduce import SourceChanged
from spcmon.store import actions, browsing, monitors, tables, unit_history
from spcmon.store.browsing import Thinned
from spcmon.web import periods, sparklines, timelines, unit_timelines, usual_band
from spcmon.web.addresses import redirect
from spcmon.web.exhibits import Exhibit, exhibit_of
from spcmon.web.guard import signature
from spcmon.web.parameters import Form, Name, Period, Zoned
from spcmon.web.period_chart import PeriodChart, has_capability, period_chart
from spcmon.web.rendering import link, page
from spcmon.web.settings import labels_of, spec_of
from spcmon.web.site import Site, site_of
from spcmon.web.timelines import Frame
from spcmon.web.unit_exhibits import UnitExhibit, brief_upsets

MOST_CHECKS = 240  # drawn; a longer history is thinned to so many

router = APIRouter()


class Asked(Period, Zoned):
    name: Name = Field(...)
    last: str | None = None  # a duration, or "all"
    tag: str | None = None  # of a unit

    @property
    def is_chosen(self) -> bool:
        return (self.start, self.end, self.last) != (None, None, None)

    def without_tag(self) -> dict[str, str | None]:
        start, end = (None if moment is None else times.iso(moment) for moment in (self.start, self.end))
        return {"name": self.name, "from": start, "to": end, "last": self.last}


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
            return redirect(request, link("/", search=f"{name}/") if named else link("/alerts", monitor=name))
        state = saved.state if saved else State()
        latest = browsing.snapshot_at(connection, name, None)
        open_alerts = browsing.open_alerts_of(connection, name, entry)
        modes = (
            browsing.modes_of(connection, entry, state.tag) if entry and isinstance(state.tag, InMode) else []
        )
    exhibit = exhibit_of(site.config, site.store, latest["id"], site.reading_sources) if latest else None
    with site.read() as connection:
        frame = _frame(connection, name, state, asked, periods.longest(state, _tags(exhibit)))
        checks = browsing.thinned(connection, name, frame.start, frame.end, MOST_CHECKS)
    rows, unread = _rows(site, entry, state, frame, exhibit)
    if rows.readings and frame.start == EARLIEST:
        frame = replace(frame, start=min(int(rows.readings.times[0]), frame.end - times.SECOND))
    # Unless one is chosen, the chart's period is that of `spcmon capability`.
    period_frame = frame if asked.is_chosen else replace(frame, start=max(frame.start, state.anchor))
    period = None
    if isinstance(exhibit, UnitExhibit):
        shown = _of_unit(site, exhibit, asked.tag, rows, checks, frame)
    else:
        period = _period(entry, state, rows, unread, period_frame)
        shown = _of_tag(entry, state, exhibit and _beside(exhibit, entry, period), rows, checks, frame)
    return page(
        request,
        "monitor.html",
        name=name,
        asked=asked,
        entry=entry,
        row=row,
        state=state,
        modes=modes,
        open_alerts=open_alerts,
        frame=frame,
        period=period,
        glance=sparklines.of_tag(state, entry) if entry and not entry.values else None,
        checks=checks,
        unread=unread,
        refresh=_refresh_seconds(entry, asked),
        **shown,
    )


@router.post("/monitor/shelve")
def shelve(request: Request, name: Name, form: Form) -> Response:
    by, length = signature(request, form.get("note", "")), form.get("for", "")
    duration = None if length == "clear" else _duration("for", length)
    actions.shelve(site_of(request).ready_store(), name or "", duration, by)
    return redirect(request, form.get("next", link("/monitor", name=name)))


def _frame(connection: sa.Connection, name: str, state: State, asked: Asked, longest: int) -> Frame:
    """Periods count back from the last reading, which need not be recent, and start no earlier than the history."""
    end = max(periods.newest(state) if asked.end is None else asked.end, EARLIEST + times.SECOND)
    first = browsing.start_of_history(connection, name, None if asked.is_chosen else MOST_CHECKS // 2)
    starts = [state.anchor if first is None else first, asked.start]
    if asked.last not in (None, "all"):
        starts.append(end - _duration("last", str(asked.last)))
    if not asked.is_chosen:  # the page must be able to open with the readings
        starts.append(min(end - longest, state.anchor))
    start = min(max(start for start in starts if start is not None), end - times.SECOND)
    return periods.frame_of(connection, name, state, start, end)


def _rows(
    site: Site, entry: Monitor | None, state: State, frame: Frame, exhibit: Exhibit | UnitExhibit | None
) -> tuple[Rows, str]:
    # A unit has no reading of its own, and nothing to set its tags against until it has been checked.
    if entry is None or state.last_reading is None or bool(entry.values) != bool(_tags(exhibit)):
        return periods.NO_ROWS, ""
    if exhibit and exhibit.missing and not isinstance(exhibit.missing, SourceChanged):
        return periods.NO_ROWS, str(exhibit.missing)  # there is no use in waiting for it twice
    return periods.rows_in(site, entry, state, frame, _tags(exhibit))


def _tags(exhibit: Exhibit | UnitExhibit | None) -> list[str] | None:
    return exhibit.normal.tags if isinstance(exhibit, UnitExhibit) else None


def _period(entry: Monitor | None, state: State, rows: Rows, unread: str, frame: Frame) -> PeriodChart | None:
    if entry is None or entry.values or state.last_reading is None:
        return None
    if not (entry.chart or has_capability(entry.rules, state.mode)):
        return None
    if not (readings := rows.readings[rows.readings.before(frame.start) :]):
        return PeriodChart([f"The readings cannot be shown. {unread or 'There are none in this period.'}"])
    return period_chart(readings, entry.rules, state, labels_of(entry.model_dump()))


def _beside(exhibit: Exhibit, entry: Monitor | None, period: PeriodChart | None) -> Exhibit:
    """A page has one set of control limits and one Ppk, so the check gives way to the period."""
    has_indices = bool(period and period.capability)
    return replace(exhibit, has_limits=not (entry and entry.chart), has_ppk=not has_indices)


def _of_tag(
    entry: Monitor | None, state: State, exhibit: Exhibit | None, rows: Rows, checks: Thinned, frame: Frame
) -> dict[str, Any]:
    charts, normal = timelines.of_checks(checks, frame), state.learning.normal
    if rows.readings and entry:
        adjustment = normal.adjustment if normal else exhibit.adjustment if exhibit else None
        seen = rows.readings
        band = usual_band.learned(seen, normal) if normal else exhibit.band(seen) if exhibit else None
        labels, spec = labels_of(entry.model_dump()), spec_of(entry.model_dump(), state.mode)
        charts["readings"] = timelines.readings(rows, labels, adjustment, frame, band, spec)
    return {
        "exhibit": exhibit and _with_newer(exhibit, rows.readings, state),
        "ratios": list(timelines.beside_distance(checks)),
        "charts": charts,
        "tag": None,
    }


def _of_unit(
    site: Site, exhibit: UnitExhibit, tag: str | None, rows: Rows, checks: Thinned, frame: Frame
) -> dict[str, Any]:
    tag, charts, name = exhibit.choose(tag), {}, exhibit.snapshot["monitor"]
    with site.read() as connection:
        peaks = unit_history.peaks(connection, name, frame.start, frame.end, checks, MOST_CHECKS)
        brief = list(brief_upsets(connection, frame.alerts))
    past = unit_timelines.of_checks(peaks, brief, rows.pauses(), frame) if peaks or brief else None
    if readings := rows.readings:
        charts["readings"] = unit_timelines.of_tag(exhibit.view_of(readings), tag, rows.pauses(), frame)
    return {"exhibit": exhibit, "tag": tag, "charts": charts, "past": past}


def _with_newer(exhibit: Exhibit, readings: Readings, state: State) -> Exhibit:
    """The readings since the check join its chart, if the period has them and they would not crowd it out."""
    if not readings or not exhibit.sides or readings.times[-1] != state.last_reading:
        return exhibit
    if readings.columns.keys() != exhibit.sides.sunset.columns.keys():  # the keys have changed since
        return exhibit
    newer = readings[readings.before(int(exhibit.sides.sunset.times[-1]) + 1) :]
    return replace(exhibit, newer=newer) if len(newer) <= 2 * len(exhibit.sides.sunset) else exhibit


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
