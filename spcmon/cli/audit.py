"""`audit`: verify, reproduce, export and prune."""

from pathlib import Path
from typing import Annotated

import typer

from spcmon import times
from spcmon.cli import output
from spcmon.cli.actions import UserOption, signed
from spcmon.cli.history import IdArgument, reading
from spcmon.cli.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    Format,
    FormatOption,
    FromOption,
    MonitorOption,
    NoteOption,
    ToOption,
    check_period,
    load_config,
    moment_option,
    opened,
)
from spcmon.errors import InputError
from spcmon.text import plural


def verify(
    kept: Annotated[
        str | None, typer.Option("--head", metavar="HEAD", help="A head that you kept elsewhere.")
    ] = None,
    bundle: Annotated[
        Path | None, typer.Option("--bundle", metavar="FILE", help="Verify an export, with no store.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Check that no record was edited, removed or inserted. Exits 1 and names the first that was."""
    from spcmon.store import verify as trail
    from spcmon.store.bundle import verify_bundle
    from spcmon.store.connection import existing_store
    from spcmon.store.walk import Broken, Head

    kept_head = None if kept is None else Head.parse(kept)
    try:
        if bundle:
            walk = verify_bundle(bundle, kept_head)
        else:
            with existing_store(load_config(config).store) as store, store.read(bounded=False) as connection:
                walk = trail.verify(connection, kept_head)
    except Broken as fault:
        record = {"intact": False, "record": fault.record, "id": fault.record_id, "problem": fault.problem}
        record |= {} if fault.kind is None else {"kind": fault.kind}
        output.print_result(record, form, f"The audit trail is broken: {fault}")
        raise typer.Exit(1) from None
    words = f"Intact: {plural(sum(walk.counts.values()), 'record')}"
    words += ", and the head you kept is among them." if kept_head else "."
    output.print_result(
        {"intact": True, "records": walk.counts, "head": str(walk.head)}, form, f"{words} Head: {walk.head}"
    )


def head(config: ConfigOption = DEFAULT_CONFIG, form: FormatOption = Format.TABLE) -> None:
    """Print the head of the chain. Keep it where those who can write to the store cannot."""
    from spcmon.store.verify import head_of

    with reading(config) as (_, connection):
        end = str(head_of(connection))
    output.print_result({"head": end}, form, end)


def reproduce(
    snapshot_id: IdArgument, config: ConfigOption = DEFAULT_CONFIG, form: FormatOption = Format.TABLE
) -> None:
    """Recompute a snapshot from its readings, settings and seed.

    Exits 0 if it agrees, 1 if it disagrees, and 3 if it cannot be reproduced.
    """
    from spcmon.services.reproduce import reproduce as recompute

    with opened(config) as (settings, store):
        result = recompute(settings, store, snapshot_id)
    if result.obstacle:
        words = f"Cannot reproduce snapshot {snapshot_id}, which says nothing against it. {result.obstacle}"
    else:
        verdict = f"does not agree. {'; '.join(result.differences)}" if result.differences else "agrees"
        words = (
            f"Snapshot {snapshot_id}, recomputed from the readings in the {result.readings_from}, {verdict}."
        )
    record = {
        "id": snapshot_id,
        "outcome": result.outcome,
        "agrees": None if result.obstacle else not result.differences,
        "readings_from": result.readings_from,
        "differences": result.differences,
        "reason": result.obstacle,
    }
    output.print_result(record, form, words)
    raise typer.Exit({"agrees": 0, "disagrees": 1, "cannot_reproduce": 3}[result.outcome])


def export(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="By default spcmon-audit-TIME.zip.")
    ] = None,
    monitor: MonitorOption = None,
    start: FromOption = None,
    end: ToOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Write a period's snapshots, events, settings and evidence to a zip file that verifies on its own."""
    from spcmon.store import bundle

    check_period(start, end)
    file = file or Path(f"spcmon-audit-{times.to_datetime(times.now()):%Y%m%dT%H%M%SZ}.zip")
    with reading(config, monitor) as (_, connection), output.new_file(file, "FILE") as out:
        manifest = bundle.export(connection, out, monitor=monitor, start=start, end=end)
    counts = " and ".join(plural(manifest["counts"].get(kind, 0), kind) for kind in ("snapshot", "event"))
    words = f"Wrote {counts} to {file}. Check it anywhere with: spcmon audit verify --bundle {file}"
    output.print_result({"file": str(file)} | manifest, form, words)
    bundle.check_store_was_intact(manifest)


def events(
    monitor: MonitorOption = None,
    start: FromOption = None,
    end: ToOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """List what happened to alerts and baselines, and what people did."""
    from spcmon.store import history

    check_period(start, end)
    with reading(config, monitor) as (_, connection):
        rows = history.events(connection, monitor=monitor, start=start, end=end)
        columns = ("id", "happened_at", "monitor", "alert_id", "action", "actor", "note")
        output.print_rows(rows, form, columns, empty="No events.")


def settings(
    monitor: MonitorOption = None, config: ConfigOption = DEFAULT_CONFIG, form: FormatOption = Format.TABLE
) -> None:
    """List every version of the monitors' settings."""
    from spcmon.store import history

    with reading(config, monitor) as (_, connection):
        rows = history.settings(connection, monitor=monitor)
        output.print_rows(
            rows, form, ("id", "recorded_at", "entry", "actor", "settings"), empty="None recorded yet."
        )


def prune(
    before: Annotated[int, moment_option("--before", "Snapshots whose windows end before this time.")],
    note: NoteOption,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count them.")] = False,
    user: UserOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Delete old, quiet snapshots for good. The evidence of alerts stays, and the pruning is recorded."""
    from spcmon.store import pruning

    if before > times.now():
        raise InputError(f"--before {times.iso(before)} is in the future. Check the year.")
    by = signed(user, note)
    with opened(config) as (_, store):
        count = pruning.count_prunable(store, before) if dry_run else pruning.prune(store, before, by)
    words = f"{'Would prune' if dry_run else 'Pruned'} {plural(count, 'snapshot')}."
    output.print_result({"snapshots": count, "dry_run": dry_run}, form, words)
