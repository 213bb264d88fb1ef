"""`spcmon demo`: the real daemon on a small plant, in a new folder of its own."""

import logging
import socket
import tempfile
import threading
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from spcmon.cli import output
from spcmon.cli.options import Format, FormatOption, UnusedConfigOption, load_config, opened
from spcmon.cli.running import serve_until_stopped
from spcmon.text import plural

_PORT = 8321


def demo(
    once: Annotated[
        bool, typer.Option("--once", help="Say what was found and exit, with no dashboard.")
    ] = False,
    form: FormatOption = Format.TABLE,
    _config: UnusedConfigOption = None,
) -> None:
    """See the whole product at work on a small plant, most of it simulated. Needs no config or network."""
    from spcmon.cli import demo_plant
    from spcmon.daemon import logs
    from spcmon.daemon.once import run_once
    from spcmon.daemon.service import Service
    from spcmon.store import history

    logs.configure(level=logging.WARNING)
    folder = Path(tempfile.mkdtemp(prefix="spcmon-demo-"))
    output.remark(f"Building a small plant in {folder} and checking its history...")
    config, plant = folder / "config.toml", demo_plant.Plant(folder / "plant.db")
    config.write_text(plant.config(_PORT if once else _free_port()), "utf-8")
    plant.build()
    done = run_once(load_config(config))
    if done.errors:
        raise done.errors[0]
    with opened(config) as (_, store), store.read() as connection:
        alerts = list(history.alerts(connection))
    if form is Format.TABLE:
        _tell(demo_plant.ABOUT, alerts, done.checks, config)
    else:
        output.print_record({"config": str(config), "checks": done.checks, "alerts": alerts}, form)
    if once:
        return
    stop = threading.Event()
    threading.Thread(target=plant.keep_running, args=(stop,), daemon=True).start()
    try:
        serve_until_stopped(Service(partial(load_config, config)), welcome=_welcome)
    finally:
        stop.set()


def _tell(about: dict[str, str], alerts: list[dict[str, Any]], checks: int, config: Path) -> None:
    output.say()
    output.say(f"spcmon made {plural(checks, 'check')} on {len(about)} processes.")
    for monitor, description in about.items():
        output.say()
        output.say(monitor)
        output.say(description, "  ")
        own = [alert for alert in alerts if alert["monitor"].partition("/")[0] == monitor]
        for alert in own:
            output.say(
                f"Alert {alert['id']} ({alert['kind']}, {alert['state']}): {alert['explanation']}", "  "
            )
        if not own:
            output.say("No alert.", "  ")
    drawn = next((alert["snapshot_id"] for alert in alerts if alert["kind"] == "shape"), 1)
    output.say()
    output.say("What to try next:")
    for command, purpose in (
        (f"status --config {config}", "each monitor's state"),
        (f"snapshot {drawn} --config {config}", "the two densities behind an alert"),
        (f"capability simulated-shaft-diameter --config {config}", "Cp, Cpk, Pp and Ppk"),
        ("analyze FILE --value COLUMN", "did something change in a file of yours?"),
        ("init URL", "write a config for your own database"),
    ):
        print(f"  {output.program()} {command}  # {purpose}")


def _welcome(link: str) -> None:
    print(
        f"\nOpen the dashboard, signed in as a guest:\n\n  {link}\n\nNew readings keep coming. Ctrl-C stops.",
        flush=True,
    )


def _free_port() -> int:
    try:
        probe = socket.create_server(("127.0.0.1", _PORT))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return int(probe.getsockname()[1])
