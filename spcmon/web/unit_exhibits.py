"""What there is to show of a unit's check or upset, from the store."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from spcmon import times
from spcmon.detection.finding import Finding
from spcmon.detection.fit import Fit
from spcmon.errors import SpcmonError, suggest
from spcmon.findings.joint import JOINT
from spcmon.monitoring.readings import Readings, Span
from spcmon.monitoring.state import LATEST
from spcmon.monitoring.unit_readings import scores_of
from spcmon.store import evidence, history
from spcmon.store.history import Record
from spcmon.store.unit_history import Peak
from spcmon.units.normal import UnitNormal
from spcmon.web import charts
from spcmon.web.drawing import Figure
from spcmon.web.settings import Settings, units_of
from spcmon.web.unit_view import UnitView, set_aside

_MOST_LISTED = 5
_MOST_BRIEF = 30
_LEAST_SHOWN = 100


@dataclass(frozen=True)
class UnitExhibit:
    """One check. The store has its findings and contributions; its readings may be gone, and `missing` says why."""

    snapshot: Record
    findings: Mapping[str, Finding]
    fit: Fit
    normal: UnitNormal
    named: Sequence[str]  # by the alert that was open then
    upsets: Sequence[Span]
    view: UnitView | None = None
    missing: SpcmonError | None = None

    def ranked(self) -> list[tuple[str, float]]:
        """The tags that contribute most. Gross faults tie at a cap, so those that were blamed come first."""
        shares = self.snapshot["contributions"]
        blamed = [tag for tag in self.named if shares.get(tag, 0) >= 1]
        order = dict.fromkeys([*blamed, *sorted(shares, key=shares.get, reverse=True)])
        return [(tag, shares[tag]) for tag in order][:_MOST_LISTED]

    def choose(self, tag: str | None) -> str:
        return self.ranked()[0][0] if tag is None else known_tag(tag, self.normal)

    def set_aside(self, tag: str) -> Sequence[str]:
        return set_aside(self.named, tag)

    def densities(self) -> Figure:
        drift = "shape" in self.findings and self.findings["shape"].drift
        return charts.shape_chart(self.fit, drift=drift, first="History")

    def view_of(self, readings: Readings, left_out: Sequence[Span] = ()) -> UnitView:
        scores, unit_of = scores_of(readings, self.normal, left_out), units_of(self.snapshot["settings"])
        return UnitView(
            scores, readings.times, self.snapshot["sunset_count"], unit_of, self.named, self.upsets
        )


def known_tag(tag: str, normal: UnitNormal) -> str:
    if tag not in normal.tags:
        raise history.NotFound(f"tag: the unit has no {tag[:80]!r}. {suggest(tag[:80], normal.tags)}")
    return tag


def unit_exhibit(connection: sa.Connection, record: Record, row: Record, normal: UnitNormal) -> UnitExhibit:
    """Without its readings."""
    at = times.from_datetime(record["window_end"])
    open_then = list(history.alerts(connection, monitor=record["monitor"], kinds=(JOINT,), at=at))
    details = [_events(connection, alert)[0]["detail"] for alert in open_then]
    upsets = [*row["detail"].get("spans", ()), *((_since(details[0]), LATEST) for _ in details[:1])]
    named = _named(details[-1], normal) if details else []
    return UnitExhibit(record, row["findings"], row["fit"], normal, named, upsets)


def upset_view(connection: sa.Connection, opening: Record, settings: Settings) -> UnitView | None:
    """From the detail of the event that opened a `joint` alert."""
    normal = evidence.normal(connection, opening["normal"])
    seen = evidence.kept(connection, [opening["evidence"]]).get(opening["evidence"])
    if not isinstance(normal, UnitNormal) or not seen:
        return None
    sunset = settings.get("sunset")
    # A gross upset has only a few readings by then, which the whole window would squeeze into a sliver.
    shown = max(_LEAST_SHOWN, 4 * (len(seen) - seen.before(_since(opening))))
    return UnitView(
        scores_of(seen, normal),
        seen.times,
        sunset if isinstance(sunset, int) else len(seen) // 2,
        units_of(settings),
        _named(opening, normal),
        [(_since(opening), LATEST)],
        start=int(seen.times[-shown:][0]),
    )


def brief_upsets(connection: sa.Connection, alerts: Iterable[Record]) -> Iterator[Peak]:
    """Those that began and ended between two checks, which left them out. Each `id` is that of an alert."""
    over = (alert for alert in alerts if alert["kind"] == JOINT and alert["closed_at"])
    for alert in [alert for alert in over if not _was_checked(connection, alert)][:_MOST_BRIEF]:
        events = _events(connection, alert)
        kept = [event["detail"]["evidence"] for event in events if "evidence" in event["detail"]]
        opening = events[0]["detail"]
        if view := upset_view(connection, opening | {"evidence": kept[-1]}, {}):
            scores, rows = view.scores, view.times >= _since(opening)
            shares = dict(
                zip(scores.normal.tags, scores.contributions[rows].max(axis=0).tolist(), strict=True)
            )
            yield Peak(alert["id"], int(view.times[-1]), float(scores.score[rows].max()), shares)


def with_readings(exhibit: UnitExhibit, readings: Readings, row: Record) -> UnitExhibit:
    return replace(exhibit, view=exhibit.view_of(readings, row["detail"].get("spans", ())))


def _was_checked(connection: sa.Connection, alert: Record) -> bool:
    start, end = (times.from_datetime(alert[key]) for key in ("opened_at", "closed_at"))
    return bool(
        list(
            history.snapshots(connection, monitor=alert["monitor"], start=start, end=end, drift=True, limit=1)
        )
    )


def _events(connection: sa.Connection, alert: Record) -> list[Record]:
    return list(history.events(connection, alert_id=alert["id"]))


def _since(opening: Record) -> int:
    return times.parse_moment(opening["since"])


def _named(opening: Record, normal: UnitNormal) -> list[str]:
    return [culprit["tag"] for culprit in opening["tags"] if culprit["tag"] in normal.tags]
