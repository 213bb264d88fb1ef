"""What there is to show of a check or an alert, gathered once for the pages and the reports alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import sqlalchemy as sa

from spcmon import times
from spcmon.config.schema import Config
from spcmon.detection.finding import Finding
from spcmon.detection.fit import Fit
from spcmon.detection.limits import Summary
from spcmon.errors import SpcmonError
from spcmon.findings import words
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings
from spcmon.services.reproduce import inputs_of
from spcmon.store import evidence, history
from spcmon.store.connection import Store
from spcmon.store.history import Record
from spcmon.web import charts
from spcmon.web.charts import Spec
from spcmon.web.drawing import Figure, Labels
from spcmon.web.thinning import gaps
from spcmon.web.time_limit import TimeLimit

T = TypeVar("T")


class SourceSilent(SpcmonError):
    """The source took longer than a page can wait."""


@dataclass(frozen=True)
class Exhibit:
    """One check. The store has its findings and fit; its readings may be gone, and then `missing` says why."""

    findings: Mapping[str, Finding]
    fit: Fit
    labels: Labels
    spec: Spec
    extrapolating: bool
    sides: Sides | None = None
    summary: Summary | None = None
    missing: SpcmonError | None = None
    snapshot: Record | None = None  # as `history.snapshot` gives it; a file's check has none
    newer: Readings | None = None  # since the check

    def drifting(self) -> list[str]:
        return [kind for kind, finding in self.findings.items() if finding.drift]

    def control_chart(self) -> Figure:
        assert self.sides
        return charts.control_chart(self.sides, self.fit, self.labels, self.spec, self.newer)

    def curves(self) -> Figure:
        span = self.fit.regression.low, self.fit.regression.high
        if self.sides:
            span = self.sides.x.min(), self.sides.x.max()
        elif self.snapshot and not self.labels.predictor:
            span = 0, self.snapshot["onset_count"] + self.snapshot["sunset_count"] - 1
        return charts.curves(self.fit, span, self.labels, self.spec, self.sides)

    def densities(self) -> Figure:
        drift = any(map(words.shows_in_densities, self.drifting()))
        return charts.shape_chart(self.fit, drift=drift)

    def beyond_limits(self) -> int:
        """How many of the sunset's readings are."""
        assert self.sides
        values, (low, high) = (
            charts.charted(self.sides.sunset, self.fit).values,
            charts.control_limits(self.sides),
        )
        return int(((values < low) | (values > high)).sum())

    def has_pauses(self) -> bool:
        return bool(self.sides and (gaps(self.sides.onset.times).size or gaps(self.sides.sunset.times).size))

    def is_thinned(self) -> bool:
        return bool(self.sides and max(len(self.sides.onset), len(self.sides.sunset)) > charts.MOST_READINGS)


@dataclass(frozen=True)
class Case:
    """An alert and its evidence: the check that opened it, or else a chart of the readings that it kept."""

    alert: Record
    events: list[Record]
    notifications: list[Record]
    exhibit: Exhibit | None
    chart: Figure | None


def labels_of(settings: Mapping[str, Any]) -> Labels:
    value = settings.get("value") or settings.get("series") or "Reading"
    # A predictor in rows of its own goes by its tag, and may have no `predictor` key at all.
    tag = " ".join(map(str, settings.get("predictor_where", {}).values()))
    predictor = " of ".join(filter(None, [settings.get("predictor"), tag]))
    return Labels(value, settings.get("unit", ""), predictor or None)


def from_source(limit: TimeLimit | None, work: Callable[[], T]) -> T:
    if limit is None:
        return work()
    try:
        return limit.wait_for(work)
    except TimeoutError:
        raise SourceSilent(f"The source did not answer within {limit.seconds:g} s.") from None


def exhibit_of(config: Config, store: Store, snapshot_id: int, limit: TimeLimit | None = None) -> Exhibit:
    with store.read() as connection:
        record, row = history.snapshot(connection, snapshot_id), history.snapshot_row(connection, snapshot_id)
    findings, fit = row["findings"], row["fit"]
    labels, spec = labels_of(record["settings"]), _spec(record["settings"])
    exhibit = Exhibit(findings, fit, labels, spec, record["extrapolating"], snapshot=record)
    try:
        sides = from_source(limit, lambda: inputs_of(config, store, snapshot_id)).sides
        return replace(exhibit, sides=sides, summary=sides.summarise(fit, *spec))
    except SpcmonError as error:
        return replace(exhibit, missing=error)


def case_of(config: Config, store: Store, alert_id: int) -> Case:
    with store.read() as connection:
        alert = history.alert(connection, alert_id)
        events = list(history.events(connection, alert_id=alert_id))
        notifications = list(history.notifications(connection, alert_id=alert_id))
        opening = events[0]["detail"] if events and not alert["snapshot_id"] else {}
        chart = (
            _evidence_chart(connection, alert, opening) if opening.keys() >= {"evidence", "since"} else None
        )
    exhibit = exhibit_of(config, store, alert["snapshot_id"]) if alert["snapshot_id"] else None
    return Case(alert, events, notifications, exhibit, chart)


def _evidence_chart(connection: sa.Connection, alert: Record, detail: Record) -> Figure | None:
    if (seen := evidence.kept(connection, [detail["evidence"]]).get(detail["evidence"])) is None:
        return None
    versions = history.settings(connection, monitor=alert["monitor"])
    by_then = [row["settings"] for row in versions if row["recorded_at"] <= alert["recorded_at"]]
    in_force = by_then[-1] if by_then else {}
    since, name = times.parse_moment(detail["since"]), words.headline(alert["kind"])
    return charts.evidence_chart(seen, since, name, labels_of(in_force), _spec(in_force))


def _spec(settings: Mapping[str, Any]) -> Spec:
    # A limit given as ${VAR} is recorded unread, and what it stood for then is not known.
    low, high = (settings.get(key) for key in ("lsl", "usl"))
    return low if isinstance(low, int | float) else None, high if isinstance(high, int | float) else None
