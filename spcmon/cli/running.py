"""`run` and `replay`."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from spcmon.cli import output, signals
from spcmon.cli.history import ALERT_COLUMNS
from spcmon.cli.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    Format,
    FormatOption,
    FromOption,
    MonitorOption,
    ToOption,
    check_period,
    load_config,
)
from spcmon.errors import InputError, SpcmonError, suggest
from spcmon.text import plural

if TYPE_CHECKING:
    from spcmon.config.schema import Config
    from spcmon.daemon.service import Service
    from spcmon.services.replay import Total

log = logging.getLogger(__name__)


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def run(
    once: Annotated[bool, typer.Option("--once", help="Do what is due, then exit.")] = False,
    log_format: Annotated[
        LogFormat, typer.Option("--log-format", help="How to write the log.")
    ] = LogFormat.TEXT,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """Run the daemon. SIGTERM stops it, and SIGHUP reloads the config."""
    signals.handle(stop=signals.exit_now)
    from spcmon.daemon import logs

    logs.configure(as_json=log_format is LogFormat.JSON)
    try:
        if once:
            _run_once(load_config(config), form)
        else:
            from spcmon.daemon.service import Service

            serve_until_stopped(Service(partial(load_config, config)))
    except SpcmonError as error:
        if log_format is LogFormat.TEXT:
            raise
        log.error("%s", error, extra={"throttle": False})
        raise typer.Exit(error.exit_code) from None


def serve_until_stopped(service: "Service", *, welcome: Callable[[str], None] | None = None) -> None:
    """With `welcome`, the pages have a guest, and it is called with the link that signs them in."""
    signals.handle(
        stop=signals.or_exit(partial(setattr, service, "stopping", True)),
        reload=partial(setattr, service, "reloading", True),
    )
    with ExitStack() as stack:

        def start_web() -> None:
            if service.config.web:
                from spcmon.web.server import serving

                pages = serving(
                    lambda: service.config, service.store, service.vitals, guest=welcome is not None
                )
                link = stack.enter_context(pages)
                (welcome or partial(log.info, "The dashboard is at %s"))(link)

        ended = service.run(start_web)
    if not ended:
        # A thread is stuck in a driver, and Python would wait for it. What it was doing is not committed.
        os._exit(0)


def _run_once(config: "Config", form: Format) -> None:
    from spcmon.daemon.once import run_once

    done = run_once(config, on_stop=lambda halt: signals.handle(stop=signals.or_exit(halt)))
    record = {
        "monitors": done.monitors,
        "checks": done.checks,
        "errors": list(dict.fromkeys(map(str, done.errors))),
    }
    output.print_result(
        record, form, f"Made {plural(done.checks, 'check')} on {plural(done.monitors, 'monitor')}."
    )
    raise typer.Exit(max((error.exit_code for error in done.errors), default=0))


def replay(
    start: FromOption = None,
    end: ToOption = None,
    monitor: MonitorOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    form: FormatOption = Format.TABLE,
) -> None:
    """List the alerts that the config would have raised on past readings. Writes and sends nothing."""
    from spcmon.daemon import logs
    from spcmon.daemon.cluster import open_engine
    from spcmon.daemon.memory import collect_seldom

    collect_seldom()
    check_period(start, end)
    logs.configure(level=logging.WARNING)
    settings = load_config(config)
    if monitor:
        settings = only(settings, monitor)
    with closing(open_engine(settings, eager=True)) as engine, output.progress() as bar:
        from spcmon.services.replay import replay as replay_history  # while a worker starts

        task = bar.add_task("Replaying", total=1)
        done = replay_history(settings, start, end, lambda share: bar.update(task, completed=share), engine)
    judged = any(total.readings for total in done.totals)
    output.print_rows(
        done.alerts, form, ALERT_COLUMNS, empty="No alerts." if judged else "Too few readings for a check."
    )
    output.remark(
        f"{plural(len(done.alerts), 'alert')} in {plural(done.checks, 'check')}. Nothing was written or sent."
    )
    for total in done.totals:
        output.remark(_total_in_words(total))


def _total_in_words(total: "Total") -> str:
    if not total.readings:
        return f"{total.monitor}: too few readings for a check."
    share = "under 0.1%" if 0 < total.share_in_alert < 0.001 else f"{total.share_in_alert:.1%}"
    budget = f"{total.budget:,.0f}" if total.budget >= 10 else f"{max(total.budget, 1e-4):.2g}"
    return (
        f"{total.monitor}: {plural(total.alerts, 'alert')} in {plural(total.readings, 'reading')}, in alert {share} "
        f"of the time. The budget allows {'at most ' * (total.budget < 1e-4)}{budget} false "
        + ("alert" if budget == "1" else "alerts")
        + ("." if total.enough_history else ", but there is too little history to back it.")
    )


def only(config: "Config", entry_name: str) -> "Config":
    names = [entry.name for entry in config.monitors]
    if entry_name not in names:
        raise InputError(f"--monitor: the config has no monitor {entry_name!r}. {suggest(entry_name, names)}")
    return config.model_copy(update={"monitors": [config.monitors[names.index(entry_name)]]})
