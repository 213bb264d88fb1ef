"""${VAR} in the config: reading the environment, and which values may go on record."""

import os
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from spcmon.errors import InputError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
# Their variables are insisted on when they are used, so that an auditor needs no password but the store's.
_NEEDED_LATER = re.compile(r"(sources\..+|notify)\.url")
_SECRET_WORD = r"PASS(?:WORD|WD|PHRASE)|PWD|SECRET|TOKEN|CREDENTIAL|APIKEY"
_SECRET_NAME = re.compile(rf"{_SECRET_WORD}|(?:^|_)(?:PASS|PW|KEY|DSN|URL)(?:_|\d|$)", re.IGNORECASE)
# As in a query that logs in to a linked server: dblink('... password=${LINK}').
_SECRET_FOLLOWS = re.compile(rf"(?:{_SECRET_WORD})\W{{0,5}}$", re.IGNORECASE)


def expand(value: Any, key: str, leave: frozenset[str] = frozenset()) -> Any:
    """`value` with its variables read, except for those named in `leave`."""
    if isinstance(value, dict):
        return {name: expand(item, f"{key}.{name}".lstrip("."), leave) for name, item in value.items()}
    if isinstance(value, list):
        return [expand(item, key, leave) for item in value]
    if not isinstance(value, str):
        return value

    def read(match: re.Match[str]) -> str:
        if match[1] in leave or (match[1] not in os.environ and _NEEDED_LATER.fullmatch(key)):
            return match[0]
        if match[1] not in os.environ:
            insist_on_variables(match[0], key)
        # A password may hold @ or /, which would otherwise end that part of the URL.
        in_login = key.endswith("url") and "://" in value[: match.start()] and "@" in value[match.end() :]
        return quote(os.environ[match[1]], safe="") if in_login else os.environ[match[1]]

    return _VARIABLE.sub(read, value)


def insist_on_variables(text: str, key: str) -> None:
    if unset := _VARIABLE.search(text):
        raise InputError(f"{key}: the environment variable {unset[1]} is not set. Set it and try again.")


def variables_in(value: Any) -> list[str]:
    return sorted({match[1] for _, match in _uses(value, "")})


def off_the_record(written: dict[str, Any]) -> frozenset[str]:
    """The variables of a config that the audit trail knows only by name."""
    return frozenset(
        match[1]
        for key, match in _uses(written, "")
        # A value that itself looks like a variable would be read a second time when it is reproduced.
        if _is_secret(key, match) or _VARIABLE.search(os.environ.get(match[1], ""))
    )


def _is_secret(key: str, match: re.Match[str]) -> bool:
    before, after = match.string[: match.start()], match.string[match.end() :]
    if _SECRET_NAME.search(match[1]) or _SECRET_FOLLOWS.search(before[-20:]):
        return True
    if key.startswith("monitors."):
        return "://" in before and "@" in after
    if key.endswith(".url") and key.startswith(("sources.", "store.")):
        # A host or a database may be named after the site, and so may the rows to read.
        return "://" not in before or "@" in after or "?" in before
    return key in ("notify.url", "web.users.password_hash")


def _uses(value: Any, key: str) -> Iterator[tuple[str, re.Match[str]]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _uses(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            yield from _uses(item, key)
    elif isinstance(value, str):
        yield from ((key, match) for match in _VARIABLE.finditer(value))
