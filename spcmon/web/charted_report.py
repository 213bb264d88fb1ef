"""The report that `chart` writes."""

from spcmon.files import Export
from spcmon.services.chart import Charted
from spcmon.web import zones
from spcmon.web.control_chart import ChartView
from spcmon.web.drawing import Labels
from spcmon.web.report import chart_report


def charted_report(export: Export, charted: Charted) -> str:
    labels = Labels(charted.series, charted.unit, timed=charted.places.by == "time")
    view = ChartView(charted.study, labels, charted.place, charted.place_name)
    source = {"File": export.path.name, "SHA-256": export.report.sha256, "Charted": charted.extent}
    if export.report.skipped:
        source["Left out"] = " ".join(f"{entry}." for entry in export.report.skipped[:10])
    title = f"{charted.series} in {export.path.name}"
    with zones.showing(export.zone):
        return chart_report(title, view, charted.warnings + export.report.warnings[:10], source)
