"""Capability, drawn: the histogram of the readings with their density and the specs."""

import math
from dataclasses import dataclass

import numpy as np

from spcmon.charts import capability_words
from spcmon.charts.capability import Capability
from spcmon.detection.gauge import gauge_step
from spcmon.detection.wild import find_wild
from spcmon.stats import Array
from spcmon.web import drawing
from spcmon.web.drawing import Figure, Labels, Part, axis, figure, line

_MOST_BARS = 60
# A spec limit further off than this many widths of the histogram would squeeze it to a sliver.
_FURTHEST_SPEC = 3


@dataclass(frozen=True, eq=False)
class CapabilityView:
    """What `capability.html` shows."""

    found: Capability
    labels: Labels

    @property
    def indices(self) -> list[tuple[str, str, str, str]]:
        return capability_words.indices(self.found)

    @property
    def facts(self) -> dict[str, str]:
        return capability_words.facts(self.found)

    @property
    def warnings(self) -> list[str]:
        return capability_words.warnings(self.found)

    @property
    def basis(self) -> str:
        return capability_words.BASES[self.found.distribution.basis]

    def histogram(self) -> Figure:
        found, bounds = self.found, self.found.distribution.bounds
        values = found.values[~find_wild(found.values)]
        edges = -bar_edges(-values)[::-1] if values.max() == bounds.high else bar_edges(values)
        # A bar of counts stands around its count. Any other stops where the readings must.
        sides = edges if bounds.counted else np.clip(edges, bounds.low, bounds.high)
        width, extent = float(edges[1] - edges[0]), float(edges[-1] - edges[0])
        marks = {
            name: limit
            for name, limit in (
                ("LSL", found.spec.lsl),
                ("Target", found.spec.target),
                ("USL", found.spec.usl),
            )
            if limit is not None and abs(limit - values.mean()) < (_FURTHEST_SPEC + 0.5) * extent
        }
        low, high = (
            min([edges[0] - extent / 8, *marks.values()]),
            max([edges[-1] + extent / 8, *marks.values()]),
        )
        grid = np.linspace(bounds.clip(low), bounds.clip(high), 300)
        scores = (grid - found.mean) / found.sigma_overall
        normal = np.exp(-(scores**2) / 2) / (found.sigma_overall * math.sqrt(2 * math.pi))
        bars = {
            "type": "bar",
            "name": "Readings",
            "x": ((sides[:-1] + sides[1:]) / 2).tolist(),
            "y": np.histogram(values, edges)[0].tolist(),
            "width": np.diff(sides).tolist(),
            "marker": {"color": "#d3d9df", "line": {"color": "white", "width": 0.5}},
            "hovertemplate": drawing.hover(),
        }
        per_bar = values.size * width
        traces = [bars, self._density(grid, per_bar, width)]
        if not found.wild:
            traces.append(
                line("Normal", grid.tolist(), (normal * per_bar).tolist(), drawing.GREY, 1.2, "dot")
            )
        margin = (high - low) / 25
        across = {"range": [float(low - margin), float(high + margin)], "showgrid": False, "ticks": "outside"}
        label = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False, "font": {"size": 11}}
        return figure(
            traces,
            xaxis=axis(self.labels.of_values, **across, **drawing.plain_ticks(values)),
            yaxis=axis("Readings", rangemode="tozero"),
            shapes=[
                drawing.upright(
                    limit, *((drawing.GREY, "dash") if name == "Target" else (drawing.INK, "solid"))
                )
                for name, limit in marks.items()
            ],
            annotations=[label | {"text": name, "x": limit} for name, limit in marks.items()],
            legend={"orientation": "h", "x": 0, "y": 1.09, "yanchor": "bottom"},
            margin={"l": 66, "r": 30, "t": 48, "b": 42},
        )

    def _density(self, grid: Array, per_bar: float, width: float) -> Part:
        """From differences of the distribution function, which serves a law of counts too."""
        law = self.found.distribution
        reach = max(np.ptp(grid) / grid.size / 2, 4 * np.spacing(np.abs(grid).max()))
        if law.basis == "counts":
            grid, reach = np.arange(math.ceil(grid[0]), math.floor(grid[-1]) + 1.0), 0.5
        elif law.basis == "density":
            # Clear of the bounds, where a heap of readings has no height that could be drawn.
            margin = gauge_step(self.found.values) / 2 + 2 * reach
            grid = grid[(grid > law.bounds.low + margin) & (grid < law.bounds.high - margin)]
        lows, highs = grid - reach, grid + reach
        if law.basis == "density":
            # Averaged over a bar's width, as the readings are. Finer ripples would pass for several peaks.
            inside = law.bounds.low + margin - reach, law.bounds.high - margin + reach
            lows, highs = (np.clip(grid + side * max(width / 2, reach), *inside) for side in (-1, 1))
        heights = np.array([law.cdf(b) - law.cdf(a) for a, b in zip(lows, highs, strict=True)]) / (
            highs - lows
        )
        name = {"density": "Estimated density", "normal": "Fitted law", "counts": "Fitted law"}[law.basis]
        return line(name, grid.tolist(), (heights * per_bar).tolist(), drawing.SLATE, 2)


def bar_edges(values: Array) -> Array:
    """Each bar spans a whole number of the gauge's steps, or the histogram would look like a comb.

    >>> bar_edges(np.array([1.0, 2, 2, 3, 3, 3, 4]))
    array([0.5, 1.5, 2.5, 3.5, 4.5])
    """
    levels = np.unique(values)
    extent, step = float(levels[-1] - levels[0]), float(np.diff(levels).min())
    wanted = extent / min(max(2 * values.size ** (1 / 3) + 2, 6), _MOST_BARS)
    width = step * max(round(wanted / step), 1) if step > wanted / 100 else wanted
    edges: Array = levels[0] - step / 2 + width * np.arange(math.floor((extent + step / 2) / width) + 2)
    return edges
