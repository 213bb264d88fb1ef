"""What came after an alert, and what else alerted at about the same time."""

from dataclasses import dataclass, replace
from urllib.parse import urlencode

import sqlalchemy as sa

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.learning.normal import Normal
from spcmon.monitoring.readings import Rows
from spcmon.monitoring.state import State
from spcmon.monitoring.unit_readings import scores_of
from spcmon.store import browsing, history, monitors, tables
from spcmon.store.history import Record
from spcmon.units.normal import UnitNormal
from spcmon.web import drawing, periods, timelines, unit_timelines, usual_band
from spcmon.web.drawing import Figure
from spcmon.web.exhibits import Case, normal_of
from spcmon.web.settings import labels_of, spec_of
from spcmon.web.site import Site
from spcmon.web.timelines import Frame
from spcmon.web.unit_view import UnitView

_MOST_LISTED = 10
_NEAREST, _FURTHEST = 30 * times.MINUTE, times.DAY


@dataclass(frozen=True)
class Aftermath:
    reach: str  # how far to either side counts as about the same time
    nearby: list[Record]  # the nearest of those alerts, each with `apart` in words
    nearby_count: int
    later: list[Record]  # the monitor's next alerts
    chart: Figure | None = None
    tag: str | None = None  # of a unit, that the chart is of
    unread: str = ""  # why there is no chart, if there could be
    is_cut_short: bool = False


def aftermath_of(site: Site, case: Case) -> Aftermath:
    alert, name = case.alert, case.alert["monitor"]
    opened, entry = times.from_datetime(alert["opened_at"]), site.config.entry_of(name)
    with site.read() as connection:
        saved = monitors.load(connection, tables.monitors.c.name == name).get(name)
        state = saved.state if saved else State()
        found = _from_store(connection, alert, _reach(entry, state, opened))
        if entry is None or state.last_reading is None:
            return found
        if periods.newest(state) <= opened:
            return replace(found, unread="No reading has come since it opened.")
        normal = _normal_then(connection, name, opened) or state.learning.normal
        tags = normal.tags if isinstance(normal, UnitNormal) else None
        if bool(entry.values) != bool(tags):
            return found
        window = int(entry.window * (state.interval or times.SECOND))
        closed = times.from_datetime(alert["closed_at"]) if alert["closed_at"] else periods.newest(state)
        end, most = (
            min(max(closed, opened) + window // 2, periods.newest(state)),
            periods.longest(state, tags),
        )
        since = case.events[0]["detail"].get("since") if case.events else None
        lead = opened - times.parse_moment(since) + window // 8 if since else 0
        start = opened - min(max(window // 2, lead), most // 2)
        frame = periods.frame_of(connection, name, state, start, min(end, start + most))
    rows, unread = periods.rows_in(site, entry, state, frame, tags)
    if not rows.readings:
        return replace(found, unread=f"The readings cannot be shown. {unread}")
    frame = replace(frame, start=max(frame.start, int(rows.all_times()[0])))
    chart, tag = _chart(case, entry, state, normal, rows, frame)
    chart["meta"]["query"] = urlencode({"name": name} | ({"tag": tag} if tag else {}))
    (place,) = frame.clock.places([opened])
    label = {
        "text": f"Alert {alert['id']}",
        "showarrow": False,
        "xanchor": "left",
        "yanchor": "top",
        "xshift": 7,
    }
    chart["layout"]["shapes"].append(drawing.upright(place, drawing.INK))
    chart["layout"].setdefault("annotations", []).append(label | {"x": place, "y": 1, "yref": "paper"})
    return replace(found, chart=chart, tag=tag, is_cut_short=frame.end < end)


def _reach(entry: Monitor | None, state: State, opened: int) -> int:
    """One change may take up to a sunset to show in a monitor."""
    sunset = int(entry.sunset * state.interval) if entry and state.interval else 0
    if times.as_number(opened):
        return max(sunset // times.SECOND, 1) * times.SECOND
    return min(max(sunset // _NEAREST, 1) * _NEAREST, _FURTHEST)


def _from_store(connection: sa.Connection, alert: Record, reach: int) -> Aftermath:
    opened = times.from_datetime(alert["opened_at"])

    def length(span: int) -> str:
        return (
            f"{round(span / times.SECOND):,} parts"
            if times.as_number(opened)
            else times.describe_duration(span)
        )

    def apart(other: Record) -> str:
        lead = opened - times.from_datetime(other["opened_at"])
        return f"{length(abs(lead))} {'earlier' if lead > 0 else 'later'}" if lead else "together"

    nearest, count = browsing.alerts_near(connection, alert, reach, _MOST_LISTED)
    later = history.alerts(connection, monitor=alert["monitor"], start=opened + reach + 1, limit=3)
    return Aftermath(length(reach), [one | {"apart": apart(one)} for one in nearest], count, list(later))


def _normal_then(connection: sa.Connection, name: str, opened: int) -> Normal | UnitNormal | None:
    """Since then the monitor may have taken the change as normal, which would hide it."""
    check = browsing.snapshot_at(connection, name, opened - 1) or next(
        iter(list(history.snapshots(connection, monitor=name, limit=1))), None
    )
    return normal_of(connection, history.snapshot_row(connection, check["id"])) if check else None


def _chart(
    case: Case, entry: Monitor, state: State, normal: Normal | UnitNormal | None, rows: Rows, frame: Frame
) -> tuple[Figure, str | None]:
    readings = rows.readings
    if isinstance(normal, UnitNormal):
        named = [tag for tag in (case.unit.named if case.unit else ()) if tag in normal.tags]
        view = UnitView(scores_of(readings, normal), readings.times, entry.sunset, entry.unit_of, named)
        tag = (named or normal.tags)[0]
        return unit_timelines.of_tag(view, tag, rows.pauses(), frame), tag
    settings, exhibit = entry.model_dump(), case.exhibit
    band = usual_band.learned(readings, normal) if normal else exhibit.band(readings) if exhibit else None
    adjustment = normal.adjustment if normal else exhibit.adjustment if exhibit else None
    spec = spec_of(settings, state.mode)
    return timelines.readings(rows, labels_of(settings), adjustment, frame, band, spec), None
