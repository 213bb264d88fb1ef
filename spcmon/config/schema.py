"""Every configuration key, with its default and its constraints. docs/configuration.md explains them."""

import re
from datetime import date, datetime
from functools import cached_property
from ipaddress import ip_address
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from spcmon import times
from spcmon.detection.sizes import MAX_WINDOW as MAX_WINDOW
from spcmon.detection.sizes import MIN_SIDE as MIN_SIDE
from spcmon.errors import InputError, suggest

MAX_HISTORY = 500_000
_HISTORY_READINGS = 50_000  # five weeks of minutes


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _duration(value: Any) -> int:
    if not isinstance(value, str):
        raise ValueError('a duration needs a unit and quotes, like "30s", "5m" or "1y".')
    return times.parse_duration(value)


def _moment(value: Any) -> int:
    if not isinstance(value, str | date):
        raise ValueError('write a time like "2026-03-01T14:20:00Z".')
    return times.parse_moment(value if isinstance(value, str) else value.isoformat())


def _plain(value: Any) -> Any:
    if isinstance(value, str) and (not value.strip() or not value.isprintable()):
        raise ValueError("a name must not be blank or hold control characters.")
    return value


Duration = Annotated[int, BeforeValidator(_duration)]
Moment = Annotated[int, BeforeValidator(_moment)]
Name = Annotated[str, BeforeValidator(_plain), Field(max_length=120)]
Count = Annotated[int, Field(strict=True, ge=1)]
Scalar = str | bool | int | float
Filter = dict[str, Scalar | list[Scalar]]
Secret = Annotated[str, Field(repr=False)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


class Rules(Section):
    """How a monitor judges its readings: all that a check needs, and nothing about where they are."""

    window: Annotated[Count, Field(ge=2 * MIN_SIDE, le=MAX_WINDOW)] = 600
    onset: Annotated[Count, Field(ge=MIN_SIDE)] = Field(default_factory=lambda keys: keys["window"] // 2)
    sunset: Annotated[Count, Field(ge=MIN_SIDE)] = Field(
        default_factory=lambda keys: min(keys["window"] - keys["onset"], (keys["window"] + 1) // 2)
    )
    step: Count = Field(default_factory=lambda keys: keys["window"] // 10)
    false_alarm_every: str | Count = "1y"
    min_effect: Annotated[float, Field(ge=0)] = 0.25
    trend: Literal["alarm", "allow"] = "alarm"
    shape_test: Literal["weighted", "paper"] = "weighted"
    learn: Annotated[bool, Field(strict=True)] | str = True
    jumps: bool = True
    adapt: bool = False
    max_gap: Duration | None = None
    stuck_after: Annotated[Count, Field(ge=2)] | None = None
    unit: Annotated[str, Field(max_length=40)] = ""
    lsl: float | None = None
    usl: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _onset_fits_beside_sunset(cls, keys: Any) -> Any:
        window, sunset = keys.get("window", 600), keys.get("sunset")
        if "onset" not in keys and isinstance(window, int) and isinstance(sunset, int):
            return {**keys, "onset": max(MIN_SIDE, min(window // 2, window - sunset))}
        return keys

    @field_validator("false_alarm_every", mode="before")
    @classmethod
    def _budget(cls, value: Any) -> Any:
        if isinstance(value, str):
            times.parse_duration(value)
        elif isinstance(value, bool) or not isinstance(value, int) or value < 1:
            raise ValueError('give a duration like "1y", or a whole number of readings.')
        return value

    @field_validator("learn", mode="before")
    @classmethod
    def _reach(cls, value: Any) -> Any:
        if value in ("true", "false"):  # as a ${VAR} gives them
            return value == "true"
        try:
            return value if isinstance(value, bool) else times.parse_duration(value) and value
        except (InputError, TypeError):
            raise ValueError('write true, false, or how far back to learn, like "90d".') from None

    @property
    def history_duration(self) -> int | None:
        return times.parse_duration(self.learn) if isinstance(self.learn, str) else None

    @property
    def history_readings(self) -> int:
        """The most that the monitor learns from."""
        usual = min(max(_HISTORY_READINGS, 10 * self.window), MAX_HISTORY)
        return MAX_HISTORY if isinstance(self.learn, str) else usual

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.onset + self.sunset > self.window or self.sunset < MIN_SIDE:
            raise ValueError(
                f"onset and sunset need at least {MIN_SIDE} readings each and must fit in the window of "
                f"{self.window} together. Shorten onset or sunset, or lengthen window."
            )
        if self.lsl is not None and self.usl is not None and self.lsl >= self.usl:
            raise ValueError("lsl must be below usl. Swap them.")
        return self


class Period(Section):
    start: Moment = Field(alias="from")
    end: Moment = Field(alias="to")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start >= self.end:
            raise ValueError("from must be earlier than to.")
        return self


class Monitor(Rules):
    """One [[monitors]] entry. With `each`, it stands for a monitor per tag."""

    name: Name
    source: str | None = None
    series: str | None = None
    table: str | None = None
    query: str | None = None
    time: str | None = None
    time_unit: Literal["s", "ms", "us"] | None = None
    order: str | None = None
    value: str | None = None
    where: Filter = {}
    each: str | None = None
    predictor: str | None = None
    predictor_where: Filter = {}
    predictor_tolerance: Duration = 5 * times.MINUTE
    quality: str | None = None
    good_quality: list[str | bool | int] = []
    sentinels: list[float] = []
    valid_range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    duplicates: Literal["drop", "keep"] = "drop"
    resample: Duration | None = None
    resample_by: Literal["mean", "last"] = "mean"
    every: Duration = times.MINUTE
    start: Literal["latest", "earliest"] | int = "latest"
    baseline: Period | None = None
    stale_after: Duration | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _start(cls, value: Any) -> Any:
        if value in ("latest", "earliest"):
            return value
        try:
            return _moment(value)
        except ValueError:
            raise ValueError('write "latest", "earliest" or a time like "2026-03-01T14:20:00Z".') from None

    @model_validator(mode="after")
    def _readings_are_somewhere(self) -> Self:
        if sum(place is not None for place in (self.series, self.table, self.query)) != 1:
            raise ValueError("say where the readings are with exactly one of table, query or series.")
        if self.series is not None:
            for key in ("each", "where", "predictor_where", "quality"):
                if getattr(self, key):
                    raise ValueError(f"{key} applies to a table or query, not to a series. Remove it.")
        if self.predictor and not self.predictor_where and self.predictor == (self.series or self.value):
            raise ValueError(
                "predictor is the reading itself, which would hide every change. "
                'Name another, or write predictor = "" for none.'
            )
        if bool(self.quality) != bool(self.good_quality):
            raise ValueError(
                'quality and good_quality go together, like quality = "status" and good_quality = [192].'
            )
        if self.valid_range and self.valid_range[0] >= self.valid_range[1]:
            raise ValueError("valid_range is [lowest, highest]. Swap them.")
        if self.baseline and self.adapt:
            raise ValueError("a monitor with a pinned baseline cannot also adapt. Remove baseline or adapt.")
        return self

    @cached_property
    def rules(self) -> Rules:
        return Rules.model_construct(**{key: getattr(self, key) for key in Rules.model_fields})


class Source(Section):
    url: Secret
    timezone: str = "UTC"
    timeout: Duration = 30 * times.SECOND

    @field_validator("timezone")
    @classmethod
    def _zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggest(name, ["UTC", "Europe/Berlin", *sorted(available_timezones())])
            raise ValueError(f"{name!r} is not a time zone. {hint}") from None
        return name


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


class Web(Section):
    listen: str = "127.0.0.1:8321"
    url: str | None = None
    users: list[User] = []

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
        if not re.fullmatch(r"https?://(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:\d{1,5})?/?", url):
            raise ValueError('write the address people open, like "https://spc.example.com", with no path.')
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


class Destination(Section):
    name: Name
    url: Secret
    monitors: list[str] = ["*"]
    alerts: Literal["all", "drift", "health"] = "all"
    on_close: bool = False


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
    # Each entry's settings as the audit trail records them: defaults filled in, ${VAR} left unread.
    _recorded: dict[str, dict[str, Any]] = {}

    def recorded(self, entry: Monitor) -> dict[str, Any]:
        return self._recorded[entry.name]

    def entry_of(self, monitor: str) -> Monitor | None:
        """The [[monitors]] entry behind a monitor's name."""
        exact = (entry for entry in self.monitors if entry.name == monitor and not entry.each)
        tagged = (entry for entry in self.monitors if entry.each and monitor.startswith(f"{entry.name}/"))
        return next(exact, None) or next(tagged, None)


def as_written(value: Any) -> Any:
    """TOML's own dates as text, so that settings can be kept as JSON."""
    if isinstance(value, dict):
        return {key: as_written(item) for key, item in value.items()}
    return value.isoformat() if isinstance(value, date | datetime) else value
