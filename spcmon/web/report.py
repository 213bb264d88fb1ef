"""Reports: one HTML file that holds all it needs, for mailing, filing and printing.

Their times are in the zone that the caller is `zones.showing`, or else in UTC.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any
from zoneinfo import ZoneInfo

from markupsafe import Markup

from spcmon.config.schema import Config
from spcmon.store import browsing
from spcmon.store.connection import Store
from spcmon.web import assets, zones
from spcmon.web.capability import CapabilityView
from spcmon.web.control_chart import ChartView
from spcmon.web.exhibits import Exhibit, case_of
from spcmon.web.rendering import templates
from spcmon.web.unit_view import UnitView

_MOST_MODES_DRAWN = 12


@dataclass(frozen=True)
class Section:
    """The answer for a series, or for one of its modes."""

    mode: str | None
    drift: bool
    headline: str
    explanation: str
    warnings: Sequence[str]
    exhibit: Exhibit | None = None
    chart: ChartView | None = None


@dataclass(frozen=True)
class UnitEvent:
    extent: str
    explanation: str
    view: UnitView | None


@dataclass(frozen=True)
class UnitSection:
    mode: str | None
    drift: bool
    answer: str
    facts: Sequence[str]
    view: UnitView | None
    events: Sequence[UnitEvent]


def worth_drawing(drifts: Sequence[bool | None]) -> list[int]:
    """Which modes get charts, since a browser cannot draw hundreds. Those with drift come first."""
    judged = [place for place, drift in enumerate(drifts) if drift is not None]
    return sorted(judged, key=lambda place: not drifts[place])[:_MOST_MODES_DRAWN]


def file_report(title: str, sections: Sequence[Section]) -> str:
    return _whole("file_report.html", title=title, sections=sections, keyed=_keyed)


def unit_report(
    title: str, sections: Sequence[UnitSection], warnings: list[str], source: dict[str, str]
) -> str:
    return _whole("unit_report.html", title=title, sections=sections, warnings=warnings, source=source)


def _keyed(part: Markup, key: int) -> Markup:
    """The charts of each further mode need ids of their own."""
    for start in ('<div id="', ' data-chart="') if key else ():
        part = part.replace(Markup(start), Markup(start) + f"mode-{key}-")
    return part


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


def alert_report(config: Config, store: Store, alert_id: int, zone: ZoneInfo | None = None) -> str:
    """Without a `zone`, in the plant's."""
    with store.read() as connection:
        zone = zone or browsing.plant_zone(config, connection)
    case = case_of(config, store, alert_id)
    title = f"Alert {alert_id} on {case.alert['monitor']}"
    with zones.showing(zone):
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
