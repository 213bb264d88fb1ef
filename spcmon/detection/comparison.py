"""The result of a check."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from spcmon import tuning
from spcmon.detection.background import Background
from spcmon.detection.finding import Finding
from spcmon.detection.fit import Fit
from spcmon.detection.move import Move
from spcmon.detection.paper import side_densities, unit_density
from spcmon.detection.shape import Shape
from spcmon.detection.stored_curves import curves_by_side, deciding_curves, descriptive_curves
from spcmon.detection.stretch import Stretch
from spcmon.detection.window import Window
from spcmon.estimation.density import Density
from spcmon.stats import Array


@dataclass(frozen=True, eq=False)
class Workings:
    """What a check worked out on the way, from which its fit and its explanation are made."""

    onset: Stretch
    sunset: Stretch
    window: Window
    background: Background
    level: Move
    spread: Move
    shape: Shape
    residuals: Array
    errors: Array
    brief: bool  # then each side has one mean and one sd, and its errors are exactly standardised


@dataclass(frozen=True, eq=False)
class Comparison:
    """Onset against sunset: a finding each for "shape", "level" and "spread".

    `outside` is the share of sunset readings at a predictor value that the onset did not see. They are
    not judged, and if too few others remain the comparison is `extrapolating` and finds no drift.
    """

    findings: dict[str, Finding]
    outside: float
    extrapolating: bool
    _workings: Workings = field(repr=False)

    @property
    def drift(self) -> bool:
        return any(finding.drift for finding in self.findings.values())

    @property
    def kind(self) -> str | None:
        """The kind of drift that moves the density of the readings furthest, or None without drift."""
        # Shape's distance is smoothed, and so understated. That suits the ranking, because a change of
        # shape is the side effect of the others more often than they are of it.
        sizes = {
            "level": tuning.L2_PER_SD * abs(self.findings["level"].effect),
            "spread": tuning.L2_PER_LOG_RATIO * abs(math.log(self.findings["spread"].effect)),
            "shape": self.findings["shape"].statistic,
        }
        drifting = [kind for kind in sizes if self.findings[kind].drift]
        return max(drifting, key=sizes.__getitem__, default=None)

    @property
    def method(self) -> int:
        """The version of the method that judged it."""
        return self._workings.window.method

    @property
    def series(self) -> Literal["errors", "innovations"]:
        """What the two densities are of: the series that came closest to its threshold for shape."""
        return "innovations" if self._workings.shape.lost and self.method >= 2 else "errors"

    @property
    def onset_density(self) -> Density:
        """The Efromovich-Pinsker density of the onset's part of `series`, at unit variance."""
        return self._densities[0]

    @property
    def sunset_density(self) -> Density:
        """The Efromovich-Pinsker density of the sunset's part of `series`, at unit variance."""
        return self._densities[1]

    @cached_property
    def fit(self) -> Fit:
        work = self._workings
        if self.method == 1:
            return Fit(*descriptive_curves(work.onset, work.sunset), *self._densities)
        window, sunset = work.window, work.errors[work.window.split :]
        curves = (
            curves_by_side(window, work.level, work.spread)
            if work.brief
            else deciding_curves(work.onset, work.sunset, window, work.background, work.level, work.spread)
        )
        errors = unit_density(sunset, is_standard=work.brief) if work.shape.lost else None
        return Fit(
            curves.regression,
            curves.scale,
            *self._densities,
            curves.offset,
            curves.factor,
            errors,
            work.shape.smoothed,
        )

    @cached_property
    def _densities(self) -> tuple[Density, Density]:
        work = self._workings
        series = work.errors if self.series == "errors" else work.shape.series
        lost = work.errors.size - series.size
        return side_densities(series, work.window.split - lost, is_standard=work.brief and not lost)
