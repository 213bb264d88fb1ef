"""`capability`: a monitor's control chart and capability over a period."""

from typing import TYPE_CHECKING, Annotated

import typer

from spcmon import times
from spcmon.cli import output
from spcmon.cli import study_options as shared
from spcmon.cli.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    Format,
    FormatOption,
    FromOption,
    ToOption,
    check_period,
    opened,
)
from spcmon.errors import InputError
from spcmon.text import plural

if TYPE_CHECKING:
    from spcmon.services.monitor_chart import MonitorChart


def capability(
    monitor: Annotated[
        str, typer.Argument(metavar="MONITOR", help="Its name, which for a mode is like fill/can.")
    ],
    start: FromOption = None,
    end: ToOption = None,
    report: shared.ReportOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Cpk, Ppk and the control chart of a monitor over a period, by default its latest window."""
    from spcmon.charts import capability_words
    from spcmon.cli.chart_output import capability_record
    from spcmon.daemon.feeds import Feeds
    from spcmon.monitoring.state import EARLIEST
    from spcmon.services.monitor_chart import chart_of
    from spcmon.store import actions, browsing

    check_period(start, end)
    with opened(config) as (settings, store):
        with store.read() as connection:
            state = actions.saved_monitor(connection, monitor).state
            zone = browsing.plant_zone(settings, connection)
        entry = actions.configured(settings, monitor)
        first = start if start is not None else state.anchor if end is None else EARLIEST
        last = end if end is not None else state.last_reading or times.now()
        with Feeds(settings) as feeds:
            readings = feeds.open(entry).between([state.tag], first, last)[state.tag].readings
    if len(readings) < 2:
        raise InputError(
            f"{monitor} has {plural(len(readings), 'reading')} in this period. Choose a longer one."
        )
    chart = chart_of(readings, entry.rules, state)
    ends = [int(moment) for moment in readings.times[[0, -1]]]
    extent = (
        f"{plural(len(readings), 'reading')}, from {times.in_words(ends[0])} to {times.in_words(ends[1])}"
    )
    if form is Format.TABLE:
        _say(f"{monitor}: {extent}.", chart)
    else:
        record = {
            "monitor": monitor,
            "from": times.iso(ends[0]),
            "to": times.iso(ends[1]),
            "in_control": chart.study.in_control,
        }
        found = capability_record(chart.capability) if chart.capability else {"readings": len(readings)}
        warnings = capability_words.warnings(chart.capability) if chart.capability else []
        output.print_record(record | found | {"warnings": warnings}, form)
    if chart.capability is None:
        output.remark("There are no indices: they need measurements, and lsl or usl in the config.")
    if report:
        from spcmon.web import zones
        from spcmon.web.drawing import Labels
        from spcmon.web.monitor_chart import view_of
        from spcmon.web.report import chart_report

        view = view_of(chart, Labels(entry.value or entry.series or "Reading", entry.reading_unit))
        with zones.showing(zone):
            page = chart_report(monitor, view, [], {"Monitor": monitor, "Charted": extent})
        shared.write_report(report, page)


def _say(heading: str, chart: "MonitorChart") -> None:
    from spcmon.charts import capability_words, words

    output.say(heading)
    verdict = "in control" if chart.study.in_control else "out of control"
    output.say(f"{chart.title}: {verdict}. {words.verdict(chart.study)} {chart.basis}")
    if found := chart.capability:
        output.say()
        for name, fact in capability_words.facts(found).items():
            output.say(f"{name:24}{fact}", indent="  ")
        output.say()
        header = ("index", "value", "95% interval", "from")
        rows = (dict(zip(header, row, strict=True)) for row in capability_words.indices(found))
        output.print_rows(rows, Format.TABLE, header)
        for warning in capability_words.warnings(found):
            output.say()
            output.say(f"Note: {warning}")
