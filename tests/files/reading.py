"""Small files written from text, and what the reader makes of them."""

from spcmon import times
from spcmon.files import Options, open_export


def read_path(path, **options):
    """Each series as a list of (time, value), and the report. Without times, lines stand in for them."""
    series = {}
    with open_export(path, Options(**options)) as export:
        for chunk in export.chunks():
            moments = [times.iso(moment) if export.timed else moment for moment in chunk.times.tolist()]
            series.setdefault(chunk.series, []).extend(zip(moments, chunk.values.tolist(), strict=True))
    return series, export.report


def skips(report):
    return {(entry.reason, entry.column): entry.lines for entry in report.skipped}


def values(series):
    return {name: [value for _, value in readings] for name, readings in series.items()}


def moments(series):
    return [moment for moment, _ in next(iter(series.values()))]
