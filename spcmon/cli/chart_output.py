"""The answer that `chart` gives: in words, as a record, as a row for each point, and as a report."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from spcmon import times
from spcmon.charts import capability_words, words
from spcmon.charts.capability import Capability
from spcmon.charts.judge import Points
from spcmon.cli import file_options as reading
from spcmon.cli import output
from spcmon.cli.options import Format
from spcmon.files import Export
from spcmon.services.chart import Charted
from spcmon.stats import Array

_MOST_SIGNALS = 30
Record = dict[str, Any]


def show(export: Export, charted: Charted, form: Format) -> None:
    if form is Format.TABLE:
        _say(charted)
        return
    for warning in _warnings(charted):
        output.remark(warning)
    if form is Format.JSON:
        output.print_record(_record(export, charted), form)
    else:
        output.print_rows(_rows(charted), form, [])


def _warnings(charted: Charted) -> list[str]:
    found = charted.study.capability
    return (
        charted.warnings
        + words.chart_warnings(charted.study)
        + (capability_words.warnings(found) if found else [])
    )


def _say(charted: Charted) -> None:
    study, chart = charted.study, charted.study.chart
    output.say(f"{words.title(chart.limits.design)} of {charted.series}: {charted.extent}.")
    output.say(f"{'In control' if study.in_control else 'Out of control'}. {words.verdict(study)}")
    panels = [(panel.statistic, *words.lines(panel)) for panel in (chart.points, chart.dispersion) if panel]
    _table(("chart of", "lower limit", "centre line", "upper limit"), panels)
    output.say(words.basis(chart.limits, len(chart)))
    for point, cause in chart.limits.excluded:
        output.say(f"Point {point + 1:,} is excluded: {cause}")
    signals, count = words.signals(chart, _MOST_SIGNALS)
    rows = [(s.points, charted.place(s.first), s.panel, s.value, f"{s.rule}: {s.what}") for s in signals]
    _table(("points", charted.place_name, "chart of", "furthest", "rule"), rows)
    if count > len(signals):
        output.say(f"... and {count - len(signals):,} more. --format csv lists every point.")
    if found := study.capability:
        output.say()
        output.say(
            "Capability"
            + ("" if study.studied.all() else " over the baseline")
            + (f", in {charted.unit}:" if charted.unit else ":")
        )
        for name, fact in capability_words.facts(found).items():
            output.say(f"{name:24}{fact}", indent="  ")
        _table(("index", "value", "95% interval", "from"), capability_words.indices(found))
    for warning in _warnings(charted):
        output.say()
        output.say(f"Note: {warning}")


def _table(header: tuple[str, ...], rows: list[Any]) -> None:
    if rows:
        output.say()
        output.print_rows((dict(zip(header, row, strict=True)) for row in rows), Format.TABLE, header)


def _record(export: Export, charted: Charted) -> Record:
    study, chart, limits = charted.study, charted.study.chart, charted.study.chart.limits
    dispersion = chart.dispersion and {
        "statistic": chart.dispersion.statistic.lower(),
        "centre": _usual(chart.dispersion.centre),
        "sigma": _usual(chart.dispersion.sds),
        "points": list(_points(chart.dispersion)),
    }
    about_file = reading.as_record(export.report)
    return {
        "file": export.path.name,
        "series": charted.series,
        "unit": charted.unit,
        "type": limits.design.chart,
        "rules": study.rules,
        "centre": limits.centre,
        "sigma": limits.sigma,
        "sigma_z": limits.overdispersion if limits.design.laney else None,
        "limits_from": limits.points,
        "in_control": study.in_control,
        "points": list(_named_points(charted)),
        "dispersion": dispersion,
        "capability": study.capability and capability_record(study.capability),
        **about_file,
        "warnings": about_file["warnings"] + _warnings(charted),
    }


def _usual(levels: Array) -> float | None:
    """Of a line that steps with the subgroup's size: where it lies most often."""
    distinct, counts = np.unique(levels[~np.isnan(levels)], return_counts=True)
    return float(distinct[counts.argmax()]) if distinct.size else None


def _points(panel: Points) -> Iterator[Record]:
    columns = {"value": panel.values, "low": panel.low, "centre": panel.centre, "high": panel.high}
    if panel.sums:
        columns |= dict(zip(("upper_sum", "lower_sum"), panel.sums, strict=True))
    signals = panel.signals
    for at, row in enumerate(zip(*(column.tolist() for column in columns.values()), strict=True)):
        yield dict(zip(columns, row, strict=True)) | {"rules": panel.rules_at(at) if signals[at] else []}


def _named_points(charted: Charted) -> Iterator[Record]:
    chart, sizes = charted.study.chart, charted.study.samples.sizes.tolist()
    causes = dict(chart.limits.excluded)
    for at, point in enumerate(_points(chart.points)):
        yield {
            "point": at + 1,
            "label": charted.labels[at] if charted.labels else None,
            "time": times.iso(int(charted.times[at])) if charted.places.by == "time" else None,
            "number": charted.places.number(int(charted.times[at])),
            "line": int(charted.lines[at]),
            "size": int(sizes[at]) if sizes[at] % 1 == 0 else sizes[at],
            **point,
            "excluded": causes.get(at),
        }


def _rows(charted: Charted) -> Iterator[Record]:
    panel = charted.study.chart.dispersion
    spreads = _points(panel) if panel else iter(())
    for point in _named_points(charted):
        yield point | {f"dispersion_{key}": value for key, value in next(spreads, {}).items()}


def capability_record(found: Capability) -> Record:
    figures = ("mean", "sigma_within", "sigma_overall", "normality_p_value", "stable")
    shares = ("observed_out_of_spec", "expected_out_of_spec", "normal_out_of_spec")
    return {
        **{name: index and index.value for name, index in found.indices.items()},
        "intervals": {name: index and [index.low, index.high] for name, index in found.indices.items()},
        "percentile": found.percentile,
        **asdict(found.spec),
        "readings": found.values.size,
        **{name: getattr(found, name) for name in (*figures, *shares)},
    }
