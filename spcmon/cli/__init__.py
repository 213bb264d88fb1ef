"""The command line: parse, call, present. Commands import what is heavy when they run."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from spcmon import __version__
from spcmon.cli import (
    actions,
    analyzing,
    audit,
    capability,
    charting,
    demo,
    history,
    importing,
    running,
    setup,
    web,
)
from spcmon.cli.output import remark
from spcmon.cli.repeats import EachOptionOnce
from spcmon.errors import SpcmonError


def _group(about: str, *commands: Callable[..., None], **renamed: Callable[..., None]) -> typer.Typer:
    group = typer.Typer(
        help=about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for command in commands:
        group.command(cls=EachOptionOnce)(command)
    for name, command in renamed.items():
        group.command(name.rstrip("_"), cls=EachOptionOnce)(command)
    return group


app = _group(
    "Statistical process control that notices when a process's errors change shape. Start with: spcmon demo",
    *(demo.demo, setup.init, setup.check, running.run, running.replay, web.serve, web.user),
    *(history.status, history.alerts, history.alert, history.snapshots, history.snapshot, history.distance),
    *(actions.ack, actions.shelve, actions.baseline, actions.retire, analyzing.analyze, charting.chart),
    capability=capability.capability,
    import_=importing.import_file,
)
_AUDIT = (audit.verify, audit.head, audit.reproduce, audit.export, audit.events, audit.settings, audit.prune)
app.add_typer(_group("Verify, reproduce, export and prune the audit trail.", *_AUDIT), name="audit")
app.add_typer(
    _group("Test destinations, and see what was sent.", test=setup.notify_test, list=history.notifications),
    name="notify",
)
app.add_typer(_group("Look after the store.", setup.upgrade), name="db")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"spcmon {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Before numpy loads: its matrices here are small, and idle BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Or Python would end by searching all of scipy and SQLAlchemy for reference cycles, which takes 0.4 s.
    atexit.register(gc.freeze)
    # A service may be started with either stream closed.
    sys.stdout, sys.stderr = (stream or Path(os.devnull).open("w") for stream in (sys.stdout, sys.stderr))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        app(prog_name="spcmon")
    except SpcmonError as error:
        for line in str(error).split("\n"):
            remark(f"spcmon: {line}")
        sys.exit(error.exit_code)
    except OSError as error:
        remark(f"spcmon: {error.filename or 'input or output'}: {error.strerror or error}.")
        sys.exit(1)
    except Exception as error:
        if os.environ.get("SPCMON_DEBUG"):
            raise
        remark(
            f"spcmon: unexpected {type(error).__name__}: {error}. Please report this; SPCMON_DEBUG=1 shows where."
        )
        sys.exit(1)
