"""`serve` and `user`: the web pages alone, and who may see them."""

import getpass
import json
import logging
import sys
import time
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spcmon.cli import output, signals
from spcmon.cli.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    Format,
    FormatOption,
    UnusedConfigOption,
    load_config,
)
from spcmon.errors import InputError

if TYPE_CHECKING:
    from spcmon.config.schema import Config

log = logging.getLogger(__name__)

_SHORTEST_PASSWORD, _LONGEST_PASSWORD = 8, 1000


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


def serve(config: ConfigOption = DEFAULT_CONFIG, form: FormatOption = Format.TABLE) -> None:
    """Serve the web pages without running any checks. SIGTERM stops it, and SIGHUP reloads the config."""
    asked: set[str] = set()
    reload = partial(asked.add, "reload")
    signals.handle(stop=signals.exit_now, reload=reload)
    from spcmon.daemon import logs, reloading
    from spcmon.database import DatabaseError
    from spcmon.store.connection import Store
    from spcmon.web.server import serving

    logs.configure()
    settings = load_config(config)
    with Store(settings.store) as store:
        try:
            store.upgrade()
        except DatabaseError as error:
            log.error("%s The pages will say so until it is back.", error)
        with serving(lambda: settings, store) as address:
            signals.handle(stop=signals.or_exit(partial(asked.add, "stop")), reload=reload)
            output.print_result({"url": address}, form, f"The dashboard is at {address}. Ctrl-C stops.")
            sys.stdout.flush()
            while "stop" not in asked:
                time.sleep(0.1)
                if "reload" in asked:
                    asked.remove("reload")
                    with reloading.attempt():
                        settings = _reloaded(config, settings)


def _reloaded(path: Path, old: "Config") -> "Config":
    from spcmon.config.schema import Web
    from spcmon.daemon.reloading import require_unchanged

    new = load_config(path)
    require_unchanged("[store]", new.store, old.store)
    # `serve` listens even without a [web] section.
    require_unchanged("web.listen", (new.web or Web()).listen, (old.web or Web()).listen)
    return new


def user(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="It goes into the audit trail with each action.")
    ],
    role: Annotated[
        Role, typer.Option("--role", help="Operators can act; viewers only read.")
    ] = Role.OPERATOR,
    form: FormatOption = Format.TABLE,
    _config: UnusedConfigOption = None,
) -> None:
    """Print a [[web.users]] section for the config. Asks for the password, or reads it from stdin."""
    from pydantic import ValidationError

    from spcmon.config.schema import User
    from spcmon.web import passwords

    try:
        User(name=name, password_hash=passwords.DUMMY_HASH)
    except ValidationError as error:
        raise InputError(f"NAME: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    section = {"name": name, "role": role.value, "password_hash": passwords.hash_password(_password())}
    if form is not Format.TABLE:
        output.print_record(section, form)
        return
    print("\n[[web.users]]")
    for key, value in section.items():
        print(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    output.remark("Add this to the end of the config, then restart spcmon or send it SIGHUP.")


def _password() -> str:
    if sys.stdin.isatty():
        password = getpass.getpass("Password: ")
        if getpass.getpass("Once more: ") != password:
            raise InputError("The two passwords differ. Try again.")
    else:
        try:
            password = sys.stdin.buffer.readline(8 * _LONGEST_PASSWORD).decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise InputError(
                "The password on stdin is not UTF-8 text. Type it at the prompt instead."
            ) from None
    if not _SHORTEST_PASSWORD <= len(password) <= _LONGEST_PASSWORD:
        raise InputError(f"A password needs {_SHORTEST_PASSWORD} to {_LONGEST_PASSWORD:,} characters.")
    return password
