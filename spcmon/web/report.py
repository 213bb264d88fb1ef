"""Reports: one HTML file that holds all it needs, for mailing, filing and printing."""

import base64
from collections.abc import Sequence
from hashlib import sha256
from typing import Any

import numpy as np

from spcmon.config.schema import Config
from spcmon.detection.comparison import Comparison
from spcmon.detection.limits import Summary
from spcmon.detection.stretch import Stretch
from spcmon.monitoring.check import Sides
from spcmon.monitoring.readings import Readings, Times
from spcmon.store.connection import Store
from spcmon.web import assets
from spcmon.web.capability import CapabilityView
from spcmon.web.control_chart import ChartView
from spcmon.web.drawing import Labels
from spcmon.web.exhibits import Exhibit, case_of
from spcmon.web.rendering import templates


def file_report(
    title: str,
    moments: Times | None,
    onset: Stretch,
    sunset: Stretch,
    comparison: Comparison,
    explanation: str,
    unit: str,
    predictor: str | None,
    summary: Summary,
    *,
    lsl: float | None = None,
    usl: float | None = None,
    kind: str | None = None,
    warnings: Sequence[str] = (),
) -> str:
    """`moments` are the times of onset and sunset laid end to end, if the file has times."""
    places = np.arange(len(onset) + len(sunset)) + 1 if moments is None else moments
    sides = Sides(
        Readings.of(places[: len(onset)], onset),
        Readings.of(places[len(onset) :], sunset),
        adjacent=False,
    )
    labels = Labels("Reading", unit, predictor, timed=moments is not None)
    exhibit = Exhibit(
        comparison.findings, comparison.fit, labels, (lsl, usl), comparison.extrapolating, sides, summary
    )
    return _whole(
        "file_report.html",
        title=title,
        kind=kind or comparison.kind,
        explanation=explanation,
        exhibit=exhibit,
        warnings=warnings,
    )


def chart_report(
    title: str,
    view: ChartView,
    warnings: list[str],
    source: dict[str, str],
    answer: tuple[bool, str, str] | None = None,
) -> str:
    """`warnings` are about the file, and `source` says which file it was and how it was read.

    An `answer` takes the place of the chart's own: whether there is drift, a headline, and the explanation.
    """
    capability = view.study.capability and CapabilityView(view.study.capability, view.labels)
    return _whole(
        "chart_report.html",
        title=title,
        view=view,
        capability=capability,
        warnings=warnings,
        source=source,
        answer=answer,
    )


def alert_report(config: Config, store: Store, alert_id: int) -> str:
    case = case_of(config, store, alert_id)
    title = f"Alert {alert_id} on {case.alert['monitor']}"
    return _whole("alert_report.html", charted=bool(case.exhibit or case.chart), title=title, case=case)


def _whole(template: str, *, charted: bool = True, **context: Any) -> str:
    # Browsers hash a script after making its line ends \n.
    scripts = [_text("plotly.js"), _text("charts.js")] if charted else []
    allowed = [
        f"'sha256-{base64.b64encode(sha256(script.encode()).digest()).decode()}'" for script in scripts
    ]
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src {' '.join(allowed)}"
    return templates.get_template(template).render(
        style=_text("style.css"), scripts=scripts, policy=policy, **context
    )


def _text(asset: str) -> str:
    return assets.content(asset).decode().replace("\r\n", "\n")
