"""Getting set up: init, check, db upgrade and notify test."""

import logging
from typing import Annotated

import typer

from spcmon.cli import output
from spcmon.cli.options import DEFAULT_CONFIG, ConfigOption, Format, FormatOption, MonitorOption, load_config
from spcmon.cli.running import only
from spcmon.errors import InputError, SpcmonError, suggest
from spcmon.text import plural


def init(
    url: Annotated[
        str | None, typer.Argument(metavar="[URL]", help="The plant's database, or a SQLite file.")
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option("--table", metavar="NAME", help="Only this table or view. May be repeated."),
    ] = None,
    timezone: Annotated[
        str, typer.Option("--timezone", metavar="ZONE", help="Of times stored without one.")
    ] = "UTC",
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Write a config: for the tables of a database, or without a URL an example to edit."""
    from spcmon.config.draft import example
    from spcmon.services.drafting import draft_config

    if config.exists():
        raise InputError(f"{config} exists and was left as it is. Name a new file with --config.")
    if table and url is None:
        raise InputError("--table needs the URL of the database too.")
    text, remarks = (example(), []) if url is None else draft_config(url, table or [], timezone)
    with output.new_file(config, "--config", private=url is not None) as file:
        file.write(text.encode())
    for line in remarks:
        output.remark(line)
    count, flag = text.count("\n[[monitors]]"), "" if config == DEFAULT_CONFIG else f" --config {config}"
    words = f"Wrote {config}, with {plural(count, '[[monitors]] section')}. Look it over, then try: spcmon check{flag}"
    output.print_result({"config": str(config), "monitors": count}, form, words)


def check(
    monitor: MonitorOption = None, config: ConfigOption = DEFAULT_CONFIG, form: FormatOption = Format.TABLE
) -> None:
    """Try the config: what each monitor would read, anything odd, and keys that would help. Writes nothing."""
    from spcmon.cli.check_output import say_monitors
    from spcmon.daemon import logs
    from spcmon.services.check import check_config, idle_routes

    logs.configure(level=logging.WARNING)
    settings = load_config(config)
    rows, errors = check_config(only(settings, monitor) if monitor else settings)
    if form is Format.TABLE:
        say_monitors(rows)
        if not errors:
            output.say(
                f"The config works: {plural(len(rows), 'monitor')}."
                + " Start them with: spcmon run" * bool(rows)
            )
    else:
        output.print_rows(rows, form, ("monitor",))
    for warning in () if monitor or errors else idle_routes(settings, rows):
        output.remark(f"Note: {warning}")
    for message in dict.fromkeys(map(str, errors)):
        output.remark(f"spcmon: {message}")
    raise typer.Exit(max((error.exit_code for error in errors), default=0))


def upgrade(config: ConfigOption = DEFAULT_CONFIG, form: FormatOption = Format.TABLE) -> None:
    """Create the store, or bring it up to this version's format."""
    from spcmon.store.connection import Store

    with Store(load_config(config).store) as store:
        before, after = store.upgrade()
    done = (
        "was created with"
        if before is None
        else "already has"
        if before == after
        else f"went from {before} to"
    )
    output.print_result({"before": before, "after": after}, form, f"The store {done} format {after}.")


def notify_test(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="One destination; by default all.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Send a test message."""
    from spcmon.daemon import logs
    from spcmon.daemon.delivery import send

    logs.configure(level=logging.WARNING)
    known = {destination.name: destination for destination in load_config(config).notify}
    if not known:
        raise InputError(f"{config} has no [[notify]] section. Add one with a name and a url.")
    if name is not None and name not in known:
        raise InputError(f"There is no destination {name!r}. {suggest(name, known)}")
    body = "This is a test. Alerts from spcmon will arrive this way."
    errors = {each: send(known[each], "spcmon: test message", body) for each in ([name] if name else known)}
    rows = [{"destination": each, "sent": not error, "error": error} for each, error in errors.items()]
    output.print_rows(rows, form, ("destination", "sent", "error"))
    if any(errors.values()):
        raise SpcmonError("Not every message went out. Check the url, and that the service is up.")
