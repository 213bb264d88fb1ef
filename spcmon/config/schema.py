"""The sections of the config, with their defaults and constraints. docs/configuration.md explains them."""

import math
import re
from contextlib import suppress
from datetime import date, datetime
from functools import cache
from ipaddress import ip_address
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, field_validator, model_validator

from spcmon import times
from spcmon.config.entry import Monitor
from spcmon.config.fields import Count, Duration, Name, Secret, Section
from spcmon.errors import InputError, suggest


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@cache
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def zone_named(name: str) -> ZoneInfo | None:
    known = _zones().get(name.casefold())
    return ZoneInfo(known) if known else None


def _zone(name: str) -> str:
    # The zone's own spelling, since some file systems would find "utc" and others would not.
    name = _zones().get(name.casefold(), name)
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, ["UTC", "Europe/Berlin", *sorted(_zones().values())])
        raise ValueError(f"{name!r} is not a time zone. {hint}") from None
    return name


Zone = Annotated[str, AfterValidator(_zone)]


class Source(Section):
    url: Secret
    timezone: Zone = "UTC"
    timeout: Duration = 30 * times.SECOND


class Store(Section):
    url: Secret = "sqlite:///spcmon.db"
    timeout: Duration = 30 * times.SECOND
    keep_snapshots: Duration | None = None


class User(Section):
    name: Name
    password_hash: Secret
    role: Literal["viewer", "operator"] = "viewer"

    @field_validator("name")
    @classmethod
    def _fits_basic_authentication(cls, name: str) -> str:
        if ":" in name or name != name.strip():
            raise ValueError("a user's name cannot hold a colon, or start or end with a space.")
        return name

    @field_validator("password_hash")
    @classmethod
    def _hash(cls, text: str) -> str:
        # The text is never quoted back: it may be a password, pasted in by mistake.
        if not re.fullmatch(r"scrypt:(16384|32768|65536|131072):8:[1-9]:[0-9a-f]{32}:[0-9a-f]{64}", text):
            raise ValueError("this is not a password hash. Paste in the one that `spcmon user NAME` prints.")
        return text


_OWN_PATHS = (
    *("alerts", "api", "audit", "healthz", "metrics", "monitor", "openapi.json"),
    *("review", "sign-in", "sign-out", "snapshots", "static", "try"),
)


class Web(Section):
    listen: str = "127.0.0.1:8321"
    url: str | None = None
    display_timezone: Zone | None = None
    users: list[User] = []

    @model_validator(mode="before")
    @classmethod
    def _not_the_sources_zone(cls, keys: Any) -> Any:
        # The usual advice would send it to the source, where it would move every reading.
        if isinstance(keys, dict) and "timezone" in keys:
            raise ValueError("the zone in which times are shown is called display_timezone. Rename timezone.")
        return keys

    @field_validator("listen")
    @classmethod
    def _address(cls, listen: str) -> str:
        match = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})", listen)
        if not match or int(match[2]) > 65535:
            raise ValueError('write a host and a port, like "127.0.0.1:8321".')
        return listen

    @field_validator("url")
    @classmethod
    def _link(cls, url: str) -> str:
        match = re.fullmatch(r"https?://(?:\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::\d{1,5})?(/.*)?", url)
        if not match:
            raise ValueError(
                'write the address people open, like "https://spc.example.com" or "https://example.com/spc".'
            )
        path = match[1] or ""
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", path, re.ASCII):
            raise ValueError(
                'write its path with only a-z, A-Z, digits and - _ . ~ between single slashes, like "/tools/spc".'
            )
        # A request for /alerts could then be for either of two pages.
        if (first := f"{path}/".split("/")[1]) in _OWN_PATHS:
            raise ValueError(f'/{first} is one of spcmon\'s own pages. Choose another path, like "/spc".')
        return url.rstrip("/")

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if not self.users and not is_loopback(self.host):
            raise ValueError(
                f"listening on {self.host} would show the plant's data to anyone on the network. "
                "Add [[web.users]] (`spcmon user NAME` writes one), or listen on 127.0.0.1."
            )
        return self

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def prefix(self) -> str:
        """The path in `url`, like "/spc", or else ""."""
        return "".join((self.url or "").partition("://")[2].partition("/")[1:])

    @property
    def origin(self) -> str:
        """The rest of `url` as a browser sends it (RFC 6454), or else ""."""
        scheme, _, host = (self.url or "").removesuffix(self.prefix).lower().partition("://")
        name, colon, port = host.removesuffix(":443" if scheme == "https" else ":80").partition(":")
        with suppress(UnicodeError):
            name = name.encode("idna").decode()
        return f"{scheme}://{name}{colon}{port}" if self.url else ""


class Destination(Section):
    name: Name
    url: Secret
    monitors: list[str] = ["*"]
    alerts: Literal["all", "drift", "health", "none"] = "all"
    on_close: bool = False
    daily_head: bool = False


class Dask(Section):
    address: str
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    timeout: Duration = times.MINUTE


class Daemon(Section):
    workers: Count | None = None
    lease: Annotated[Duration, Field(ge=times.SECOND)] = 15 * times.SECOND


class Config(Section):
    store: Store = Store()
    web: Web | None = None
    daemon: Daemon = Daemon()
    dask: Dask | None = None
    sources: dict[Name, Source] = {}
    monitors: list[Monitor] = []
    notify: list[Destination] = []
    # Each entry's settings as the audit trail records them: defaults filled in, a secret ${VAR} left unread.
    _recorded: dict[str, dict[str, Any]] = {}

    def recorded(self, entry: Monitor) -> dict[str, Any]:
        return self._recorded[entry.name]

    def insist_on_monitors(self) -> Self:
        """For commands that watch. Those that need only the store do without."""
        if not self.monitors:
            raise InputError(
                "The config has no [[monitors]] section, so nothing would be watched. Add one, or have "
                "`spcmon init URL --config NEW.toml` write them for a database."
            )
        return self

    def entry_of(self, monitor: str) -> Monitor | None:
        """The [[monitors]] entry behind a monitor's name."""
        exact = (entry for entry in self.monitors if entry.name == monitor and not entry.is_group)
        tagged = (entry for entry in self.monitors if entry.is_group and monitor.startswith(f"{entry.name}/"))
        return next(exact, None) or next(tagged, None)


def as_written(value: Any) -> Any:
    """TOML's own dates as text, so that settings can be kept as JSON."""
    if isinstance(value, dict):
        return {key: as_written(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_written(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON has no infinity
    return value.isoformat() if isinstance(value, date | datetime) else value
