"""One check of a tag, and the charts that show it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from spcmon import text
from spcmon.detection.finding import Finding
from spcmon.detection.fit import Fit
from spcmon.detection.limits import Summary
from spcmon.errors import SpcmonError
from spcmon.findings import words
from spcmon.learning.adjustment import Adjustment
from spcmon.monitoring.adjusting import adjust
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings
from spcmon.services.limits_fit import charted, limits_suit
from spcmon.store.history import Record
from spcmon.web import charts, curves, traces, usual_band
from spcmon.web.charts import Spec
from spcmon.web.drawing import UNBOUNDED, Figure, Labels
from spcmon.web.thinning import gaps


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
    adjustment: Adjustment | None = None  # `fit` describes the readings once they have had it
    has_limits: bool = True  # unless the monitor has a classical chart, whose limits are the ones that count
    has_ppk: bool = True
    wanders: bool = False  # its level, by what the monitor had learned

    @cached_property
    def judged(self) -> Sides | None:
        return self.sides and self.sides.adjusted_by(self.adjustment)

    @cached_property
    def learned_curves(self) -> list[curves.Curve]:
        return curves.curves_of(self.adjustment, self.labels)

    @property
    def allows_for(self) -> str:
        names = sorted(curve.name for curve in self.learned_curves)
        return text.some(names[:5], len(names)) if names else self.labels.predictor or ""

    @cached_property
    def limits_apply(self) -> bool:
        if not (self.has_limits and self.judged) or self.wanders:
            return False
        return limits_suit(self.judged, self.fit, drift=bool(self.drifting()))

    def band(self, readings: Readings) -> usual_band.Band | None:
        """What is usual, going by this check's onset alone."""
        return (
            usual_band.of_onset(readings, self.sides.onset, self.fit, self.adjustment) if self.sides else None
        )

    def drifting(self) -> list[str]:
        return [kind for kind, finding in self.findings.items() if finding.drift]

    def control_chart(self) -> Figure:
        assert self.judged
        newer = self.newer and adjust(self.newer, self.adjustment)
        return charts.control_chart(
            self.judged,
            self.fit,
            *as_judged(self.labels, self.spec, self.adjustment),
            newer,
            limited=self.limits_apply,
        )

    def curves(self) -> Figure:
        span = self.fit.regression.low, self.fit.regression.high
        if self.judged:
            span = self.judged.x.min(), self.judged.x.max()
        elif self.snapshot and not self.labels.predictor:
            span = 0, self.snapshot["onset_count"] + self.snapshot["sunset_count"] - 1
        return charts.curves(self.fit, span, *as_judged(self.labels, self.spec, self.adjustment), self.judged)

    def curve_charts(self) -> list[tuple[str, Figure]]:
        if self.adjustment is None:
            return []
        return [
            (curve.name, curves.curve_chart(curve, self.adjustment, self.labels, self.sides))
            for curve in self.learned_curves
        ]

    def as_read(self) -> Figure:
        """An onset that is kept from long before would squeeze the sunset into a sliver."""
        assert self.sides
        assert self.adjustment
        shown = self.sides.readings if self.sides.adjacent else self.sides.sunset
        return traces.with_expected(shown, self.labels, self.adjustment)

    def densities(self) -> Figure:
        drift = any(map(words.shows_in_densities, self.drifting()))
        return charts.shape_chart(self.fit, drift=drift)

    def beyond_limits(self) -> int:
        """How many of the sunset's readings are."""
        assert self.judged
        values = charted(self.judged.sunset, self.fit).values
        low, high = charts.control_limits(self.judged, as_judged(self.labels, self.spec, self.adjustment)[0])
        return int(((values < low) | (values > high)).sum())

    def has_pauses(self) -> bool:
        return bool(self.sides and (gaps(self.sides.onset.times).size or gaps(self.sides.sunset.times).size))

    def is_thinned(self) -> bool:
        return bool(self.sides and max(len(self.sides.onset), len(self.sides.sunset)) > charts.MOST_READINGS)


def as_judged(labels: Labels, spec: Spec, adjustment: Adjustment | None) -> tuple[Labels, Spec]:
    """Specs and bounds are about the readings as they were, and say nothing of adjusted ones."""
    if adjustment and adjustment.by_turns:
        labels, spec = curves.of_turns(labels), (None, None)
    if adjustment and (adjustment.curves or adjustment.counts):
        return replace(labels, value=f"Adjusted {labels.value}", bounds=UNBOUNDED), (None, None)
    return labels, spec
