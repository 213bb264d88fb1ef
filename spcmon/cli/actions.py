"""A person's actions: ack, shelve, baseline and retire."""

from typing import TYPE_CHECKING, Annotated

import typer

from spcmon import times
from spcmon.cli import output
from spcmon.cli.history import IdArgument
from spcmon.cli.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    Format,
    FormatOption,
    FromOption,
    NoteOption,
    ToOption,
    check_period,
    opened,
)
from spcmon.errors import InputError

if TYPE_CHECKING:
    from spcmon.config.schema import Config
    from spcmon.monitoring.readings import Readings
    from spcmon.store.actions import Signature
    from spcmon.store.connection import Store

UserOption = Annotated[
    str | None, typer.Option("--user", metavar="NAME", help="Who acts, if not your login name.")
]
Target = Annotated[
    str, typer.Argument(metavar="MONITOR", help="A monitor's name, or the id of one of its alerts.")
]


def signed(user: str | None, note: str) -> "Signature":
    from spcmon.store.actions import Signature
    from spcmon.store.journal import login_name

    # Nobody vouches for --user, so the trail also says who was logged in.
    return Signature(
        f"{user} (logged in as {login_name()})" if user and user != login_name() else login_name(), note
    )


def ack(
    alert_id: IdArgument,
    note: NoteOption,
    cause: Annotated[
        str | None, typer.Option("--cause", metavar="TEXT", help="What caused it, if known.")
    ] = None,
    normal: Annotated[
        bool,
        typer.Option("--normal", help="This is normal behaviour: close the alert, and keep its like quiet."),
    ] = False,
    user: UserOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Acknowledge an alert. It stays open until the process recovers, unless you call it --normal."""
    from spcmon.store import actions, history

    with opened(config) as (settings, store):
        if normal:
            actions.teach(store, settings, alert_id, signed(user, note), cause)
        else:
            actions.acknowledge(store, alert_id, signed(user, note), cause)
        with store.read() as connection:
            alert = history.alert(connection, alert_id)
    done = (
        f"has already closed as {alert['state']}; your note was added"
        if alert["closed_at"]
        else "is acknowledged"
    )
    if normal:
        done = "is closed, and the monitor takes its like as normal from now on"
    output.print_result(alert, form, f"Alert {alert_id} on {alert['monitor']} {done}.")


def shelve(
    target: Target,
    note: NoteOption,
    length: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="How long, like 8h or 3d.")
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="End the shelf now.")] = False,
    user: UserOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Hold a monitor's notifications for a while. It is still checked and recorded."""
    from spcmon.store import actions

    if (length is None) != clear:
        raise InputError("Say either how long, like --for 8h, or --clear.")
    with opened(config) as (_, store):
        monitor = _monitor(store, target)
        end = actions.shelve(
            store, monitor, None if length is None else times.parse_duration(length), signed(user, note)
        )
    words = (
        f"{monitor} is shelved until {times.in_words(end)}." if end else f"{monitor} is no longer shelved."
    )
    output.print_result({"monitor": monitor, "shelved_until": end and times.iso(end)}, form, words)


def baseline(
    target: Target,
    note: NoteOption,
    start: FromOption = None,
    end: ToOption = None,
    clear: Annotated[bool, typer.Option("--clear", help="Go back to a rolling onset.")] = False,
    user: UserOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Accept the process as it is now as the baseline, or pin a known good period with --from and --to.

    Either way the monitor's open drift alerts close as accepted.
    """
    from spcmon.store import actions

    check_period(start, end)
    if (start is None) != (end is None) or (clear and start is not None):
        raise InputError("Give both --from and --to, or --clear, or neither to accept the present state.")
    by = signed(user, note)
    with opened(config) as (settings, store):
        monitor = _monitor(store, target)
        if clear:
            changes, words = actions.unpin(store, settings, monitor, by), "has a rolling onset again."
        elif start is None or end is None:
            changes, words = (
                actions.accept(store, settings, monitor, by),
                "takes its present state as normal from now on.",
            )
        else:
            changes = actions.pin(
                store, settings, monitor, _read_period(settings, store, monitor, start, end), by
            )
            words = "is now compared with {readings:,} readings, from {from} to {to}.".format_map(
                changes[-1].detail
            )
    closed = [change.kind for change in changes if change.kind]
    words += "".join(f" Its {kind} alert is closed." for kind in closed)
    output.print_result(
        {"monitor": monitor, "closed": closed} | changes[-1].detail, form, f"{monitor} {words}"
    )


def retire(
    target: Target,
    note: NoteOption,
    user: UserOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Close all alerts of a monitor that is gone for good. Its history stays, and new readings revive it."""
    from spcmon.store import actions

    with opened(config) as (settings, store):
        monitor = _monitor(store, target)
        actions.retire(store, settings, monitor, signed(user, note))
    output.print_result({"monitor": monitor}, form, f"{monitor} is retired.")


def _monitor(store: "Store", target: str) -> str:
    from spcmon.store import history

    with store.read() as connection:
        if history.is_known(connection, target):
            return target
        if target.isdecimal():
            return str(history.alert(connection, int(target))["monitor"])
        raise history.unknown_monitor(connection, target)


def _read_period(config: "Config", store: "Store", monitor: str, start: int, end: int) -> "Readings":
    from spcmon.daemon.feeds import Feeds
    from spcmon.store import actions

    with store.read() as connection:
        state = actions.saved_monitor(connection, monitor).state
    with Feeds(config) as feeds:
        return (
            feeds.open(actions.configured(config, monitor), state.pace)
            .between([state.tag], start, end)[state.tag]
            .readings
        )
