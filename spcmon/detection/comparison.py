"""The result of a check."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from spcmon.detection.finding import Finding
from spcmon.detection.fit import Fit, fit_curves
from spcmon.detection.moves import Move
from spcmon.detection.shape import Shape
from spcmon.detection.stretch import Stretch
from spcmon.detection.window import Window
from spcmon.estimation.density import Density, estimate_density
from spcmon.stats import Array
from spcmon.stats.robust import standardised


@dataclass(frozen=True, eq=False)
class Workings:
    """What a check worked out on the way, from which its fit and its explanation are made."""

    onset: Stretch
    sunset: Stretch
    window: Window
    level: Move
    spread: Move
    shape: Shape
    residuals: Array
    errors: Array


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
        # The L2 distance by which a shift or a stretch moves a normal density. Shape's is smoothed, and so
        # understated: it is the side effect of the others more often than they are of it.
        sizes = {
            "level": 0.38 * abs(self.findings["level"].effect),
            "spread": 0.46 * abs(math.log(self.findings["spread"].effect)),
            "shape": self.findings["shape"].statistic,
        }
        drifting = [kind for kind in sizes if self.findings[kind].drift]
        return max(drifting, key=sizes.__getitem__, default=None)

    @cached_property
    def onset_density(self) -> Density:
        """The Efromovich-Pinsker density of the onset's unit-variance errors."""
        return estimate_density(standardised(self._workings.errors[: self._workings.window.split]))

    @cached_property
    def sunset_density(self) -> Density:
        """The Efromovich-Pinsker density of the sunset's unit-variance errors."""
        return estimate_density(standardised(self._workings.errors[self._workings.window.split :]))

    @cached_property
    def fit(self) -> Fit:
        regression, scale = fit_curves(self._workings.onset, self._workings.sunset)
        return Fit(regression, scale, self.onset_density, self.sunset_density)
