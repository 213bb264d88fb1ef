"""What there is to show of a check or an alert, gathered once for the pages and the reports alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import sqlalchemy as sa

from spcmon import times
from spcmon.config.file import recorded_rules
from spcmon.config.schema import Config
from spcmon.errors import InputError, SpcmonError
from spcmon.findings import words
from spcmon.findings.classical import RULE, SPEC
from spcmon.findings.joint import JOINT
from spcmon.learning import tuning
from spcmon.learning.adjustment import Adjustment
from spcmon.learning.normal import Normal
from spcmon.monitoring.adjusting import adjust, serves
from spcmon.monitoring.chart_points import bounds_of
from spcmon.monitoring.readings import Readings
from spcmon.services.reproduce import inputs_of
from spcmon.stats.circular import mean_direction
from spcmon.store import browsing, evidence, history, monitors, tables
from spcmon.store.connection import Store
from spcmon.store.history import Record
from spcmon.units.normal import UnitNormal
from spcmon.web import charts, traces
from spcmon.web.drawing import Figure
from spcmon.web.monitor_chart import MonitorChartView
from spcmon.web.rule_evidence import limits_event, rule_view
from spcmon.web.settings import labels_of, spec_of
from spcmon.web.tag_exhibits import Exhibit as Exhibit
from spcmon.web.tag_exhibits import as_judged
from spcmon.web.time_limit import TimeLimit
from spcmon.web.unit_exhibits import UnitExhibit, unit_exhibit, upset_view, with_readings
from spcmon.web.unit_view import UnitView

T = TypeVar("T")


class SourceSilent(SpcmonError):
    """The source took longer than a page can wait."""


@dataclass(frozen=True)
class Case:
    """An alert and its evidence: the check that opened it, or else the readings that it kept."""

    alert: Record
    events: list[Record]
    notifications: list[Record]
    exhibit: Exhibit | None = None
    chart: Figure | None = None
    as_read: Figure | None = None  # if those in `chart` are adjusted by curves
    unit: UnitView | None = None  # a unit's readings, of which `chart` has the score
    control: MonitorChartView | None = None  # a `rule` alert's own chart, which is shown in place of `chart`
    has_limits: bool = True  # whether `chart` has


def from_source(limit: TimeLimit | None, work: Callable[[], T]) -> T:
    if limit is None:
        return work()
    try:
        return limit.wait_for(work)
    except TimeoutError:
        raise SourceSilent(f"The source did not answer within {limit.seconds:g} s.") from None


def exhibit_of(
    config: Config, store: Store, snapshot_id: int, limit: TimeLimit | None = None
) -> Exhibit | UnitExhibit:
    with store.read() as connection:
        record, row = history.snapshot(connection, snapshot_id), history.snapshot_row(connection, snapshot_id)
        normal = normal_of(connection, row)
        if normal is None and "contributions" in row["detail"]:
            raise SpcmonError(
                f"store: the normal of snapshot {snapshot_id} is gone. Run `spcmon audit verify`."
            )
        exhibit = (
            unit_exhibit(connection, record, row, normal)
            if isinstance(normal, UnitNormal)
            else _tag_exhibit(record, row, normal)
        )
    try:
        inputs = from_source(limit, lambda: inputs_of(config, store, snapshot_id))
        if isinstance(exhibit, UnitExhibit):
            return with_readings(exhibit, inputs.sides.readings, row)
        # With the specs on record, rather than those that a ${VAR} stands for today.
        bounds = bounds_of(inputs.rules, inputs.sides.readings.values)
        summary = inputs.sides.summarise(
            exhibit.fit, *exhibit.spec, inputs.adjustment, None if exhibit.labels.is_angle else bounds
        )
        labels = (
            exhibit.labels
            if exhibit.labels.is_angle
            else replace(exhibit.labels, bounds=(bounds.low, bounds.high))
        )
        return replace(
            exhibit, labels=labels, sides=inputs.sides, summary=summary, adjustment=inputs.adjustment
        )
    except SpcmonError as error:
        return replace(exhibit, missing=error)


def normal_of(connection: sa.Connection, row: Record) -> Normal | UnitNormal | None:
    """By which a snapshot was judged."""
    return evidence.normal(connection, row["detail"]["normal"]) if "normal" in row["detail"] else None


def _tag_exhibit(record: Record, row: Record, normal: Normal | None) -> Exhibit:
    labels, spec = labels_of(record["settings"]), spec_of(record["settings"], record.get("mode"))
    exhibit = Exhibit(row["findings"], row["fit"], labels, spec, record["extrapolating"], snapshot=record)
    return replace(
        exhibit,
        adjustment=normal.adjustment if normal else None,
        has_limits=not record["settings"].get("chart"),
        wanders=bool(normal and normal.wander["level"] >= tuning.WANDERS),
    )


def case_of(config: Config, store: Store, alert_id: int) -> Case:
    with store.read() as connection:
        alert = history.alert(connection, alert_id)
        events = list(history.events(connection, alert_id=alert_id))
        case = Case(alert, events, list(history.notifications(connection, alert_id=alert_id)))
        opening = events[0]["detail"] if events else {}
        if alert["kind"] == JOINT:
            view = upset_view(connection, opening, _settings_then(connection, alert))
            return replace(case, unit=view, chart=view.score_chart() if view else None)
        if not alert["snapshot_id"]:
            return _with_kept(connection, case, opening) if opening.keys() >= {"evidence", "since"} else case
    exhibit = exhibit_of(config, store, alert["snapshot_id"])
    return replace(case, exhibit=exhibit) if isinstance(exhibit, Exhibit) else case


def _with_kept(connection: sa.Connection, case: Case, opening: Record) -> Case:
    if (seen := evidence.kept(connection, [opening["evidence"]]).get(opening["evidence"])) is None:
        return case
    name, settings = case.alert["monitor"], _settings_then(connection, case.alert)
    saved = monitors.load(connection, tables.monitors.c.name == name).get(name)
    labels, spec = labels_of(settings), spec_of(settings, saved.state.mode if saved else None)
    is_classical = case.alert["kind"] in (RULE.alert, SPEC.alert)  # about the readings as they were
    adjustment = None if is_classical else _adjustment_then(connection, case.alert, seen)
    case = replace(case, has_limits=not settings.get("chart"))
    if case.alert["kind"] == RULE.alert:
        normal = _normal_then(connection, case.alert) or (saved.state.learning.normal if saved else None)
        case = replace(case, control=_own_chart(connection, case.events[0], seen, settings, normal))
    if adjustment is None and labels.is_angle:
        seen = seen.with_values(
            Adjustment(0, True, bearing=mean_direction(seen.values) % 360).unwrapped(seen.values)
        )
    since, headline = times.parse_moment(opening["since"]), words.headline(case.alert["kind"])
    chart = charts.evidence_chart(
        adjust(seen, adjustment),
        since,
        headline,
        *as_judged(labels, spec, adjustment),
        limited=case.has_limits,
    )
    as_read = traces.with_expected(seen, labels, adjustment) if adjustment and adjustment.curves else None
    has_limits = any(trace["name"] == "Control limits" for trace in chart["data"])
    return replace(case, chart=chart, as_read=as_read, has_limits=has_limits)


def _own_chart(
    connection: sa.Connection, opened: Record, seen: Readings, settings: Record, normal: Normal | None
) -> MonitorChartView | None:
    try:
        rules = recorded_rules(settings)
    except InputError:  # a ${VAR} that is not set here
        return None
    if normal and normal.adjustment and not serves(normal.adjustment, seen):
        normal = None
    event = limits_event(connection, opened)
    return rule_view(seen, event, rules, normal, labels_of(settings)) if event and rules.chart else None


def _normal_then(connection: sa.Connection, alert: Record) -> Normal | None:
    """A normal is learned at a check, so one that is in force between two is that of the earlier."""
    before = browsing.snapshot_at(connection, alert["monitor"], times.from_datetime(alert["opened_at"]) - 1)
    normal = normal_of(connection, history.snapshot_row(connection, before["id"])) if before else None
    return normal if isinstance(normal, Normal) else None


def _adjustment_then(connection: sa.Connection, alert: Record, seen: Readings) -> Adjustment | None:
    adjustment = normal.adjustment if (normal := _normal_then(connection, alert)) else None
    return adjustment if serves(adjustment, seen) and adjust(seen, adjustment) else None


def _settings_then(connection: sa.Connection, alert: Record) -> Record:
    versions = history.settings(connection, monitor=alert["monitor"])
    by_then = [row["settings"] for row in versions if row["recorded_at"] <= alert["recorded_at"]]
    return by_then[-1] if by_then else {}
