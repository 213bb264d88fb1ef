"""`import`: loading an exported file into the store."""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spcmon import times
from spcmon.cli import file_options as reading
from spcmon.cli import output
from spcmon.cli.options import DEFAULT_CONFIG, ConfigOption, Format, FormatOption, load_config
from spcmon.errors import InputError
from spcmon.text import plural, some

if TYPE_CHECKING:
    from spcmon.config.schema import Config
    from spcmon.files import Chunk, Export, Options, Report
    from spcmon.store.series import Loaded
    from spcmon.store.spool import Values


@reading.with_options
def import_file(
    options: "Options",
    file: reading.FileArgument,
    value: Annotated[
        list[str] | None,
        typer.Option("--value", metavar="COL", help="Only this column or tag. May be repeated."),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option("--label", metavar="COL", help="Also this text, such as the product. May be repeated."),
    ] = None,
    prefix: Annotated[
        str,
        typer.Option(
            "--prefix", metavar="TEXT", help="Put this before each series name.", show_default=False
        ),
    ] = "",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the readings instead. Needs no config.")
    ] = False,
    keep_stored: Annotated[
        bool, typer.Option("--keep-stored", help="Pass over readings that differ from stored ones.")
    ] = False,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Load an exported file into the store. Importing it again doubles nothing."""
    if not prefix.isprintable():
        raise InputError("--prefix must not hold control characters.")
    options = replace(options, values=tuple(value or ()), labels=tuple(label or ()), numbered=True)
    if dry_run:
        _preview(file, options, prefix, form)
    else:
        _show_loaded(file, *_load(file, options, prefix, config, keep_stored), form)


def _preview(file: Path, options: "Options", prefix: str, form: Format) -> None:
    from spcmon.files import open_export

    with ExitStack() as stack:
        with reading.stages() as stage:
            export = _timed(stack.enter_context(open_export(file, options, stage("Looking over"))))
            # A fault on the last line must not leave half a list on stdout.
            total = sum(len(chunk.times) for chunk in export.chunks(stage("Reading")))
        output.print_rows(_readings(export, prefix), form, ["series", "time", "value"])
    reading.tell(export.report)
    _offer_labels(export, options)
    output.remark(
        f"{plural(total, 'reading')} in {len(export.report.readings):,} series. Nothing was stored."
    )


def _readings(export: "Export", prefix: str) -> Iterator[dict[str, Any]]:
    for chunk in export.chunks():
        for moment, value in zip(chunk.times.tolist(), chunk.values.tolist(), strict=True):
            when = times.as_number(moment) or times.iso(moment)
            yield {
                "series": prefix + chunk.series,
                "time": when,
                "value": chunk.labels[int(value)] if chunk.labels else value,
            }


def _offer_labels(export: "Export", options: "Options") -> None:
    if export.wordy and not options.values:
        flags = " ".join(f"--label {shlex.quote(name)}" for name in export.wordy[:5])
        output.remark(f"Text was passed over. To use it for a monitor's mode, running or wear, add {flags}")


def _expected_labels(config: "Config", prefix: str) -> tuple[str, ...]:
    """Those that the store has or the config names. Without them, later readings would get the last label."""
    from spcmon.config.schema import Source
    from spcmon.daemon.imported import ids_of
    from spcmon.sources.columns import wanted_columns
    from spcmon.sources.plant import Plant

    wanted = (one for entry in config.monitors if entry.is_imported for one in wanted_columns(entry).values())
    with closing(Plant(Source(url=config.store.url), "store")) as store:
        names = {*ids_of(store)[1], *(str(one.column) for one in wanted if one.cells != "number")}
    return tuple(sorted(name.removeprefix(prefix) for name in names if name.startswith(prefix)))


def _coded(chunk: "Chunk", labels: dict[int, str]) -> "Values":
    """A label's code follows from its text alone, so it is the same in every file. Adds to `labels`."""
    import numpy as np

    from spcmon.sources.labels import code_of

    used, places = np.unique(chunk.values.astype(int), return_inverse=True)
    codes = {int(code_of(chunk.labels[at])): chunk.labels[at] for at in used.tolist()}
    labels |= codes
    return np.array(list(codes), float)[places]


def _load(
    file: Path, options: "Options", prefix: str, config: Path, keep_stored: bool
) -> tuple["Report", list["Loaded"], list[str]]:
    """Also gives the series that hold labels."""
    from spcmon.files import open_export
    from spcmon.store import series
    from spcmon.store.connection import open_store
    from spcmon.store.journal import login_name

    settings, labels = load_config(config), defaultdict[str, dict[int, str]](dict)
    options = replace(options, labels_if_text=_expected_labels(settings, prefix))
    with (
        reading.stages() as stage,
        open_export(file, options, stage("Looking over")) as export,
        series.spooled(
            (
                prefix + chunk.series,
                chunk.times,
                _coded(chunk, labels[prefix + chunk.series]) if chunk.labels else chunk.values,
            )
            for chunk in _timed(export).chunks(stage("Reading"))
        ) as spool,
        open_store(settings.store) as store,
    ):
        report = export.report
        origin = series.Origin(file.name, report.sha256, login_name(), reading.as_record(report))
        units = {prefix + name: unit for name, unit in report.units.items()}
        zone = export.zone.key if export.zone and export.zone.key not in ("UTC", "Etc/UTC") else None
        loaded = series.load(
            store,
            spool,
            origin,
            units=units,
            labels=labels,
            zone=zone,
            keep_stored=keep_stored,
            progress=stage("Storing"),
        )
    reading.tell(report)
    _offer_labels(export, options)
    return report, loaded, list(labels)


def _timed(export: "Export") -> "Export":
    if not export.timed:
        raise InputError(
            f"{export.path}: no column holds dates, and a stored reading needs one. Name the column of "
            "times or part numbers with --time, or use `spcmon analyze`, which goes by the order of the rows."
        )
    return export


def _show_loaded(
    file: Path, report: "Report", loaded: list["Loaded"], worded: list[str], form: Format
) -> None:
    rows = list(map(asdict, loaded))
    sums = {key: sum(row[key] for row in rows) for key in ("new", "already_there", "conflicting")}
    if form is Format.JSON:
        record = {"file": file.name, "sha256": report.sha256, **sums, "series": rows}
        record |= {"labels": worded} if worded else {}
        output.print_record(record | reading.as_record(report), form)
    else:
        output.print_rows(rows, form, ["series", "unit", "new", "already_there", "conflicting"])
    tell = output.say if form is Format.TABLE else output.remark
    tell("")
    tell(f"Imported {plural(sums['new'], 'new reading')}; {sums['already_there']:,} already there.")
    if sums["conflicting"]:
        tell(f"Passed over {plural(sums['conflicting'], 'reading')} for which the store has another value.")
    if worded:
        tell(f"Stored as labels, for a monitor's mode, running or wear: {some(worded[:8], len(worded))}.")
    if not (loaded := [one for one in loaded if one.series not in worded]):
        return
    # Escapes in JSON are also escapes in TOML.
    name, series = (
        json.dumps(text, ensure_ascii=False) for text in (loaded[0].series[:120], loaded[0].series)
    )
    for line in (
        "To monitor a series, add this to the config, then try `spcmon replay` or start `spcmon run`:",
        "  [[monitors]]",
        f"  name = {name}",
        f"  series = {series}",
        '  start = "earliest"',
    ):
        output.remark(line)
