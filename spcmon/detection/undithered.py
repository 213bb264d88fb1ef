"""The readings' own figures. A comparison works on dithered readings, whose spread is partly its own."""

from dataclasses import dataclass

import numpy as np

from spcmon.detection.comparison import Workings
from spcmon.stats import Array
from spcmon.stats.robust import SPIKE, clip, quantile_sd, winsorised_sd

# Dither narrower than this share of the sd changes no figure that is quoted.
_NOTICEABLE = 0.05


@dataclass(frozen=True, eq=False)
class Undithered:
    """The judged `readings` as they were read, and their `residuals` in the window's units.

    `width` is that of the dither, or 0 if it makes no difference.
    """

    readings: Array
    residuals: Array
    width: float

    def sd(self, part: slice, *, of_moves: bool = False) -> float:
        """Spikes are pulled in, but never a reading that is a notch or two from the usual one."""
        residuals = np.diff(self.residuals[part]) if of_moves else self.residuals[part]
        if not self.width:
            return winsorised_sd(residuals)
        if not np.ptp(self.readings[part]):
            return 0.0
        return float(self._pulled_in(residuals).std())

    def bias(self, before: slice, after: slice) -> float:
        """What a shift between these parts, as measured on the dithered readings, is short of their own."""
        if not (self.width and self.residuals[before].size and self.residuals[after].size):
            return 0.0
        return float(
            self._pulled_in(self.residuals[after]).mean() - self._pulled_in(self.residuals[before]).mean()
        )

    def _pulled_in(self, residuals: Array) -> Array:
        return clip(residuals, SPIKE * max(quantile_sd(residuals), self.width))


def undithered(workings: Workings) -> Undithered:
    window = workings.window
    readings = np.concatenate((workings.onset.values, workings.sunset.values))[window.positions]
    with np.errstate(over="ignore", invalid="ignore"):
        values = (readings / 2 - window.origin / 2) / (window.unit / 2)
        # The window clips its wildest readings, and there the difference is no dither.
        dither = np.where(np.abs(values) < 1e6, window.values - values, 0.0)
    width = 2 * float(np.abs(dither).max())
    quieter = min(winsorised_sd(part) for part in np.split(workings.residuals, [window.split]))
    if width < _NOTICEABLE * quieter:
        return Undithered(readings, workings.residuals, 0.0)
    return Undithered(readings, workings.residuals - dither, width)
