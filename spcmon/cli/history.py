"""Commands that look at the store: status, alerts, snapshots and notifications."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spcmon.cli import output
from spcmon.cli.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    Format,
    FormatOption,
    FromOption,
    MonitorOption,
    ToOption,
    check_period,
    moment_option,
    opened,
)
from spcmon.errors import SpcmonError
from spcmon.text import plural

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from spcmon.config.schema import Config

ALERT_COLUMNS = ("id", "monitor", "kind", "state", "opened_at", "closed_at", "explanation")
IdArgument = Annotated[int, typer.Argument(metavar="ID")]


@contextmanager
def reading(path: Path, monitor: str | None = None) -> Iterator[tuple["Config", "Connection"]]:
    """A view of the store. A misspelt monitor is an error, since an empty list would pass for good news."""
    from spcmon.store import history

    with opened(path) as (config, store), store.read(bounded=False) as connection:
        configured = {entry.name for entry in config.monitors} | {
            f"sources.{name}" for name in config.sources
        }
        if monitor is not None and monitor not in configured and not history.is_known(connection, monitor):
            raise history.unknown_monitor(connection, monitor)
        yield config, connection


def status(
    monitor: MonitorOption = None, config: ConfigOption = DEFAULT_CONFIG, form: FormatOption = Format.TABLE
) -> None:
    """Show each monitor's state, those that need attention first."""
    from spcmon.store import history
    from spcmon.store.status import overview

    with reading(config, monitor) as (settings, connection):
        rows = overview(connection, settings, monitor=monitor).monitors
        failing = sum(row["error"] is not None for row in history.notifications(connection, unsent=True))
    if form is Format.TABLE:
        rows = [row | {"note": _status_note(row)} for row in rows]
    columns = ("monitor", "state", "readings", "last_reading", "distance", "threshold", "note")
    output.print_rows(
        rows, form, columns, empty="The config has no monitors. Add one, or run `spcmon init URL`."
    )
    if failing:
        output.remark(
            f"{plural(failing, 'notification')} could not be delivered yet: see `spcmon notify list`."
        )


def _status_note(row: dict[str, Any]) -> str:
    parts = [
        row["note"],
        row["learned"],
        row["left_out"] and f"Left out: {output.cell(row['left_out'])}.",
        row["late"] and f"Came late: {row['late']:,}.",
        row["shelved_until"] and f"Shelved until {output.cell(row['shelved_until'])}.",
        row["baseline_from"]
        and f"Baseline: {output.cell(row['baseline_from'])} to {output.cell(row['baseline_to'])}.",
    ]
    return " ".join(part for part in parts if part)


def alerts(
    monitor: MonitorOption = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that are open now.")] = False,
    start: FromOption = None,
    end: ToOption = None,
    at: Annotated[int | None, moment_option("--at", "Only those that were open at this time.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """List alerts, open or not."""
    from spcmon.store import history

    check_period(start, end)
    with reading(config, monitor) as (_, connection):
        rows = history.alerts(
            connection, monitor=monitor, is_open=only_open or None, start=start, end=end, at=at
        )
        output.print_rows(rows, form, ALERT_COLUMNS, empty="No alerts.")


def alert(
    alert_id: IdArgument,
    report: Annotated[
        Path | None, typer.Option("--report", metavar="FILE", help="Also write it as HTML, with charts.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Show one alert, with all that happened to it."""
    from spcmon.store import history

    with opened(config) as (settings, store):
        with store.read() as connection:
            record = history.alert(connection, alert_id)
            events = list(history.events(connection, alert_id=alert_id))
        if report:
            from spcmon.web.report import alert_report

            page = alert_report(settings, store, alert_id)
            with output.new_file(report, "--report") as file:
                file.write(page.encode())
    if form is not Format.TABLE:
        output.print_record(record | {"events": events}, form)
        return
    output.print_record(
        {key: value for key, value in record.items() if key != "explanation" and value is not None}, form
    )
    output.say()
    for event in events:
        event["note"] += f" (Cause: {cause})" if (cause := event["detail"].get("cause")) else ""
    output.print_rows(events, form, ("happened_at", "action", "actor", "note"))


def snapshots(
    monitor: MonitorOption = None,
    start: FromOption = None,
    end: ToOption = None,
    at: Annotated[int | None, moment_option("--at", "Each monitor's last snapshot by this time.")] = None,
    recorded_by: Annotated[
        int | None,
        moment_option("--recorded-by", "Only what had been written by this time on the wall clock."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """List the history of checks. Times are matched with the end of each window."""
    from spcmon.store import history

    check_period(start, end)
    with reading(config, monitor) as (_, connection):
        rows = history.snapshots(
            connection, monitor=monitor, start=start, end=end, at=at, recorded_by=recorded_by
        )
        output.print_rows(rows, form, history.SNAPSHOT_COLUMNS[:-1], empty="No snapshots.")


def snapshot(
    snapshot_id: IdArgument, config: ConfigOption = DEFAULT_CONFIG, form: FormatOption = Format.TABLE
) -> None:
    """Show one snapshot in full: findings, both densities, limits and capability."""
    from spcmon.services.reproduce import inputs_of
    from spcmon.store import history

    with opened(config) as (settings, store):
        with store.read() as connection:
            record = history.snapshot(connection, snapshot_id)
        try:
            inputs = inputs_of(settings, store, snapshot_id)
            record["limits"] = None if inputs.unit else asdict(inputs.summarise())
        except SpcmonError as error:
            record["limits"] = None
            output.remark(f"Limits need the readings, which cannot be had. {error}")
    if form is Format.JSON:
        output.print_record(record, form)
        return
    curves = zip(*(record.pop(key) for key in ("grid", "onset_density", "sunset_density")), strict=True)
    points = [{"error": u, "onset_density": onset, "sunset_density": sunset} for u, onset, sunset in curves]
    if form is Format.CSV:
        output.print_rows(points, form, ())
        return
    findings = [{"finding": kind} | finding for kind, finding in record.pop("findings").items()]
    record["limits"] = {key: value for key, value in (record["limits"] or {}).items() if value is not None}
    output.print_record({key: value for key, value in record.items() if value not in (None, {})}, form)
    output.say()
    output.print_rows(findings, form, ("finding", "drift", "statistic", "threshold", "p_value", "effect"))
    output.say()
    output.say(
        f"Estimated densities of the {record['density_series']}, before any smoothing by the test of shape:"
    )
    _draw_densities(points)


def _draw_densities(points: list[dict[str, float]]) -> None:
    points = [point for point in points if abs(point["error"]) <= 3.5]
    peak = max(max(point["onset_density"], point["sunset_density"]) for point in points) or 1
    middle, stride = len(points) // 2, max(1, len(points) // 26)
    rows = [
        {"error (sd)": f"{point['error']:+.2f}"}
        | {
            key: f"{point[key]:.3f} {'#' * round(24 * point[key] / peak)}"
            for key in ("onset_density", "sunset_density")
        }
        for point in points[middle % stride :: stride]
    ]
    output.print_rows(rows, Format.TABLE, list(rows[0]))


def distance(
    first: IdArgument,
    second: IdArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Give the L2 distance between two snapshots' sunset densities."""
    from spcmon.store import history

    with reading(config) as (_, connection):
        apart = history.distance(connection, first, second)
    words = f"The sunset densities of snapshots {first} and {second} are {apart:.4g} apart."
    output.print_result({"first": first, "second": second, "distance": apart}, form, words)


def notifications(
    unsent: Annotated[bool, typer.Option("--unsent", help="Only those that have not gone out.")] = False,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """List notifications, with their attempts and last error."""
    from spcmon.store import history

    columns = ("id", "alert_id", "destination", "status", "attempts", "sent_at", "due_at", "error")
    with reading(config) as (_, connection):
        output.print_rows(
            history.notifications(connection, unsent=unsent), form, columns, empty="No notifications."
        )
